//! What tenants store and how much they use the gateway.

mod overview;
mod period;
pub mod upkeep;
pub mod warnings;

use axum::{Json, extract::State};
use chrono::NaiveDate;
use postern_gateway::limits::{Counts, Storage, TrafficDay};
use postern_policy::{Tenant, TenantId, Timestamp, UserId};
use serde::Serialize;
use utoipa::ToSchema;
use utoipa_axum::routes;
use uuid::Uuid;

use crate::{
    ControlPlane,
    api::{Me, Page, Paging, PathParams, QueryParams, Reply, Routes, Trail, page},
    tenants,
};
use period::Period;

pub fn routes() -> Routes {
    Routes::new()
        .routes(routes!(get_tenant_usage))
        .routes(routes!(recount_tenant))
        .routes(routes!(get_my_usage))
        .merge(overview::routes())
}

#[derive(Clone, Copy, Default, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct TrafficCounts {
    requests: u64,
    /// Requests that were denied or failed.
    errors: u64,
    bytes_in: u64,
    bytes_out: u64,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct StoredAmount {
    /// With the parts of unfinished uploads.
    bytes: u64,
    objects: u64,
    /// When the last listing began; `null` if none has succeeded. With a quota, the figures have followed
    /// every write since.
    #[schema(required, value_type = Option<String>, format = DateTime)]
    counted_at: Option<Timestamp>,
    /// A listing is still under way; ask again for its result.
    counting: bool,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct UserDay {
    #[schema(value_type = String, format = Date)]
    day: NaiveDate,
    user_id: Uuid,
    /// `null` for a user who has been deleted.
    #[schema(required)]
    user_name: Option<String>,
    #[serde(flatten)]
    counts: TrafficCounts,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct TenantUsage {
    tenant_id: Uuid,
    stored: StoredAmount,
    #[schema(required)]
    quota_bytes: Option<u64>,
    #[schema(required)]
    quota_objects: Option<u64>,
    #[schema(required)]
    requests_per_second: Option<u32>,
    #[schema(required)]
    bytes_per_second: Option<u64>,
    /// A row for each day and user with requests, oldest first.
    days: Vec<UserDay>,
    /// Pass as `cursor` for more days; `null` after the last.
    #[schema(required)]
    next_cursor: Option<String>,
}

/// Show what a tenant stores, and its traffic by user and day
#[utoipa::path(get, path = "/api/admin/tenants/{id}/usage", tag = "usage", params(Period, Paging),
    responses((status = 200, body = TenantUsage)))]
async fn get_tenant_usage(
    State(plane): State<ControlPlane>,
    PathParams(id): PathParams<TenantId>,
    QueryParams(period): QueryParams<Period>,
    QueryParams(paging): QueryParams<Paging>,
) -> Reply<Json<TenantUsage>> {
    report(&plane, &*tenants::find(plane.directory(), id)?, None, &period, &paging).await
}

/// Count a tenant's storage again by listing it
#[utoipa::path(post, path = "/api/admin/tenants/{id}/recount", tag = "usage",
    responses((status = 200, body = StoredAmount)))]
async fn recount_tenant(
    State(plane): State<ControlPlane>,
    PathParams(id): PathParams<TenantId>,
    trail: Trail,
) -> Reply<Json<StoredAmount>> {
    let tenant = tenants::find(plane.directory(), id)?;
    trail.tenant(id);
    Ok(Json(plane.gateway.usage().recount(&tenant).await?.into()))
}

/// Show what my tenant stores, and my own traffic by day
#[utoipa::path(get, path = "/api/me/usage", tag = "usage", params(Period, Paging),
    responses((status = 200, body = TenantUsage)))]
async fn get_my_usage(
    State(plane): State<ControlPlane>,
    me: Me,
    QueryParams(period): QueryParams<Period>,
    QueryParams(paging): QueryParams<Paging>,
) -> Reply<Json<TenantUsage>> {
    let tenant = tenants::find(plane.directory(), me.user.tenant_id)?;
    report(&plane, &tenant, Some(me.user.id), &period, &paging).await
}

async fn report(
    plane: &ControlPlane,
    tenant: &Tenant,
    user: Option<UserId>,
    period: &Period,
    paging: &Paging,
) -> Reply<Json<TenantUsage>> {
    let Page { items: days, next_cursor } = user_days(plane, tenant.id, user, period, paging).await?;
    Ok(Json(TenantUsage {
        tenant_id: tenant.id.0,
        stored: plane.gateway.usage().storage(tenant).await?.into(),
        quota_bytes: tenant.quota_bytes,
        quota_objects: tenant.quota_objects,
        requests_per_second: tenant.requests_per_second,
        bytes_per_second: tenant.bytes_per_second,
        days,
        next_cursor,
    }))
}

async fn user_days(
    plane: &ControlPlane,
    tenant: TenantId,
    user: Option<UserId>,
    period: &Period,
    paging: &Paging,
) -> Reply<Page<UserDay>> {
    let paging = Paging { limit: paging.limit.or(Some(page::MAX_LIMIT)), cursor: paging.cursor.clone() };
    let after: Option<(NaiveDate, Uuid)> = paging.cursor.as_deref().map(page::decode_cursor).transpose()?;
    let (span, limit, usage) = (period.span(period::MONTH)?, paging.limit()?, plane.gateway.usage());
    let (traffic, mut rows) = (usage.traffic().await?, Vec::new());
    for day in span.days().filter(|day| after.is_none_or(|(last, _)| *day >= last)) {
        let add = |row: TrafficDay| {
            let Some((_, id)) = row.user else { return };
            if rows.len() <= limit && after < Some((day, id.0)) {
                let user_name = plane.directory().user(id).map(|user| user.name.clone());
                rows.push(UserDay { day, user_id: id.0, user_name, counts: span.sum(&row).into() });
            }
        };
        traffic.for_each_user(day, Some((tenant, user)), add).await?;
        if rows.len() > limit {
            break;
        }
    }
    paging.page(rows, |row| (row.day, row.user_id))
}

impl From<Counts> for TrafficCounts {
    fn from(Counts { requests, errors, bytes_in, bytes_out }: Counts) -> Self {
        Self { requests, errors, bytes_in, bytes_out }
    }
}

impl From<Storage> for StoredAmount {
    fn from(Storage { bytes, objects, counted_at, is_counting }: Storage) -> Self {
        Self { bytes, objects, counted_at, counting: is_counting }
    }
}
