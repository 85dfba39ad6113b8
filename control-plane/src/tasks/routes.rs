//! Reading of tasks, and the pause switch.

use std::{cmp::Reverse, collections::BTreeMap};

use axum::{Json, extract::State};
use http::StatusCode;
use postern_policy::{TenantId, Timestamp, UserId};
use postern_storage::control::Stored;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;
use uuid::Uuid;

use super::{Task, TaskId, task::Status, worker};
use crate::{
    ControlPlane,
    api::{
        Admin, JsonBody, Page, Paging, PathParams, Problem, QueryParams, Reply, Routes, Trail,
        owner::{Id, Owner, for_owners},
    },
};

pub fn routes() -> Routes {
    for_owners(Routes::new().routes(routes!(list_own_tasks)).routes(routes!(get_own_task)))
        .routes(routes!(list_tasks))
        .routes(routes!(get_task))
        .routes(routes!(get_jobs, update_jobs))
}

/// Document it as `(status = 202, body = TaskView)`.
pub type Accepted = (StatusCode, Json<TaskView>);

/// The reply to a request whose task has been committed.
pub fn accepted(plane: &ControlPlane, trail: &Trail, task: Task) -> Accepted {
    plane.runner.wake(worker::JOB);
    trail.detail(format_args!("task {}", task.id.0));
    (StatusCode::ACCEPTED, Json(task.into()))
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
#[schema(as = Task)]
pub struct TaskView {
    id: Uuid,
    kind: String,
    status: Status,
    /// The tenant that it is about, which may have been erased.
    #[schema(required, value_type = Option<Uuid>)]
    tenant_id: Option<TenantId>,
    /// `null` if only administrators see it.
    #[schema(required, value_type = Option<Uuid>)]
    owner_id: Option<UserId>,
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
    /// Counters, whose names depend on the kind.
    progress: BTreeMap<String, u64>,
    /// Set once it has succeeded. Its fields depend on the kind.
    #[schema(required)]
    result: Option<Value>,
    /// Why the last attempt failed.
    #[schema(required)]
    error: Option<String>,
    #[schema(required)]
    error_code: Option<String>,
}

#[derive(Deserialize, IntoParams)]
#[serde(rename_all = "camelCase")]
#[into_params(parameter_in = Query)]
struct TaskFilter {
    #[param(inline)]
    status: Option<Status>,
    kind: Option<String>,
    #[param(value_type = Option<Uuid>)]
    tenant_id: Option<TenantId>,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct Jobs {
    paused: bool,
    #[schema(required, value_type = Option<String>, format = DateTime)]
    paused_at: Option<Timestamp>,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct JobsChange {
    paused: bool,
}

/// List a user's tasks, newest first
#[utoipa::path(get, path = "/tasks", tag = "tasks", params(Paging, TaskFilter),
    responses((status = 200, body = Page<TaskView>)))]
async fn list_own_tasks(
    State(plane): State<ControlPlane>,
    Owner(owner): Owner,
    QueryParams(paging): QueryParams<Paging>,
    QueryParams(filter): QueryParams<TaskFilter>,
) -> Reply<Json<Page<TaskView>>> {
    page(&plane, &paging, |task| task.owner_id == Some(owner.user.id) && filter.admits(task)).await
}

/// Show one of a user's tasks
#[utoipa::path(get, path = "/tasks/{id}", tag = "tasks", responses((status = 200, body = TaskView)))]
async fn get_own_task(
    State(plane): State<ControlPlane>,
    Owner(owner): Owner,
    PathParams(path): PathParams<Id<TaskId>>,
) -> Reply<Json<TaskView>> {
    let task = Task::find(plane.records(), path.id).await?;
    shown(task.filter(|task| task.owner_id == Some(owner.user.id)))
}

/// List all tasks, newest first
#[utoipa::path(get, path = "/api/admin/tasks", tag = "tasks", params(Paging, TaskFilter),
    responses((status = 200, body = Page<TaskView>)))]
async fn list_tasks(
    State(plane): State<ControlPlane>,
    QueryParams(paging): QueryParams<Paging>,
    QueryParams(filter): QueryParams<TaskFilter>,
) -> Reply<Json<Page<TaskView>>> {
    page(&plane, &paging, |task| filter.admits(task)).await
}

/// Show a task
#[utoipa::path(get, path = "/api/admin/tasks/{id}", tag = "tasks", responses((status = 200, body = TaskView)))]
async fn get_task(
    State(plane): State<ControlPlane>,
    PathParams(id): PathParams<TaskId>,
) -> Reply<Json<TaskView>> {
    shown(Task::find(plane.records(), id).await?)
}

/// Show whether background work is paused
#[utoipa::path(get, path = "/api/admin/jobs", tag = "tasks", responses((status = 200, body = Jobs)))]
async fn get_jobs(State(plane): State<ControlPlane>) -> Reply<Json<Jobs>> {
    Ok(Json(plane.runner.pause_switch().read().await?.into()))
}

/// Pause or resume background work
///
/// A pause holds tasks, exports, retention, mail and the audit log's expiry on every node.
#[utoipa::path(patch, path = "/api/admin/jobs", tag = "tasks", request_body = JobsChange,
    responses((status = 200, body = Jobs)))]
async fn update_jobs(
    State(plane): State<ControlPlane>,
    Admin(permit): Admin,
    trail: Trail,
    JsonBody(change): JsonBody<JobsChange>,
) -> Reply<Json<Jobs>> {
    trail.detail(format_args!("paused={}", change.paused));
    Ok(Json(plane.runner.pause_switch().set(&permit, change.paused).await?.into()))
}

fn shown(task: Option<Task>) -> Reply<Json<TaskView>> {
    task.map(|task| Json(task.into())).ok_or_else(|| Problem::not_found("task"))
}

async fn page(
    plane: &ControlPlane,
    paging: &Paging,
    is_wanted: impl Fn(&Task) -> bool,
) -> Reply<Json<Page<TaskView>>> {
    let mut tasks = Vec::new();
    plane
        .records()
        .for_each("", |Stored { record, .. }| tasks.extend(Some(record).filter(&is_wanted)))
        .await?;
    Ok(Json(paging.page(tasks, |task| Reverse(task.id))?.map(TaskView::from)))
}

impl TaskFilter {
    fn admits(&self, task: &Task) -> bool {
        self.status.is_none_or(|status| status == task.status)
            && self.kind.as_ref().is_none_or(|kind| *kind == task.kind)
            && self.tenant_id.is_none_or(|tenant| Some(tenant) == task.tenant_id)
    }
}

impl From<Task> for TaskView {
    fn from(task: Task) -> Self {
        let (error, error_code) = task.failure.map(|failure| (failure.message, failure.code)).unzip();
        Self {
            id: task.id.0,
            kind: task.kind,
            status: task.status,
            tenant_id: task.tenant_id,
            owner_id: task.owner_id,
            queued_at: task.queued_at,
            started_at: task.started_at,
            finished_at: task.finished_at,
            attempts: task.attempts,
            next_attempt_at: task.next_attempt_at,
            progress: task.progress,
            result: task.result,
            error,
            error_code,
        }
    }
}

impl From<Option<Timestamp>> for Jobs {
    fn from(paused_at: Option<Timestamp>) -> Self {
        Self { paused: paused_at.is_some(), paused_at }
    }
}
