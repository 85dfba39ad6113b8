//! What a running task saves its progress through.

use std::collections::BTreeMap;

use parking_lot::Mutex;
use postern_storage::control::{Batch, Records, StoreError, Stored};
use serde::{Serialize, de::DeserializeOwned};
use serde_json::Value;

use super::{Task, TaskId};
use crate::{failure::Failure, runner::Stop};

pub struct Context {
    id: TaskId,
    records: Records,
    stop: Stop,
    resumed: Option<Value>,
    progress: Mutex<BTreeMap<String, u64>>,
    /// Every write is conditional on the one before, so a node that has lost the task can save nothing.
    stored: tokio::sync::Mutex<Stored<Task>>,
}

impl Context {
    pub(super) fn new(records: Records, stored: Stored<Task>, stop: Stop) -> Self {
        let Task { id, state, progress, .. } = stored.record.clone();
        Self { id, records, stop, resumed: state, progress: progress.into(), stored: stored.into() }
    }

    pub fn id(&self) -> TaskId {
        self.id
    }

    /// What an earlier attempt saved last, or the default.
    pub fn state<S: DeserializeOwned + Default>(&self) -> Result<S, Failure> {
        self.resumed.as_ref().map_or_else(|| Ok(S::default()), S::deserialize).map_err(Failure::internal)
    }

    /// Adds to a counter of the task's `progress`. Counters are stored with each save, and at the end.
    pub fn add(&self, counter: &str, amount: u64) {
        let mut progress = self.progress.lock();
        let count = progress.entry(counter.to_owned()).or_default();
        *count = count.saturating_add(amount);
    }

    pub fn count(&self, counter: &str) -> u64 {
        self.progress.lock().get(counter).copied().unwrap_or(0)
    }

    /// Stores the counters, and the state to resume from. After the stop signal it saves and then fails,
    /// so that `?` ends the attempt at a safe point.
    pub async fn save(&self, state: &impl Serialize) -> Result<(), Failure> {
        let state = serde_json::to_value(state).map_err(Failure::internal)?;
        self.write(|task| task.state = Some(state)).await?;
        if self.stop.is_cancelled() {
            return Err(Failure::passing("Stopped", "The server is stopping, or its jobs are paused."));
        }
        Ok(())
    }

    /// For waits between saves. An attempt that goes on after the signal is dropped a few seconds later.
    pub fn stop(&self) -> &Stop {
        &self.stop
    }

    pub(super) async fn write(&self, change: impl FnOnce(&mut Task)) -> Result<(), StoreError> {
        let mut stored = self.stored.lock().await;
        let mut next = stored.clone();
        next.record.progress = self.progress.lock().clone();
        change(&mut next.record);
        let mut batch = Batch::new();
        next.record.index(batch.update(&next));
        next.revision = self.records.commit(batch).await?;
        *stored = next;
        Ok(())
    }
}
