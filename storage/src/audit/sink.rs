//! Where groups of records are kept.

use std::sync::Arc;

use async_trait::async_trait;
use postern_policy::Timestamp;

use super::{Archive, AuditError, Cursor, Expired, Filter, Page, Retention, Verification};

#[async_trait]
pub(super) trait Sink: Send + Sync + 'static {
    /// Makes a run of encoded events durable, and returns the first one's number. After an error the
    /// same events come again, perhaps with more behind them. This blocks the writer thread.
    fn append(&self, run: &[u8]) -> Result<u64, AuditError>;

    async fn query(
        self: Arc<Self>,
        filter: Filter,
        cursor: Option<Cursor>,
        limit: usize,
    ) -> Result<Page, AuditError>;

    async fn verify(self: Arc<Self>) -> Result<Verification, AuditError>;

    /// Removes the oldest unit of storage, if `retention` has no room for it.
    async fn expire_oldest(
        self: Arc<Self>,
        retention: Retention,
        now: Timestamp,
        archive: Option<&dyn Archive>,
    ) -> Result<Option<Expired>, AuditError>;
}

pub(super) async fn blocking<T: Send + 'static>(
    job: impl FnOnce() -> Result<T, AuditError> + Send + 'static,
) -> Result<T, AuditError> {
    tokio::task::spawn_blocking(job).await.map_err(std::io::Error::other)?
}
