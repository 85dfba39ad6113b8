//! Makes a backup.

use std::{
    fmt,
    fs::{self, File},
    io::{self, ErrorKind, Read, Write},
    path::{Path, PathBuf},
    sync::Arc,
};

use chrono::Utc;
use tokio::sync::{Mutex, OwnedMutexGuard};

use super::{BackupError, CHECKSUM, Checksum, FORMAT, HEADER, Header};
use crate::{
    audit::{self, AuditLog},
    control::Records,
    embedded::{EmbeddedStore, Frozen},
    folder::{self, AUDIT, CONTROL_STORE, DataFolder, OBJECTS},
    vault::Vault,
};

/// What a single node's backup is made from.
#[derive(Clone)]
pub struct Source {
    folder: PathBuf,
    records: Records,
    vault: Arc<Vault>,
    audit: AuditLog,
    embedded: Option<EmbeddedStore>,
    /// The folder for copies of the databases, and the turn to use it.
    scratch: Arc<Mutex<PathBuf>>,
}

/// The stores as of one moment. The audit log is read later, so it has everything up to then.
pub struct Snapshot {
    source: Source,
    objects: Option<Frozen>,
    scratch: Scratch,
}

struct Scratch(OwnedMutexGuard<PathBuf>);

struct Archive<W: Write> {
    tar: tar::Builder<W>,
    checksum: Checksum,
}

impl Source {
    pub fn new(
        folder: &DataFolder,
        records: Records,
        vault: Arc<Vault>,
        audit: AuditLog,
        embedded: Option<EmbeddedStore>,
    ) -> Result<Self, BackupError> {
        let scratch = folder.spool()?.join("backup");
        // A crash may have left it.
        _ = fs::remove_dir_all(&scratch);
        Ok(Self {
            folder: folder.path().to_owned(),
            records,
            vault,
            audit,
            embedded,
            scratch: Arc::new(scratch.into()),
        })
    }

    pub async fn snapshot(&self) -> Result<Snapshot, BackupError> {
        let scratch = Scratch(self.scratch.clone().try_lock_owned().map_err(|_| BackupError::Busy)?);
        let embedded = self.embedded.clone();
        let freeze = move || {
            folder::create_private_folder(&scratch.0)?;
            let objects = embedded.map(|store| store.freeze(&scratch.0)).transpose()?;
            Ok::<_, io::Error>((objects, scratch))
        };
        let (objects, scratch) = tokio::task::spawn_blocking(freeze).await.map_err(io::Error::other)??;
        self.records.store().copy_to(&scratch.0.join(CONTROL_STORE)).await?;
        self.audit.flush().await?;
        Ok(Snapshot { source: self.clone(), objects, scratch })
    }
}

impl Snapshot {
    /// This blocks.
    pub fn write_to(self, output: impl Write) -> io::Result<()> {
        let Source { folder, vault, .. } = &self.source;
        let mut archive = Archive { tar: tar::Builder::new(output), checksum: Checksum::new(vault) };
        let master_key_fingerprint = vault.fingerprint().to_owned();
        let header =
            serde_json::to_vec(&Header { format: FORMAT, created_at: Utc::now(), master_key_fingerprint })?;
        archive.add(HEADER.as_ref(), header.len() as u64, header.as_slice())?;
        archive.add_file(CONTROL_STORE.as_ref(), File::open(self.scratch.0.join(CONTROL_STORE))?)?;
        audit::read_files(&folder.join(AUDIT), |name, file| {
            archive.add_file(&Path::new(AUDIT).join(name), file)
        })?;
        if let Some(objects) = &self.objects {
            objects.read_files(|name, file| archive.add_file(&Path::new(OBJECTS).join(name), file))?;
        }
        let checksum = archive.checksum.text();
        archive.add(CHECKSUM.as_ref(), checksum.len() as u64, checksum.as_bytes())?;
        archive.tar.into_inner()?.flush()
    }
}

impl<W: Write> Archive<W> {
    /// Takes as much as a growing file has now.
    fn add_file(&mut self, name: &Path, file: File) -> io::Result<()> {
        self.add(name, file.metadata()?.len(), file)
    }

    fn add(&mut self, name: &Path, length: u64, content: impl Read) -> io::Result<()> {
        let mut header = tar::Header::new_gnu();
        header.set_size(length);
        header.set_mode(0o600);
        header.set_mtime(Utc::now().timestamp().unsigned_abs());
        let mut content = content.take(length);
        self.tar.append_data(&mut header, name, self.checksum.over(name, length, &mut content))?;
        match content.limit() {
            0 => Ok(()),
            _ => {
                Err(io::Error::new(ErrorKind::UnexpectedEof, format!("{} shrank; try again", name.display())))
            }
        }
    }
}

impl Drop for Scratch {
    fn drop(&mut self) {
        _ = fs::remove_dir_all(&*self.0);
    }
}

impl fmt::Debug for Source {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("Source").field("folder", &self.folder).finish_non_exhaustive()
    }
}
