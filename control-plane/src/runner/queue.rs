//! Looks for work that is due, and gives it turns.

use std::{collections::HashMap, fmt::Display, sync::Arc, time::Duration};

use futures::{FutureExt, future::BoxFuture};
use postern_policy::TenantId;
use postern_storage::control::{Lease, Records, StoreError};
use tokio::{
    sync::Notify,
    task::JoinSet,
    time::{Instant, sleep_until},
};

use super::{Job, REST, Runner, Step, Stop, lineup::Lineup, within_grace};

/// However much is due and however often the queue is woken, looking takes a small part of the time.
const WAIT_PER_LOOK: u32 = 4;

#[derive(Clone, Copy)]
pub struct Queue {
    /// How many turns one node works on at once.
    pub places: usize,
    /// One tenant gets half of the places at most, whatever this says.
    pub places_per_tenant: usize,
    pub leasing: Leasing,
    /// For work that one turn can make due. A turn must then leave its own work no longer due.
    pub looks_after_each_turn: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Leasing {
    /// One node at a time works through the queue, under a lease with the job's name.
    WholeQueue,
    /// Nodes share the turns, each under a lease with its name.
    EachTurn,
    /// The work keeps other nodes out by itself.
    Unneeded,
}

pub struct Agenda {
    /// All that is due, oldest first, with what is under way.
    pub turns: Vec<Turn>,
    pub look_again_in: Duration,
}

pub struct Turn {
    pub(super) name: String,
    pub(super) tenant: Option<TenantId>,
    pub(super) is_urgent: bool,
    work: Box<dyn FnOnce(Stop) -> BoxFuture<'static, Result<(), String>> + Send>,
}

impl Turn {
    /// An error is logged, and the turn rests for a moment before it is offered again.
    pub fn new<F, E>(
        name: impl Into<String>,
        tenant: Option<TenantId>,
        work: impl FnOnce(Stop) -> F + Send + 'static,
    ) -> Self
    where
        F: Future<Output = Result<(), E>> + Send + 'static,
        E: Display,
    {
        let work = |stop| work(stop).map(|done| done.map_err(|error| error.to_string())).boxed();
        Self { name: name.into(), tenant, is_urgent: false, work: Box::new(work) }
    }

    /// An urgent turn goes before every tenant's others.
    pub fn urgent_if(self, is_urgent: bool) -> Self {
        Self { is_urgent, ..self }
    }

    /// Does the work, under a lease in `leases` if given. False if it is still to do.
    pub async fn take(self, leases: Option<Records>, stop: Stop, grace: Duration) -> bool {
        let work = within_grace(async { (self.work)(stop.clone()).await }, &stop, grace);
        let outcome = match leases {
            Some(records) => (Lease::new(records, &self.name).run(work).await)
                .map_or_else(|error| Some(Err(error.to_string())), Option::flatten),
            None => work.await,
        };
        if let Some(Err(cause)) = &outcome {
            tracing::warn!(work = self.name, cause, "background work will be taken up again");
        }
        outcome == Some(Ok(()))
    }
}

/// A queue on this node, from a start or a resumption to the next stop signal.
struct Shift<'a> {
    runner: &'a Runner,
    job: &'a Job,
    queue: Queue,
    look: &'a Step<Result<Agenda, StoreError>>,
    stop: &'a Stop,
    bell: Arc<Notify>,
    next_look: Instant,
    earliest_look: Instant,
    resting: HashMap<String, Instant>,
}

pub(super) async fn serve(
    runner: &Runner,
    job: &Job,
    queue: Queue,
    look: &Step<Result<Agenda, StoreError>>,
    stop: &Stop,
) {
    let (bell, now, resting) = (runner.bell(job.name), Instant::now(), HashMap::new());
    let mut shift =
        Shift { runner, job, queue, look, stop, bell, next_look: now, earliest_look: now, resting };
    loop {
        tokio::select! {
            biased;
            () = stop.cancelled() => return,
            () = shift.bell.notified() => shift.look_soon(),
            () = sleep_until(shift.next_look) => shift.look_and_work().await,
        }
    }
}

impl Shift<'_> {
    /// Takes a lease only when there is work, so that an idle node writes nothing.
    async fn look_and_work(&mut self) {
        let due = self.due().await;
        if due.is_empty() {
            return;
        }
        if self.queue.leasing != Leasing::WholeQueue {
            return self.work_through(due).await;
        }
        let lease = Lease::new(self.runner.0.records.clone(), self.job.name);
        if let Err(error) = lease.run(self.work_through(due)).await {
            tracing::warn!(job = self.job.name, %error, "a job's lease was not taken");
        }
    }

    /// Goes on looking meanwhile, so that work that falls due need not wait for the slowest turn.
    async fn work_through(&mut self, due: Vec<Turn>) {
        let mut lineup = Lineup::new(self.queue.places, self.queue.places_per_tenant);
        let (mut crew, mut names) = (JoinSet::new(), HashMap::new());
        let leases = (self.queue.leasing == Leasing::EachTurn).then(|| self.runner.0.records.clone());
        lineup.refresh(due);
        loop {
            while !self.stop.is_cancelled()
                && let Some(turn) = lineup.begin()
            {
                let name = turn.name.clone();
                names.insert(
                    crew.spawn(turn.take(leases.clone(), self.stop.clone(), self.job.grace)).id(),
                    name,
                );
            }
            let may_look = lineup.free_places() > 0 && !self.stop.is_cancelled();
            tokio::select! {
                biased;
                ended = crew.join_next_with_id() => {
                    let Some(ended) = ended else { return };
                    let (task, is_done) = ended.unwrap_or_else(|panic| (panic.id(), false));
                    let name = names.remove(&task).unwrap_or_default();
                    lineup.end(&name);
                    self.note_end(name, is_done);
                }
                () = self.bell.notified() => self.look_soon(),
                () = sleep_until(self.next_look), if may_look => {}
            }
            if lineup.free_places() > 0 && self.next_look <= Instant::now() {
                lineup.refresh(self.due().await);
            }
        }
    }

    async fn due(&mut self) -> Vec<Turn> {
        let began = Instant::now();
        let look = async {
            let agenda = (self.look)(self.stop.clone()).await?;
            // Read afterwards, so that no node starts what was asked for after a pause.
            if self.job.heeds_pause && !agenda.turns.is_empty() {
                self.runner.0.pause.read().await?;
            }
            Ok::<_, StoreError>(agenda)
        };
        let Some(looked) = self.stop.run_until_cancelled(look).await else { return Vec::new() };
        let Agenda { mut turns, look_again_in } = looked.unwrap_or_else(|error| {
            tracing::warn!(job = self.job.name, %error, "the work that is due was not read");
            Agenda { turns: Vec::new(), look_again_in: REST }
        });
        let now = Instant::now();
        self.earliest_look = now + ((now - began) * WAIT_PER_LOOK).min(REST);
        self.next_look = self.earliest_look.max(now + look_again_in);
        self.resting.retain(|_, until| *until > now);
        turns.retain(|turn| !self.resting.contains_key(&turn.name));
        turns
    }

    fn note_end(&mut self, name: String, is_done: bool) {
        if !is_done {
            self.resting.insert(name, Instant::now() + REST);
        } else if self.queue.looks_after_each_turn {
            self.look_soon();
        }
    }

    fn look_soon(&mut self) {
        self.next_look = self.earliest_look;
    }
}
