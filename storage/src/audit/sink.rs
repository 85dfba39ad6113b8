//! Where groups of records are kept.

use std::sync::Arc;

use async_trait::async_trait;
use postern_policy::{TenantId, Timestamp};

use super::{Archive, AuditError, Cursor, Expired, Filter, Page, Retention, Verification};

/// Makes a run of encoded events durable, blocking the writer thread.
///
/// After an error the same events come again, perhaps with more behind them. While events are spooled,
/// it is also called with none.
pub(super) trait Append: FnMut(&[u8]) -> Result<Appended, AuditError> + Send + 'static {}

impl<F: FnMut(&[u8]) -> Result<Appended, AuditError> + Send + 'static> Append for F {}

pub(super) struct Appended {
    pub node: Option<Arc<str>>,
    /// The first event's number.
    pub first: u64,
    /// These events, or earlier ones, are on this node's disk but not yet in the database.
    pub is_spooled: bool,
}

impl Appended {
    pub(super) fn committed(first: u64) -> Self {
        Self { node: None, first, is_spooled: false }
    }
}

/// Which requests may start, as far as the sink is concerned.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Standing {
    Open,
    ReadsOnly,
    Closed,
}

#[async_trait]
pub(super) trait Sink: Send + Sync + 'static {
    fn standing(&self) -> Standing {
        Standing::Open
    }

    /// With a `scope`, no other tenant's record is returned, whatever the filter.
    async fn query(
        self: Arc<Self>,
        scope: Option<TenantId>,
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
