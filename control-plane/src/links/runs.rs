//! Links to what an export's run delivered.

use axum::{Json, extract::State};
use http::StatusCode;
use utoipa_axum::routes;

use super::{DEFAULT_LIFE, Download, Link, make};
use crate::{
    ControlPlane,
    api::{
        PathParams, Problem, Reply, Routes, Trail,
        owner::{Id, Owner, for_owners},
    },
    exports::{Run, RunId, delivered_names},
    files::{Files, archive::MAX_ENTRIES, object_key},
};

pub fn routes() -> Routes {
    for_owners(Routes::new().routes(routes!(download_run)))
}

/// Get a 30-minute link to a run's file, or to a ZIP of its files
#[utoipa::path(get, path = "/runs/{id}/download", tag = "exports", responses((status = 200, body = Link)))]
async fn download_run(
    State(plane): State<ControlPlane>,
    Owner(owner): Owner,
    PathParams(path): PathParams<Id<RunId>>,
    trail: Trail,
) -> Reply<Json<Link>> {
    let run = Run::find(plane.records(), owner.user.id, path.id).await?;
    let nothing =
        || Problem::new(StatusCode::NOT_FOUND, "nothingToDownload", "this run has delivered no files");
    if !run.is_downloadable() {
        return Err(nothing());
    }
    if run.counts.files_copied > MAX_ENTRIES as u64 {
        let advice = format!("a ZIP can hold {MAX_ENTRIES} files; fetch these from the destination instead");
        return Err(Problem::conflict("limitReached", advice));
    }
    let files = Files::open(&plane, &trail, owner.principal.clone(), run.destination.bucket_id, "api")?;
    let download = match run.counts.files_copied {
        1 => {
            let name = delivered_names(&plane, &run).await?.pop().ok_or_else(nothing)?;
            Download::Object(object_key("key", run.destination.prefix + &name)?)
        }
        _ => Download::Run(Box::new(run)),
    };
    make(&plane, &owner, &files, &trail, download, DEFAULT_LIFE).await.map(Json)
}
