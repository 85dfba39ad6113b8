//! The parts of the benchmark that must be fast. `bench/run` drives them.

mod hashes;
mod load;
mod origin;
mod seed;
mod wire;

use clap::Parser;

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
    }
}
