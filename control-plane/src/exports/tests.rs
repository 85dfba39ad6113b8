use chrono::TimeDelta;
use futures::future::join_all;
use postern_policy::{ChangePermit, Status as Standing, Timestamp, User};
use postern_storage::control::Batch;

use super::{
    attempt,
    changes::Delivered,
    export::{Compression, Due, Export, Failing, Handle, Place, Plan},
    run::{FileList, Run, Status, Trigger},
    schedule::Schedule,
    scheduler::{erase_runs, turn},
    state,
};
use crate::{
    failure::Failure,
    test_plane::{Shelf, TestPlane},
};

/// An export from `in/` to `out/` of one bucket.
struct Scene {
    plane: TestPlane,
    shelf: Shelf,
    handle: Handle,
}

fn at(time: &str) -> Timestamp {
    format!("2027-{time}:00Z").parse().unwrap()
}

impl Scene {
    async fn new(cron: &str, now: &str) -> Self {
        let plane = TestPlane::start(|_| ()).await;
        plane.set_time(at(now));
        let shelf = plane.shelf().await;
        let place = |prefix: &str| Place { bucket_id: shelf.bucket.id, prefix: prefix.to_owned() };
        let plan = Plan { source: place("in/"), destination: place("out/"), compression: Compression::None };
        let mut export = Export::new(&shelf.user, "nightly".to_owned(), plan, at(now));
        export.schedule = Schedule::parse(Some(cron), Some("Europe/Berlin"), at(now)).unwrap();
        export.skip_to(at(now));
        state::create(&plane, &ChangePermit::OWN_WORK, &export).await.unwrap();
        Self { plane, shelf, handle: export.handle }
    }

    async fn on_demand() -> Self {
        Self::new("", "01-01T00:00").await
    }

    async fn due(&self) -> Vec<Due> {
        let index = self.plane.records().all::<Due>("").await.unwrap().into_iter();
        index.map(|stored| stored.record).filter(|due| due.at <= self.plane.settings.clock.now()).collect()
    }

    async fn work(&self) {
        while let Some(due) = self.due().await.pop() {
            assert!(attend(&self.plane, due).await);
        }
    }

    async fn work_at(&self, time: Timestamp) {
        self.plane.set_time(time);
        self.work().await;
    }

    async fn step<T>(&self, step: impl Fn(&mut state::State<'_>) -> T) -> T {
        state::change(&self.plane, &ChangePermit::OWN_WORK, self.handle, |state| Ok(step(state)))
            .await
            .unwrap()
    }

    async fn run_now(&self) -> Run {
        self.step(|state| state.request_run()).await;
        self.work().await;
        self.runs().await.pop().unwrap()
    }

    /// Oldest first.
    async fn runs(&self) -> Vec<Run> {
        let runs = self.plane.records().all::<Run>(&self.handle.run_records()).await.unwrap();
        runs.into_iter().rev().map(|stored| stored.record).collect()
    }

    async fn starts_between(&self, from: &str, to: &str) -> Vec<Timestamp> {
        let times = std::iter::successors(Some(at(from)), |time| Some(*time + TimeDelta::minutes(10)));
        for time in times.take_while(|time| *time <= at(to)) {
            self.work_at(time).await;
        }
        self.runs().await.iter().filter_map(|run| run.started_at).collect()
    }
}

#[tokio::test]
async fn a_nightly_export_runs_once_on_the_night_that_skips_its_time() {
    let scene = Scene::new("30 2 * * *", "03-27T00:00").await;
    let starts = scene.starts_between("03-27T00:00", "03-29T12:00").await;
    assert_eq!(starts, ["03-27T01:30", "03-28T01:00", "03-29T00:30"].map(at));
}

#[tokio::test]
async fn a_nightly_export_runs_once_on_the_night_that_repeats_its_time() {
    let scene = Scene::new("30 2 * * *", "10-30T00:00").await;
    let starts = scene.starts_between("10-30T00:00", "11-01T12:00").await;
    assert_eq!(starts, ["10-30T00:30", "10-31T00:30", "11-01T01:30"].map(at));
}

#[tokio::test]
async fn slots_missed_during_downtime_make_one_run() {
    let scene = Scene::new("@hourly", "01-01T00:10").await;
    scene.shelf.write("in/a", "1").await;
    let starts = scene.starts_between("01-09T07:20", "01-09T08:10").await;
    assert_eq!(starts, ["01-09T07:20", "01-09T08:00"].map(at));
    let runs = scene.runs().await;
    assert!(runs.iter().all(|run| (run.status, run.trigger) == (Status::Succeeded, Trigger::Schedule)));
    assert_eq!(scene.shelf.keys("out/").await, ["out/a"]);
}

#[tokio::test]
async fn slots_pass_without_a_run_while_the_export_is_paused_or_its_owner_disabled() {
    let scene = Scene::new("@hourly", "01-01T00:10").await;
    let pause = |paused| {
        move |state: &mut state::State<'_>| {
            state.export.paused = paused;
            state.export.skip_to(state.now);
        }
    };
    scene.step(pause(true)).await;
    scene.work_at(at("01-01T05:30")).await;
    scene.step(pause(false)).await;
    scene.plane.put(&User { status: Standing::Disabled, ..User::clone(&scene.shelf.user) }).await;
    scene.work_at(at("01-01T06:30")).await;
    scene.plane.put(&*scene.shelf.user).await;
    assert_eq!(scene.starts_between("01-01T06:40", "01-01T07:10").await, [at("01-01T07:00")]);
}

