//! When each key last signed a request. Kept apart from the key, so that use does not change the catalog.

use std::time::Duration;

use postern_policy::{AccessKeyId, Key, TenantId, Timestamp, UserId};
use postern_storage::control::{Batch, Record, StoreError};
use serde::{Deserialize, Serialize};

use crate::{ControlPlane, runner::Job};

const SAVE_PERIOD: Duration = Duration::from_secs(30);

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct KeyUse {
    user_id: UserId,
    tenant_id: TenantId,
    key_id: AccessKeyId,
    at: Timestamp,
}

impl Record for KeyUse {
    const KIND: &'static str = "key-use";

    fn id(&self) -> String {
        id(self.user_id, &self.key_id)
    }

    fn tenant(&self) -> Option<TenantId> {
        Some(self.tenant_id)
    }
}

pub async fn last(plane: &ControlPlane, key: &Key) -> Result<Option<Timestamp>, StoreError> {
    Ok(plane.records().get::<KeyUse>(&id(key.user_id, &key.id)).await?.map(|stored| stored.record.at))
}

pub fn forget(user: UserId, key: &AccessKeyId, batch: &mut Batch) {
    batch.delete::<KeyUse>(&id(user, key));
}

pub fn job(plane: &ControlPlane) -> Job {
    let saving = Job::chore("key uses", plane, |plane, _| async move {
        plane.save_key_uses().await;
        SAVE_PERIOD
    });
    saving.even_when_paused().starting_after(SAVE_PERIOD)
}

impl ControlPlane {
    /// Stores the uses that this node has seen. Call it once more when shutting down.
    pub async fn save_key_uses(&self) {
        let mut batch = Batch::new();
        for (key_id, at) in self.gateway.take_key_uses() {
            if let Some(key) = self.directory().key(key_id.as_str()) {
                batch.put(&KeyUse { user_id: key.user_id, tenant_id: key.tenant_id, key_id, at });
            }
        }
        if !batch.is_empty()
            && let Err(error) = self.catalog.records().commit(batch).await
        {
            tracing::warn!(%error, "the keys' last uses were not saved");
        }
    }
}

fn id(user: UserId, key: &AccessKeyId) -> String {
    format!("{user}/{key}")
}
