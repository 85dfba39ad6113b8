//! Lets one node at a time do a piece of background work.

use std::{
    sync::LazyLock,
    time::{Duration, SystemTime},
};

use postern_policy::{TenantId, Timestamp};
use serde::{Deserialize, Serialize};
use tokio::time::{Instant, sleep, timeout_at};
use uuid::Uuid;

use super::{Batch, Expect, Record, Records, Revision, StoreError};

/// A holder that cannot renew stops after half of this, which leaves the other half for clock differences.
const DEFAULT_TERM: Duration = Duration::from_secs(20);
const RENEWALS_PER_TERM: u32 = 6;

static THIS_PROCESS: LazyLock<Uuid> = LazyLock::new(Uuid::new_v4);

/// A named right to work, which passes to another node when its holder stops renewing it.
#[derive(Clone)]
pub struct Lease {
    records: Records,
    name: String,
    term: Duration,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
struct Holding {
    name: String,
    process: Uuid,
    expires_at: Timestamp,
}

impl Record for Holding {
    const KIND: &'static str = "lease";

    fn id(&self) -> String {
        self.name.clone()
    }

    fn tenant(&self) -> Option<TenantId> {
        None
    }
}

impl Lease {
    pub fn new(records: Records, name: impl Into<String>) -> Self {
        Self { records, name: name.into(), term: DEFAULT_TERM }
    }

    /// Sets how long the lease outlives a holder that dies.
    pub fn with_term(self, term: Duration) -> Self {
        Self { term, ..self }
    }

    /// Runs `work` if the lease is free, renews it meanwhile, and frees it afterwards.
    ///
    /// `None` means that someone else holds it, or that it was lost and `work` was dropped halfway.
    /// Decide inside `work` whether anything is due: another node may just have done it.
    pub async fn run<T>(&self, work: impl Future<Output = T>) -> Result<Option<T>, StoreError> {
        let asked_at = Instant::now();
        let Some(mut revision) = self.acquire().await? else { return Ok(None) };
        let done = tokio::select! {
            biased;
            () = self.keep(&mut revision, asked_at) => return Ok(None),
            done = work => done,
        };
        // If this fails, the lease runs out instead.
        _ = self.release().await;
        Ok(Some(done))
    }

    async fn acquire(&self) -> Result<Option<Revision>, StoreError> {
        let expect = match self.records.get::<Holding>(&self.name).await? {
            None => Expect::Absent,
            Some(held) if self.is_live(&held.record) => return Ok(None),
            Some(held) => Expect::Revision(held.revision),
        };
        self.write(expect).await
    }

    /// Only one process opens an unshared store, so there any other holder has died.
    fn is_live(&self, holding: &Holding) -> bool {
        let may_be_running = holding.process == *THIS_PROCESS || self.records.store().is_shared();
        may_be_running && holding.expires_at > chrono::Utc::now()
    }

    /// Returns when the lease can no longer be relied on.
    async fn keep(&self, revision: &mut Revision, mut renewed_at: Instant) {
        loop {
            let deadline = renewed_at + self.term / 2;
            let renewal = async {
                sleep(self.term / RENEWALS_PER_TERM).await;
                (Instant::now(), self.write(Expect::Revision(*revision)).await)
            };
            match timeout_at(deadline, renewal).await {
                Ok((asked_at, Ok(Some(renewed)))) => (*revision, renewed_at) = (renewed, asked_at),
                Ok((_, Err(error))) => tracing::warn!(lease = self.name, %error, "a lease was not renewed"),
                Ok((_, Ok(None))) | Err(_) => return,
            }
        }
    }

    /// Reads the lease again, because the end of the work may have cut a renewal short.
    async fn release(&self) -> Result<(), StoreError> {
        let held = self.records.get::<Holding>(&self.name).await?;
        if let Some(held) = held.filter(|held| held.record.process == *THIS_PROCESS) {
            let mut batch = Batch::new();
            batch.take(&held);
            self.records.commit(batch).await?;
        }
        Ok(())
    }

    /// `None` if someone else wrote first.
    async fn write(&self, expect: Expect) -> Result<Option<Revision>, StoreError> {
        let expires_at = (SystemTime::now() + self.term).into();
        let mut batch = Batch::new();
        batch.put_if(&Holding { name: self.name.clone(), process: *THIS_PROCESS, expires_at }, expect);
        match self.records.commit(batch).await {
            Err(StoreError::Conflict { .. }) => Ok(None),
            other => other.map(Some),
        }
    }
}
