//! The names of the log's files, and making them durably.

use std::{
    fs::{self, DirBuilder, File, OpenOptions},
    io::{self, Write},
    os::unix::fs::{DirBuilderExt, OpenOptionsExt},
    path::{Path, PathBuf},
};

#[derive(Clone)]
pub(in crate::audit) struct Folder(pub PathBuf);

/// A segment is named after the number of its first record.
pub(in crate::audit) fn segment_name(first: u64) -> String {
    format!("{first:020}.log")
}

impl Folder {
    pub(in crate::audit) fn create(path: PathBuf) -> io::Result<Self> {
        if !path.is_dir() {
            DirBuilder::new().recursive(true).mode(0o700).create(&path)?;
            File::open(path.join(".."))?.sync_all()?;
        }
        Ok(Self(path))
    }

    pub(super) fn segment(&self, first: u64) -> PathBuf {
        self.0.join(segment_name(first))
    }

    pub(super) fn index(&self, first: u64) -> PathBuf {
        self.segment(first).with_extension("index")
    }

    pub(super) fn checkpoint(&self) -> PathBuf {
        self.0.join("checkpoint")
    }

    /// Oldest first.
    pub(super) fn segments(&self) -> io::Result<Vec<u64>> {
        let mut segments = Vec::new();
        for entry in fs::read_dir(&self.0)? {
            let name = entry?.file_name();
            let first = name.to_str().and_then(|name| name.strip_suffix(".log")?.parse().ok());
            segments.extend(first.filter(|first| name == segment_name(*first).as_str()));
        }
        segments.sort_unstable();
        Ok(segments)
    }

    /// Creates or replaces a file, whole or not at all.
    pub(in crate::audit) fn write(&self, path: &Path, bytes: &[u8]) -> io::Result<File> {
        let draft = self.0.join("draft");
        let mut file = OpenOptions::new().write(true).create(true).truncate(true).mode(0o600).open(&draft)?;
        file.write_all(bytes)?;
        file.sync_all()?;
        fs::rename(draft, path)?;
        File::open(&self.0)?.sync_all()?;
        Ok(file)
    }

    pub(super) fn remove_segment(&self, first: u64) -> io::Result<()> {
        if_present(fs::remove_file(self.index(first)))?;
        if_present(fs::remove_file(self.segment(first))).map(drop)
    }
}

pub(super) fn if_present<T>(result: io::Result<T>) -> io::Result<Option<T>> {
    match result {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
        other => other.map(Some),
    }
}

/// Visits the files of a log that may be in use, by name, so that copies of them open and verify. This blocks.
pub fn read_files(path: &Path, mut visit: impl FnMut(&Path, File) -> io::Result<()>) -> io::Result<()> {
    let folder = Folder(path.to_owned());
    let mut read = |file: PathBuf| {
        let name = file.strip_prefix(path).unwrap_or(&file);
        if_present(File::open(&file))?.map(|opened| visit(name, opened)).transpose()
    };
    // The checkpoint goes first: segments may reach past it, but must not end before it.
    read(folder.checkpoint())?;
    for first in folder.segments()? {
        if read(folder.segment(first))?.is_none() {
            return Err(io::Error::other("audit records expired during the copy; try again"));
        }
        read(folder.index(first))?;
    }
    Ok(())
}
