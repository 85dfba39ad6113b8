//! The files that hold objects' and parts' bytes. Everything here but dropping blocks.

use std::{
    collections::HashMap,
    fs::{self, File},
    io::{self, ErrorKind},
    path::{Path, PathBuf},
    sync::{Arc, atomic::AtomicUsize, mpsc::Sender},
};

use parking_lot::{Mutex, RwLock};
use serde::{Deserialize, Serialize};

use super::{folder, reaper::Chore, records::Content};

/// Bodies go on shelves, which are folders, in the order they were made.
const SHELF_BITS: u32 = 12;
/// Kept free, so that the index can still record a delete when uploads are refused.
const RESERVE_BYTES: u64 = 4 << 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(super) struct BodyId(pub u64);

impl BodyId {
    pub fn shelf(self) -> u64 {
        self.0 >> SHELF_BITS
    }
}

pub(super) struct Bodies {
    dir: PathBuf,
    /// Shelves before this one are earlier runs'.
    pub first_shelf: u64,
    next: Mutex<BodyId>,
    /// Shared from before a reader's look at the index until it has its lease.
    pub lookups: RwLock<()>,
    leases: Mutex<HashMap<Content, Readers>>,
    pub chores: Sender<Chore>,
    /// While a backup is being made, no file is removed.
    pub backups: AtomicUsize,
}

#[derive(Default)]
struct Readers {
    count: usize,
    /// Dropped from the index while they were being read.
    doomed: Vec<BodyId>,
}

impl Bodies {
    /// Starts a new shelf, not below `first_unused`, so that no name is ever used twice.
    pub fn open(dir: PathBuf, first_unused: u64, chores: Sender<Chore>) -> io::Result<Self> {
        let first_shelf = numbered(&dir)?.into_iter().map(|shelf| shelf + 1).fold(first_unused, u64::max);
        let next = Mutex::new(BodyId(first_shelf << SHELF_BITS));
        Ok(Self {
            dir,
            first_shelf,
            next,
            lookups: RwLock::default(),
            leases: Mutex::default(),
            chores,
            backups: 0.into(),
        })
    }

    pub fn path(&self, id: BodyId) -> PathBuf {
        self.shelf_path(id.shelf()).join(format!("{:016x}", id.0))
    }

    pub fn shelf_path(&self, shelf: u64) -> PathBuf {
        self.dir.join(format!("{shelf:08x}"))
    }

    pub fn shelves(&self) -> io::Result<Vec<u64>> {
        numbered(&self.dir)
    }

    pub fn on_shelf(&self, shelf: u64) -> io::Result<Vec<BodyId>> {
        Ok(numbered(&self.shelf_path(shelf))?.into_iter().map(BodyId).collect())
    }

    pub fn create(&self, size: u64) -> io::Result<(Draft, File)> {
        let disk = rustix::fs::statvfs(&self.dir)?;
        // A file system with no size to report has no blocks at all.
        if disk.f_blocks > 0 && disk.f_bavail.saturating_mul(disk.f_frsize) < size + RESERVE_BYTES {
            return Err(ErrorKind::StorageFull.into());
        }
        self.draft(|path| File::create_new(path))
    }

    /// A second name for the same bytes, which makes a copy free.
    pub fn link(&self, original: BodyId) -> io::Result<Draft> {
        let (draft, ()) = self.draft(|path| fs::hard_link(self.path(original), path))?;
        File::open(self.path(draft.id))?.sync_all()?;
        Ok(draft)
    }

    fn draft<T>(&self, make: impl Fn(&Path) -> io::Result<T>) -> io::Result<(Draft, T)> {
        let mut next = self.next.lock();
        let id = *next;
        next.0 += 1;
        let made = match make(&self.path(id)) {
            Err(error) if error.kind() == ErrorKind::NotFound => {
                let shelf = self.shelf_path(id.shelf());
                folder::create(&shelf)?;
                folder::sync(&self.dir).inspect_err(|_| drop(fs::remove_dir(shelf)))?;
                make(&self.path(id))
            }
            made => made,
        }?;
        Ok((Draft { id, chores: Some(self.chores.clone()) }, made))
    }

    /// Makes removals from a shelf durable, and takes the shelf away if that emptied it.
    pub fn tidy(&self, shelf: u64) -> io::Result<()> {
        let (path, is_filled) = (self.shelf_path(shelf), shelf < self.next.lock().shelf());
        let is_gone = is_filled && fs::remove_dir(&path).is_ok();
        folder::sync(if is_gone || !path.exists() { &self.dir } else { &path })
    }

    pub fn lease(self: &Arc<Self>, content: Content) -> Lease {
        self.leases.lock().entry(content).or_default().count += 1;
        Lease { bodies: self.clone(), content }
    }

    /// Returns the bodies if nobody reads them. Otherwise the last reader hands them in again.
    pub fn unless_leased(&self, content: Content, ids: Vec<BodyId>) -> Vec<BodyId> {
        match self.leases.lock().get_mut(&content) {
            Some(readers) => {
                readers.doomed.extend(ids);
                Vec::new()
            }
            None => ids,
        }
    }
}

fn numbered(dir: &Path) -> io::Result<Vec<u64>> {
    let mut numbers = Vec::new();
    for entry in fs::read_dir(dir)? {
        numbers.extend(entry?.file_name().to_str().and_then(|name| u64::from_str_radix(name, 16).ok()));
    }
    Ok(numbers)
}

/// A file that the index does not know yet. Dropping it removes the file.
pub(super) struct Draft {
    pub id: BodyId,
    chores: Option<Sender<Chore>>,
}

impl Draft {
    /// From here on the index decides whether the file stays.
    pub fn hand_over(mut self) -> BodyId {
        self.chores = None;
        self.id
    }
}

impl Drop for Draft {
    fn drop(&mut self) {
        // Once the reaper has stopped, the next start sweeps the file.
        self.chores.take().map(|chores| chores.send(Chore::Remove(vec![self.id])));
    }
}

/// Keeps an object's files while it is read, whatever happens to its key.
pub(super) struct Lease {
    pub bodies: Arc<Bodies>,
    content: Content,
}

impl Drop for Lease {
    fn drop(&mut self) {
        let mut leases = self.bodies.leases.lock();
        let Some(readers) = leases.get_mut(&self.content) else { return };
        readers.count -= 1;
        if readers.count == 0
            && let Some(Readers { doomed, .. }) = leases.remove(&self.content)
            && !doomed.is_empty()
        {
            self.bodies.chores.send(Chore::Remove(doomed)).ok();
        }
    }
}
