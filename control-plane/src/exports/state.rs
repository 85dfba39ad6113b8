//! Every change to an export and to the stage of its runs.
//!
//! Each is one commit that is conditional on the export, so routes and nodes cannot undo each other.

use std::time::Duration;

use postern_policy::{ChangePermit, Status as Standing, Timestamp, User, UserId};
use postern_storage::control::{Batch, Expect, Record, RecordReader, StoreError};

use super::{
    alert,
    export::{Due, Export, Failing, Handle, Plan},
    run::{Counts, Run, Side, Status, Trigger},
};
use crate::{
    ControlPlane,
    api::{Problem, Reply},
    failure::Failure,
};

const MAX_TRIES: usize = 16;
const MAX_RETRY_DELAY: Duration = Duration::from_hours(1);

pub struct State<'a> {
    plane: &'a ControlPlane,
    pub now: Timestamp,
    pub export: Export,
    /// Those that had not ended when read, in order: the current one, and at most one behind it.
    runs: Vec<Run>,
    batch: Batch,
    is_removed: bool,
}

pub async fn find(records: &RecordReader, handle: Handle) -> Reply<Export> {
    let stored = records.get::<Export>(&handle.to_string()).await?;
    stored.map(|stored| stored.record).ok_or_else(|| Problem::not_found("export"))
}

pub async fn create(plane: &ControlPlane, permit: &ChangePermit, export: &Export) -> Reply<()> {
    let mut batch = Batch::new();
    batch.insert(export);
    export.due().map(|due| batch.put(&due));
    plane.records_for(permit).commit(batch).await?;
    Ok(())
}

/// Applies `step` to the current state. It may run again, so it must have no other effect.
pub async fn change<T>(
    plane: &ControlPlane,
    permit: &ChangePermit,
    handle: Handle,
    mut step: impl FnMut(&mut State<'_>) -> Reply<T>,
) -> Reply<T> {
    let records = plane.records_for(permit);
    for _ in 0..MAX_TRIES {
        let before = records.get::<Export>(&handle.to_string()).await?;
        let before = before.ok_or_else(|| Problem::not_found("export"))?;
        let mut open = Vec::new();
        for number in before.record.runs_ended + 1..=before.record.runs_made {
            open.extend(Run::numbered(records, handle, number).await?);
        }
        let (export, runs) = (before.record.clone(), open.iter().map(|run| run.record.clone()).collect());
        let now = plane.settings.clock.now();
        let mut state = State { plane, now, export, runs, batch: Batch::new(), is_removed: false };
        let outcome = step(&mut state)?;

        let State { export, runs, mut batch, is_removed, .. } = state;
        for (index, run) in runs.iter().enumerate() {
            match open.get(index) {
                Some(read) if read.record == *run => &mut batch,
                Some(read) => batch.put_if(run, Expect::Revision(read.revision)),
                None => batch.insert(run),
            };
        }
        if is_removed {
            retire(batch.take(&before), &before.record);
        } else {
            reindex(batch.put_if(&export, Expect::Revision(before.revision)), &before.record, &export);
        }
        match records.commit(batch).await {
            Err(StoreError::Conflict { .. }) => continue,
            committed => committed?,
        };
        plane.runner.wake(super::JOB);
        return Ok(outcome);
    }
    Err(StoreError::Conflict { kind: Export::KIND.to_owned() }.into())
}

pub async fn remove(plane: &ControlPlane, permit: &ChangePermit, handle: Handle) -> Reply<()> {
    let step = |state: &mut State<'_>| {
        state.stop_runs("The export was removed.");
        state.is_removed = true;
        Ok(())
    };
    change(plane, permit, handle, step).await
}

/// For a user who is being deleted.
pub async fn remove_all_of(
    records: &RecordReader,
    user: UserId,
    batch: &mut Batch,
) -> Result<(), StoreError> {
    for stored in records.all::<Export>(&user.to_string()).await? {
        retire(batch.delete::<Export>(&stored.record.id()), &stored.record);
    }
    Ok(())
}

fn reindex(batch: &mut Batch, before: &Export, after: &Export) {
    let (old, new) = (before.due(), after.due());
    if old.map(|due| due.id()) != new.map(|due| due.id()) {
        old.map(|due| batch.delete::<Due>(&due.id()));
        new.map(|due| batch.put(&due));
    }
    let failing = Failing { export: after.handle };
    match (before.alerted, after.alerted) {
        (false, true) => batch.put(&failing),
        (true, false) => batch.delete::<Failing>(&failing.id()),
        _ => batch,
    };
}

/// Its other records can be too many for one commit, so the scheduler is left a note to erase them.
fn retire(batch: &mut Batch, export: &Export) {
    export.due().map(|due| batch.delete::<Due>(&due.id()));
    batch.delete::<Failing>(&export.id()).put(&Due { at: Timestamp::UNIX_EPOCH, export: export.handle });
}

