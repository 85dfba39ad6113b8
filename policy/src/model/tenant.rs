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
    pub requests_per_second: Option<u32>,
    pub bytes_per_second: Option<u64>,
}

impl Tenant {
    pub fn new(name: String, now: Timestamp) -> Self {
        Self {
            id: TenantId::random(),
            name,
            created_at: now,
            quota_bytes: None,
            quota_objects: None,
            requests_per_second: None,
            bytes_per_second: None,
        }
    }
}
