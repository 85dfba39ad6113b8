//! The control store: versioned JSON records with atomic, conditional writes.
//!
//! A database implements the few calls of [`ControlStore`]. Everything typed is built on top, in
//! [`Records`], so each kind of record works on every database.

mod lease;
mod records;
mod redb_store;

use async_trait::async_trait;
use postern_policy::TenantId;

pub use lease::Lease;
pub use records::{Batch, Record, Records, Stored};
pub use redb_store::RedbStore;

#[async_trait]
pub trait ControlStore: Send + Sync + 'static {
    async fn get(&self, kind: &str, id: &str) -> Result<Option<Row>, StoreError>;

    /// Up to `limit` rows whose ids start with `prefix` and sort, bytewise, after `after`.
    async fn scan(&self, kind: &str, prefix: &str, after: &str, limit: usize)
    -> Result<Vec<Row>, StoreError>;

    /// Applies every write durably, or none. The rows written carry the revision returned.
    async fn commit(&self, writes: Vec<Write>) -> Result<Revision, StoreError>;

    /// Whether other nodes use the store at the same time.
    fn is_shared(&self) -> bool {
        false
    }
}

/// Numbers a commit. It never repeats, so a deleted and re-created row does not look unchanged.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Revision(pub u64);

#[derive(Clone, Debug)]
pub struct Row {
    pub id: String,
    pub revision: Revision,
    pub content: Content,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Content {
    pub tenant: Option<TenantId>,
    pub format: u32,
    pub json: Vec<u8>,
}

#[derive(Clone, Debug)]
pub struct Write {
    pub kind: String,
    pub id: String,
    pub expect: Expect,
    /// `None` deletes the row.
    pub content: Option<Content>,
}

/// What must hold of a row for the commit to go ahead.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Expect {
    Anything,
    Absent,
    Revision(Revision),
}

impl Expect {
    pub fn holds(self, current: Option<Revision>) -> bool {
        match self {
            Self::Anything => true,
            Self::Absent => current.is_none(),
            Self::Revision(expected) => current == Some(expected),
        }
    }
}

#[derive(Debug, thiserror::Error)]
pub enum StoreError {
    #[error("a {kind} record changed at the same time")]
    Conflict { kind: String },
    #[error("a {kind} record has format {found}, but this release reads up to {known}; run a newer Postern")]
    NewerFormat { kind: &'static str, found: u32, known: u32 },
    #[error("a {kind} record is damaged; restore a backup")]
    Damaged { kind: String },
    #[error("another process has the control store open")]
    Locked,
    #[error("the control store failed: {0}")]
    Unavailable(String),
}
