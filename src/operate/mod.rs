//! Commands that look after an installation. They take the server's settings.

mod backup;
mod doctor;
mod inspection;
mod rotate;

use std::path::PathBuf;

use anyhow::Result;
use clap::Subcommand;
use postern_storage::audit::{AuditLog, Category, Event, Outcome, RequestId};

use crate::config::Flags;

#[derive(Subcommand)]
pub enum Command {
    /// Check the settings, the clock, the certificate and each connection
    Doctor {
        /// Print JSON, for scripts
        #[arg(long)]
        json: bool,
        #[command(flatten)]
        settings: Flags,
    },
    /// Write a single node's data to one file, whether it is serving or stopped
    Backup {
        /// A new file, or - for standard output
        file: PathBuf,
        #[command(flatten)]
        settings: Flags,
    },
    /// Fill an empty data folder from a backup
    Restore {
        /// The backup, or - for standard input
        file: PathBuf,
        #[command(flatten)]
        settings: Flags,
    },
    /// Seal every secret under a new master key, while the server is stopped
    RotateMasterKey {
        /// The file with the new key; it is made if it does not exist
        #[arg(long, value_name = "PATH")]
        new_key_file: Option<PathBuf>,
        #[command(flatten)]
        settings: Flags,
    },
}

impl Command {
    pub fn run(self) -> Result<()> {
        tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(async {
            match self {
                Self::Doctor { json, settings } => doctor::run(settings, json).await,
                Self::Backup { file, settings } => backup::create(settings, &file).await,
                Self::Restore { file, settings } => backup::restore(&settings.load()?, &file),
                Self::RotateMasterKey { new_key_file, settings } => {
                    rotate::run(settings.load()?, new_key_file).await
                }
            }
        })
    }
}

/// Puts on the log what the operator did without the API.
async fn record(log: &AuditLog, action: &str, detail: &str) -> Result<()> {
    let event = Event { detail, ..Event::new(RequestId::generate(), Category::Admin, action, Outcome::Ok) };
    Ok(log.admit().await?.record(&event).durable().await?)
}
