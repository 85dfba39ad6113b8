use serde::{Deserialize, Serialize};

use crate::{TenantId, Timestamp};

/// Owns a managed prefix, quotas and usage.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Tenant {
    pub id: TenantId,
    pub name: String,
    pub created_at: Timestamp,
    pub quota_bytes: Option<u64>,
    pub quota_objects: Option<u64>,
    /// Since when there has been a quota without a break. Writes before that were not counted.
    #[serde(default)]
    pub quota_since: Option<Timestamp>,
    pub requests_per_second: Option<u32>,
    pub bytes_per_second: Option<u64>,
    /// Its erasure has begun, so it takes no new user or bucket.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub erasing: bool,
    /// No user chose its name. Release 0.1.0 did not say.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub name_is_assigned: bool,
}

impl Tenant {
    pub fn new(name: String, now: Timestamp) -> Self {
        Self {
            id: TenantId::random(),
            name,
            created_at: now,
            quota_bytes: None,
            quota_objects: None,
            quota_since: None,
            requests_per_second: None,
            bytes_per_second: None,
            erasing: false,
            name_is_assigned: true,
        }
    }

    pub fn has_quota(&self) -> bool {
        self.quota_bytes.is_some() || self.quota_objects.is_some()
    }

    pub fn has_limits(&self) -> bool {
        self.has_quota() || self.requests_per_second.is_some() || self.bytes_per_second.is_some()
    }

    pub fn set_quota(&mut self, bytes: Option<u64>, objects: Option<u64>, now: Timestamp) {
        (self.quota_bytes, self.quota_objects) = (bytes, objects);
        self.quota_since = self.has_quota().then(|| self.quota_since.unwrap_or(now));
    }
}
