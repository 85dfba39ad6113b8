//! A run as it is stored.

use postern_policy::{BucketId, ConnectionId, Timestamp, UserId};
use postern_storage::control::{RecordReader, StoreError, Stored};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use uuid::Uuid;

use super::export::{Compression, Export, Handle, export_record};
use crate::{
    api::{Problem, Reply},
    failure::Failure,
};

const NUMBER_BITS: u128 = (1 << 48) - 1;

/// Its export's id with the run's number as the last group, so that it needs no index.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct RunId(pub Uuid);

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Run {
    pub export: Handle,
    pub number: u64,
    pub status: Status,
    pub trigger: Trigger,
    pub source: Side,
    pub destination: Side,
    pub compression: Compression,
    pub queued_at: Timestamp,
    pub started_at: Option<Timestamp>,
    pub finished_at: Option<Timestamp>,
    pub next_attempt_at: Option<Timestamp>,
    /// Also counts attempts that a crash cut off, which `failed_attempts` does not.
    pub attempts: u32,
    pub failed_attempts: u32,
    pub counts: Counts,
    /// How many [`FileList`]s it has.
    pub lists: u32,
    pub failure: Option<Failure>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
#[schema(as = RunStatus)]
pub enum Status {
    Queued,
    Running,
    Succeeded,
    Failed,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
#[schema(as = RunTrigger)]
pub enum Trigger {
    Manual,
    Schedule,
}

/// One end of a run, as it was then. Names and connection are `null` if the bucket had been removed.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
#[schema(as = RunSide)]
pub struct Side {
    #[schema(value_type = Uuid)]
    pub bucket_id: BucketId,
    #[schema(required)]
    pub bucket_name: Option<String>,
    pub prefix: String,
    #[schema(required, value_type = Option<Uuid>)]
    pub connection_id: Option<ConnectionId>,
    /// The operator's connections are called `managed` or `operator`.
    #[schema(required)]
    pub connection_name: Option<String>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Counts {
    /// Known once the source has been listed.
    pub files_total: Option<u64>,
    pub bytes_total: Option<u64>,
    pub files_copied: u64,
    pub files_unchanged: u64,
    pub files_failed: u64,
    /// Of the source's files that have arrived whole, and of those on their way.
    pub bytes_copied: u64,
    pub bytes_under_way: u64,
    pub bytes_written: u64,
}

/// Some of the files that a run delivered, as keys below the destination's prefix.
#[derive(Serialize, Deserialize)]
pub struct FileList {
    pub export: Handle,
    pub run: u64,
    pub index: u32,
    pub names: Vec<String>,
}

impl RunId {
    pub fn of(export: Handle, number: u64) -> Self {
        Self(Uuid::from_u128(export.id.0.as_u128() & !NUMBER_BITS | u128::from(number) & NUMBER_BITS))
    }

    /// The number is inverted, so that a scan gives the newest run first.
    fn record_id(self, user: UserId) -> String {
        format!("{user}/{}", Uuid::from_u128(self.0.as_u128() ^ NUMBER_BITS))
    }
}

impl Handle {
    pub fn run_record(self, number: u64) -> String {
        RunId::of(self, number).record_id(self.user_id)
    }

    /// What the ids of all its runs and their lists start with.
    pub fn run_records(self) -> String {
        self.run_record(0).rsplit_once('-').map_or_else(String::new, |(start, _)| start.to_owned())
    }
}

impl Run {
    pub fn public_id(&self) -> RunId {
        RunId::of(self.export, self.number)
    }

    /// One of this user's runs. Those of a removed export are gone at once, although erased later.
    pub async fn find(records: &RecordReader, user: UserId, id: RunId) -> Reply<Self> {
        let absent = || Problem::not_found("run");
        let run = records.get::<Self>(&id.record_id(user)).await?.ok_or_else(absent)?.record;
        records.get::<Export>(&run.export.to_string()).await?.map(|_| run).ok_or_else(absent)
    }

    pub async fn numbered(
        records: &RecordReader,
        export: Handle,
        number: u64,
    ) -> Result<Option<Stored<Self>>, StoreError> {
        records.get(&export.run_record(number)).await
    }

    pub fn is_downloadable(&self) -> bool {
        self.status == Status::Succeeded && self.counts.files_copied > 0
    }
}

export_record!(Run, "export-run", export, |run| run.export.run_record(run.number));
export_record!(FileList, "export-file-list", export, |list| format!(
    "{}/{:010}",
    list.export.run_record(list.run),
    list.index
));
