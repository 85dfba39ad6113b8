//! Exports: copies from one of a user's buckets to another, on a schedule or on demand.
//!
//! All state is in the control store. [`state`] moves an export and its runs from one stage to the next,
//! [`scheduler`] finds what is due, and an [`attempt`] does the copying under the export's lease.

mod alert;
mod attempt;
mod changes;
mod download;
mod ends;
mod export;
mod gzip;
mod history;
mod ledger;
mod multipart;
mod routes;
mod run;
mod schedule;
mod scheduler;
mod state;
#[cfg(test)]
mod tests;
mod transfer;
mod views;

use std::{sync::atomic::Ordering::Relaxed, time::Duration};

use crate::{
    ControlPlane,
    api::{Routes, owner::for_owners},
};
pub use alert::{LastDigest, job as digest_job};
pub use download::{archive, delivered_names};
pub use run::{Run, RunId};
pub use scheduler::job;
pub use state::remove_all_of;

const JOB: &str = "exports";

pub fn routes() -> Routes {
    for_owners(routes::routes().merge(history::routes()))
}

#[derive(Debug)]
pub struct ExportFigures {
    /// Runs that this node has ended since it started.
    pub succeeded: u64,
    pub failed: u64,
    /// Exports in the whole installation whose latest runs keep failing. `None` while the store is away.
    pub failing: Option<u64>,
}

impl ControlPlane {
    pub async fn export_figures(&self) -> ExportFigures {
        let mut failing = 0;
        let counting = self.records().for_each::<export::Failing>("", |_| failing += 1);
        let counted = tokio::time::timeout(Duration::from_secs(1), counting).await;
        ExportFigures {
            succeeded: self.exports.succeeded.load(Relaxed),
            failed: self.exports.failed.load(Relaxed),
            failing: matches!(counted, Ok(Ok(()))).then_some(failing),
        }
    }
}