#[tokio::test]
async fn failed_attempts_back_off_and_two_failed_runs_mark_the_export_until_one_succeeds() {
    let scene = Scene::on_demand().await;
    for failing in [0, 1] {
        scene.step(|state| state.request_run()).await;
        let mut waits = Vec::new();
        loop {
            let run = scene.step(|state| state.begin_attempt()).await.unwrap();
            scene.step(|state| state.end_attempt(&run, Some(Failure::passing("SlowDown", "")))).await;
            let Some(next) = scene.runs().await.pop().unwrap().next_attempt_at else { break };
            waits.push((next - scene.plane.settings.clock.now()).num_seconds());
            scene.plane.set_time(next - TimeDelta::seconds(1));
            assert_eq!(scene.step(|state| state.begin_attempt()).await, None);
            scene.plane.set_time(next);
        }
        assert_eq!(waits, [5, 15, 45, 135]);
        assert_eq!(scene.plane.export_figures().await.failing.unwrap(), failing);
    }
    assert_eq!(scene.run_now().await.status, Status::Succeeded);
    assert_eq!(scene.plane.count::<Failing>().await, 0);
}

#[tokio::test]
async fn requests_during_a_run_make_one_more_that_starts_after_it() {
    let scene = Scene::on_demand().await;
    scene.step(|state| state.request_run()).await;
    let first = scene.step(|state| state.begin_attempt()).await.unwrap();
    for _ in 0..3 {
        assert_eq!(scene.step(|state| state.request_run()).await.number, 2);
    }
    let statuses = async || scene.runs().await.iter().map(|run| run.status).collect::<Vec<_>>();
    assert_eq!(statuses().await, [Status::Running, Status::Queued]);
    scene.step(|state| state.end_attempt(&first, None)).await;
    scene.work().await;
    assert_eq!(statuses().await, [Status::Succeeded; 2]);
}

#[tokio::test]
async fn of_several_nodes_that_find_a_slot_due_one_runs_it() {
    let scene = Scene::new("@hourly", "01-01T00:10").await;
    scene.shelf.write("in/a", "1").await;
    scene.plane.set_time(at("01-01T01:00"));
    let due = scene.due().await[0];
    join_all((0..4).map(|_| attend(&scene.plane, due))).await;
    attend(&scene.plane, due).await;
    let runs = scene.runs().await;
    assert_eq!(
        runs.iter().map(|run| (run.status, run.attempts)).collect::<Vec<_>>(),
        [(Status::Succeeded, 1)]
    );
}

