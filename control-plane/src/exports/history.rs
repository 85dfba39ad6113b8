//! Starting runs, and reading of them.

use axum::{Json, extract::State};
use http::StatusCode;
use postern_policy::Act;
use utoipa_axum::routes;

use super::{
    export::{ExportId, Handle},
    run::{Run, RunId},
    state,
    views::RunView,
};
use crate::{
    ControlPlane,
    api::{
        Page, Paging, PathParams, QueryParams, Reply, Routes, Trail,
        owner::{Id, Owner},
        page::{decode_cursor, encode_cursor},
    },
};

pub fn routes() -> Routes {
    Routes::new().routes(routes!(list_runs, start_run)).routes(routes!(get_run))
}

/// Run an export now
///
/// If a run is already waiting, that one is returned. If one is under way, the new one follows it.
#[utoipa::path(post, path = "/exports/{id}/runs", tag = "exports", responses((status = 202, body = RunView)))]
async fn start_run(
    State(plane): State<ControlPlane>,
    Owner(owner): Owner,
    PathParams(path): PathParams<Id<ExportId>>,
    trail: Trail,
) -> Reply<(StatusCode, Json<RunView>)> {
    trail.detail(format_args!("export {}", path.id.0));
    let permit = owner.permit(Act::ManageOwn)?;
    let run =
        state::change(&plane, &permit, Handle::new(&owner.user, path.id), |state| Ok(state.request_run()))
            .await?;
    trail.detail(format_args!("run {}", run.public_id().0));
    Ok((StatusCode::ACCEPTED, Json(run.into())))
}

/// List an export's runs, newest first
#[utoipa::path(get, path = "/exports/{id}/runs", tag = "exports", params(Paging),
    responses((status = 200, body = Page<RunView>)))]
async fn list_runs(
    State(plane): State<ControlPlane>,
    Owner(owner): Owner,
    PathParams(path): PathParams<Id<ExportId>>,
    QueryParams(paging): QueryParams<Paging>,
) -> Reply<Json<Page<RunView>>> {
    let handle = state::find(plane.records(), Handle::new(&owner.user, path.id)).await?.handle;
    let (limit, last_seen) = (paging.limit()?, paging.cursor.as_deref().map(decode_cursor).transpose()?);
    let after = last_seen.map(|number| handle.run_record(number)).unwrap_or_default();
    let mut runs = plane.records().page::<Run>(&handle.run_records(), &after, limit + 1).await?;
    let next_cursor = (runs.len() > limit).then(|| encode_cursor(&runs[limit - 1].record.number));
    runs.truncate(limit);
    Ok(Json(Page { items: runs.into_iter().map(|stored| stored.record.into()).collect(), next_cursor }))
}

/// Show a run
#[utoipa::path(get, path = "/runs/{id}", tag = "exports", responses((status = 200, body = RunView)))]
async fn get_run(
    State(plane): State<ControlPlane>,
    Owner(owner): Owner,
    PathParams(path): PathParams<Id<RunId>>,
) -> Reply<Json<RunView>> {
    Ok(Json(Run::find(plane.records(), owner.user.id, path.id).await?.into()))
}
