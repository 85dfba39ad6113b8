//! Typed records over any [`ControlStore`].

use std::{ops::Deref, sync::Arc};

use postern_policy::TenantId;
use serde::{Serialize, de::DeserializeOwned};

use super::{Content, ControlStore, Expect, Revision, Row, StoreError, Write};

const SCAN_PAGE: usize = 4096;

/// A kind of stored record.
pub trait Record: Serialize + DeserializeOwned + Send + Sync + 'static {
    const KIND: &'static str;
    /// Raise it when an older release would misread the record, and add the step to [`Self::upgrade`].
    const FORMAT: u32 = 1;

    /// Unique within the kind. Lead with the parent's id to make the children one scan.
    fn id(&self) -> String;

    /// The tenant that the record belongs to, if it belongs to one.
    fn tenant(&self) -> Option<TenantId>;

    /// Reads a record written in an older format.
    fn upgrade(_format: u32, _json: &[u8]) -> Option<Self> {
        None
    }
}

/// A record as read, with the revision that makes a later write conditional on it.
#[derive(Clone, Debug)]
pub struct Stored<R> {
    pub record: R,
    pub revision: Revision,
}

impl<R: Record> Stored<R> {
    pub fn decode(row: &Row) -> Result<Self, StoreError> {
        let Content { format, json, .. } = &row.content;
        if *format > R::FORMAT {
            return Err(StoreError::NewerFormat { kind: R::KIND, found: *format, known: R::FORMAT });
        }
        let record =
            if *format == R::FORMAT { serde_json::from_slice(json).ok() } else { R::upgrade(*format, json) };
        let record = record.ok_or_else(|| StoreError::Damaged { kind: R::KIND.to_owned() })?;
        Ok(Self { record, revision: row.revision })
    }
}

#[derive(Clone)]
pub struct Records(RecordReader);

/// The half of [`Records`] that changes nothing.
#[derive(Clone)]
pub struct RecordReader {
    store: Arc<dyn ControlStore>,
}

impl Records {
    pub fn new(store: Arc<dyn ControlStore>) -> Self {
        Self(RecordReader { store })
    }

    pub fn store(&self) -> &Arc<dyn ControlStore> {
        &self.0.store
    }

    /// See [`ControlStore::within`].
    pub fn within(&self, tenant: TenantId) -> Self {
        Self::new(self.store.within(tenant))
    }

    /// Fails with [`StoreError::Conflict`], and changes nothing, if any condition does not hold.
    pub async fn commit(&self, batch: Batch) -> Result<Revision, StoreError> {
        if let Some(kind) = batch.unencodable {
            return Err(StoreError::Damaged { kind: kind.to_owned() });
        }
        self.store.commit(batch.writes).await
    }
}

impl Deref for Records {
    type Target = RecordReader;

    fn deref(&self) -> &RecordReader {
        &self.0
    }
}

impl RecordReader {
    pub async fn get<R: Record>(&self, id: &str) -> Result<Option<Stored<R>>, StoreError> {
        self.store.get(R::KIND, id).await?.as_ref().map(Stored::decode).transpose()
    }

    /// Up to `limit` records whose ids start with `prefix` and sort after `after`.
    pub async fn page<R: Record>(
        &self,
        prefix: &str,
        after: &str,
        limit: usize,
    ) -> Result<Vec<Stored<R>>, StoreError> {
        self.store.scan(R::KIND, prefix, after, limit).await?.iter().map(Stored::decode).collect()
    }

    /// Visits every record whose id starts with `prefix`, a page in memory at a time.
    pub async fn for_each<R: Record>(
        &self,
        prefix: &str,
        mut visit: impl FnMut(Stored<R>),
    ) -> Result<(), StoreError> {
        let mut after = String::new();
        loop {
            let mut rows = self.store.scan(R::KIND, prefix, &after, SCAN_PAGE).await?;
            for row in &rows {
                visit(Stored::decode(row)?);
            }
            match rows.pop() {
                Some(last) if rows.len() + 1 == SCAN_PAGE => after = last.id,
                _ => return Ok(()),
            }
        }
    }

    pub async fn all<R: Record>(&self, prefix: &str) -> Result<Vec<Stored<R>>, StoreError> {
        let mut found = Vec::new();
        self.for_each(prefix, |stored| found.push(stored)).await?;
        Ok(found)
    }
}

/// Writes that succeed or fail together.
#[derive(Clone, Debug, Default)]
pub struct Batch {
    writes: Vec<Write>,
    unencodable: Option<&'static str>,
}

impl Batch {
    pub fn new() -> Self {
        Self::default()
    }

    pub fn is_empty(&self) -> bool {
        self.writes.is_empty() && self.unencodable.is_none()
    }

    pub(crate) fn writes(&self) -> &[Write] {
        &self.writes
    }

    /// Writes the record whatever is there.
    pub fn put<R: Record>(&mut self, record: &R) -> &mut Self {
        self.put_if(record, Expect::Anything)
    }

    /// Writes the record only if its id is free.
    pub fn insert<R: Record>(&mut self, record: &R) -> &mut Self {
        self.put_if(record, Expect::Absent)
    }

    /// Writes the record only if nobody has since it was read.
    pub fn update<R: Record>(&mut self, stored: &Stored<R>) -> &mut Self {
        self.put_if(&stored.record, Expect::Revision(stored.revision))
    }

    pub fn put_if<R: Record>(&mut self, record: &R, expect: Expect) -> &mut Self {
        match serde_json::to_vec(record) {
            Ok(json) => {
                let content = Some(Content { tenant: record.tenant(), format: R::FORMAT, json });
                self.writes.push(Write { kind: R::KIND.to_owned(), id: record.id(), expect, content });
            }
            Err(_) => self.unencodable = Some(R::KIND),
        }
        self
    }

    pub fn delete<R: Record>(&mut self, id: &str) -> &mut Self {
        self.delete_if::<R>(id, Expect::Anything)
    }

    /// Deletes the record only if it is as it was read: of two racing takers, one wins.
    pub fn take<R: Record>(&mut self, stored: &Stored<R>) -> &mut Self {
        self.delete_if::<R>(&stored.record.id(), Expect::Revision(stored.revision))
    }

    fn delete_if<R: Record>(&mut self, id: &str, expect: Expect) -> &mut Self {
        self.writes.push(Write { kind: R::KIND.to_owned(), id: id.to_owned(), expect, content: None });
        self
    }

    pub fn extend(&mut self, other: Self) -> &mut Self {
        self.writes.extend(other.writes);
        self.unencodable = self.unencodable.or(other.unencodable);
        self
    }
}
