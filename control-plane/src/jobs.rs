//! All the work that the runner does in the background.

use std::time::Duration;

use postern_policy::ChangePermit;

use crate::{
    ControlPlane,
    accounts::limits::{Failures, KnownAddresses},
    audit,
    expiry::sweep,
    exports, key_uses,
    links::StoredSelection,
    mail, retention,
    runner::{Job, Stop},
    tasks::{Kinds, Task},
    usage,
    volumes::{TenantErasure, VolumeErasure},
};

const SWEEP_PERIOD: Duration = Duration::from_mins(5);

fn task_kinds() -> Kinds {
    Kinds::default().with::<VolumeErasure>().with::<TenantErasure>()
}

fn jobs(plane: &ControlPlane) -> impl Iterator<Item = Job> {
    let always = [
        task_kinds().job(plane),
        exports::job(plane),
        retention::job(plane),
        usage::warnings::job(plane),
        usage::upkeep::saving(plane),
        usage::upkeep::recounting(plane),
        key_uses::job(plane),
        Job::chore("expired records", plane, sweep_expired).even_when_paused().starting_after(SWEEP_PERIOD),
    ];
    let if_set_up = [mail::job(plane), exports::digest_job(plane), audit::retention::job(plane)];
    always.into_iter().chain(if_set_up.into_iter().flatten())
}

impl ControlPlane {
    /// Runs until [`Self::stop_jobs`] is called, or it is dropped. Every node of a cluster calls it.
    pub async fn run_jobs(self) {
        self.runner.run(Vec::from_iter(jobs(&self))).await;
    }

    /// Ends the background work for good. A mail on its way is noted as sent, and tasks save their place.
    pub async fn stop_jobs(&self) {
        self.runner.stop().await;
    }

    /// The same as [`Self::stop_jobs`].
    pub async fn finish_mail(&self) {
        self.stop_jobs().await;
    }
}

async fn sweep_expired(plane: ControlPlane, stop: Stop) -> Duration {
    let records = plane.records_for(&ChangePermit::OWN_WORK);
    let sweeps = async {
        tokio::try_join!(
            sweep::<Failures>(records),
            sweep::<KnownAddresses>(records),
            sweep::<retention::Sweep>(records),
            sweep::<mail::Outgoing>(records),
            sweep::<StoredSelection>(records),
            sweep::<exports::LastDigest>(records),
            sweep::<Task>(records)
        )
    };
    if let Some(Err(error)) = stop.run_until_cancelled(sweeps).await {
        tracing::warn!(%error, "expired records were not swept");
    }
    SWEEP_PERIOD
}
