//! Commands that administer a running server through its API.

mod audit;
mod bucket;
mod client;
mod connection;
mod export;
mod key;
mod output;
mod policy;
mod retention;
mod stored_audit;
mod task;
mod tenant;
mod time;
mod usage;
mod user;
mod volume;
mod waiting;

use anyhow::Result;
use clap::{Args, Subcommand};

pub use client::Client;
use client::ServerOptions;
use output::Output;
pub use output::printable;

#[derive(Subcommand)]
pub enum Command {
    /// People and service accounts
    User(Group<user::Command>),
    /// Tenants and their limits
    Tenant(Group<tenant::Command>),
    /// Virtual buckets
    Bucket(Group<bucket::Command>),
    /// The places where objects live, with or without a bucket
    Volume(Group<volume::Command>),
    /// Connections to real buckets
    Connection(Group<connection::Command>),
    /// Virtual access keys
    Key(Group<key::Command>),
    /// Policies on users and keys
    Policy(Group<policy::Command>),
    /// Scheduled copies between a user's buckets
    Export(Group<export::Command>),
    /// Rules that expire old objects
    Retention(Group<retention::Command>),
    /// Long work that someone asked for
    Task(Group<task::Command>),
    /// Hold tasks, exports, retention, mail and archiving on every node
    Pause(Common),
    /// Let background work go on after a pause
    Resume(Common),
    /// Storage and traffic
    Usage(Group<usage::Command>),
    /// The audit log
    Audit(Group<audit::Command>),
    /// Print the API's OpenAPI document
    Openapi,
}

/// One family of commands, with the options that all of them take.
#[derive(Args)]
pub struct Group<C: Subcommand> {
    #[command(subcommand)]
    command: C,
    #[command(flatten)]
    common: Common,
}

#[derive(Args)]
pub struct Common {
    /// Print JSON, for scripts
    #[arg(long, global = true)]
    json: bool,
    #[command(flatten)]
    server: ServerOptions,
}

/// What a family of commands implements.
trait Run: Subcommand {
    async fn run(self, api: &Client, output: Output) -> Result<()>;
}

impl Command {
    pub fn run(self) -> Result<()> {
        let outcome = match self {
            Self::User(group) => run(group),
            Self::Tenant(group) => run(group),
            Self::Bucket(group) => run(group),
            Self::Volume(group) => run(group),
            Self::Connection(group) => run(group),
            Self::Key(group) => run(group),
            Self::Policy(group) => {
                group.command.run_alone(Output::new(group.common.json)).unwrap_or_else(|| run(group))
            }
            Self::Export(group) => run(group),
            Self::Retention(group) => run(group),
            Self::Task(group) => run(group),
            Self::Pause(common) => common.call(async |api, output| task::pause(api, output, true).await),
            Self::Resume(common) => common.call(async |api, output| task::pause(api, output, false).await),
            Self::Usage(group) => run(group),
            Self::Audit(group) => {
                runtime()?.block_on(group.command.run(&group.common.server, Output::new(group.common.json)))
            }
            Self::Openapi => output::print_json(&postern_control_plane::openapi()),
        };
        outcome.or_else(|error| if output::reader_left(&error) { Ok(()) } else { Err(error) })
    }
}

fn runtime() -> std::io::Result<tokio::runtime::Runtime> {
    tokio::runtime::Builder::new_current_thread().enable_all().build()
}

fn run<C: Run>(group: Group<C>) -> Result<()> {
    group.common.call(async |api, output| group.command.run(api, output).await)
}

impl Common {
    fn call(&self, command: impl AsyncFnOnce(&Client, Output) -> Result<()>) -> Result<()> {
        runtime()?.block_on(async { command(&self.server.connect()?, Output::new(self.json)).await })
    }
}
