//! Finds the exports that are due, and attends to each under its lease.

use std::{sync::atomic::Ordering::Relaxed, time::Duration};

use postern_policy::{ChangePermit, User};
use postern_storage::control::{Batch, Record, Records, StoreError};

use super::{
    attempt,
    changes::Delivered,
    export::{Due, Export, Handle},
    multipart::{self, Unfinished},
    run::{FileList, Run, Status},
    state,
};
use crate::{
    ControlPlane,
    api::Reply,
    runner::{Agenda, Job, Leasing, Queue, Turn},
};

const POLL: Duration = Duration::from_secs(1);
const PAGE: usize = 256;
const RUNS_KEPT: u64 = 1000;

/// The stop signal drops every attempt. They resume from their last checkpoints, here or on another node.
pub fn job(plane: &ControlPlane) -> Job {
    let places = plane.settings.exports.concurrency;
    let queue =
        Queue { places, places_per_tenant: places, leasing: Leasing::EachTurn, looks_after_each_turn: true };
    Job::queue(super::JOB, queue, plane, agenda)
}

async fn agenda(plane: ControlPlane) -> Result<Agenda, StoreError> {
    let (now, mut turns, mut after) = (plane.settings.clock.now(), Vec::new(), String::new());
    loop {
        let page = plane.records().page::<Due>("", &after, PAGE).await?;
        let due = page.iter().map(|stored| stored.record).take_while(|due| due.at <= now);
        turns.extend(due.map(|due| turn(plane.clone(), due)));
        match page.get(PAGE - 1).filter(|last| last.record.at <= now) {
            Some(last) => after = last.record.id(),
            None => return Ok(Agenda { turns, look_again_in: POLL }),
        }
    }
}

pub(super) fn turn(plane: ControlPlane, due: Due) -> Turn {
    Turn::new(format!("export/{}", due.export.id.0), Some(due.export.tenant_id), move |_| async move {
        match work(&plane, due).await {
            // An export that was removed meanwhile is not a fault.
            Err(problem) if problem.code == "notFound" => Ok(()),
            worked => worked,
        }
    })
}

async fn work(plane: &ControlPlane, due: Due) -> Reply<()> {
    let (records, handle) = (plane.records_for(&ChangePermit::OWN_WORK), due.export);
    if records.get::<Export>(&handle.to_string()).await?.is_none() {
        return Ok(erase_removed(plane, due).await?);
    }
    if records.get::<User>(&handle.user_id.to_string()).await?.is_none() {
        return state::remove(plane, &ChangePermit::OWN_WORK, handle).await;
    }
    let begun = state::change(plane, &ChangePermit::OWN_WORK, handle, |state| {
        Ok((state.begin_attempt(), state.export.clone()))
    });
    let (Some(run), export) = begun.await? else { return Ok(()) };

    let failure = attempt::make(plane, &export, &run).await.err();
    let status = state::change(plane, &ChangePermit::OWN_WORK, handle, |state| {
        Ok(state.end_attempt(&run, failure.clone()))
    })
    .await?;
    if let Some(failure) = &failure {
        tracing::warn!(run = %run.public_id().0, attempt = run.attempts, code = failure.code, "an export failed");
    }
    match status {
        Some(Status::Queued | Status::Running) => return Ok(()),
        Some(Status::Succeeded) => _ = plane.exports.succeeded.fetch_add(1, Relaxed),
        Some(Status::Failed) => _ = plane.exports.failed.fetch_add(1, Relaxed),
        // It was stopped, or another node has it now and needs its uploads.
        None if state::find(records, handle).await?.runs_ended < run.number => return Ok(()),
        None => {}
    }
    multipart::discard_all(plane, handle).await?;
    Ok(erase_runs(records, handle, run.number.saturating_sub(RUNS_KEPT)).await?)
}

async fn erase_removed(plane: &ControlPlane, due: Due) -> Result<(), StoreError> {
    let (records, handle) = (plane.records_for(&ChangePermit::OWN_WORK), due.export);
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
