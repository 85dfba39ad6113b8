//! Segments away from a running log: making one for an archive, and reading them back.

use std::{io, path::Path};

use super::{block::Packer, checkpoint::Checkpoint, folder::Folder, segment};
use crate::audit::{AuditError, ChainKey, Record, chain::Link, codec};

/// A segment being put together in memory.
pub(in crate::audit) struct SegmentDraft {
    pub first: u64,
    pub bytes: Vec<u8>,
    end: Link,
    packer: Packer,
}

impl SegmentDraft {
    pub(in crate::audit) fn new(start: Link) -> Self {
        Self { first: start.next, bytes: segment::header(start), end: start, packer: Packer::default() }
    }

    /// A `first` beyond the records so far leaves a gap, which verification reports.
    pub(in crate::audit) fn add(&mut self, key: &ChainKey, first: u64, run: &[u8]) -> io::Result<()> {
        if first != self.end.next {
            self.packer = Packer::default();
        }
        let packed = self.packer.pack(key, Link { next: first, ..self.end }, run)?;
        self.bytes.extend_from_slice(packed.bytes());
        self.end = packed.end;
        Ok(())
    }
}

/// Shows every genuine record in a log's folder or a folder of archived segments, oldest first. This blocks.
pub fn read_segments(folder: &Path, key: &ChainKey, mut visit: impl FnMut(Record)) -> Result<(), AuditError> {
    for_each_run(folder, key, |first, run| {
        (first..)
            .zip(codec::events(run))
            .for_each(|(sequence, event)| visit(Record::new(None, sequence, &event)));
    })
}

pub(in crate::audit) fn for_each_run(
    folder: &Path,
    key: &ChainKey,
    mut visit: impl FnMut(u64, &[u8]),
) -> Result<(), AuditError> {
    let folder = Folder(folder.to_owned());
    let kept_from = Checkpoint::read(&folder, key)?.unwrap_or_default().start.next;
    for first in folder.segments()?.into_iter().filter(|first| *first >= kept_from) {
        segment::scan_with(&folder.segment(first), first, key, Link::default(), &mut visit)?;
    }
    Ok(())
}
