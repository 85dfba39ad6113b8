//! The data folder: its lock, its format, and the names of what it holds.

use std::{
    fs::{self, DirBuilder, File, OpenOptions, TryLockError},
    io::{self, ErrorKind, Write},
    os::unix::fs::{DirBuilderExt, OpenOptionsExt},
    path::{Path, PathBuf},
};

use postern_policy::Secret;

/// Raise it when an older release would misread the folder.
const FORMAT: u32 = 1;

pub const ADMIN_TOKEN: &str = "admin-token";
pub const AUDIT: &str = "audit";
pub const AUDIT_KEY: &str = "audit-key";
const AUDIT_SPOOL: &str = "audit-spool";
pub const CONTROL_STORE: &str = "control.redb";
pub const CONTROL_URL: &str = "control-url";
pub const OBJECTS: &str = "objects";
const FORMAT_FILE: &str = "format";
const LOCK: &str = "lock";
const SPOOL: &str = "spool";

#[derive(Debug, thiserror::Error)]
pub enum FolderError {
    #[error("cannot use {}: {cause}; fix that, or set POSTERN_DATA_DIR to another folder", path.display())]
    Io { path: PathBuf, cause: io::Error },
    #[error("the data folder {} is locked by another Postern; stop that one, or set POSTERN_DATA_DIR", .0.display())]
    Locked(PathBuf),
    #[error("the data folder {} has format {found}, but this release reads {FORMAT}; run a newer Postern", path.display())]
    NewerFormat { path: PathBuf, found: u32 },
    #[error("{} is not a Postern data folder: its `format` file is missing or damaged; set POSTERN_DATA_DIR to an empty folder", .0.display())]
    Foreign(PathBuf),
    #[error("{} is not a Postern data folder; set POSTERN_DATA_DIR to the server's", .0.display())]
    Missing(PathBuf),
}

/// Holds the folder's lock until it is dropped. Its methods block.
pub struct DataFolder {
    path: PathBuf,
    _lock: File,
}

impl DataFolder {
    /// Opens or creates the folder. One of a newer format, or someone else's, is left untouched.
    pub fn open(path: &Path) -> Result<Self, FolderError> {
        let is_new = !Self::exists(path)?;
        create_private_folder(path).map_err(at(path))?;
        let lock_path = path.join(LOCK);
        let lock = private_file().open(&lock_path).map_err(at(&lock_path))?;
        lock.try_lock().map_err(|error| match error {
            TryLockError::WouldBlock => FolderError::Locked(path.to_owned()),
            TryLockError::Error(cause) => FolderError::Io { path: lock_path, cause },
        })?;
        let folder = Self { path: path.to_owned(), _lock: lock };
        if is_new {
            folder.write_private(FORMAT_FILE, format!("{FORMAT}\n").as_bytes())?;
        }
        Ok(folder)
    }

    pub fn open_existing(path: &Path) -> Result<Self, FolderError> {
        if Self::exists(path)? { Self::open(path) } else { Err(FolderError::Missing(path.to_owned())) }
    }

