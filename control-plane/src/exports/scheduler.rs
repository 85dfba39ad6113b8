//! Finds the exports that are due, and attends to each under its lease.

use std::{collections::HashMap, sync::atomic::Ordering::Relaxed, time::Duration};

use postern_policy::User;
use postern_storage::control::{Batch, Lease, Record, Records, StoreError};
use tokio::{
    task::{self, JoinSet},
    time::{Instant, sleep},
};

use super::{
    attempt,
    changes::Delivered,
    export::{Due, Export, Handle},
    multipart::{self, Unfinished},
    run::{FileList, Run, Status},
    state,
};
use crate::{ControlPlane, api::Reply, mail};

const POLL: Duration = Duration::from_secs(1);
/// How long an export is left alone after another node had it, or the store failed.
const REST: Duration = Duration::from_secs(3);
const PAGE: usize = 256;
const RUNS_KEPT: u64 = 1000;

#[derive(Default)]
struct Crew {
    tasks: JoinSet<bool>,
    working: HashMap<task::Id, Handle>,
    resting: HashMap<Handle, Instant>,
}

/// Dropping this stops every attempt. They resume at the next start, or on another node.
pub async fn run_forever(plane: &ControlPlane) {
    let mut crew = Crew::default();
    loop {
        if let Err(error) = crew.dispatch(plane).await {
            tracing::warn!(%error, "due exports were not read");
            sleep(REST).await;
        }
        tokio::select! {
            () = sleep(POLL) => {}
            () = plane.exports.changed.notified() => {}
            Some(ended) = crew.tasks.join_next_with_id() => {
                let (task, is_done) = ended.unwrap_or_else(|panic| (panic.id(), false));
                let unfinished = crew.working.remove(&task).filter(|_| !is_done);
                crew.resting.extend(unfinished.map(|export| (export, Instant::now() + REST)));
            }
        }
    }
}

impl Crew {
    async fn dispatch(&mut self, plane: &ControlPlane) -> Result<(), StoreError> {
        self.resting.retain(|_, until| *until > Instant::now());
        let (now, places) = (plane.settings.clock.now(), plane.settings.exports.concurrency);
        let mut after = String::new();
        while self.working.len() < places {
            let page = plane.records().page::<Due>("", &after, PAGE).await?;
            for due in page.iter().map(|stored| stored.record).take_while(|due| due.at <= now) {
                if self.has_room_for(due.export, places) {
                    let plane = plane.clone();
                    let task = self.tasks.spawn(async move { attend(&plane, due).await });
                    self.working.insert(task.id(), due.export);
                }
            }
            let Some(last) = page.get(PAGE - 1).filter(|last| last.record.at <= now) else { break };
            after = last.record.id();
        }
        Ok(())
    }

    /// One tenant gets half of the places at most, so that its slow backend holds up nobody else.
    fn has_room_for(&self, export: Handle, places: usize) -> bool {
        let of_tenant = self.working.values().filter(|other| other.tenant_id == export.tenant_id).count();
        self.working.len() < places
            && of_tenant < places.div_ceil(2)
            && !self.resting.contains_key(&export)
            && !self.working.values().any(|other| *other == export)
    }
}

/// False if the work is still to do.
pub(super) async fn attend(plane: &ControlPlane, due: Due) -> bool {
    let lease = Lease::new(plane.records().clone(), format!("export/{}", due.export.id.0));
    let worked = lease.run(Box::pin(work(plane, due))).await;
    match worked.unwrap_or_else(|error| Some(Err(error.into()))) {
        Some(Ok(())) => true,
        Some(Err(problem)) => {
            // An export that was removed meanwhile is not a fault.
            if problem.code != "notFound" {
                tracing::warn!(export = %due.export.id.0, %problem, "an export will be taken up again");
            }
            false
        }
        None => false,
    }
}

async fn work(plane: &ControlPlane, due: Due) -> Reply<()> {
    let (records, handle) = (plane.records(), due.export);
    if records.get::<Export>(&handle.to_string()).await?.is_none() {
        return Ok(erase_removed(plane, due).await?);
    }
    if records.get::<User>(&handle.user_id.to_string()).await?.is_none() {
        return state::remove(plane, handle).await;
    }
    let begun = state::change(plane, handle, |state| Ok((state.begin_attempt(), state.export.clone())));
    let (Some(run), export) = begun.await? else { return Ok(()) };

    let failure = attempt::make(plane, &export, &run).await.err();
    let status = state::change(plane, handle, |state| Ok(state.end_attempt(&run, failure.clone()))).await?;
    if let Some(failure) = &failure {
        tracing::warn!(run = %run.public_id().0, attempt = run.attempts, code = failure.code, "an export failed");
    }
    match status {
        Some(Status::Queued | Status::Running) => return Ok(()),
        Some(Status::Succeeded) => _ = plane.exports.succeeded.fetch_add(1, Relaxed),
        Some(Status::Failed) => {
            plane.exports.failed.fetch_add(1, Relaxed);
            mail::wake(plane);
        }
        // It was stopped, or another node has it now and needs its uploads.
        None if state::find(records, handle).await?.runs_ended < run.number => return Ok(()),
        None => {}
    }
    multipart::discard_all(plane, handle).await?;
    Ok(erase_runs(records, handle, run.number.saturating_sub(RUNS_KEPT)).await?)
}

async fn erase_removed(plane: &ControlPlane, due: Due) -> Result<(), StoreError> {
    let (records, handle) = (plane.records(), due.export);
    multipart::discard_all(plane, handle).await?;
    erase::<Unfinished>(records, &handle.to_string(), "").await?;
    erase::<Delivered>(records, &handle.to_string(), "").await?;
    erase::<FileList>(records, &handle.run_records(), "").await?;
    erase::<Run>(records, &handle.run_records(), "").await?;
    let mut batch = Batch::new();
    batch.delete::<Due>(&due.id());
    records.commit(batch).await.map(drop)
}

/// Erases the run with this number, and all before it.
pub(super) async fn erase_runs(records: &Records, export: Handle, last: u64) -> Result<(), StoreError> {
    let past_kept = format!("{}~", export.run_record(last + 1));
    erase::<FileList>(records, &export.run_records(), &past_kept).await?;
    erase::<Run>(records, &export.run_records(), &past_kept).await
}

async fn erase<R: Record>(records: &Records, prefix: &str, after: &str) -> Result<(), StoreError> {
    loop {
        let mut batch = Batch::new();
        for stored in records.page::<R>(prefix, after, PAGE).await? {
            batch.delete::<R>(&stored.record.id());
        }
        if batch.is_empty() {
            return Ok(());
        }
        records.commit(batch).await?;
    }
}
