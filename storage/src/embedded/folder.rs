//! The store's folder and its format version.

use std::{
    fs::{self, DirBuilder, File},
    io::{self, ErrorKind, Write},
    os::unix::fs::DirBuilderExt,
    path::Path,
};

use super::EmbeddedError;

pub(super) const FORMAT: u32 = 1;
pub(super) const FORMAT_FILE: &str = "format";
pub(super) const INDEX_FILE: &str = "index.redb";
pub(super) const BODIES_FOLDER: &str = "bodies";

/// Returns whether the store is new. Nothing is written to a store that is refused.
pub(super) fn inspect(dir: &Path) -> Result<bool, EmbeddedError> {
    let damaged = |cause| EmbeddedError::Damaged { dir: dir.to_owned(), cause };
    let text = match fs::read_to_string(dir.join(FORMAT_FILE)) {
        Ok(text) => text,
        Err(error) if error.kind() == ErrorKind::NotFound => {
            let has_bodies = fs::read_dir(dir.join(BODIES_FOLDER)).is_ok_and(|mut all| all.next().is_some());
            return if has_bodies { Err(damaged("its format file is missing")) } else { Ok(true) };
        }
        Err(error) => {
            return Err(EmbeddedError::Unavailable { dir: dir.to_owned(), cause: error.to_string() });
        }
    };
    match text.trim().parse().map_err(|_| damaged("its format file holds no number"))? {
        found if found > FORMAT => Err(EmbeddedError::NewerFormat { dir: dir.to_owned(), found }),
        // With a fresh index, the sweep would take every body for a leftover.
        _ if !fs::metadata(dir.join(INDEX_FILE)).is_ok_and(|index| index.len() > 0) => {
            Err(damaged("its index is missing"))
        }
        _ => Ok(false),
    }
}

/// The last step of making a store.
pub(super) fn record_format(dir: &Path) -> io::Result<()> {
    let unfinished = dir.join("format.new");
    let mut file = File::create(&unfinished)?;
    writeln!(file, "{FORMAT}")?;
    file.sync_all()?;
    fs::rename(unfinished, dir.join(FORMAT_FILE))?;
    sync(dir)?;
    sync(&dir.join(".."))
}

pub(super) fn create(dir: &Path) -> io::Result<()> {
    DirBuilder::new().recursive(true).mode(0o700).create(dir)
}

pub(super) fn sync(dir: &Path) -> io::Result<()> {
    File::open(dir)?.sync_all()
}
