//! Retention rules as they are stored. They are no part of the directory, since no request reads them.

use postern_policy::{Audience, Bucket, BucketId, Mandate, RetentionRule, TenantId, User, UserId, VolumeId};
use serde::{Deserialize, Serialize};

use crate::control::Record;

/// A volume's rules.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct VolumeRules {
    pub volume_id: VolumeId,
    pub tenant_id: Option<TenantId>,
    /// One, except where format 1 had rules for several buckets on this volume.
    pub sets: Vec<RuleSet>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct RuleSet {
    /// A rule reaches nothing that the credentials which saved it could not delete.
    pub mandate: Mandate,
    /// It was in force, in a volume that was its author's alone, when they were deleted.
    pub outlives_author: bool,
    pub rules: Vec<RetentionRule>,
}

/// Format 1: the rules for one user's or tenant's part of a bucket. Opening the catalog converts it.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Retention {
    pub bucket_id: BucketId,
    pub sharers: Audience,
    pub tenant_id: TenantId,
    pub author: UserId,
    pub rules: Vec<RetentionRule>,
}

impl VolumeRules {
    /// Every set's rules, each with an id of its own.
    pub fn rules(&self) -> Vec<RetentionRule> {
        let mut all: Vec<RetentionRule> = Vec::new();
        for (index, set) in self.sets.iter().enumerate() {
            let earlier = all.len();
            for rule in &set.rules {
                let is_taken = all[..earlier].iter().any(|other| other.id == rule.id);
                let id = if is_taken { format!("{}-{}", rule.id, index + 1) } else { rule.id.clone() };
                all.push(RetentionRule { id, ..rule.clone() });
            }
        }
        all
    }
}

/// The kind is that of format 1, so that an older node stops its sweeps rather than take these volumes
/// for ones without rules.
impl Record for VolumeRules {
    const KIND: &'static str = Retention::KIND;
    const FORMAT: u32 = 2;

    fn id(&self) -> String {
        self.volume_id.to_string()
    }

    fn tenant(&self) -> Option<TenantId> {
        self.tenant_id
    }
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
