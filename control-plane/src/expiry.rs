//! Deletes records that have expired.

use chrono::Utc;
use postern_policy::Timestamp;
use postern_storage::control::{Batch, Record, Records, StoreError};

const SWEEP_PAGE: usize = 64;

/// A record that is deleted some time after it has expired. Readers must still check the time.
pub trait Expiring: Record {
    fn expires_at(&self) -> Timestamp;
}

/// Needs no lease: deletions are conditional, and what one round misses the next one gets.
pub async fn sweep<R: Expiring>(records: &Records) -> Result<(), StoreError> {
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
    use crate::accounts::limits::Failures;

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
