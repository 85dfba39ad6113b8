//! Keeps the usage figures: saves this node's traffic, and has storage listed again.

use std::sync::Arc;

use postern_policy::Tenant;
use postern_storage::control::StoreError;

use crate::{
    ControlPlane,
    runner::{Agenda, Job, Leasing, Queue, Turn},
};

/// A listing takes its tenant's lease itself, because a request can start one too.
const RECOUNTS: Queue =
    Queue { places: 4, places_per_tenant: 1, leasing: Leasing::Unneeded, looks_after_each_turn: false };

pub fn saving(plane: &ControlPlane) -> Job {
    Job::chore("traffic", plane, |plane, _| async move { plane.gateway.usage().save().await })
        .even_when_paused()
}

/// Quotas are enforced during a pause, so their figures are kept right.
pub fn recounting(plane: &ControlPlane) -> Job {
    Job::queue("recounts", RECOUNTS, plane, recounts).even_when_paused()
}

async fn recounts(plane: ControlPlane) -> Result<Agenda, StoreError> {
    let turn = |tenant: Arc<Tenant>| {
        let usage = plane.gateway.usage();
        let name = format!("recount/{}", tenant.id);
        Turn::new(name, Some(tenant.id), move |_| async move { usage.recount_if_due(&tenant).await })
    };
    let usage = plane.gateway.usage();
    let turns = usage.tenants_with_quotas().into_iter().map(turn).collect();
    Ok(Agenda { turns, look_again_in: usage.recount_check_period() })
}
