//! `postern backup` and `postern restore`

use std::{
    fs::{self, File},
    io::{self, BufReader, BufWriter, IsTerminal, Read, Write},
    path::Path,
};

use anyhow::{Context, Result, ensure};
use postern_storage::{
    backup,
    folder::{self, DataFolder, FolderError},
    keyring,
    vault::Vault,
};

use crate::{
    cli::Client,
    config::{Config, Flags},
    installation::Installation,
};

const STANDARD_STREAM: &str = "-";
const BUFFER_BYTES: usize = 256 << 10;

pub async fn create(flags: Flags, path: &Path) -> Result<()> {
    if path == Path::new(STANDARD_STREAM) {
        ensure!(!io::stdout().is_terminal(), "a backup is not text; give a file name, or a pipe");
        return write(flags, io::stdout()).await;
    }
    ensure!(!path.exists(), "{} exists; give the backup a new name", path.display());
    let draft = path.with_added_extension("partial");
    let file = folder::private_file().truncate(true).open(&draft);
    let file = file.with_context(|| format!("cannot write {}", draft.display()))?;
    let written = async {
        write(flags, file.try_clone()?).await?;
        file.sync_all()?;
        ensure!(backup::is_whole(File::open(&draft)?)?, "the backup was cut off; the server's log says why");
        fs::rename(&draft, path)?;
        Ok(folder::sync_parent(path)?)
    };
    written.await.inspect_err(|_| _ = fs::remove_file(&draft))?;
    println!("Wrote {} bytes to {}.", file.metadata()?.len(), path.display());
    println!("Restoring it needs the master key, which is not in it. Keep a copy of that elsewhere.");
    Ok(())
}

/// Reads the data folder if it is here and free, and asks the server otherwise.
async fn write(flags: Flags, output: impl Write) -> Result<()> {
    let config = flags.clone().load()?;
    ensure!(config.database_url.is_none(), "a cluster's data is in PostgreSQL; back it up with pg_dump");
    let mut output = BufWriter::with_capacity(BUFFER_BYTES, output);
    match DataFolder::open_existing(&config.data_dir) {
        Err(FolderError::Locked(_) | FolderError::Missing(_)) => {
            let mut reply = Client::connect(flags)?.perform("backups").await?;
            while let Some(chunk) =
                reply.chunk().await.context("the backup was cut off; the server's log says why")?
            {
                output.write_all(&chunk)?;
            }
            Ok(output.flush()?)
        }
        folder => {
            let installation = Installation::open(&config, folder?, &config.configured_urls()).await?;
            super::record(&installation.audit, "CreateBackup", "from the stopped data folder").await?;
            installation.plane.snapshot().await?.write_to(output)?;
            installation.close().await
        }
    }
}

pub fn restore(config: &Config, path: &Path) -> Result<()> {
    ensure!(
        config.database_url.is_none(),
        "a backup restores to one node; unset POSTERN_DATABASE_URL, then migrate"
    );
    let key = config.existing_master_key().ok().or(config.given_master_key()?).with_context(|| {
        let place = config.data_dir.join(keyring::MASTER_KEY);
        format!("restoring needs the master key; put it in {}, or set POSTERN_MASTER_KEY", place.display())
    })?;
    let input: Box<dyn Read> = match path.to_str() {
        Some(STANDARD_STREAM) => Box::new(io::stdin()),
        _ => Box::new(File::open(path).with_context(|| format!("cannot read {}", path.display()))?),
    };
    let made =
        backup::restore(BufReader::with_capacity(BUFFER_BYTES, input), &config.data_dir, &Vault::new(&key))?;
    println!("Restored {} as of {}.", config.data_dir.display(), made.format("%F %T UTC"));
    println!("Keys that were revoked since then work again. Serve it with the same master key.");
    Ok(())
}
