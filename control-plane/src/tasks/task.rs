//! A task as it is stored, and how it moves from one status to the next.

use std::collections::BTreeMap;

use chrono::TimeDelta;
use postern_policy::{TenantId, Timestamp, User, UserId};
use postern_storage::control::{Batch, Record, RecordReader, StoreError};
use serde::{Deserialize, Serialize};
use serde_json::Value;
use utoipa::ToSchema;
use uuid::Uuid;

use super::Kind;
use crate::{ControlPlane, expiry::Expiring, failure::Failure};

const MAX_FAILURES: u32 = 5;
/// Each later wait is three times as long.
const FIRST_RETRY_DELAY: TimeDelta = TimeDelta::seconds(2);
const KEPT_FOR: TimeDelta = TimeDelta::days(30);

/// Sorts by the time at which the task was made.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(transparent)]
pub struct TaskId(pub Uuid);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
#[schema(as = TaskStatus)]
pub enum Status {
    Queued,
    Running,
    Succeeded,
    Failed,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Task {
    pub id: TaskId,
    pub(super) kind: String,
    pub(super) input: Value,
    /// Whose turns it takes.
    pub(super) tenant_id: Option<TenantId>,
    /// Who sees it besides administrators.
    pub(super) owner_id: Option<UserId>,
    pub(super) status: Status,
    pub(super) queued_at: Timestamp,
    pub(super) started_at: Option<Timestamp>,
    pub(super) finished_at: Option<Timestamp>,
    pub(super) next_attempt_at: Option<Timestamp>,
    pub(super) attempts: u32,
    failures: u32,
    pub(super) progress: BTreeMap<String, u64>,
    pub(super) state: Option<Value>,
    pub(super) result: Option<Value>,
    pub(super) failure: Option<Failure>,
}

/// Marks a task that has not finished, so that looking for work reads no others.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct Unfinished {
    pub id: TaskId,
    pub kind: String,
    pub tenant_id: Option<TenantId>,
    is_owned: bool,
    pub not_before: Option<Timestamp>,
}

impl Record for Task {
    const KIND: &'static str = "task";

    fn id(&self) -> String {
        self.id.0.to_string()
    }

    /// An administrator's task is about its tenant but not the tenant's, and so outlives it.
    fn tenant(&self) -> Option<TenantId> {
        self.owner_id.and(self.tenant_id)
    }
}

impl Record for Unfinished {
    const KIND: &'static str = "task-unfinished";

    fn id(&self) -> String {
        self.id.0.to_string()
    }

    fn tenant(&self) -> Option<TenantId> {
        self.tenant_id.filter(|_| self.is_owned)
    }
}

impl Expiring for Task {
    fn expires_at(&self) -> Timestamp {
        self.finished_at.map_or(Timestamp::MAX_UTC, |finished_at| finished_at + KEPT_FOR)
    }
}

impl Task {
    /// A task that only administrators see. It takes the turns of the tenant that it is about.
    pub fn new<K: Kind>(
        plane: &ControlPlane,
        input: &K,
        tenant_id: Option<TenantId>,
    ) -> Result<Self, StoreError> {
        Ok(Self {
            id: TaskId(Uuid::now_v7()),
            kind: K::NAME.to_owned(),
            input: serde_json::to_value(input)
                .map_err(|_| StoreError::Damaged { kind: K::NAME.to_owned() })?,
            tenant_id,
            owner_id: None,
            status: Status::Queued,
            queued_at: plane.settings.clock.now(),
            started_at: None,
            finished_at: None,
            next_attempt_at: None,
            attempts: 0,
            failures: 0,
            progress: BTreeMap::new(),
            state: None,
            result: None,
            failure: None,
        })
    }

    /// Makes it this user's: it shows under `/api/me/tasks`, and is a record of their tenant.
    #[cfg_attr(not(test), expect(dead_code, reason = "every kind of task is an administrator's so far"))]
    pub fn owned_by(self, user: &User) -> Self {
        Self { owner_id: Some(user.id), tenant_id: Some(user.tenant_id), ..self }
    }

    pub fn enqueue(&self, batch: &mut Batch) {
        self.index(batch.insert(self));
    }

    pub async fn find(records: &RecordReader, id: TaskId) -> Result<Option<Self>, StoreError> {
        Ok(records.get::<Self>(&id.0.to_string()).await?.map(|stored| stored.record))
    }

    pub fn is_finished(&self) -> bool {
        self.finished_at.is_some()
    }

    pub(super) fn is_due(&self, now: Timestamp) -> bool {
        !self.is_finished() && self.next_attempt_at.is_none_or(|at| at <= now)
    }

    pub(super) fn begin_attempt(&mut self, now: Timestamp) {
        (self.status, self.next_attempt_at) = (Status::Running, None);
        self.started_at.get_or_insert(now);
        self.attempts += 1;
    }

    /// A stop is no fault of the task, and uses up none of its tries.
    pub(super) fn put_back(&mut self) {
        self.status = Status::Queued;
    }

    pub(super) fn end_attempt(&mut self, outcome: Result<Value, Failure>, now: Timestamp) {
        self.failures += u32::from(outcome.is_err());
        self.status = match &outcome {
            Ok(_) => Status::Succeeded,
            Err(failure) if failure.passing && self.failures < MAX_FAILURES => Status::Queued,
            Err(_) => Status::Failed,
        };
        if self.status == Status::Queued {
            self.next_attempt_at = Some(now + FIRST_RETRY_DELAY * 3_i32.pow(self.failures - 1));
        } else {
            (self.finished_at, self.state) = (Some(now), None);
        }
        (self.failure, self.result) = (outcome.as_ref().err().cloned(), outcome.ok());
    }

    pub(super) fn index(&self, batch: &mut Batch) {
        let mark = Unfinished {
            id: self.id,
            kind: self.kind.clone(),
            tenant_id: self.tenant_id,
            is_owned: self.owner_id.is_some(),
            not_before: self.next_attempt_at,
        };
        if self.is_finished() {
            batch.delete::<Unfinished>(&Record::id(&mark));
        } else {
            batch.put(&mark);
        }
    }
}
