//! Links to what a run delivered.

use axum::{Json, extract::State, response::Response};
use http::StatusCode;
use utoipa_axum::routes;

use super::run::{FileList, Run, RunId};
use crate::{
    ControlPlane,
    api::{
        PathParams, Problem, Reply, Routes, Trail,
        owner::{Id, Owner},
    },
    files::{Files, archive::MAX_ENTRIES, object_key},
    links::{self, Download, Link},
};

pub fn routes() -> Routes {
    Routes::new().routes(routes!(download_run))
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
            let name = names(&plane, &run).await?.pop().ok_or_else(nothing)?;
            Download::Object(object_key("key", run.destination.prefix + &name)?)
        }
        _ => Download::Run(Box::new(run)),
    };
    links::make(&plane, &owner, &files, &trail, download, links::DEFAULT_LIFE).await.map(Json)
}

/// The run's files as they are now at its destination.
pub async fn archive(plane: &ControlPlane, destination: Files, run: &Run) -> Reply<Response> {
    let (folder, names) = (run.destination.prefix.clone(), names(plane, run).await?);
    destination.archive_remaining(&run.archive_name(), folder, names).await
}

async fn names(plane: &ControlPlane, run: &Run) -> Reply<Vec<String>> {
    let (mut names, lists) = (Vec::new(), run.export.run_record(run.number));
    plane.records().for_each::<FileList>(&lists, |list| names.extend(list.record.names)).await?;
    names.sort_unstable();
    names.dedup();
    Ok(names)
}

impl Run {
    pub fn archive_name(&self) -> String {
        format!("export-{}-run-{}.zip", self.queued_at.date_naive(), self.number)
    }
}
