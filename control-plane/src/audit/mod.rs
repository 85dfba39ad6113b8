//! Reading the audit log.

mod export;
mod filter;
pub mod retention;
mod schemas;
mod stream;

use axum::{Json, extract::State};
use postern_policy::User;
use postern_storage::audit::{AuditError, AuditLog, Filter, Record, Verification};
use serde::Serialize;
use utoipa::{OpenApi, ToSchema};
use utoipa_axum::routes;

use crate::{
    ControlPlane,
    api::{Me, Page, Paging, Problem, QueryParams, Reply, Routes},
};
use filter::{Activity, Whose};
use schemas::{AuditChain, AuditRecord, OperationSchema, OutcomeSchema};
pub use stream::{AuditStream, Destination, StreamCounts, Webhook, WebhookError};

pub fn routes() -> Routes {
    Routes::with_openapi(Schemas::openapi())
        .routes(routes!(list_audit_records))
        .routes(routes!(export::export_audit_records))
        .routes(routes!(verify_audit_log))
        .routes(routes!(list_my_activity))
}

#[derive(OpenApi)]
#[openapi(components(schemas(OperationSchema, OutcomeSchema)))]
struct Schemas;

#[derive(Serialize, ToSchema)]
struct AuditVerification {
    intact: bool,
    /// How many records passed.
    records: u64,
    #[schema(value_type = Vec<AuditChain>)]
    chains: Vec<postern_storage::audit::ChainSummary>,
    /// A sentence for each break.
    problems: Vec<String>,
}

/// Search the audit log, newest first
#[utoipa::path(get, path = "/api/admin/audit-logs", tag = "audit", params(Whose, Activity, Paging),
    responses((status = 200, body = Page<AuditRecord>)))]
async fn list_audit_records(
    State(plane): State<ControlPlane>,
    QueryParams(whose): QueryParams<Whose>,
    QueryParams(activity): QueryParams<Activity>,
    QueryParams(paging): QueryParams<Paging>,
) -> Reply<Json<Page<Record>>> {
    query(&plane.audit, whose.narrow(&plane, activity.filter()?)?, &paging).await.map(Json)
}

/// List my own activity, newest first
#[utoipa::path(get, path = "/api/me/activity", tag = "audit", params(Activity, Paging),
    responses((status = 200, body = Page<AuditRecord>)))]
async fn list_my_activity(
    State(plane): State<ControlPlane>,
    me: Me,
    QueryParams(activity): QueryParams<Activity>,
    QueryParams(paging): QueryParams<Paging>,
) -> Reply<Json<Page<Record>>> {
    // What an administrator does to other tenants is recorded under those.
    let log = if me.is_administrator() { plane.audit.clone() } else { plane.audit.within(me.user.tenant_id) };
    let page = query(&log, Filter { user_id: Some(me.user.id), ..activity.filter()? }, &paging).await?;
    Ok(Json(page.map(|record| hide_foreign_backend(&plane, &me.user, record))))
}

/// Check the audit log's hash chain
#[utoipa::path(get, path = "/api/admin/audit-logs/verify", tag = "audit",
    responses((status = 200, body = AuditVerification)))]
async fn verify_audit_log(State(plane): State<ControlPlane>) -> Reply<Json<AuditVerification>> {
    let Verification { records, chains, problems } = plane.audit.verify().await?;
    Ok(Json(AuditVerification { intact: problems.is_empty(), records, chains, problems }))
}

async fn query(log: &AuditLog, filter: Filter, paging: &Paging) -> Reply<Page<Record>> {
    let cursor = filter::parsed("cursor", paging.cursor.as_deref())?;
    let page = log.query(filter, cursor, paging.limit()?).await?;
    Ok(Page { items: page.records, next_cursor: page.next.map(|cursor| cursor.to_string()) })
}

/// Users do not learn where the operator's storage is, nor what its failures said.
fn hide_foreign_backend(plane: &ControlPlane, user: &User, mut record: Record) -> Record {
    let Some(id) = record.connection_id else { return record };
    if plane.directory().connection(id).is_none_or(|connection| connection.owner != Some(user.id)) {
        (record.connection_id, record.endpoint) = (None, None);
        record.detail.take_if(|_| record.status >= 500);
    }
    record
}

impl From<AuditError> for Problem {
    fn from(error: AuditError) -> Self {
        Self::unavailable("the audit log", error)
    }
}
