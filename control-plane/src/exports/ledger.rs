//! A run's progress, saved in checkpoints.
//!
//! A checkpoint holds the files' records, their names and the counts, so the three always agree. It is
//! conditional on the run's record: an attempt that was stopped or taken over can save nothing more.

use std::{
    sync::atomic::{AtomicU64, Ordering::Relaxed},
    time::Duration,
};

use parking_lot::Mutex;
use postern_storage::control::{Batch, Record, Records, StoreError, Stored};

use super::{
    changes::Delivered,
    run::{Counts, FileList, Run},
};

const CHECKPOINT_PERIOD: Duration = Duration::from_secs(1);
const MAX_UNSAVED_FILES: usize = 500;

pub struct Ledger {
    records: Records,
    /// Held during a commit.
    saved: tokio::sync::Mutex<Option<Stored<Run>>>,
    unsaved: Mutex<Unsaved>,
    bytes_under_way: AtomicU64,
}

#[derive(Default)]
struct Unsaved {
    counts: Counts,
    batch: Batch,
    names: Vec<String>,
}

/// How far one file has come. It counts until it is dropped.
pub struct Progress<'a> {
    total: &'a AtomicU64,
    bytes: u64,
}

impl Ledger {
    pub fn new(records: Records, run: Stored<Run>) -> Self {
        let unsaved = Mutex::new(Unsaved { counts: run.record.counts, ..Unsaved::default() });
        Self { records, saved: Some(run).into(), unsaved, bytes_under_way: AtomicU64::new(0) }
    }

    pub fn count(&self, change: impl FnOnce(&mut Counts)) {
        change(&mut self.unsaved.lock().counts);
    }

    pub fn progress(&self) -> Progress<'_> {
        Progress { total: &self.bytes_under_way, bytes: 0 }
    }

    /// A file that changed between two attempts has `earlier` from this same run, and counts once.
    pub async fn note(
        &self,
        file: &Delivered,
        earlier: Option<&Delivered>,
        name: String,
    ) -> Result<(), StoreError> {
        let is_full = {
            let Unsaved { counts, batch, names } = &mut *self.unsaved.lock();
            batch.put(file);
            counts.bytes_copied += file.version.size;
            counts.bytes_written += file.bytes_written;
            if let Some(earlier) = earlier.filter(|earlier| earlier.run == file.run) {
                counts.bytes_copied = counts.bytes_copied.saturating_sub(earlier.version.size);
                counts.bytes_written = counts.bytes_written.saturating_sub(earlier.bytes_written);
            } else {
                counts.files_copied += 1;
                names.push(name);
            }
            names.len() >= MAX_UNSAVED_FILES
        };
        if is_full { self.save(Batch::new()).await } else { Ok(()) }
    }

    /// Makes a checkpoint that also holds `batch`.
    pub async fn save(&self, mut batch: Batch) -> Result<(), StoreError> {
        let mut saved = self.saved.lock().await;
        // Unless this commit is seen to succeed, the counts are ahead of the store, and no other may follow.
        let mut run = saved.take().ok_or_else(|| StoreError::Conflict { kind: Run::KIND.to_owned() })?;
        let names = {
            let unsaved = &mut *self.unsaved.lock();
            run.record.counts =
                Counts { bytes_under_way: self.bytes_under_way.load(Relaxed), ..unsaved.counts };
            batch.extend(std::mem::take(&mut unsaved.batch));
            std::mem::take(&mut unsaved.names)
        };
        if !names.is_empty() {
            let Run { export, number, lists, .. } = &mut run.record;
            batch.put(&FileList { export: *export, run: *number, index: *lists, names });
            *lists += 1;
        }
        batch.update(&run);
        run.revision = self.records.commit(batch).await?;
        *saved = Some(run);
        Ok(())
    }

    /// Returns only when a checkpoint fails.
    pub async fn save_regularly(&self) -> StoreError {
        loop {
            tokio::time::sleep(CHECKPOINT_PERIOD).await;
            if let Err(error) = self.save(Batch::new()).await {
                return error;
            }
        }
    }
}

impl Progress<'_> {
    pub fn advance(&mut self, bytes: u64) {
        self.bytes += bytes;
        self.total.fetch_add(bytes, Relaxed);
    }
}

impl Drop for Progress<'_> {
    fn drop(&mut self) {
        self.total.fetch_sub(self.bytes, Relaxed);
    }
}
