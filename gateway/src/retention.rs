//! Retention rules as they are stored. The control plane carries them out.

use postern_policy::{Audience, Bucket, BucketId, RetentionRule, TenantId, User, UserId};
use postern_storage::control::Record;
use serde::{Deserialize, Serialize};

/// The rules for one part of a bucket. Where its prefix holds an id, each user or tenant has its own.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Retention {
    pub bucket_id: BucketId,
    pub sharers: Audience,
    pub tenant_id: TenantId,
    /// Deletions are made as this user, so a rule reaches nothing that its author cannot delete.
    pub author: UserId,
    pub rules: Vec<RetentionRule>,
}

impl Retention {
    /// The id of the record for the objects that `user` sees in `bucket`.
    pub fn id_for(bucket: &Bucket, user: &User) -> String {
        Self::id_of(bucket.id, bucket.sharers_with(user))
    }

    pub fn id_of(bucket: BucketId, sharers: Audience) -> String {
        match sharers {
            Audience::User(user) => format!("{user}/{bucket}"),
            Audience::Tenant(tenant) => format!("{tenant}/{bucket}"),
            Audience::Everyone => format!("everyone/{bucket}"),
        }
    }
}

impl Record for Retention {
    const KIND: &'static str = "retention";

    fn id(&self) -> String {
        Self::id_of(self.bucket_id, self.sharers)
    }

    fn tenant(&self) -> Option<TenantId> {
        Some(self.tenant_id).filter(|_| self.sharers != Audience::Everyone)
    }
}
