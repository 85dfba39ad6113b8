//! Gives each duty a turn once an interval.

use postern_storage::control::StoreError;

use super::{duty::Duty, sweeper};
use crate::{
    ControlPlane,
    runner::{Agenda, Job, Leasing, Queue, Turn},
};

/// Most turns find nothing due, so a lease for each would cost more than the turn.
const QUEUE: Queue =
    Queue { places: 32, places_per_tenant: 2, leasing: Leasing::WholeQueue, looks_after_each_turn: false };

pub fn job(plane: &ControlPlane) -> Job {
    Job::queue("retention", QUEUE, plane, agenda)
}

async fn agenda(plane: ControlPlane) -> Result<Agenda, StoreError> {
    let turn = |duty: Duty| {
        let plane = plane.clone();
        Turn::new(duty.id.clone(), duty.tenant_id, move |_| async move { duty.sweep_if_due(&plane).await })
    };
    let turns = sweeper::duties(&plane).await?.into_iter().map(turn).collect();
    Ok(Agenda { turns, look_again_in: plane.settings.retention.interval })
}
