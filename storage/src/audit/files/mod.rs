//! The log of a single node: append-only segment files, an index for each, and a checkpoint.

mod archive;
mod block;
mod checkpoint;
mod folder;
mod index;
mod recovery;
mod search;
mod segment;
mod terms;
#[cfg(test)]
mod tests;
mod verify;

use std::{
    collections::VecDeque,
    fs::File,
    io,
    os::unix::fs::{FileExt, MetadataExt},
    path::PathBuf,
    sync::Arc,
};

use async_trait::async_trait;
use parking_lot::{Mutex, RwLock};
use postern_policy::{TenantId, Timestamp};

use self::{
    block::Packer,
    checkpoint::Checkpoint,
    index::{OpenIndex, Summary},
};
use super::{
    Archive, AuditError, ChainKey, Cursor, Expired, Filter, Page, Retention, Verification,
    chain::Link,
    sink::{Sink, blocking},
};

pub use archive::read_segments;
pub(super) use archive::{SegmentDraft, for_each_run};
pub use folder::read_files;
pub(super) use folder::{Folder, segment_name};
pub use verify::{verify_archive, verify_folder};

/// About 130,000 records. It bounds the index in memory and the reading at start-up.
const SEGMENT_SPANS: usize = 512;
/// Retention removes whole segments, so it ends one that has this share of a limit.
const SEGMENTS_PER_LIMIT: u32 = 8;

pub(super) struct FileSink {
    folder: Folder,
    key: ChainKey,
    /// Held while writing. Taken before `view`.
    tail: Mutex<Tail>,
    view: RwLock<View>,
}

struct Tail {
    file: File,
    length: u64,
    start: Link,
    end: Link,
    checkpoint: File,
    packer: Packer,
    /// A write failed, so the file may hold bytes beyond `length`.
    is_torn: bool,
    /// A roll failed halfway, so the next segment may exist and this one must not grow.
    must_roll: bool,
}

/// What queries see: committed records only.
struct View {
    finished: VecDeque<Finished>,
    open_first: u64,
    open_index: OpenIndex,
}

#[derive(Clone, Copy)]
struct Finished {
    summary: Summary,
    bytes: u64,
}

impl FileSink {
    /// Also describes any damage to the end of the log. This blocks.
    pub(super) fn open(folder: PathBuf, key: ChainKey) -> Result<(Self, Option<String>), AuditError> {
        recovery::open(Folder::create(folder)?, key)
    }

    /// Makes the events durable, and returns the first one's number.
    pub(super) fn append(&self, run: &[u8]) -> Result<u64, AuditError> {
        let tail = &mut *self.tail.lock();
        if run.is_empty() {
            return Ok(tail.end.next);
        }
        tail.mend()?;
        if tail.must_roll || self.view.read().open_index.span_count() >= SEGMENT_SPANS {
            self.roll(tail)?;
        }
        let first = tail.end.next;
        tail.is_torn = true;
        let packed = tail.packer.pack(&self.key, tail.end, run)?;
        tail.file.write_all_at(packed.bytes(), tail.length)?;
        tail.file.sync_data()?;
        if tail.file.metadata()?.nlink() == 0 {
            return Err(io::Error::other("the open segment was removed or replaced; restart Postern").into());
        }
        (tail.end, tail.is_torn) = (packed.end, false);

        let mut view = self.view.write();
        for (header, run) in &packed.blocks {
            view.open_index.add(tail.length, header, run);
            tail.length += header.block_bytes() as u64;
        }
        drop(view);
        // The records are durable, and a checkpoint that is behind is still true: no sync, and no failure.
        if let Err(error) = tail.write_checkpoint(&self.key) {
            tracing::warn!(%error, "the audit log's checkpoint could not be updated");
        }
        Ok(first)
    }

    /// Finishes the open segment and starts the next.
    fn roll(&self, tail: &mut Tail) -> io::Result<()> {
        tail.mend()?;
        let (summary, index) = {
            let view = self.view.read();
            view.open_index.to_file(view.open_first)
        };
        self.folder.write(&self.folder.index(summary.first), &index)?;
        tail.must_roll = true;
        tail.file = self.folder.write(&self.folder.segment(tail.end.next), &segment::header(tail.end))?;
        let mut view = self.view.write();
        view.finished.push_back(Finished { summary, bytes: tail.length + summary.index_bytes() });
        (view.open_first, view.open_index) = (tail.end.next, OpenIndex::default());
        (tail.length, tail.packer, tail.must_roll) = (segment::HEADER_BYTES as u64, Packer::default(), false);
        Ok(())
    }

