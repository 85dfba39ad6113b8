//! Retention: which rules are in force for a volume, what they would delete, and deleting it.
//!
//! The gateway takes and stores the rules. Every listing and deletion here goes back through it as a
//! user, so a rule reaches only what that user can.

mod duty;
mod operator;
mod preview;
mod routes;
mod scan;
mod schedule;
mod sweep;
mod sweeper;
#[cfg(test)]
mod tests;

use postern_policy::RetentionRule;

use crate::{
    RetentionSettings,
    api::{Routes, owner::for_owners},
};
pub use duty::Bequest;
pub use operator::protect_archive;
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
