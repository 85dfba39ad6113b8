//! The parts of the benchmark that must be fast. `bench/run` drives them.

mod audit;
mod embedded;
mod hashes;
mod load;
mod origin;
mod seed;
mod wire;

use clap::Parser;

/// The server's, for the cases that run its storage in this process.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

#[derive(Parser)]
enum Command {
    /// An S3 origin that answers from memory and checks nothing.
    Origin { listen: std::net::SocketAddr },
    /// Replays prepared requests, checks each reply, and prints figures as JSON.
    Load(load::Options),
    /// Prints the seconds that each hash takes over this many bytes.
    Hashes { length: usize },
    /// Adds users, each with a bucket and a key, to a stopped data folder, and prints the keys.
    Seed(seed::Options),
    /// Fills an audit log, and prints tables of what that and filtered pages cost.
    Audit(audit::Options),
    /// Fills two embedded stores, and prints a table that compares them.
    Embedded(embedded::Options),
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> anyhow::Result<()> {
    match Command::parse() {
        Command::Origin { listen } => origin::serve(listen).await,
        Command::Load(options) => load::run(options).await,
        Command::Hashes { length } => {
            hashes::print(length);
            Ok(())
        }
        Command::Seed(options) => seed::run(options).await,
        Command::Audit(options) => audit::run(options).await,
        Command::Embedded(options) => embedded::run(options).await,
    }
}
