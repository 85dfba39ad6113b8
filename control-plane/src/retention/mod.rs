//! Retention: which rules are in force for a bucket, what they would delete, and deleting it.
//!
//! The gateway takes and stores the rules. Every listing and deletion here goes back through it as a
//! user, so a rule reaches only what that user can.

mod preview;
mod routes;
mod scan;
mod schedule;
mod sweep;
mod sweeper;
#[cfg(test)]
mod tests;

use postern_gateway::Retention;
use postern_policy::{Audience, Bucket, RetentionRule, User};
use postern_storage::control::StoreError;

use crate::{
    ControlPlane, RetentionSettings,
    api::{Routes, owner::for_owners},
};
pub use schedule::job;
pub use sweep::Sweep;

pub fn routes() -> Routes {
    for_owners(routes::routes().merge(preview::routes()))
}

impl RetentionSettings {
    fn default_rule(&self) -> Option<RetentionRule> {
        self.expire_after_days.or(self.abort_uploads_after_days).map(|_| RetentionRule {
            id: "default".to_owned(),
            enabled: true,
            expire_after_days: self.expire_after_days,
            abort_uploads_after_days: self.abort_uploads_after_days,
            ..RetentionRule::default()
        })
    }
}

/// The operator's rule, if it covers these objects for as long as this bucket has no rules.
///
/// Managed buckets of one name in one tenant hold the same objects, so another's rules set it aside too.
async fn default_rule(
    plane: &ControlPlane,
    bucket: &Bucket,
    user: &User,
) -> Result<Option<RetentionRule>, StoreError> {
    let Some(rule) = plane.settings.retention.default_rule().filter(|_| bucket.managed) else {
        return Ok(None);
    };
    let directory = plane.directory();
    let nearby =
        directory.buckets_in(user.tenant_id).into_iter().chain(directory.buckets_for(Audience::Everyone));
    for twin in nearby.filter(|other| other.managed && other.name == bucket.name && other.id != bucket.id) {
        let sharers =
            if twin.audience == Audience::Everyone { twin.sharers_with(user) } else { twin.audience };
        if plane.records().get::<Retention>(&Retention::id_of(twin.id, sharers)).await?.is_some() {
            return Ok(None);
        }
    }
    Ok(Some(rule))
}
