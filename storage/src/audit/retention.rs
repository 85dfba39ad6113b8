//! How long records are kept, and where they go first.

use std::{path::Path, time::Duration};

use async_trait::async_trait;
use postern_policy::Timestamp;

/// The oldest records go when either limit is passed. The default keeps everything.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Retention {
    pub max_age: Option<Duration>,
    pub max_bytes: Option<u64>,
}

impl Retention {
    /// The Unix microsecond before which records have expired.
    pub(super) fn cutoff(&self, now: Timestamp) -> i64 {
        let age = self.max_age.and_then(|age| i64::try_from(age.as_micros()).ok());
        age.map_or(i64::MIN, |age| now.timestamp_micros().saturating_sub(age))
    }
}

/// Takes a copy of records before they are removed.
#[async_trait]
pub trait Archive: Send + Sync {
    /// Stores the file durably under `name`. After a crash the same name may come again.
    async fn store(&self, name: &str, file: &Path) -> Result<(), String>;
}

/// What one round of retention removed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Expired {
    pub records: u64,
    pub bytes: u64,
}
