//! The one thread that changes the index. Changes that arrive during a commit share the next one.

use std::{collections::BTreeSet, iter, mem, sync::Arc};

use parking_lot::Mutex;
use redb::{Database, Table, WriteTransaction};
use s3s::S3Result;
use tokio::sync::{mpsc, oneshot};

use super::{
    bodies::{Bodies, BodyId, Draft},
    failure::{Failure, Stop},
    folder,
    index::{self, Bytes, DEAD, Index, LIVE, OBJECTS, PARTS, UNSWEPT, UPLOADS},
    reaper::Chore,
    records::{Content, Object, Part, Upload, UploadId},
};

pub(super) const MAX_GROUP: usize = 512;

/// Makes a change, and returns what to do once it is durable. Dropped instead, it tells its caller
/// that the store failed.
pub(super) type Job = Box<dyn FnOnce(&mut Change) -> Result<Acknowledge, Failure> + Send>;
type Acknowledge = Box<dyn FnOnce()>;

/// `work` must refuse before it changes anything, because it shares its transaction with others.
pub(super) fn job<T: Send + 'static>(
    work: impl FnOnce(&mut Change) -> Result<T, Stop> + Send + 'static,
) -> (Job, oneshot::Receiver<S3Result<T>>) {
    let (answer, answered) = oneshot::channel();
    let job: Job = Box::new(|change| {
        let outcome = Stop::split(work(change))?;
        Ok(Box::new(|| drop(answer.send(outcome))))
    });
    (job, answered)
}

/// The reaper's progress. It needs no commit of its own: if it is lost, the work is only done again.
#[derive(Default)]
pub(super) struct Reaped {
    pub removed: Vec<BodyId>,
    pub first_unswept_shelf: Option<u64>,
}

pub(super) struct Writer {
    pub index: Arc<Index>,
    pub bodies: Arc<Bodies>,
    pub reaped: Arc<Mutex<Reaped>>,
}

#[derive(Default)]
struct Effects {
    is_changed: bool,
    adopted: Vec<BodyId>,
    released: Vec<(Content, Vec<BodyId>)>,
}

impl Writer {
    pub fn create_tables(database: &Database) -> Result<(), Failure> {
        let transaction = database.begin_write()?;
        Change::open(&transaction, &mut Effects::default())?.note(Reaped::default())?;
        Ok(transaction.commit()?)
    }

    pub fn run(self, mut queue: mpsc::Receiver<Job>) {
        while let Some(first) = queue.blocking_recv() {
            let group = iter::once(first).chain(iter::from_fn(|| queue.try_recv().ok())).take(MAX_GROUP);
            let (group, mut effects) = (group.collect(), Effects::default());
            match self.index.with(|database| self.commit(database, group, &mut effects)) {
                Ok(acknowledgements) => acknowledgements.into_iter().for_each(|acknowledge| acknowledge()),
                Err(failure) => {
                    tracing::error!(%failure, "the embedded object store could not commit");
                    // A commit that reports failure may have reached the disk all the same.
                    effects.released.push((Content::Empty, effects.adopted));
                }
            }
            if !effects.released.is_empty() {
                self.bodies.chores.send(Chore::Release(effects.released)).ok();
            }
        }
    }

    fn commit(
        &self,
        database: &Database,
        group: Vec<Job>,
        effects: &mut Effects,
    ) -> Result<Vec<Acknowledge>, Failure> {
        let mut transaction = database.begin_write()?;
        // Without this, a start after a crash would read the whole index.
        transaction.set_quick_repair(true);
        let mut change = Change::open(&transaction, effects)?;
        let acknowledgements = group.into_iter().map(|job| job(&mut change)).collect::<Result<_, _>>()?;
        if !change.effects.is_changed {
            return Ok(acknowledgements);
        }
        change.note(mem::take(&mut *self.reaped.lock()))?;
        for shelf in effects.adopted.iter().map(|id| id.shelf()).collect::<BTreeSet<_>>() {
            folder::sync(&self.bodies.shelf_path(shelf))?;
        }
        transaction.commit()?;
        Ok(acknowledgements)
    }
}

/// The index inside a write transaction.
pub(super) struct Change<'a> {
    transaction: &'a WriteTransaction,
    objects: Table<'a, Bytes, Bytes>,
    uploads: Table<'a, (Bytes, u128), Bytes>,
    parts: Table<'a, (u128, u16), Bytes>,
    live: Table<'a, u64, ()>,
    dead: Table<'a, u64, ()>,
    effects: &'a mut Effects,
}

