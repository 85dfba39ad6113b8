//! What a run delivered, for downloading.

use axum::response::Response;

use super::run::{FileList, Run};
use crate::{ControlPlane, api::Reply, files::Files};

/// The run's files as they are now at its destination.
pub async fn archive(plane: &ControlPlane, destination: Files, run: &Run) -> Reply<Response> {
    let (folder, names) = (run.destination.prefix.clone(), delivered_names(plane, run).await?);
    destination.archive_remaining(&run.archive_name(), folder, names).await
}

pub async fn delivered_names(plane: &ControlPlane, run: &Run) -> Reply<Vec<String>> {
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
