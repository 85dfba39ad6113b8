//! The `postern` command: settings, wiring, and a client for the administration API.

mod cli;
mod config;
mod installation;
mod logging;
mod migrate;
mod serve;

use std::process::ExitCode;

use anyhow::Result;
use clap::{Parser, Subcommand};

use config::Flags;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

#[derive(Parser)]
#[command(name = "postern", version, about)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Run the S3 endpoint and the control plane
    Serve(Flags),
    /// Copy a stopped node's installation into PostgreSQL, for a cluster
    Migrate(migrate::Options),
    #[command(flatten)]
    Client(Box<cli::Command>),
}

fn main() -> ExitCode {
    #[allow(deprecated, reason = "ring is the one provider that Postern links")]
    let provider = rustls::crypto::ring::default_provider();
    _ = provider.install_default();
    match run(Arguments::parse().command) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("postern: {}", one_line(&error));
            ExitCode::FAILURE
        }
    }
}

fn run(command: Command) -> Result<()> {
    match command {
        Command::Serve(flags) => serve::run(&flags.load()?),
        Command::Migrate(options) => migrate::run(options),
        Command::Client(command) => command.run(),
    }
}

/// An error and its causes, without those that an outer message already quotes.
fn one_line(error: &anyhow::Error) -> String {
    let mut line = error.to_string();
    for cause in error.chain().skip(1).map(ToString::to_string) {
        if !line.contains(&cause) {
            line = format!("{line}: {cause}");
        }
    }
    line.lines().map(str::trim).collect::<Vec<_>>().join(" ")
}
