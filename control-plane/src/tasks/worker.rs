//! Finds the tasks that are due, and makes an attempt at each.

use std::{collections::HashMap, panic::AssertUnwindSafe, sync::Arc, time::Duration};

use futures::{FutureExt, future::BoxFuture};
use postern_policy::ChangePermit;
use postern_storage::control::{Batch, StoreError, Stored};
use serde_json::Value;

use super::{Context, Kind, Task, TaskId, task::Unfinished};
use crate::{
    ControlPlane,
    failure::Failure,
    runner::{Agenda, Job, Leasing, Queue, Stop, Turn, within_grace},
};

pub(super) const JOB: &str = "tasks";
const QUEUE: Queue =
    Queue { places: 8, places_per_tenant: 2, leasing: Leasing::EachTurn, looks_after_each_turn: false };
const POLL: Duration = Duration::from_secs(1);
/// How long a task has to reach its next save after the stop signal.
const LAST_STEP: Duration = Duration::from_secs(3);

type Run = for<'a> fn(Value, &'a ControlPlane, &'a Context) -> BoxFuture<'a, Result<Value, Failure>>;

/// The kinds that this node can run. It leaves others to a node of a newer release.
#[derive(Default)]
pub struct Kinds(HashMap<&'static str, Run>);

impl Kinds {
    pub fn with<K: Kind>(mut self) -> Self {
        self.0.insert(K::NAME, |input, plane, context| {
            Box::pin(async move {
                let kind: K = serde_json::from_value(input).map_err(Failure::internal)?;
                kind.run(plane, context).await
            })
        });
        self
    }

    pub fn job(self, plane: &ControlPlane) -> Job {
        Job::queue(JOB, QUEUE, &(plane.clone(), Arc::new(self)), due).with_grace(2 * LAST_STEP)
    }
}

async fn due((plane, kinds): (ControlPlane, Arc<Kinds>)) -> Result<Agenda, StoreError> {
    let (now, mut turns) = (plane.settings.clock.now(), Vec::new());
    let offer = |Stored { record, .. }: Stored<Unfinished>| {
        if let Some(&run) = kinds.0.get(record.kind.as_str())
            && record.not_before.is_none_or(|at| at <= now)
        {
            let (plane, id) = (plane.clone(), record.id);
            let name = format!("task/{}", id.0);
            turns.push(Turn::new(name, record.tenant_id, move |stop| attempt(plane, id, run, stop)));
        }
    };
    plane.records().for_each("", offer).await?;
    Ok(Agenda { turns, look_again_in: POLL })
}

async fn attempt(plane: ControlPlane, id: TaskId, run: Run, stop: Stop) -> Result<(), StoreError> {
    let (records, clock, key) =
        (plane.records_for(&ChangePermit::OWN_WORK), &plane.settings.clock, id.0.to_string());
    let Some(stored) = records.get::<Task>(&key).await? else {
        let mut batch = Batch::new();
        batch.delete::<Unfinished>(&key);
        return records.commit(batch).await.map(drop);
    };
    if !stored.record.is_due(clock.now()) {
        return Ok(());
    }
    let input = stored.record.input.clone();
    let context = Context::new(records.clone(), stored, stop.clone());
    context.write(|task| task.begin_attempt(clock.now())).await?;

    let work = AssertUnwindSafe(run(input, &plane, &context)).catch_unwind();
    let outcome = within_grace(work, &stop, LAST_STEP).await;
    match outcome.map(|ended| ended.unwrap_or_else(|_| Err(Failure::internal("a task panicked")))) {
        Some(Err(failure)) if failure.passing && stop.is_cancelled() => context.write(Task::put_back).await,
        None => context.write(Task::put_back).await,
        Some(outcome) => {
            if let Err(failure) = &outcome {
                tracing::warn!(task = key, code = failure.code, "an attempt at a task failed");
            }
            context.write(|task| task.end_attempt(outcome, clock.now())).await
        }
    }
}
