//! The one runner of background work. It knows no feature: each hands it a [`Job`].
//!
//! A job is a *chore*, which every node repeats, or a *queue*, whose [`Turn`]s tenants take in rotation
//! and under leases. Either ends on a [`Stop`] signal, which a shutdown or the pause switch gives.

mod lineup;
mod pause;
mod queue;
#[cfg(test)]
mod tests;

use std::{collections::HashMap, panic::AssertUnwindSafe, sync::Arc, time::Duration};

use futures::{FutureExt, future::BoxFuture};
use parking_lot::Mutex;
use postern_storage::control::{Records, StoreError};
use tokio::{
    sync::Notify,
    task::JoinSet,
    time::{sleep, timeout},
};
use tokio_util::{sync::CancellationToken, task::TaskTracker};

pub use pause::PauseSwitch;
pub use queue::{Agenda, Leasing, Queue, Turn};

/// How long work is left alone after it failed, or another node had it.
const REST: Duration = Duration::from_secs(3);
const CHORE_GRACE: Duration = Duration::from_secs(5);

/// Cancelled when the work is to end. What has not ended after its job's grace is dropped.
pub type Stop = CancellationToken;

type Step<T> = Box<dyn Fn(Stop) -> BoxFuture<'static, T> + Send + Sync>;

#[derive(Clone)]
pub struct Runner(Arc<Shared>);

struct Shared {
    records: Records,
    pause: PauseSwitch,
    shutdown: Stop,
    running: TaskTracker,
    bells: Mutex<HashMap<&'static str, Arc<Notify>>>,
}

pub struct Job {
    name: &'static str,
    work: Work,
    heeds_pause: bool,
    delay: Duration,
    grace: Duration,
}

enum Work {
    Chore(Step<Duration>),
    Queue(Queue, Step<Result<Agenda, StoreError>>),
}

impl Job {
    /// `step` returns how long to wait before the next one.
    pub fn chore<C, F>(name: &'static str, context: &C, step: fn(C, Stop) -> F) -> Self
    where
        C: Clone + Send + Sync + 'static,
        F: Future<Output = Duration> + Send + 'static,
    {
        let context = context.clone();
        let work = Work::Chore(Box::new(move |stop| step(context.clone(), stop).boxed()));
        Self { name, work, heeds_pause: true, delay: Duration::ZERO, grace: CHORE_GRACE }
    }

    /// `look` finds what is due. A turn must check again: another node may just have taken it.
    pub fn queue<C, F>(name: &'static str, queue: Queue, context: &C, look: fn(C) -> F) -> Self
    where
        C: Clone + Send + Sync + 'static,
        F: Future<Output = Result<Agenda, StoreError>> + Send + 'static,
    {
        let context = context.clone();
        let work = Work::Queue(queue, Box::new(move |_| look(context.clone()).boxed()));
        Self { name, work, heeds_pause: true, delay: Duration::ZERO, grace: Duration::ZERO }
    }

    /// For bookkeeping, which touches no object and sends nothing.
    pub fn even_when_paused(self) -> Self {
        Self { heeds_pause: false, ..self }
    }

    pub fn starting_after(self, delay: Duration) -> Self {
        Self { delay, ..self }
    }

    /// Sets how long work may go on after the stop signal.
    pub fn with_grace(self, grace: Duration) -> Self {
        Self { grace, ..self }
    }
}

impl Runner {
    pub fn new(records: Records) -> Self {
        let shutdown = Stop::new();
        let pause = PauseSwitch::new(records.clone(), shutdown.clone());
        Self(Arc::new(Shared {
            records,
            pause,
            shutdown,
            running: TaskTracker::new(),
            bells: Mutex::default(),
        }))
    }

    /// Runs the jobs until [`Self::stop`] is called, or it is dropped.
    pub async fn run(&self, jobs: impl IntoIterator<Item = Job>) {
        let _running = self.0.running.token();
        let jobs: JoinSet<_> = jobs.into_iter().map(|job| self.clone().serve(job)).collect();
        tokio::join!(jobs.join_all(), self.0.shutdown.run_until_cancelled(self.0.pause.follow()));
    }

    /// Gives the stop signal, and waits until the work has ended and its leases are free.
    pub async fn stop(&self) {
        self.0.shutdown.cancel();
        self.0.running.close();
        // Freeing a lease needs the store, which may be away.
        _ = timeout(Duration::from_secs(12), self.0.running.wait()).await;
    }

    /// Has this node's queue of that name look for work now, rather than at its next time.
    pub fn wake(&self, job: &'static str) {
        self.bell(job).notify_one();
    }

    pub fn pause_switch(&self) -> &PauseSwitch {
        &self.0.pause
    }

    fn bell(&self, job: &'static str) -> Arc<Notify> {
        self.0.bells.lock().entry(job).or_default().clone()
    }

    async fn serve(self, job: Job) {
        let shutdown = &self.0.shutdown;
        shutdown.run_until_cancelled(sleep(job.delay)).await;
        while !shutdown.is_cancelled() {
            let stop = if job.heeds_pause { self.0.pause.until_running().await } else { shutdown.clone() };
            let shift = async {
                match &job.work {
                    Work::Chore(step) => repeat(step, &stop, job.grace).await,
                    Work::Queue(queue, look) => queue::serve(&self, &job, *queue, look, &stop).await,
                }
            };
            if AssertUnwindSafe(shift).catch_unwind().await.is_err() {
                tracing::error!(job = job.name, "a job panicked, and starts again");
                stop.run_until_cancelled(sleep(REST)).await;
            }
        }
    }
}

async fn repeat(step: &Step<Duration>, stop: &Stop, grace: Duration) {
    while !stop.is_cancelled()
        && let Some(wait) = within_grace(step(stop.clone()), stop, grace).await
    {
        stop.run_until_cancelled(sleep(wait)).await;
    }
}

/// Drops the work, and returns `None`, once it has gone on for `grace` after the stop signal.
pub async fn within_grace<T>(work: impl Future<Output = T>, stop: &Stop, grace: Duration) -> Option<T> {
    tokio::select! {
        biased;
        done = work => Some(done),
        () = stop.cancelled().then(|()| sleep(grace)) => None,
    }
}
