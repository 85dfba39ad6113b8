//! Hands records to streams as they are committed. A slow stream misses records; it never slows requests.

use std::sync::{
    Arc,
    atomic::{AtomicU64, Ordering},
};

use parking_lot::Mutex;
use tokio::sync::{OwnedSemaphorePermit, Semaphore, mpsc};

use super::{MAX_PAGE, Record, codec};

/// How many bytes of encoded events may wait for one follower.
const MAX_BACKLOG_BYTES: usize = 16 << 20;

pub struct Follower {
    batches: mpsc::UnboundedReceiver<Batch>,
    missed: Arc<AtomicU64>,
}

#[derive(Clone, Debug)]
pub struct Followed {
    /// Up to 1,000, oldest first.
    pub records: Vec<Record>,
    /// How many records were left out since the last call, because the follower was too far behind.
    pub missed: u64,
}

struct Batch {
    node: Option<Arc<str>>,
    first: u64,
    run: Vec<u8>,
    /// What bounds the channel.
    _room: OwnedSemaphorePermit,
}

impl Follower {
    /// Waits for records. `None` once the log has shut down and all were taken. Safe to cancel.
    pub async fn next(&mut self) -> Option<Followed> {
        let mut records = Vec::new();
        let batch = self.batches.recv().await?;
        for (sequence, event) in (batch.first..).zip(codec::events(&batch.run)) {
            records.push(Record::new(batch.node.as_deref(), sequence, &event));
        }
        Some(Followed { records, missed: self.missed.swap(0, Ordering::Relaxed) })
    }
}

#[derive(Default)]
pub(super) struct Followers(Mutex<Vec<Feed>>);

struct Feed {
    batches: mpsc::UnboundedSender<Batch>,
    room: Arc<Semaphore>,
    missed: Arc<AtomicU64>,
}

impl Followers {
    pub(super) fn add(&self) -> Follower {
        let (sender, batches) = mpsc::unbounded_channel();
        let missed = Arc::new(AtomicU64::new(0));
        let room = Arc::new(Semaphore::new(MAX_BACKLOG_BYTES));
        self.0.lock().push(Feed { batches: sender, room, missed: missed.clone() });
        Follower { batches, missed }
    }

    pub(super) fn publish(&self, node: Option<&Arc<str>>, first: u64, run: &[u8]) {
        self.0.lock().retain(|feed| feed.send(node, first, run));
    }

    pub(super) fn close(&self) {
        self.0.lock().clear();
    }
}

impl Feed {
    /// False if the follower has gone.
    fn send(&self, node: Option<&Arc<str>>, mut first: u64, mut rest: &[u8]) -> bool {
        while let Some((run, count)) = codec::take(&mut rest, MAX_PAGE, usize::MAX) {
            match self.room.clone().try_acquire_many_owned(run.len() as u32) {
                Ok(room) => {
                    let batch = Batch { node: node.cloned(), first, run: run.to_vec(), _room: room };
                    if self.batches.send(batch).is_err() {
                        return false;
                    }
                }
                Err(_) => _ = self.missed.fetch_add(count as u64, Ordering::Relaxed),
            }
            first += count as u64;
        }
        true
    }
}
