use chrono::{TimeDelta, Utc};
use postern_policy::{ChangePermit, TenantId};
use postern_storage::control::{Batch, StoreError};
use serde::Deserialize;
use serde_json::{Value, json};
use tokio::task::JoinHandle;

use super::{task::Status, *};
use crate::{
    expiry,
    runner::{Runner, Stop},
    test_plane::{TestPlane, eventually},
};

#[derive(Serialize, Deserialize)]
enum Script {
    /// Takes five steps, and on the way from the start waits after two for the stop signal.
    Climb,
    Fail {
        passing: bool,
    },
    Panic,
}

impl Kind for Script {
    const NAME: &'static str = "script";

    async fn run(self, _: &ControlPlane, context: &Context) -> Result<Value, Failure> {
        match self {
            Self::Fail { passing } => {
                return Err(Failure { passing, ..Failure::lasting("Broken", "It broke.") });
            }
            Self::Panic => panic!("as scripted"),
            Self::Climb => {}
        }
        let start: u64 = context.state()?;
        for step in start + 1..=5 {
            if (start, step) == (0, 3) {
                context.stop().cancelled().await;
            }
            context.add("steps", 1);
            context.save(&step).await?;
        }
        Ok(json!({"resumedAt": start, "steps": context.count("steps")}))
    }
}

fn start_node(plane: &ControlPlane) -> (Runner, JoinHandle<()>) {
    let (runner, job) = (
        Runner::new(plane.records_for(&ChangePermit::OWN_WORK).clone()),
        Kinds::default().with::<Script>().job(plane),
    );
    let running = runner.clone();
    (runner, tokio::spawn(async move { running.run([job]).await }))
}

async fn enqueue(plane: &ControlPlane, task: Task) -> TaskId {
    let mut batch = Batch::new();
    task.enqueue(&mut batch);
    plane.records_for(&ChangePermit::OWN_WORK).commit(batch).await.unwrap();
    task.id
}

async fn scripted(script: Script) -> (TestPlane, TaskId) {
    let plane = TestPlane::start(|_| {}).await;
    let id = enqueue(&plane, Task::new(&plane, &script, None).unwrap()).await;
    (plane, id)
}

async fn once(plane: &ControlPlane, id: TaskId, holds: impl Fn(&Task) -> bool) -> Task {
    let read = async || Task::find(plane.records(), id).await.unwrap().unwrap();
    eventually(async || holds(&read().await)).await;
    read().await
}

#[tokio::test]
async fn a_stopped_task_is_queued_again_and_resumes_on_another_node() {
    let (plane, id) = scripted(Script::Climb).await;
    let (first, _) = start_node(&plane);
    assert_eq!(once(&plane, id, |task| task.progress.get("steps") == Some(&2)).await.status, Status::Running);

    first.stop().await;
    let stopped = once(&plane, id, |_| true).await;
    assert_eq!((stopped.status, stopped.failure), (Status::Queued, None));

    start_node(&plane);
    let done = once(&plane, id, Task::is_finished).await;
    assert_eq!((done.status, done.result), (Status::Succeeded, Some(json!({"resumedAt": 3, "steps": 5}))));
    assert_eq!(plane.count::<task::Unfinished>().await, 0);
}

#[tokio::test]
async fn a_task_whose_node_died_resumes_from_its_last_save() {
    let (plane, id) = scripted(Script::Climb).await;
    let (_, node) = start_node(&plane);
    once(&plane, id, |task| task.progress.get("steps") == Some(&2)).await;

    node.abort();
    start_node(&plane);
    let done = once(&plane, id, Task::is_finished).await;
    assert_eq!((done.attempts, done.result), (2, Some(json!({"resumedAt": 2, "steps": 5}))));
}

#[tokio::test]
async fn a_node_that_lost_its_task_saves_nothing() {
    let (plane, id) = scripted(Script::Climb).await;
    let stored = plane.records().get::<Task>(&id.0.to_string()).await.unwrap().unwrap();
    let [old, new] = [(); 2].map(|()| {
        Context::new(plane.records_for(&ChangePermit::OWN_WORK).clone(), stored.clone(), Stop::new())
    });
    new.save(&1).await.unwrap();
    assert!(matches!(old.write(Task::put_back).await, Err(StoreError::Conflict { .. })));
}

#[tokio::test]
async fn only_passing_failures_are_tried_again_and_only_a_few_times() {
    for (script, attempts, code) in [
        (Script::Fail { passing: false }, 1, "Broken"),
        (Script::Fail { passing: true }, 5, "Broken"),
        (Script::Panic, 5, "InternalError"),
    ] {
        let (plane, id) = scripted(script).await;
        let (runner, _) = start_node(&plane);
        let hurry = |task: &Task| {
            task.next_attempt_at.inspect(|at| plane.set_time(*at));
            runner.wake(worker::JOB);
            task.is_finished()
        };
        let task = once(&plane, id, hurry).await;
        assert_eq!(
            (task.status, task.attempts, &*task.failure.unwrap().code),
            (Status::Failed, attempts, code)
        );
    }
}

#[tokio::test]
async fn a_tenants_records_hold_its_users_tasks_but_not_the_administrators_about_it() {
    let (plane, tenant) = (TestPlane::start(|_| {}).await, TenantId::random());
    let new = || Task::new(&plane, &Script::Climb, Some(tenant)).unwrap();
    let owned = enqueue(&plane, new().owned_by(&plane.user_in(tenant).await)).await;
    enqueue(&plane, new()).await;

    let seen = plane.records_for(&ChangePermit::OWN_WORK).within(tenant).all::<Task>("").await.unwrap();
    assert_eq!(seen.iter().map(|stored| stored.record.id).collect::<Vec<_>>(), [owned]);
}

#[tokio::test]
async fn a_task_expires_a_month_after_it_has_finished() {
    let plane = TestPlane::start(|_| {}).await;
    plane.set_time(Utc::now() - TimeDelta::days(90));
    let mut kept = Vec::new();
    for days_ago in [None, Some(29), Some(31)] {
        let mut task = Task::new(&plane, &Script::Climb, None).unwrap();
        days_ago.inspect(|days| task.end_attempt(Ok(Value::Null), Utc::now() - TimeDelta::days(*days)));
        kept.push(enqueue(&plane, task).await);
    }
    expiry::sweep::<Task>(plane.records_for(&ChangePermit::OWN_WORK)).await.unwrap();

    let left = plane.records().all::<Task>("").await.unwrap();
    assert_eq!(left.iter().map(|stored| stored.record.id).collect::<Vec<_>>(), kept[..2]);
}
