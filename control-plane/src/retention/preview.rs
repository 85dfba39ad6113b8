//! What rules would delete, without deleting it.

use std::{pin::pin, time::Duration};

use axum::{Json, extract::State};
use futures::TryStreamExt;
use postern_policy::{BucketId, Timestamp};
use serde::{Deserialize, Serialize};
use tokio::time::{Instant, timeout_at};
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::{
    operator,
    routes::{NewRetentionRule, parse_rules, volume_of},
    scan::{Item, Scan},
};
use crate::{
    ControlPlane,
    api::{
        JsonBody, PathParams, Reply, Routes, Trail,
        owner::{Id, Owner},
    },
    files::Files,
};

const MAX_ITEMS: usize = 100;
const PATIENCE: Duration = Duration::from_secs(20);

pub fn routes() -> Routes {
    Routes::new().routes(routes!(preview_retention))
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct RetentionDraft {
    /// Rules to try without saving them. Without this field, those in force are tried.
    #[schema(max_items = 1000)]
    rules: Option<Vec<NewRetentionRule>>,
    /// The time to look ahead to; now unless given.
    #[schema(value_type = Option<String>, format = DateTime)]
    at: Option<Timestamp>,
}

#[derive(Default, Serialize, ToSchema)]
struct RetentionPreview {
    #[schema(value_type = String, format = DateTime)]
    at: Timestamp,
    objects: u64,
    bytes: u64,
    uploads: u64,
    /// False if the bucket was too large to read in time: more than is counted may be due.
    complete: bool,
    /// The first 100.
    items: Vec<DueItem>,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct DueItem {
    key: String,
    kind: DueKind,
    /// `null` for an upload.
    #[schema(required)]
    size: Option<u64>,
    /// When the object was written, or the upload begun.
    #[schema(value_type = String, format = DateTime)]
    since: Timestamp,
    #[schema(value_type = String, format = DateTime)]
    due_at: Timestamp,
    rule_id: String,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
enum DueKind {
    Object,
    Upload,
}

/// Show what retention rules would delete
#[utoipa::path(post, path = "/buckets/{id}/retention/preview", tag = "retention", request_body = RetentionDraft,
    responses((status = 200, body = RetentionPreview)))]
async fn preview_retention(
    State(plane): State<ControlPlane>,
    Owner(owner): Owner,
    PathParams(path): PathParams<Id<BucketId>>,
    trail: Trail,
    JsonBody(draft): JsonBody<RetentionDraft>,
) -> Reply<Json<RetentionPreview>> {
    let Files { session, bucket } =
        Files::open(&plane, &trail, owner.principal.clone(), path.id, "retention preview")?;
    trail.bucket(&bucket);
    let mut rules = match draft.rules {
        Some(rules) => parse_rules(rules)?,
        None => session.retention_rules(&bucket).await?,
    };
    let mut spared = Vec::new();
    if rules.is_empty()
        && let Some(default) =
            operator::default_in(&plane, &*volume_of(&plane, &bucket, &owner.user)?).await?
    {
        (rules, spared) = (vec![default.rule], default.spared);
    }
    let now = draft.at.unwrap_or_else(|| plane.settings.clock.now());
    let scan = Scan { session: &session, bucket: &bucket, rules: &rules, spared: &spared, now };

    let (mut preview, deadline) =
        (RetentionPreview { at: now, ..Default::default() }, Instant::now() + PATIENCE);
    let mut items = pin!(scan.items(""));
    while let Ok(item) = timeout_at(deadline, items.try_next()).await {
        let Some(item) = item? else {
            preview.complete = true;
            break;
        };
        preview.add(&scan, &item);
    }
    Ok(Json(preview))
}

impl RetentionPreview {
    fn add(&mut self, scan: &Scan<'_>, item: &Item) {
        let Some(((due_at, rule), since)) = scan.due(item).zip(item.since()) else { return };
        let (kind, size, count) = match item {
            Item::Object(object) => (DueKind::Object, Some(object.size), &mut self.objects),
            Item::Upload(_) => (DueKind::Upload, None, &mut self.uploads),
        };
        *count += 1;
        self.bytes = self.bytes.saturating_add(size.unwrap_or(0));
        if self.items.len() < MAX_ITEMS {
            let (key, rule_id) = (item.key().to_owned(), rule.id.clone());
            self.items.push(DueItem { key, kind, size, since, due_at, rule_id });
        }
    }
}
