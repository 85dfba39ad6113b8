//! The audit commands that read stored records themselves, without a server.

use std::{
    io::{self, BufWriter, Write},
    path::Path,
    sync::Arc,
};

use anyhow::{Context, Result, bail};
use postern_policy::Sealed;
use postern_storage::{
    audit::{self, ChainKey, Verification},
    control::{PostgresStore, Records},
    folder::{self, DataFolder, FolderError},
    postgres::Database,
    vault::Vault,
};

use crate::{config::Config, installation::Stores};

/// `None` if there is nothing to read here, or a server holds it.
pub async fn verify_log(config: &Config) -> Result<Option<Verification>> {
    if let Some(database) = config.database().await? {
        eprintln!("No server answered, so the database is read directly.");
        return Ok(Some(audit::verify_database(&database, &key_in(config, &database).await?).await?));
    }
    let folder = match DataFolder::open_existing(&config.data_dir) {
        Err(FolderError::Locked(_) | FolderError::Missing(_)) => return Ok(None),
        opened => opened?,
    };
    eprintln!("No server answered, so {} is read directly.", folder.path().display());
    let Stores { folder, chain_key, .. } = &Stores::in_folder(config, folder).await?;
    Ok(Some(audit::verify_folder(&folder.audit(), chain_key)?))
}

pub async fn verify_archive(config: &Config, archive: &Path) -> Result<Verification> {
    audit::verify_archive(archive, &chain_key(config).await?).with_context(|| archive.display().to_string())
}

pub async fn print_archive(config: &Config, archive: &Path) -> Result<()> {
    let key = chain_key(config).await?;
    let (mut output, mut written) = (BufWriter::new(io::stdout().lock()), Ok(()));
    let read = audit::read_segments(archive, &key, |record| {
        if written.is_ok() {
            written = serde_json::to_writer(&mut output, &record)
                .map_err(io::Error::from)
                .and_then(|()| writeln!(output));
        }
    });
    read.with_context(|| archive.display().to_string())?;
    written.and_then(|()| output.flush())?;
    match audit::verify_archive(archive, &key)?.problems.first() {
        Some(problem) => bail!("the archive is not whole: {problem}"),
        None => Ok(()),
    }
}

async fn chain_key(config: &Config) -> Result<ChainKey> {
    if let Some(database) = config.database().await? {
        return key_in(config, &database).await;
    }
    match DataFolder::open_existing(&config.data_dir) {
        // The server holds the control store, and leaves a sealed copy of the key for this purpose.
        Err(FolderError::Locked(path)) => {
            let copy =
                folder::read_line(&path.join(folder::AUDIT_KEY))?.context("the server is still starting")?;
            let vault = Vault::new(&config.existing_master_key()?);
            Ok(ChainKey::open(&vault, &Sealed(copy.expose().to_owned()))?)
        }
        opened => Ok(Stores::in_folder(config, opened?).await?.chain_key),
    }
}

async fn key_in(config: &Config, database: &Database) -> Result<ChainKey> {
    let records = Records::new(Arc::new(PostgresStore::new(database.clone())));
    let key = ChainKey::find(&records, &Vault::new(&config.existing_master_key()?)).await?;
    key.context("the database holds no installation; check POSTERN_DATABASE_URL")
}