impl<'a> Change<'a> {
    fn open(transaction: &'a WriteTransaction, effects: &'a mut Effects) -> Result<Self, Failure> {
        Ok(Self {
            transaction,
            objects: transaction.open_table(OBJECTS)?,
            uploads: transaction.open_table(UPLOADS)?,
            parts: transaction.open_table(PARTS)?,
            live: transaction.open_table(LIVE)?,
            dead: transaction.open_table(DEAD)?,
            effects,
        })
    }

    fn note(mut self, reaped: Reaped) -> Result<(), Failure> {
        for id in reaped.removed {
            self.dead.remove(id.0)?;
        }
        let mut unswept = self.transaction.open_table(UNSWEPT)?;
        reaped.first_unswept_shelf.map(|shelf| unswept.insert((), shelf).map(drop)).transpose()?;
        Ok(())
    }

    pub fn object(&self, key: &str) -> Result<Option<Object>, Failure> {
        index::decode(redb::ReadableTable::get(&self.objects, key.as_bytes()))
    }

    pub fn upload(&self, key: &str, id: UploadId) -> Result<Upload, Stop> {
        index::upload_in(&self.uploads, key, id)
    }

    pub fn parts(&self, upload: UploadId) -> Result<Vec<(u16, Part)>, Failure> {
        index::parts_in(&self.parts, upload, 0..=u16::MAX, usize::MAX)
    }

    /// Makes a synced file part of the store.
    pub fn adopt(&mut self, draft: Option<Draft>) -> Result<(), Failure> {
        let Some(id) = draft.map(Draft::hand_over) else { return Ok(()) };
        self.effects.adopted.push(id);
        self.live.insert(id.0, ())?;
        Ok(())
    }

    /// Replaces or, with `None`, deletes. Bodies that the key no longer uses are released.
    pub fn set_object(&mut self, key: &str, object: Option<&Object>) -> Result<(), Failure> {
        let earlier: Option<Object> = index::decode(match object {
            Some(object) => self.objects.insert(key.as_bytes(), serde_json::to_vec(object)?.as_slice()),
            None => self.objects.remove(key.as_bytes()),
        })?;
        self.effects.is_changed |= earlier.is_some() || object.is_some();
        match earlier.map(|earlier| earlier.content) {
            same if same == object.map(|object| object.content) => Ok(()),
            Some(content @ Content::Whole(id)) => self.release(content, vec![id]),
            Some(content @ Content::Parts { upload, .. }) => {
                let parts = self.take_parts(upload)?;
                self.release(content, parts.into_iter().filter_map(|(_, part)| part.body).collect())
            }
            Some(Content::Empty) | None => Ok(()),
        }
    }

    pub fn begin_upload(&mut self, key: &str, id: UploadId, upload: &Upload) -> Result<(), Failure> {
        self.effects.is_changed = true;
        self.uploads.insert((key.as_bytes(), id.number()), serde_json::to_vec(upload)?.as_slice())?;
        Ok(())
    }

    pub fn set_part(&mut self, upload: UploadId, number: u16, part: &Part) -> Result<(), Failure> {
        self.effects.is_changed = true;
        let json = serde_json::to_vec(part)?;
        let earlier: Option<Part> =
            index::decode(self.parts.insert((upload.number(), number), json.as_slice()))?;
        self.release(Content::Empty, earlier.and_then(|part| part.body).into_iter().collect())
    }

    /// Keeps the parts with the ascending numbers in `kept`, laid end to end and numbered from 1.
    pub fn end_upload(&mut self, key: &str, id: UploadId, kept: &[u16]) -> Result<(), Failure> {
        self.effects.is_changed = true;
        self.uploads.remove((key.as_bytes(), id.number()))?;
        let (kept, unused): (Vec<_>, Vec<_>) =
            self.take_parts(id)?.into_iter().partition(|(number, _)| kept.binary_search(number).is_ok());
        let mut offset = 0;
        for (number, (_, part)) in (1..).zip(kept) {
            let part = Part { offset, ..part };
            self.set_part(id, number, &part)?;
            offset += part.size;
        }
        self.release(Content::Empty, unused.into_iter().filter_map(|(_, part)| part.body).collect())
    }

    fn take_parts(&mut self, upload: UploadId) -> Result<Vec<(u16, Part)>, Failure> {
        let parts = self.parts(upload)?;
        for (number, _) in &parts {
            self.parts.remove((upload.number(), *number))?;
        }
        Ok(parts)
    }

    /// `content` is what readers lease these bodies by; `Empty` where they can have no readers.
    fn release(&mut self, content: Content, ids: Vec<BodyId>) -> Result<(), Failure> {
        for id in &ids {
            self.live.remove(id.0)?;
            self.dead.insert(id.0, ())?;
        }
        self.effects.released.extend((!ids.is_empty()).then_some((content, ids)));
        Ok(())
    }
}
