//! Making, changing and removing exports.

use axum::{Json, extract::State};
use http::StatusCode;
use postern_policy::{Act, BucketId, ObjectKey};
use serde::Deserialize;
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::{
    ends::Ends,
    export::{Compression, Export, ExportId, Handle, Place, Plan},
    schedule::Schedule,
    state,
    views::{ExportView, SchedulePreview},
};
use crate::{
    ControlPlane,
    api::{
        JsonBody, Page, Paging, PathParams, Problem, QueryParams, Reply, Routes, Trail, display_name,
        nullable, optional_name,
        owner::{Id, Owner},
    },
};

const MAX_EXPORTS_PER_USER: usize = 100;

pub fn routes() -> Routes {
    Routes::new()
        .routes(routes!(list_exports, create_export))
        .routes(routes!(get_export, update_export, remove_export))
        .routes(routes!(preview_schedule))
}

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct NewExport {
    /// Made from the two buckets' names unless given.
    name: Option<String>,
    source: NewExportPlace,
    destination: NewExportPlace,
    /// Five fields, or `@daily` and the like. Without it, the export runs on demand only.
    cron: Option<String>,
    /// An IANA name; UTC unless given.
    #[serde(alias = "timezone")]
    time_zone: Option<String>,
    compression: Option<Compression>,
    paused: Option<bool>,
}

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct NewExportPlace {
    #[schema(value_type = Uuid)]
    bucket_id: BucketId,
    /// A folder; without it, the whole bucket.
    prefix: Option<String>,
}

/// A new source, destination or compression stops the run under way, and the next one copies everything.
#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct ExportChange {
    name: Option<String>,
    source: Option<NewExportPlace>,
    destination: Option<NewExportPlace>,
    /// `null` takes the schedule away.
    #[serde(default, deserialize_with = "nullable")]
    #[schema(value_type = Option<String>)]
    cron: Option<Option<String>>,
    #[serde(alias = "timezone")]
    time_zone: Option<String>,
    compression: Option<Compression>,
    paused: Option<bool>,
}

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct ScheduleDraft {
    cron: Option<String>,
    #[serde(alias = "timezone")]
    time_zone: Option<String>,
}

/// List exports
#[utoipa::path(get, path = "/exports", tag = "exports", params(Paging),
    responses((status = 200, body = Page<ExportView>)))]
async fn list_exports(
    State(plane): State<ControlPlane>,
    Owner(owner): Owner,
    QueryParams(paging): QueryParams<Paging>,
) -> Reply<Json<Page<ExportView>>> {
    let exports = plane.records().all::<Export>(&owner.user.id.to_string()).await?;
    let page = paging.page(exports, |stored| (stored.record.created_at, stored.record.handle.id))?;
    let mut items = Vec::new();
    for stored in page.items {
        items.push(ExportView::of(&plane, stored.record).await?);
    }
    Ok(Json(Page { items, next_cursor: page.next_cursor }))
}

/// Add an export
#[utoipa::path(post, path = "/exports", tag = "exports", request_body = NewExport,
    responses((status = 201, body = ExportView)))]
async fn create_export(
    State(plane): State<ControlPlane>,
    Owner(owner): Owner,
    trail: Trail,
    JsonBody(new): JsonBody<NewExport>,
) -> Reply<(StatusCode, Json<ExportView>)> {
    let permit = owner.permit(Act::ManageOwn)?;
    let (user, now) = (&owner.user, plane.settings.clock.now());
    let schedule = Schedule::parse(new.cron.as_deref(), new.time_zone.as_deref(), now)?;
    let plan = Plan {
        source: new.source.parse("source")?,
        destination: new.destination.parse("destination")?,
        compression: new.compression.unwrap_or_default(),
    };
    let ends = Ends::find(plane.directory(), user, &plan)?;
    let name = optional_name("name", new.name.as_deref())?
        .unwrap_or_else(|| format!("{} to {}", ends.source.name, ends.destination.name));
    if plane.records().all::<Export>(&user.id.to_string()).await?.len() >= MAX_EXPORTS_PER_USER {
        let limit = format!("a user can have {MAX_EXPORTS_PER_USER} exports; remove one first");
        return Err(Problem::conflict("limitReached", limit));
    }

    let mut export = Export {
        schedule,
        proof: owner.proof.clone(),
        paused: new.paused.unwrap_or(false),
        ..Export::new(user, name, plan, now)
    };
    export.skip_to(now);
    state::create(&plane, &permit, &export).await?;
    note(trail.bucket(&ends.source), &export);
    Ok((StatusCode::CREATED, Json(ExportView::of(&plane, export).await?)))
}

