//! `postern migrate`: moves a single node's installation into PostgreSQL.

use anyhow::{Context, Result, ensure};
use clap::Args;
use postern_storage::{folder::DataFolder, postgres::Imported};

use crate::{config::Flags, installation::Stores};

#[derive(Args)]
pub struct Options {
    /// Go ahead although the embedded store's objects stay in the data folder
    #[arg(long)]
    leave_objects: bool,
    #[command(flatten)]
    settings: Flags,
}

pub fn run(Options { leave_objects, settings }: Options) -> Result<()> {
    let config = settings.load()?;
    config.check_cluster()?;
    let folder = DataFolder::open_existing(&config.data_dir)?;
    ensure!(
        folder.control_store().exists(),
        "{} holds no single node's installation",
        folder.path().display()
    );
    ensure!(
        leave_objects || !folder.objects().exists(),
        "the embedded store's objects cannot move to the database; add --leave-objects, and afterwards copy \
         them to the cluster with an S3 client"
    );
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let Imported { control_records, audit_records } = runtime.block_on(async {
        let database =
            config.database().await?.context("set POSTERN_DATABASE_URL to the database to fill")?;
        let Stores { folder, records, chain_key, .. } = &Stores::in_folder(&config, folder).await?;
        anyhow::Ok(database.import(records.store().as_ref(), &folder.audit(), chain_key).await?)
    })?;
    println!("Copied {control_records} control records and {audit_records} audit records to the database.");
    println!("Start every node with the same POSTERN_DATABASE_URL, master key and admin token.");
    Ok(())
}
