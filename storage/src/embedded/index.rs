//! The sorted index, in one redb file.

use std::{
    ops::RangeInclusive,
    path::{Path, PathBuf},
};

use parking_lot::RwLock;
use redb::{AccessGuard, Database, ReadTransaction, ReadableDatabase, ReadableTable, TableDefinition};
use s3s::s3_error;
use serde::de::DeserializeOwned;

use super::{
    bodies::BodyId,
    failure::{Failure, Stop},
    records::{Object, Part, Upload, UploadId},
};

pub(super) type Bytes = &'static [u8];

pub(super) const OBJECTS: TableDefinition<Bytes, Bytes> = TableDefinition::new("objects");
/// By key and upload id.
pub(super) const UPLOADS: TableDefinition<(Bytes, u128), Bytes> = TableDefinition::new("uploads");
/// By upload id and part number.
pub(super) const PARTS: TableDefinition<(u128, u16), Bytes> = TableDefinition::new("parts");
/// Every body that an object or a part uses.
pub(super) const LIVE: TableDefinition<u64, ()> = TableDefinition::new("live_bodies");
/// Bodies that were live, and whose files may still be there.
pub(super) const DEAD: TableDefinition<u64, ()> = TableDefinition::new("dead_bodies");
/// The first shelf that has not been swept for leftovers.
pub(super) const UNSWEPT: TableDefinition<(), u64> = TableDefinition::new("first_unswept_shelf");

/// Small: the kernel caches the rest, and that memory is not the process's.
const CACHE_BYTES: usize = 8 << 20;

pub(super) struct Index {
    path: PathBuf,
    /// `None` after an I/O error, since redb then refuses all work until it is opened again.
    database: RwLock<Option<Database>>,
}

impl Index {
    pub fn open(path: &Path) -> Result<Self, Failure> {
        let database = Database::builder().set_cache_size(CACHE_BYTES).create(path)?;
        Ok(Self { path: path.to_owned(), database: RwLock::new(Some(database)) })
    }

    /// Blocks. After a failure of the disk, the next call opens the file again.
    pub fn with<T>(&self, work: impl FnOnce(&Database) -> Result<T, Failure>) -> Result<T, Failure> {
        if self.database.read().is_none() {
            let mut closed = self.database.write();
            if closed.is_none() {
                *closed = Some(Database::builder().set_cache_size(CACHE_BYTES).open(&self.path)?);
            }
        }
        let outcome = self.database.read().as_ref().map_or(Err(Failure::Other("the index is closed")), work);
        if let Err(Failure::Index(_)) = outcome {
            self.database.write().take();
        }
        outcome
    }

    pub fn read<T>(&self, work: impl FnOnce(&Snapshot) -> Result<T, Failure>) -> Result<T, Failure> {
        self.with(|database| work(&Snapshot(database.begin_read()?)))
    }
}

pub(super) struct Snapshot(pub ReadTransaction);

impl Snapshot {
    pub fn object(&self, key: &str) -> Result<Option<Object>, Failure> {
        decode(self.0.open_table(OBJECTS)?.get(key.as_bytes()))
    }

    pub fn upload(&self, key: &str, id: UploadId) -> Result<Upload, Stop> {
        upload_in(&self.0.open_table(UPLOADS).map_err(Failure::from)?, key, id)
    }

    /// Up to `limit` parts with numbers above `after`.
    pub fn parts(&self, upload: UploadId, after: u16, limit: usize) -> Result<Vec<(u16, Part)>, Failure> {
        parts_in(&self.0.open_table(PARTS)?, upload, after.saturating_add(1)..=u16::MAX, limit)
    }

    /// A part of a completed upload.
    pub fn part(&self, upload: UploadId, number: u16) -> Result<Part, Failure> {
        let part = decode(self.0.open_table(PARTS)?.get((upload.number(), number)))?;
        part.ok_or(Failure::Other("the index lacks a part of an object"))
    }

    pub fn without_live(&self, ids: &[BodyId]) -> Result<Vec<BodyId>, Failure> {
        self.absent_from(LIVE, ids)
    }

    /// Those that never entered the index, or have left it altogether.
    pub fn unknown(&self, ids: &[BodyId]) -> Result<Vec<BodyId>, Failure> {
        self.absent_from(DEAD, &self.without_live(ids)?)
    }

    fn absent_from(&self, table: TableDefinition<u64, ()>, ids: &[BodyId]) -> Result<Vec<BodyId>, Failure> {
        let (table, mut absent) = (self.0.open_table(table)?, Vec::new());
        for &id in ids {
            if table.get(id.0)?.is_none() {
                absent.push(id);
            }
        }
        Ok(absent)
    }

    pub fn dead(&self) -> Result<Vec<BodyId>, Failure> {
        self.0.open_table(DEAD)?.range(0u64..)?.map(|entry| Ok(BodyId(entry?.0.value()))).collect()
    }

    pub fn first_unswept_shelf(&self) -> Result<u64, Failure> {
        Ok(self.0.open_table(UNSWEPT)?.get(())?.map_or(0, |shelf| shelf.value()))
    }

    pub fn first_unused_shelf(&self) -> Result<u64, Failure> {
        let after_last = |table| -> Result<u64, Failure> {
            Ok(self
                .0
                .open_table::<u64, ()>(table)?
                .last()?
                .map_or(0, |(id, _)| BodyId(id.value()).shelf() + 1))
        };
        Ok(after_last(LIVE)?.max(after_last(DEAD)?).max(self.first_unswept_shelf()?))
    }
}

pub(super) fn decode<T: DeserializeOwned>(
    found: Result<Option<AccessGuard<'_, Bytes>>, redb::StorageError>,
) -> Result<Option<T>, Failure> {
    Ok(found?.map(|json| serde_json::from_slice(json.value())).transpose()?)
}

pub(super) fn upload_in(
    table: &impl ReadableTable<(Bytes, u128), Bytes>,
    key: &str,
    id: UploadId,
) -> Result<Upload, Stop> {
    Ok(decode(table.get((key.as_bytes(), id.number())))?.ok_or_else(|| s3_error!(NoSuchUpload))?)
}

pub(super) fn parts_in(
    table: &impl ReadableTable<(u128, u16), Bytes>,
    upload: UploadId,
    numbers: RangeInclusive<u16>,
    limit: usize,
) -> Result<Vec<(u16, Part)>, Failure> {
    let entries = table.range((upload.number(), *numbers.start())..=(upload.number(), *numbers.end()))?;
    let mut parts = Vec::new();
    for entry in entries.take(limit) {
        let (place, json) = entry?;
        parts.push((place.value().1, serde_json::from_slice(json.value())?));
    }
    Ok(parts)
}
