//! Records on this node's disk, waiting for the database.
//!
//! A file is named after its chain. It holds frames: a length, where in the chain the frame starts, its
//! compressed events, and a tag over all that.

use std::{
    fs::{self, File, OpenOptions},
    io,
    os::unix::fs::FileExt,
    path::PathBuf,
};

use uuid::Uuid;

use super::{chains::Chain, rows::Chained};
use crate::audit::{
    ChainKey,
    chain::{Link, Tag},
    codec::Input,
    files::Folder,
};

const MAGIC: &[u8; 8] = b"PSTNSPL\x01";
const EXTENSION: &str = "spool";

pub(super) struct Spool {
    node: Uuid,
    path: PathBuf,
    file: File,
    /// Frames before `sent` are in the database.
    sent: u64,
    length: u64,
}

impl Spool {
    pub(super) fn create(folder: &Folder, node: Uuid) -> io::Result<Self> {
        let path = folder.0.join(format!("{node}.{EXTENSION}"));
        folder.write(&path, MAGIC)?;
        Self::open(node, path)
    }

    /// The spools that earlier runs of this node left.
    pub(super) fn leftovers(folder: &Folder) -> io::Result<Vec<Self>> {
        let mut spools = Vec::new();
        for entry in fs::read_dir(&folder.0)? {
            let path = entry?.path();
            let node = path.file_stem().and_then(|stem| stem.to_str()?.parse().ok());
            if let Some(node) = node.filter(|_| path.extension().is_some_and(|found| found == EXTENSION)) {
                spools.push(Self::open(node, path)?);
            }
        }
        Ok(spools)
    }

    fn open(node: Uuid, path: PathBuf) -> io::Result<Self> {
        let (file, mut magic) = (OpenOptions::new().read(true).write(true).open(&path)?, [0; MAGIC.len()]);
        file.read_exact_at(&mut magic, 0)?;
        if magic != *MAGIC {
            return Err(io::Error::other(format!("{} is damaged or from a newer release", path.display())));
        }
        Ok(Self { node, path, sent: MAGIC.len() as u64, length: file.metadata()?.len(), file })
    }

    /// After an error, the next frame overwrites what was written of this one.
    pub(super) fn push(&mut self, key: &ChainKey, chained: &Chained) -> io::Result<()> {
        let compressed = lz4_flex::compress_prepend_size(chained.run());
        let mut frame = (compressed.len() as u64).to_le_bytes().to_vec();
        chained.start.put(&mut frame);
        frame.extend_from_slice(&compressed);
        let tag = self.tag(key, &frame);
        frame.extend_from_slice(&tag);
        self.file.write_all_at(&frame, self.length)?;
        self.file.sync_data()?;
        self.length += frame.len() as u64;
        Ok(())
    }

    /// The oldest frame not yet sent, and where it ends. `None` at the end, or at a frame that a crash cut off.
    pub(super) fn peek(&self, key: &ChainKey) -> io::Result<Option<(Chained, u64)>> {
        const OVERHEAD: u64 = 8 + 24 + 16;
        let Some(room) = (self.length - self.sent).checked_sub(OVERHEAD) else { return Ok(None) };
        let mut length = [0; 8];
        self.file.read_exact_at(&mut length, self.sent)?;
        let Some(length) = Some(u64::from_le_bytes(length)).filter(|length| *length <= room) else {
            return Ok(None);
        };
        let mut frame = vec![0; (length + OVERHEAD) as usize];
        self.file.read_exact_at(&mut frame, self.sent)?;
        let parse = || {
            let (covered, tag) = frame.split_last_chunk()?;
            let mut input = Input(covered.get(8..).filter(|_| self.tag(key, covered) == *tag)?);
            let start = Link::read(&mut input)?;
            let run = lz4_flex::decompress_size_prepended(input.0).ok()?;
            Some((Chained::new(Chain { key, node: self.node }, start, &run), self.sent + frame.len() as u64))
        };
        Ok(parse())
    }

    pub(super) fn mark_sent(&mut self, until: u64) {
        self.sent = until;
    }

    /// Removes the file. If part of it was unreadable, it is kept under another name.
    pub(super) fn retire(&self) -> io::Result<()> {
        if self.sent == self.length {
            return fs::remove_file(&self.path);
        }
        let kept = self.path.with_extension("unreadable");
        tracing::warn!(file = %kept.display(), "an audit spool ends in a cut-off or damaged write");
        fs::rename(&self.path, kept)
    }

    fn tag(&self, key: &ChainKey, frame: &[u8]) -> Tag {
        key.tag(&[MAGIC.as_slice(), self.node.as_bytes(), frame].concat())
    }
}