/// Show an export
#[utoipa::path(get, path = "/exports/{id}", tag = "exports", responses((status = 200, body = ExportView)))]
async fn get_export(
    State(plane): State<ControlPlane>,
    Owner(owner): Owner,
    PathParams(path): PathParams<Id<ExportId>>,
) -> Reply<Json<ExportView>> {
    let export = state::find(plane.records(), Handle::new(&owner.user, path.id)).await?;
    ExportView::of(&plane, export).await.map(Json)
}

/// Edit, pause or resume an export
#[utoipa::path(patch, path = "/exports/{id}", tag = "exports", request_body = ExportChange,
    responses((status = 200, body = ExportView)))]
async fn update_export(
    State(plane): State<ControlPlane>,
    Owner(owner): Owner,
    PathParams(path): PathParams<Id<ExportId>>,
    trail: Trail,
    JsonBody(change): JsonBody<ExportChange>,
) -> Reply<Json<ExportView>> {
    let permit = owner.permit(Act::ManageOwn)?;
    let changed = state::change(&plane, &permit, Handle::new(&owner.user, path.id), |state| {
        let plan = change.plan(&state.export.plan)?;
        if plan != state.export.plan {
            Ends::find(plane.directory(), &owner.user, &plan)?;
        }
        // Whoever renames or pauses an export does not vouch for what it copies.
        if plan.source != state.export.plan.source || plan.destination != state.export.plan.destination {
            state.export.proof = owner.proof.clone();
        }
        state.replan(plan);
        change.apply(&mut state.export, state.now)?;
        Ok(state.export.clone())
    });
    let export = changed.await?;
    note(&trail, &export);
    ExportView::of(&plane, export).await.map(Json)
}

/// Remove an export and its history; what it delivered stays
#[utoipa::path(delete, path = "/exports/{id}", tag = "exports", responses((status = 204)))]
async fn remove_export(
    State(plane): State<ControlPlane>,
    Owner(owner): Owner,
    PathParams(path): PathParams<Id<ExportId>>,
    trail: Trail,
) -> Reply<StatusCode> {
    trail.detail(format_args!("export {}", path.id.0));
    state::remove(&plane, &owner.permit(Act::ManageOwn)?, Handle::new(&owner.user, path.id)).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// Put a schedule and its next runs in words
#[utoipa::path(post, path = "/schedule-preview", tag = "exports", request_body = ScheduleDraft,
    responses((status = 200, body = SchedulePreview)))]
async fn preview_schedule(
    State(plane): State<ControlPlane>,
    _: Owner,
    trail: Trail,
    JsonBody(draft): JsonBody<ScheduleDraft>,
) -> Reply<Json<SchedulePreview>> {
    trail.skip();
    let now = plane.settings.clock.now();
    Ok(Json(SchedulePreview::of(
        &Schedule::parse(draft.cron.as_deref(), draft.time_zone.as_deref(), now)?,
        now,
    )))
}

fn note(trail: &Trail, export: &Export) {
    let Export { name, plan, schedule, paused, .. } = export;
    let settings = serde_json::json!({"name": name, "plan": plan, "schedule": schedule, "paused": paused});
    trail.detail(format_args!("export {}: {settings}", export.handle.id.0));
}

impl NewExportPlace {
    fn parse(&self, field: &str) -> Reply<Place> {
        let prefix = match self.prefix.as_deref().unwrap_or_default().trim().trim_matches('/') {
            "" => String::new(),
            folder => format!("{folder}/"),
        };
        if !prefix.is_empty() {
            ObjectKey::parse(prefix.as_str())
                .map_err(|error| Problem::invalid("prefix", error).in_field(field))?;
        }
        Ok(Place { bucket_id: self.bucket_id, prefix })
    }
}

impl ExportChange {
    fn plan(&self, current: &Plan) -> Reply<Plan> {
        let place = |given: &Option<NewExportPlace>, field, current: &Place| {
            given.as_ref().map_or_else(|| Ok(current.clone()), |given| given.parse(field))
        };
        Ok(Plan {
            source: place(&self.source, "source", &current.source)?,
            destination: place(&self.destination, "destination", &current.destination)?,
            compression: self.compression.unwrap_or(current.compression),
        })
    }

    fn apply(&self, export: &mut Export, now: postern_policy::Timestamp) -> Reply<()> {
        if let Some(name) = &self.name {
            export.name = display_name("name", name)?;
        }
        let cron = self.cron.as_ref().unwrap_or(&export.schedule.cron).as_deref();
        let time_zone = self.time_zone.as_deref().unwrap_or(export.schedule.time_zone.name());
        let (schedule, paused) =
            (Schedule::parse(cron, Some(time_zone), now)?, self.paused.unwrap_or(export.paused));
        if schedule != export.schedule || paused != export.paused {
            (export.schedule, export.paused) = (schedule, paused);
            export.skip_to(now);
        }
        Ok(())
    }
}
