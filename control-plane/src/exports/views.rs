//! Exports and runs as the API shows them.

use postern_policy::Timestamp;
use serde::Serialize;
use utoipa::ToSchema;
use uuid::Uuid;

use super::{
    export::{Compression, Export, Place},
    run::{Run, Side, Status, Trigger},
    schedule::Schedule,
};
use crate::{ControlPlane, api::Reply};

const NEXT_RUNS: usize = 3;

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
#[schema(as = Export)]
pub struct ExportView {
    id: Uuid,
    name: String,
    source: ExportPlace,
    destination: ExportPlace,
    /// `null` is on demand only.
    #[schema(required)]
    cron: Option<String>,
    time_zone: String,
    compression: Compression,
    paused: bool,
    /// The schedule in words.
    description: String,
    /// Empty while it is paused.
    next_runs: Vec<NextRun>,
    #[schema(required)]
    last_run: Option<RunView>,
    consecutive_failures: u32,
    #[schema(value_type = String, format = DateTime)]
    created_at: Timestamp,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct ExportPlace {
    bucket_id: Uuid,
    /// `null` once the bucket has been removed.
    #[schema(required)]
    bucket_name: Option<String>,
    prefix: String,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct SchedulePreview {
    description: String,
    next_runs: Vec<NextRun>,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct NextRun {
    #[schema(value_type = String, format = DateTime)]
    at: Timestamp,
    /// In the schedule's time zone, such as `Monday 5 July 2027 at 09:00 CEST`.
    in_words: String,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
#[schema(as = Run)]
pub struct RunView {
    id: Uuid,
    export_id: Uuid,
    /// Counts its export's runs from 1.
    number: u64,
    status: Status,
    trigger: Trigger,
    source: Side,
    destination: Side,
    compression: Compression,
    #[schema(value_type = String, format = DateTime)]
    queued_at: Timestamp,
    #[schema(required, value_type = Option<String>, format = DateTime)]
    started_at: Option<Timestamp>,
    #[schema(required, value_type = Option<String>, format = DateTime)]
    finished_at: Option<Timestamp>,
    attempts: u32,
    /// Set while it is queued again after a failed attempt.
    #[schema(required, value_type = Option<String>, format = DateTime)]
    next_attempt_at: Option<Timestamp>,
    /// The files that are new or changed; `null` until they have been counted.
    #[schema(required)]
    files_total: Option<u64>,
    #[schema(required)]
    bytes_total: Option<u64>,
    files_copied: u64,
    files_unchanged: u64,
    files_failed: u64,
    /// Read from the source, also of files that are on their way.
    bytes_copied: u64,
    /// Stored at the destination, after compression.
    bytes_written: u64,
    /// Why the last attempt failed.
    #[schema(required)]
    error: Option<String>,
    #[schema(required)]
    error_code: Option<String>,
    downloadable: bool,
}

impl ExportView {
    pub async fn of(plane: &ControlPlane, export: Export) -> Reply<Self> {
        let latest = export.runs_made.min(export.runs_ended + 1);
        let last_run = Run::numbered(plane.records(), export.handle, latest).await?;
        let place = |place: Place| ExportPlace {
            bucket_id: place.bucket_id.0,
            bucket_name: plane.directory().bucket(place.bucket_id).map(|bucket| bucket.name.to_string()),
            prefix: place.prefix,
        };
        let SchedulePreview { description, next_runs } =
            SchedulePreview::of(&export.schedule, plane.settings.clock.now());
        Ok(Self {
            id: export.handle.id.0,
            name: export.name,
            source: place(export.plan.source),
            destination: place(export.plan.destination),
            cron: export.schedule.cron,
            time_zone: export.schedule.time_zone.to_string(),
            compression: export.plan.compression,
            paused: export.paused,
            description,
            next_runs: if export.paused { Vec::new() } else { next_runs },
            last_run: last_run.map(|stored| stored.record.into()),
            consecutive_failures: export.consecutive_failures,
            created_at: export.created_at,
        })
    }
}

impl SchedulePreview {
    pub fn of(schedule: &Schedule, now: Timestamp) -> Self {
        let times = std::iter::successors(schedule.next_after(now), |time| schedule.next_after(*time));
        let next_runs = times.take(NEXT_RUNS).map(|at| NextRun { at, in_words: schedule.time_in_words(at) });
        Self { description: schedule.in_words(), next_runs: next_runs.collect() }
    }
}

impl From<Run> for RunView {
    fn from(run: Run) -> Self {
        let counts = run.counts;
        let bytes_copied = counts.bytes_copied + counts.bytes_under_way;
        Self {
            id: run.public_id().0,
            downloadable: run.is_downloadable(),
            export_id: run.export.id.0,
            number: run.number,
            status: run.status,
            trigger: run.trigger,
            source: run.source,
            destination: run.destination,
            compression: run.compression,
            queued_at: run.queued_at,
            started_at: run.started_at,
            finished_at: run.finished_at,
            attempts: run.attempts,
            next_attempt_at: run.next_attempt_at,
            files_total: counts.files_total.map(|total| total.max(counts.files_copied)),
            bytes_total: counts.bytes_total.map(|total| total.max(bytes_copied)),
            files_copied: counts.files_copied,
            files_unchanged: counts.files_unchanged,
            files_failed: counts.files_failed,
            bytes_copied,
            bytes_written: counts.bytes_written,
            error_code: run.failure.as_ref().map(|failure| failure.code.clone()),
            error: run.failure.map(|failure| failure.message),
        }
    }
}