impl State<'_> {
    /// Returns a run that will list the source after now: one that is waiting, or else a new one.
    pub fn request_run(&mut self) -> Run {
        let now = self.now;
        let Some(waiting) = self.runs.iter_mut().find(|run| run.status == Status::Queued) else {
            return self.queue(Trigger::Manual);
        };
        if waiting.next_attempt_at.is_some_and(|later| later > now) {
            (waiting.next_attempt_at, self.export.attempt_at) = (Some(now), now);
        }
        waiting.clone()
    }

    /// Starts or resumes the run that is due, if one is. However many slots have passed, it covers them.
    pub fn begin_attempt(&mut self) -> Option<Run> {
        let now = self.now;
        self.export.due().filter(|due| due.at <= now)?;
        if self.export.next_slot.is_some_and(|slot| slot <= now) {
            self.export.skip_to(now);
        }
        let owner = self.plane.directory().user(self.export.handle.user_id);
        let stands = |owner: &User| owner.status == Standing::Active && self.export.proof.stands_for(owner);
        if self.runs.is_empty() && owner.as_deref().is_some_and(stands) {
            self.queue(Trigger::Schedule);
        }
        let run = self.runs.first_mut()?;
        run.status = Status::Running;
        run.attempts += 1;
        run.started_at.get_or_insert(now);
        (run.next_attempt_at, run.counts.files_failed) = (None, 0);
        Some(run.clone())
    }

    /// Returns the run's new status, unless someone else has ended or taken it over.
    pub fn end_attempt(&mut self, attempt: &Run, failure: Option<Failure>) -> Option<Status> {
        let settings = self.plane.settings.exports;
        let is_same = |run: &&mut Run| {
            (run.number, run.attempts, run.status) == (attempt.number, attempt.attempts, Status::Running)
        };
        let run = self.runs.first_mut().filter(is_same)?;
        run.failed_attempts += u32::from(failure.is_some());
        let may_retry = run.failed_attempts < settings.attempts;
        if failure.as_ref().is_some_and(|failure| failure.passing && may_retry) {
            let delay = settings.retry_delay.saturating_mul(3u32.saturating_pow(run.failed_attempts - 1));
            self.export.attempt_at = self.now + delay.min(MAX_RETRY_DELAY);
            (run.status, run.failure) = (Status::Queued, failure);
            run.next_attempt_at = Some(self.export.attempt_at);
            return Some(run.status);
        }
        run.end(failure, self.now);
        let export = &mut self.export;
        (export.runs_ended, export.attempt_at) = (run.number, self.now);
        match &run.failure {
            None => {
                (export.last_success, export.consecutive_failures, export.alerted) = (run.number, 0, false);
            }
            Some(_) => {
                export.consecutive_failures += 1;
                if export.consecutive_failures >= settings.alert_after && !export.alerted {
                    export.alerted = true;
                    alert::raise(self.plane, &mut self.batch, export);
                }
            }
        }
        Some(run.status)
    }

    /// Runs of the old plan stop, and the next one starts from nothing.
    pub fn replan(&mut self, plan: Plan) {
        if self.export.plan != plan {
            self.stop_runs("The export's source, destination or compression was changed.");
            (self.export.plan, self.export.generation) = (plan, self.export.generation + 1);
        }
    }

    /// The node that works on one notices at its next checkpoint, which no longer commits.
    fn stop_runs(&mut self, reason: &str) {
        self.runs.iter_mut().for_each(|run| run.end(Some(Failure::lasting("Stopped", reason)), self.now));
        self.export.runs_ended = self.export.runs_made;
    }

    fn queue(&mut self, trigger: Trigger) -> Run {
        let export = &mut self.export;
        if self.runs.is_empty() {
            export.attempt_at = self.now;
        }
        export.runs_made += 1;
        let side = |place| Side::of(self.plane.directory(), export.handle.user_id, place);
        let run = Run {
            export: export.handle,
            number: export.runs_made,
            status: Status::Queued,
            trigger,
            source: side(&export.plan.source),
            destination: side(&export.plan.destination),
            compression: export.plan.compression,
            queued_at: self.now,
            started_at: None,
            finished_at: None,
            next_attempt_at: None,
            attempts: 0,
            failed_attempts: 0,
            counts: Counts::default(),
            lists: 0,
            failure: None,
        };
        self.runs.push(run.clone());
        run
    }
}

impl Run {
    fn end(&mut self, failure: Option<Failure>, now: Timestamp) {
        let counts = &mut self.counts;
        counts.bytes_under_way = 0;
        if failure.is_none() {
            // Files may have come or gone since they were counted.
            (counts.files_total, counts.bytes_total) = (Some(counts.files_copied), Some(counts.bytes_copied));
        }
        self.status = if failure.is_none() { Status::Succeeded } else { Status::Failed };
        (self.finished_at, self.next_attempt_at, self.failure) = (Some(now), None, failure);
    }
}
