use serde::{Deserialize, Serialize};

use crate::{AccessKeyId, Policy, Proof, Sealed, TenantId, Timestamp, UserId};

/// A user's virtual access key.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Key {
    pub id: AccessKeyId,
    pub user_id: UserId,
    pub tenant_id: TenantId,
    pub name: String,
    /// Sealed rather than hashed: checking a signature needs the secret itself.
    pub secret: Sealed,
    pub created_at: Timestamp,
    pub expires_at: Option<Timestamp>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub policy: Option<Policy>,
    /// That of whoever made it for themselves.
    #[serde(default, skip_serializing_if = "Proof::is_direct")]
    pub proof: Proof,
}

impl Key {
    pub fn is_expired(&self, now: Timestamp) -> bool {
        self.expires_at.is_some_and(|expiry| expiry <= now)
    }
}
