//! One attempt at a run: count what is to be copied, then copy it.

use std::future::ready;

use futures::{StreamExt, TryStreamExt};
use parking_lot::Mutex;
use postern_gateway::Session;
use postern_policy::{ChangePermit, Principal};
use postern_storage::control::Batch;

use super::{
    changes::{Delivered, File, Standing},
    ends::Ends,
    export::Export,
    ledger::Ledger,
    run::{Run, Status},
};
use crate::{ControlPlane, failure::Failure};

const FILES_AT_ONCE: usize = 4;
/// So many files in a row fail only when a backend is down, or when nothing is allowed.
const MAX_PASSING_FAILURES: u32 = 8;
const MAX_LASTING_FAILURES: u32 = 1000;

pub struct Attempt<'a> {
    pub plane: &'a ControlPlane,
    pub export: &'a Export,
    pub run: &'a Run,
    pub session: Session,
    pub ends: Ends,
    pub ledger: Ledger,
    setbacks: Mutex<Setbacks>,
}

/// One bad file does not keep the others from being delivered.
#[derive(Default)]
struct Setbacks {
    /// The first that a retry may cure, or else the first.
    reported: Option<Failure>,
    passing_in_a_row: u32,
    lasting_in_a_row: u32,
}

pub async fn make(plane: &ControlPlane, export: &Export, run: &Run) -> Result<(), Failure> {
    let owner = plane.directory().user(export.handle.user_id);
    let owner = owner.ok_or_else(|| Failure::lasting("AccessDenied", "The account no longer exists."))?;
    let owner = Principal::proven(owner, export.proof.clone());
    let ends = Ends::find(plane.directory(), &owner.user, &export.plan).map_err(|problem| {
        Failure::lasting("InvalidExport", format_args!("The export needs editing: {problem}"))
    })?;
    let stored = Run::numbered(plane.records(), export.handle, run.number).await?;
    let stored = stored
        .filter(|stored| (stored.record.status, stored.record.attempts) == (Status::Running, run.attempts));
    let stored = stored.ok_or_else(|| Failure::lasting("Stopped", "The run was stopped."))?;
    let attempt = Attempt {
        session: plane.job_session(owner, "export", format!("postern-export/{}", run.public_id().0)),
        ledger: Ledger::new(plane.records_for(&ChangePermit::OWN_WORK).clone(), stored),
        setbacks: Mutex::default(),
        plane,
        export,
        run,
        ends,
    };
    let work = async {
        let outcome = attempt.copy_all().await;
        let saved = attempt.ledger.save(Batch::new()).await;
        outcome.and(saved.map_err(Failure::from))
    };
    tokio::select! {
        biased;
        outcome = work => outcome,
        error = attempt.ledger.save_regularly() => Err(error.into()),
    }
}

impl Attempt<'_> {
    async fn copy_all(&self) -> Result<(), Failure> {
        if self.count().await? == 0 {
            return Ok(());
        }
        // Files on their way are left to finish, so that each is either recorded or not there.
        let listing_failure = Mutex::new(None);
        let pending = (self.files(false).into_stream())
            .take_while(|_| ready(!self.setbacks.lock().are_hopeless()))
            .filter_map(|file| ready(file.map_err(|failure| *listing_failure.lock() = Some(failure)).ok()))
            .filter(|file| ready(self.standing(file) == Standing::Pending));
        pending.for_each_concurrent(FILES_AT_ONCE, |file| self.copy(file)).await;
        let failure = listing_failure.into_inner().or_else(|| self.setbacks.lock().reported.take());
        failure.map_or(Ok(()), Err)
    }

    /// Works out the totals, and returns how many files are pending.
    async fn count(&self) -> Result<u64, Failure> {
        let (mut files, mut bytes, mut unchanged) = (0, 0u64, 0);
        let tally = |file: File| {
            match self.standing(&file) {
                Standing::Pending => (files, bytes) = (files + 1, bytes.saturating_add(file.version.size)),
                Standing::Unchanged => unchanged += 1,
                Standing::Copied => {}
            }
            ready(Ok(()))
        };
        self.files(true).try_for_each(tally).await?;
        self.ledger.count(|counts| {
            counts.files_total = Some(counts.files_copied + files);
            counts.bytes_total = Some(counts.bytes_copied.saturating_add(bytes));
            counts.files_unchanged = unchanged;
        });
        Ok(files)
    }

    async fn copy(&self, file: File) {
        let outcome = Box::pin(self.deliver_and_note(&file)).await;
        let mut setbacks = self.setbacks.lock();
        match outcome {
            Err(failure) => {
                self.ledger.count(|counts| counts.files_failed += 1);
                setbacks.add(failure.during(format_args!("Copying {:?}", file.name)));
            }
            Ok(()) => (setbacks.passing_in_a_row, setbacks.lasting_in_a_row) = (0, 0),
        }
    }

    /// A file that was deleted since the listing is not missed. But a destination can answer 404 too.
    async fn confirm_deleted(&self, file: &File) -> Result<(), Failure> {
        match self.describe(file).await {
            Err(failure) if failure.code == "NoSuchKey" => Ok(()),
            Err(failure) => Err(failure),
            Ok(_) => {
                Err(Failure::passing("NoSuchKey", "A storage backend answered that it has no such place."))
            }
        }
    }

    async fn deliver_and_note(&self, file: &File) -> Result<(), Failure> {
        let arrival = match self.deliver(file).await {
            Err(failure) if failure.code == "NoSuchKey" => return self.confirm_deleted(file).await,
            arrival => arrival?,
        };
        let delivered = Delivered {
            export: self.export.handle,
            name: file.name.clone(),
            generation: self.export.generation,
            run: self.run.number,
            version: arrival.version,
            bytes_written: arrival.bytes_written,
            missed_in: None,
        };
        Ok(self.ledger.note(&delivered, file.delivered.as_ref(), self.delivered_name(file)).await?)
    }
}

impl Setbacks {
    fn add(&mut self, failure: Failure) {
        *(if failure.passing { &mut self.passing_in_a_row } else { &mut self.lasting_in_a_row }) += 1;
        if self.reported.as_ref().is_none_or(|reported| failure.passing && !reported.passing) {
            self.reported = Some(failure);
        }
    }

    fn are_hopeless(&self) -> bool {
        self.passing_in_a_row >= MAX_PASSING_FAILURES || self.lasting_in_a_row >= MAX_LASTING_FAILURES
    }
}
