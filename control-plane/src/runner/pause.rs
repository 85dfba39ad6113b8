//! The pause switch. It is a record, so it holds on every node and across restarts.

use std::time::Duration;

use chrono::Utc;
use postern_policy::{ChangePermit, TenantId, Timestamp};
use postern_storage::control::{Batch, Record, Records, StoreError};
use serde::{Deserialize, Serialize};
use tokio::sync::{Mutex, watch};

use super::Stop;

const POLL: Duration = Duration::from_secs(1);
const ID: &str = "jobs";

pub struct PauseSwitch {
    records: Records,
    shutdown: Stop,
    /// The signal of the work that runs; `None` while paused, and until the switch has been read.
    running: watch::Sender<Option<Stop>>,
    /// The last reading. Held while the next is taken, so that an older one never overrides a newer.
    paused_at: Mutex<Option<Timestamp>>,
}

#[derive(Serialize, Deserialize)]
struct Pause {
    since: Timestamp,
}

impl Record for Pause {
    const KIND: &'static str = "pause";

    fn id(&self) -> String {
        ID.to_owned()
    }

    fn tenant(&self) -> Option<TenantId> {
        None
    }
}

impl PauseSwitch {
    pub(super) fn new(records: Records, shutdown: Stop) -> Self {
        Self { records, shutdown, running: watch::Sender::new(None), paused_at: Mutex::default() }
    }

    /// Since when the work has been paused, if it is. This node obeys what it reads.
    pub async fn read(&self) -> Result<Option<Timestamp>, StoreError> {
        let mut known = self.paused_at.lock().await;
        let paused_at = self.records.get::<Pause>(ID).await?.map(|stored| stored.record.since);
        match (std::mem::replace(&mut *known, paused_at), paused_at) {
            (None, Some(_)) => tracing::warn!("jobs, mail and archiving are paused until `postern resume`"),
            (Some(_), None) => tracing::info!("jobs, mail and archiving are resumed"),
            _ => {}
        }
        if paused_at.is_some() {
            self.running.send_replace(None).inspect(Stop::cancel);
        } else if self.running.borrow().is_none() {
            self.running.send_replace(Some(self.shutdown.child_token()));
        }
        Ok(paused_at)
    }

    /// Returns what [`Self::read`] then does. Pausing again keeps the first pause's time.
    pub async fn set(&self, _: &ChangePermit, paused: bool) -> Result<Option<Timestamp>, StoreError> {
        let mut batch = Batch::new();
        if paused {
            batch.insert(&Pause { since: Utc::now() });
        } else {
            batch.delete::<Pause>(ID);
        }
        match self.records.commit(batch).await {
            Ok(_) | Err(StoreError::Conflict { .. }) => self.read().await,
            Err(error) => Err(error),
        }
    }

    /// While the store is away, the last reading holds.
    pub(super) async fn follow(&self) {
        loop {
            if let Err(error) = self.read().await {
                tracing::debug!(%error, "the pause switch was not read");
            }
            tokio::time::sleep(POLL).await;
        }
    }

    /// Waits out a pause, and returns the signal that the next pause or a shutdown gives.
    pub(super) async fn until_running(&self) -> Stop {
        let mut running = self.running.subscribe();
        let resumed = async { running.wait_for(Option::is_some).await.ok()?.clone() };
        self.shutdown.run_until_cancelled(resumed).await.flatten().unwrap_or_else(|| self.shutdown.clone())
    }
}
