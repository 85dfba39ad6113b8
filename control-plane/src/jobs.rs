//! Work that no request asks for.

use std::{sync::Arc, time::Duration};

use chrono::Utc;
use postern_gateway::{Caller, Session};
use postern_policy::{Origin, Principal, Timestamp, User};
use postern_storage::control::{Batch, Record, Records, StoreError};

use crate::{
    ControlPlane, accounts::limits::Failures, exports, key_uses, links::StoredSelection, mail, retention,
    usage,
};

/// A job's requests come from no address, and cross no network.
pub const JOB_ORIGIN: Origin = Origin { address: None, secure: true };
const SWEEP_PERIOD: Duration = Duration::from_mins(5);
const SWEEP_PAGE: usize = 64;

/// A record that is deleted some time after it has expired. Readers must still check the time.
pub trait Expiring: Record {
    fn expires_at(&self) -> Timestamp;
}

impl ControlPlane {
    /// Runs until it is dropped. Every node of a cluster calls it.
    pub async fn run_jobs(self) {
        let accounting = self.gateway.usage();
        tokio::join!(
            accounting.run(),
            exports::run_forever(&self),
            retention::sweep_forever(&self),
            usage::warnings::send_forever(&self),
            mail::deliver_forever(&self),
            crate::audit::retention::apply_forever(&self),
            key_uses::save_forever(&self),
            sweep_forever(self.records())
        );
    }

    /// `via` and `user_agent` go on each audit record.
    pub(crate) fn job_session(&self, user: Arc<User>, via: &'static str, user_agent: String) -> Session {
        self.gateway.session(Caller { principal: Principal::user(user), origin: JOB_ORIGIN, user_agent, via })
    }
}

async fn sweep_forever(records: &Records) {
    loop {
        tokio::time::sleep(SWEEP_PERIOD).await;
        let swept = tokio::try_join!(
            sweep::<Failures>(records),
            sweep::<retention::Sweep>(records),
            sweep::<mail::Outgoing>(records),
            sweep::<StoredSelection>(records)
        );
        if let Err(error) = swept {
            tracing::warn!(%error, "expired records were not swept");
        }
    }
}

/// Needs no lease: deletions are conditional, and what one round misses the next one gets.
async fn sweep<R: Expiring>(records: &Records) -> Result<(), StoreError> {
    let mut after = String::new();
    loop {
        let page = records.page::<R>("", &after, SWEEP_PAGE).await?;
        let Some(last) = page.last() else { return Ok(()) };
        after = last.record.id();
        let mut batch = Batch::new();
        for stored in page.iter().filter(|stored| stored.record.expires_at() <= Utc::now()) {
            batch.take(stored);
        }
        if !batch.is_empty()
            && let Err(error) = records.commit(batch).await
            && !matches!(error, StoreError::Conflict { .. })
        {
            return Err(error);
        }
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use chrono::TimeDelta;
    use postern_storage::control::RedbStore;

    use super::*;

    #[tokio::test]
    async fn a_sweep_takes_every_expired_record_and_no_other() {
        let folder = tempfile::tempdir().unwrap();
        let records = Records::new(Arc::new(RedbStore::open(&folder.path().join("control.redb")).unwrap()));
        let mut batch = Batch::new();
        for number in 0..2 * SWEEP_PAGE {
            let expires_at = Utc::now() + TimeDelta::hours(if number % 2 == 0 { -1 } else { 1 });
            let failures = serde_json::json!({"id": number.to_string(), "count": 1, "expiresAt": expires_at});
            batch.put(&serde_json::from_value::<Failures>(failures).unwrap());
        }
        records.commit(batch).await.unwrap();

        sweep::<Failures>(&records).await.unwrap();

        let left = records.all::<Failures>("").await.unwrap();
        assert_eq!(left.len(), SWEEP_PAGE);
        assert!(left.iter().all(|stored| stored.record.expires_at() > Utc::now()));
    }
}
