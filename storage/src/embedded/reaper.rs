//! The thread that removes files: those that the index dropped, and those that a crash left.

use std::{
    collections::BTreeSet,
    fs,
    io::ErrorKind,
    iter,
    sync::{Arc, atomic::Ordering::SeqCst, mpsc::Receiver},
    time::Duration,
};

use parking_lot::Mutex;

use super::{
    bodies::{Bodies, BodyId},
    failure::Failure,
    index::{Index, Snapshot},
    records::Content,
    writer::Reaped,
};

const RETRY_PAUSE: Duration = Duration::from_secs(1);

pub(super) enum Chore {
    /// Nothing refers to these files.
    Remove(Vec<BodyId>),
    /// Remove these unless the index still has them, once their readers are done.
    Release(Vec<(Content, Vec<BodyId>)>),
    Stop,
}

pub(super) struct Reaper {
    index: Arc<Index>,
    bodies: Arc<Bodies>,
    reaped: Arc<Mutex<Reaped>>,
    removable: Vec<BodyId>,
    released: Vec<(Content, Vec<BodyId>)>,
    /// Shelves that were filled since the last sweep, and so may hold unfinished uploads.
    unswept: Vec<u64>,
}

impl Reaper {
    pub fn new(index: Arc<Index>, bodies: Arc<Bodies>, reaped: Arc<Mutex<Reaped>>) -> Result<Self, Failure> {
        let (removable, first) = (index.read(Snapshot::dead)?, index.read(Snapshot::first_unswept_shelf)?);
        let unswept = bodies.shelves()?.into_iter().filter(|shelf| *shelf >= first).collect();
        Ok(Self { index, bodies, reaped, removable, released: Vec::new(), unswept })
    }

    pub fn run(mut self, chores: Receiver<Chore>) {
        loop {
            let first = match self.step() {
                Ok(()) if self.unswept.is_empty() => chores.recv().ok(),
                Ok(()) => None,
                Err(failure) => {
                    tracing::warn!(%failure, "the embedded object store could not remove unused files");
                    chores.recv_timeout(RETRY_PAUSE).ok()
                }
            };
            for chore in first.into_iter().chain(iter::from_fn(|| chores.try_recv().ok())) {
                match chore {
                    Chore::Remove(ids) => self.removable.extend(ids),
                    Chore::Release(released) => self.released.extend(released),
                    Chore::Stop => return,
                }
            }
        }
    }

    /// Removing comes first and needs no index, so that it frees space on a full disk.
    fn step(&mut self) -> Result<(), Failure> {
        self.remove()?;
        self.vet_released()?;
        self.remove()?;
        self.sweep_one_shelf()
    }

    fn vet_released(&mut self) -> Result<(), Failure> {
        // After this, whoever found these bodies in the index holds a lease on them.
        drop(self.bodies.lookups.write());
        while let Some((content, ids)) = self.released.last() {
            let unused = self.index.read(|snapshot| snapshot.without_live(ids))?;
            self.removable.extend(match content {
                Content::Empty => unused,
                _ => self.bodies.unless_leased(*content, unused),
            });
            self.released.pop();
        }
        Ok(())
    }

    fn sweep_one_shelf(&mut self) -> Result<(), Failure> {
        let Some(&shelf) = self.unswept.last() else { return Ok(()) };
        let files = match self.bodies.on_shelf(shelf) {
            Err(error) if error.kind() == ErrorKind::NotFound => Vec::new(),
            files => files?,
        };
        // Bodies that this run dropped may still be read, and reach the reaper as released.
        self.removable.extend(self.index.read(|snapshot| snapshot.unknown(&files))?);
        self.remove()?;
        self.bodies.tidy(shelf)?;
        self.unswept.pop();
        if self.unswept.is_empty() {
            self.reaped.lock().first_unswept_shelf = Some(self.bodies.first_shelf);
        }
        Ok(())
    }

    /// A file that cannot be removed stays in the index as dead, and is tried again at the next start.
    fn remove(&mut self) -> Result<(), Failure> {
        if self.bodies.backups.load(SeqCst) > 0 {
            return Ok(());
        }
        self.removable.retain(|&id| match fs::remove_file(self.bodies.path(id)) {
            Err(error) if error.kind() != ErrorKind::NotFound => {
                tracing::warn!(%error, path = %self.bodies.path(id).display(), "cannot remove an unused file");
                false
            }
            _ => true,
        });
        for shelf in self.removable.iter().map(|id| id.shelf()).collect::<BTreeSet<_>>() {
            self.bodies.tidy(shelf)?;
        }
        self.reaped.lock().removed.append(&mut self.removable);
        Ok(())
    }
}
