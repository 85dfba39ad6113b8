//! A bucket's rules, read and written through the gateway as an S3 client would.

use std::sync::Arc;

use axum::{Json, extract::State};
use postern_policy::{Bucket, BucketId, RetentionRule, RuleError, Timestamp, User, Volume};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::{Sweep, operator};
use crate::{
    ControlPlane,
    api::{
        JsonBody, PathParams, Problem, Reply, Routes, Trail,
        owner::{Id, Owner},
    },
    files::Files,
};

pub fn routes() -> Routes {
    Routes::new().routes(routes!(get_retention, set_retention))
}

/// Give `expireAfterDays`, `abortUploadsAfterDays` or both.
#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct NewRetentionRule {
    id: Option<String>,
    /// How keys start; without it, the whole bucket.
    prefix: Option<String>,
    #[schema(default = true)]
    enabled: Option<bool>,
    #[schema(minimum = 1, maximum = 36_500)]
    expire_after_days: Option<u32>,
    #[schema(minimum = 1, maximum = 36_500)]
    abort_uploads_after_days: Option<u32>,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct NewRetention {
    /// These replace all that the bucket has.
    #[schema(max_items = 1000)]
    rules: Vec<NewRetentionRule>,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
#[schema(as = Retention)]
struct RetentionView {
    rules: Vec<RuleView>,
    /// The operator's, which is in force only while `rules` is empty.
    #[schema(required)]
    default_rule: Option<RuleView>,
    #[schema(required)]
    last_sweep: Option<SweepView>,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
#[schema(as = RetentionRule)]
struct RuleView {
    id: String,
    prefix: String,
    enabled: bool,
    #[schema(required)]
    expire_after_days: Option<u32>,
    #[schema(required)]
    abort_uploads_after_days: Option<u32>,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
#[schema(as = RetentionSweep)]
struct SweepView {
    #[schema(value_type = String, format = DateTime)]
    at: Timestamp,
    objects_deleted: u64,
    bytes_deleted: u64,
    uploads_aborted: u64,
    #[schema(required)]
    error: Option<String>,
}

/// Show a bucket's retention rules
#[utoipa::path(get, path = "/buckets/{id}/retention", tag = "retention",
    responses((status = 200, body = RetentionView)))]
async fn get_retention(
    State(plane): State<ControlPlane>,
    Owner(owner): Owner,
    PathParams(path): PathParams<Id<BucketId>>,
    trail: Trail,
) -> Reply<Json<RetentionView>> {
    let files = Files::open(&plane, &trail, owner.principal.clone(), path.id, "api")?;
    let rules = files.session.retention_rules(&files.bucket).await?;
    view(&plane, &files, &owner.user, rules).await.map(Json)
}

/// Replace a bucket's retention rules
#[utoipa::path(put, path = "/buckets/{id}/retention", tag = "retention", request_body = NewRetention,
    responses((status = 200, body = RetentionView)))]
async fn set_retention(
    State(plane): State<ControlPlane>,
    Owner(owner): Owner,
    PathParams(path): PathParams<Id<BucketId>>,
    trail: Trail,
    JsonBody(new): JsonBody<NewRetention>,
) -> Reply<Json<RetentionView>> {
    let files = Files::open(&plane, &trail, owner.principal.clone(), path.id, "api")?;
    trail.bucket(&files.bucket);
    let rules = parse_rules(new.rules)?;
    files.session.set_retention_rules(&files.bucket, &rules).await?;
    view(&plane, &files, &owner.user, rules).await.map(Json)
}

pub fn parse_rules(given: Vec<NewRetentionRule>) -> Reply<Vec<RetentionRule>> {
    let rule = |new: NewRetentionRule| RetentionRule {
        id: new.id.unwrap_or_default().trim().to_owned(),
        prefix: new.prefix.unwrap_or_default(),
        enabled: new.enabled.unwrap_or(true),
        expire_after_days: new.expire_after_days,
        abort_uploads_after_days: new.abort_uploads_after_days,
        bare_prefix: false,
    };
    let mut rules: Vec<_> = given.into_iter().map(rule).collect();
    RetentionRule::check_all(&mut rules).map_err(|RuleError { index, field, reason }| {
        Problem::invalid(&format!("rules[{index}].{field}"), reason)
    })?;
    Ok(rules)
}

pub fn volume_of(plane: &ControlPlane, bucket: &Bucket, user: &User) -> Reply<Arc<Volume>> {
    plane.directory().volume_for(bucket, user).ok_or_else(|| Problem::not_found("bucket"))
}

async fn view(
    plane: &ControlPlane,
    files: &Files,
    user: &User,
    rules: Vec<RetentionRule>,
) -> Reply<RetentionView> {
    let volume = volume_of(plane, &files.bucket, user)?;
    let sweep = plane.records().get::<Sweep>(&volume.id.to_string()).await?;
    Ok(RetentionView {
        rules: rules.into_iter().map(RuleView::from).collect(),
        default_rule: operator::default_in(plane, &volume).await?.map(|default| default.rule.into()),
        last_sweep: sweep.map(|stored| stored.record).map(|sweep| SweepView {
            at: sweep.at,
            objects_deleted: sweep.objects_deleted,
            bytes_deleted: sweep.bytes_deleted,
            uploads_aborted: sweep.uploads_aborted,
            error: sweep.failure.map(|failure| failure.message),
        }),
    })
}

impl From<RetentionRule> for RuleView {
    fn from(rule: RetentionRule) -> Self {
        let RetentionRule { id, prefix, enabled, expire_after_days, abort_uploads_after_days, .. } = rule;
        Self { id, prefix, enabled, expire_after_days, abort_uploads_after_days }
    }
}