#[tokio::test]
async fn an_attempt_that_was_taken_over_can_neither_copy_nor_end_the_run() {
    let scene = Scene::on_demand().await;
    scene.shelf.write("in/a", "1").await;
    scene.step(|state| state.request_run()).await;
    let (stale, export) = scene.step(|state| (state.begin_attempt().unwrap(), state.export.clone())).await;
    scene.step(|state| state.begin_attempt()).await;
    assert_eq!(attempt::make(&scene.plane, &export, &stale).await.unwrap_err().code, "Stopped");
    assert_eq!(scene.step(|state| state.end_attempt(&stale, None)).await, None);
    assert!(scene.shelf.keys("out/").await.is_empty());
}

#[tokio::test]
async fn a_file_that_arrived_just_before_a_crash_is_counted_once_and_not_written_again() {
    let scene = Scene::on_demand().await;
    scene.shelf.write("in/a", "1").await;
    scene.step(|state| state.request_run()).await;
    let (run, export) = scene.step(|state| (state.begin_attempt().unwrap(), state.export.clone())).await;
    attempt::make(&scene.plane, &export, &run).await.unwrap();
    let mut lost_checkpoint = Batch::new();
    lost_checkpoint.put(&run).delete::<Delivered>(&format!("{}/a", scene.handle));
    scene.plane.records_for(&ChangePermit::OWN_WORK).commit(lost_checkpoint).await.unwrap();
    let written = scene.shelf.list("out/").await[0].modified;
    // Some stores keep times in whole seconds.
    tokio::time::sleep(std::time::Duration::from_secs(1)).await;

    scene.shelf.write("in/b", "22").await;
    scene.work().await;
    let run = scene.runs().await.pop().unwrap();
    assert_eq!((run.attempts, run.counts.files_copied, run.counts.bytes_copied), (2, 2, 3));
    assert_eq!(scene.shelf.list("out/").await[0].modified, written);
}

#[tokio::test]
async fn a_deleted_file_is_forgotten_and_is_new_when_it_comes_back() {
    let scene = Scene::on_demand().await;
    for key in ["in/a", "in/b", "in/c"] {
        scene.shelf.write(key, "1").await;
    }
    scene.run_now().await;
    for key in ["in/a", "in/c"] {
        scene.shelf.session.delete(&scene.shelf.bucket, key).await.unwrap();
    }
    assert_eq!(scene.run_now().await.counts.files_copied, 0);
    scene.shelf.write("in/a", "1").await;
    let counts = scene.run_now().await.counts;
    assert_eq!((counts.files_copied, counts.files_unchanged), (1, 1));
    assert_eq!(scene.plane.count::<Delivered>().await, 2);
}

#[tokio::test]
async fn old_runs_go_with_their_lists() {
    let scene = Scene::on_demand().await;
    for version in ["1", "2", "3"] {
        scene.shelf.write("in/a", version).await;
        scene.run_now().await;
    }
    erase_runs(scene.plane.records_for(&ChangePermit::OWN_WORK), scene.handle, 2).await.unwrap();
    assert_eq!(scene.runs().await.iter().map(|run| run.number).collect::<Vec<_>>(), [3]);
    assert_eq!(scene.plane.count::<FileList>().await, 1);
}

#[tokio::test]
async fn deleting_a_user_leaves_no_record_of_their_exports() {
    let scene = Scene::new("@daily", "01-01T00:00").await;
    scene.shelf.write("in/a", "1").await;
    scene.run_now().await;
    let kinds = async || {
        let kinds = scene.plane.records_for(&ChangePermit::OWN_WORK).store().kinds().await.unwrap();
        kinds.into_iter().filter(|kind| kind.starts_with("export")).count()
    };
    assert_eq!(kinds().await, 5);
    crate::user_admin::deletion::delete(&scene.plane, &ChangePermit::OWN_WORK, scene.handle.user_id)
        .await
        .unwrap();
    scene.work().await;
    assert_eq!(kinds().await, 0);
}

/// As a node does it, under the export's lease.
async fn attend(plane: &crate::ControlPlane, due: Due) -> bool {
    let leases = Some(plane.records_for(&ChangePermit::OWN_WORK).clone());
    turn(plane.clone(), due).take(leases, Default::default(), Default::default()).await
}