    /// Whether `path` is a data folder that this release reads. False if one can be made there.
    pub fn exists(path: &Path) -> Result<bool, FolderError> {
        let is_taken = || [AUDIT, CONTROL_STORE, OBJECTS, SPOOL].iter().any(|name| path.join(name).exists());
        match read_line(&path.join(FORMAT_FILE))?.map(|text| text.expose().parse()) {
            Some(Ok(FORMAT)) => Ok(true),
            Some(Ok(found)) if found > FORMAT => {
                Err(FolderError::NewerFormat { path: path.to_owned(), found })
            }
            None if !is_taken() => Ok(false),
            _ => Err(FolderError::Foreign(path.to_owned())),
        }
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    pub fn control_store(&self) -> PathBuf {
        self.path.join(CONTROL_STORE)
    }

    pub fn audit(&self) -> PathBuf {
        self.path.join(AUDIT)
    }

    /// Only a cluster's node has it.
    pub fn audit_spool(&self) -> PathBuf {
        self.path.join(AUDIT_SPOOL)
    }

    /// The embedded object store.
    pub fn objects(&self) -> PathBuf {
        self.path.join(OBJECTS)
    }

    /// For temporary files.
    pub fn spool(&self) -> Result<PathBuf, FolderError> {
        let path = self.path.join(SPOOL);
        create_private_folder(&path).map_err(at(&path))?;
        Ok(path)
    }

    /// The token in the folder, made on first use.
    pub fn admin_token(&self) -> Result<Secret, FolderError> {
        if let Some(token) = read_line(&self.path.join(ADMIN_TOKEN))? {
            return Ok(token);
        }
        let token = Secret::new(hex::encode(rand::random::<[u8; 32]>()));
        self.write_secret(ADMIN_TOKEN, &token)?;
        Ok(token)
    }

    /// Tells the command line where the server is.
    pub fn note_control_url(&self, url: &str) -> Result<(), FolderError> {
        self.write_private(CONTROL_URL, format!("{url}\n").as_bytes())
    }

    pub fn write_secret(&self, name: &str, secret: &Secret) -> Result<(), FolderError> {
        self.write_private(name, Secret::new(format!("{}\n", secret.expose())).expose().as_bytes())
    }

    /// Replaces a file atomically and durably. Only its owner can read it.
    pub fn write_private(&self, name: &str, content: &[u8]) -> Result<(), FolderError> {
        let draft = format!("{name}.draft");
        let written = private_file().truncate(true).open(self.path.join(&draft)).and_then(|mut file| {
            file.write_all(content)?;
            file.sync_all()
        });
        written.map_err(at(&self.path.join(name)))?;
        self.rename(&draft, name)
    }

    /// Moves in those `parts` that the subfolder has. Cut short, it leaves a folder that does not open.
    pub(crate) fn adopt(&self, subfolder: &str, parts: &[&str]) -> Result<(), FolderError> {
        let hidden = format!("{subfolder}/{FORMAT_FILE}");
        self.rename(FORMAT_FILE, &hidden)?;
        for part in parts.iter().filter(|part| self.path.join(subfolder).join(part).exists()) {
            self.rename(&format!("{subfolder}/{part}"), part)?;
        }
        self.rename(&hidden, FORMAT_FILE)
    }

    pub(crate) fn rename(&self, from: &str, to: &str) -> Result<(), FolderError> {
        let to = self.path.join(to);
        fs::rename(self.path.join(from), &to)
            .and_then(|()| File::open(&self.path)?.sync_all())
            .map_err(at(&to))
    }
}

/// The content of a one-line file, however an editor saved it. `None` if it is missing or empty.
pub fn read_line(path: &Path) -> Result<Option<Secret>, FolderError> {
    match fs::read_to_string(path).map(Secret::new) {
        Ok(text) => {
            let line = text.expose().trim_start_matches('\u{feff}').trim();
            Ok((!line.is_empty()).then(|| Secret::new(line)))
        }
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
        Err(error) => Err(at(path)(error)),
    }
}

fn at(path: &Path) -> impl FnOnce(io::Error) -> FolderError {
    let path = path.to_owned();
    |cause| FolderError::Io { path, cause }
}

pub(crate) fn create_private_folder(path: &Path) -> io::Result<()> {
    DirBuilder::new().recursive(true).mode(0o700).create(path)
}

/// Makes a file's name durable.
pub fn sync_parent(file: &Path) -> io::Result<()> {
    File::open(std::path::absolute(file)?.parent().unwrap_or(file))?.sync_all()
}

/// Opens for writing, and creates so that only the owner can read.
pub fn private_file() -> OpenOptions {
    let mut options = OpenOptions::new();
    options.write(true).create(true).mode(0o600);
    options
}