    /// The oldest segment, if `retention` has no room for it.
    fn oldest_expired(&self, retention: Retention, now: Timestamp) -> io::Result<Option<Finished>> {
        let mut tail = self.tail.lock();
        let share = Retention {
            max_age: retention.max_age.map(|age| age / SEGMENTS_PER_LIMIT),
            max_bytes: retention.max_bytes.map(|bytes| bytes / u64::from(SEGMENTS_PER_LIMIT)),
        };
        let expired = |tail: &Tail| {
            let view = self.view.read();
            let bytes = tail.length + view.finished.iter().map(|segment| segment.bytes).sum::<u64>();
            let is_too_big = retention.max_bytes.is_some_and(|limit| bytes > limit);
            view.finished
                .front()
                .copied()
                .filter(|old| is_too_big || old.summary.times.latest < retention.cutoff(now))
        };
        // Removal comes first, because on a full disk a roll would fail.
        if expired(&tail).is_none() && tail.length > segment::HEADER_BYTES as u64 {
            let is_old = self.view.read().open_index.times().earliest < share.cutoff(now);
            if is_old || share.max_bytes.is_some_and(|limit| tail.length > limit) {
                self.roll(&mut tail)?;
            }
        }
        Ok(expired(&tail))
    }

    fn remove_oldest(&self) -> Result<(), AuditError> {
        let (oldest, next) = {
            let view = self.view.read();
            let mut firsts = view.finished.iter().map(|segment| segment.summary.first);
            let Some(oldest) = firsts.next() else { return Ok(()) };
            (oldest, firsts.next().unwrap_or(view.open_first))
        };
        let start = segment::read_start(&self.folder.segment(next))?.filter(|start| start.next == next);
        {
            let mut tail = self.tail.lock();
            tail.start = start.unwrap_or(Link { next, ..Link::default() });
            tail.write_checkpoint(&self.key)?;
            tail.checkpoint.sync_data()?;
        }
        self.view.write().finished.pop_front();
        Ok(self.folder.remove_segment(oldest)?)
    }
}

impl Tail {
    fn mend(&mut self) -> io::Result<()> {
        if self.is_torn {
            self.file.set_len(self.length)?;
            self.file.sync_data()?;
            (self.packer, self.is_torn) = (Packer::default(), false);
        }
        Ok(())
    }

    fn write_checkpoint(&self, key: &ChainKey) -> io::Result<()> {
        self.checkpoint.write_all_at(&Checkpoint { start: self.start, end: self.end }.to_bytes(key), 0)
    }
}

#[async_trait]
impl Sink for FileSink {
    async fn query(
        self: Arc<Self>,
        scope: Option<TenantId>,
        mut filter: Filter,
        cursor: Option<Cursor>,
        limit: usize,
    ) -> Result<Page, AuditError> {
        if scope.is_some_and(|scope| *filter.tenant_id.get_or_insert(scope) != scope) {
            return Ok(Page::default());
        }
        blocking(move || Ok(search::search(&self, &filter, cursor, limit)?)).await
    }

    async fn verify(self: Arc<Self>) -> Result<Verification, AuditError> {
        blocking(move || verify_folder(&self.folder.0, &self.key)).await
    }

    async fn expire_oldest(
        self: Arc<Self>,
        retention: Retention,
        now: Timestamp,
        archive: Option<&dyn Archive>,
    ) -> Result<Option<Expired>, AuditError> {
        let sink = self.clone();
        let oldest = blocking(move || Ok(sink.oldest_expired(retention, now)?)).await?;
        let Some(Finished { summary, bytes }) = oldest else { return Ok(None) };
        if let Some(archive) = archive {
            let name = segment_name(summary.first);
            let stored = archive.store(&name, &self.folder.segment(summary.first)).await;
            stored.map_err(|cause| AuditError::Archive { name, cause })?;
        }
        blocking(move || self.remove_oldest()).await?;
        Ok(Some(Expired { records: summary.records, bytes }))
    }
}
