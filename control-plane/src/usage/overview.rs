//! The whole installation's traffic, over time and by tenant.

use std::{
    cmp::Reverse,
    collections::{BTreeMap, HashMap},
};

use axum::{Json, extract::State};
use postern_gateway::limits::{Counts, TrafficDay};
use postern_policy::{TenantId, Timestamp};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;
use uuid::Uuid;

use super::{
    TrafficCounts,
    period::{self, DAY, HOUR, MONTH, Period},
};
use crate::{
    ControlPlane,
    api::{QueryParams, Reply, Routes},
};

const MAX_TENANTS: usize = 100;

pub fn routes() -> Routes {
    Routes::new().routes(routes!(get_usage_overview))
}

#[derive(Clone, Copy, Default, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
enum Interval {
    Hour,
    #[default]
    Day,
}

#[derive(Deserialize, IntoParams)]
#[serde(rename_all = "camelCase")]
#[into_params(parameter_in = Query)]
struct OverviewQuery {
    /// Without `from`, hours cover the last day, and days the last 30.
    #[param(inline)]
    interval: Option<Interval>,
    /// Only this tenant's traffic.
    #[param(value_type = Option<Uuid>)]
    tenant_id: Option<TenantId>,
}

#[derive(Serialize, ToSchema)]
struct UsageOverview {
    /// Every hour or day, also those without requests. Requests that nobody signed count only here.
    series: Vec<TrafficPoint>,
    /// The hundred with the most requests, most first.
    tenants: Vec<TenantTraffic>,
}

#[derive(Serialize, ToSchema)]
struct TrafficPoint {
    /// The start of the hour or day.
    #[schema(value_type = String, format = DateTime)]
    time: Timestamp,
    #[serde(flatten)]
    counts: TrafficCounts,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct TenantTraffic {
    tenant_id: Uuid,
    /// `null` for a tenant that has been deleted.
    #[schema(required)]
    name: Option<String>,
    #[serde(flatten)]
    counts: TrafficCounts,
}

/// Show requests, bytes and errors over time and by tenant
#[utoipa::path(get, path = "/api/admin/usage", tag = "usage", params(OverviewQuery, Period),
    responses((status = 200, body = UsageOverview)))]
async fn get_usage_overview(
    State(plane): State<ControlPlane>,
    QueryParams(query): QueryParams<OverviewQuery>,
    QueryParams(period): QueryParams<Period>,
) -> Reply<Json<UsageOverview>> {
    let (unit, span) = match query.interval.unwrap_or_default() {
        Interval::Hour => (HOUR, period.span(DAY)?),
        Interval::Day => (DAY, period.span(MONTH)?),
    };
    let mut series: BTreeMap<_, _> = span.steps(unit).map(|time| (time, Counts::default())).collect();
    let mut plot = |row: &TrafficDay| {
        span.hours(row)
            .for_each(|(time, counts)| *series.entry(period::floor(time, unit)).or_default() += counts);
    };
    let (usage, mut tenants) = (plane.gateway.usage(), HashMap::<TenantId, Counts>::new());
    let traffic = usage.traffic().await?;
    for day in span.days() {
        let Some(total) = traffic.total(day).await? else { continue };
        if query.tenant_id.is_none() {
            plot(&total);
        }
        let add = |row: TrafficDay| {
            row.user.iter().for_each(|(tenant, _)| *tenants.entry(*tenant).or_default() += span.sum(&row));
            query.tenant_id.iter().for_each(|_| plot(&row));
        };
        traffic.for_each_user(day, query.tenant_id.map(|tenant| (tenant, None)), add).await?;
    }
    Ok(Json(UsageOverview {
        series: series
            .into_iter()
            .map(|(time, counts)| TrafficPoint { time, counts: counts.into() })
            .collect(),
        tenants: busiest(&plane, tenants),
    }))
}

fn busiest(plane: &ControlPlane, tenants: HashMap<TenantId, Counts>) -> Vec<TenantTraffic> {
    let mut tenants: Vec<_> = tenants.into_iter().filter(|(_, counts)| counts.requests > 0).collect();
    tenants.sort_unstable_by_key(|(id, counts)| (Reverse(counts.requests), *id));
    let view = |(id, counts): (TenantId, Counts)| TenantTraffic {
        tenant_id: id.0,
        name: plane.directory().tenant(id).map(|tenant| tenant.name.clone()),
        counts: counts.into(),
    };
    tenants.into_iter().take(MAX_TENANTS).map(view).collect()
}
