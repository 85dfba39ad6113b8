use std::{
    future::pending,
    sync::atomic::{AtomicUsize, Ordering::SeqCst},
};

use postern_policy::{ChangePermit, TenantId};
use postern_storage::control::{Lease, RedbStore};
use tempfile::TempDir;

use super::*;
use crate::test_plane::eventually;

const SOON: Duration = Duration::from_millis(10);
const QUEUE: Queue =
    Queue { places: 4, places_per_tenant: 4, leasing: Leasing::EachTurn, looks_after_each_turn: false };

type Count = Arc<AtomicUsize>;

fn store() -> (Records, TempDir) {
    let folder = tempfile::tempdir().unwrap();
    (Records::new(Arc::new(RedbStore::open(&folder.path().join("control")).unwrap())), folder)
}

fn start(records: &Records, jobs: Vec<Job>) -> Runner {
    let runner = Runner::new(records.clone());
    let running = runner.clone();
    tokio::spawn(async move { running.run(jobs).await });
    runner
}

fn counting(count: &Count) -> Job {
    Job::chore("counting", count, |count, _| async move {
        count.fetch_add(1, SeqCst);
        SOON
    })
}

/// One turn that never ends by itself.
fn hanging(begun: &Count) -> Job {
    Job::queue("hanging", QUEUE, begun, |begun| async move {
        let turn = Turn::new("hanging/1", None, move |_| {
            begun.fetch_add(1, SeqCst);
            pending::<Result<(), String>>()
        });
        Ok(Agenda { turns: vec![turn], look_again_in: SOON })
    })
}

async fn reaches(count: &Count, least: usize) {
    eventually(async || count.load(SeqCst) >= least).await;
}

#[tokio::test]
async fn a_pause_holds_jobs_on_another_node_but_not_its_bookkeeping() {
    let ((records, _folder), held, kept) = (store(), Count::default(), Count::default());
    let elsewhere = Runner::new(records.clone());
    let since = elsewhere.pause_switch().set(&ChangePermit::OWN_WORK, true).await.unwrap();
    assert_eq!(elsewhere.pause_switch().set(&ChangePermit::OWN_WORK, true).await.unwrap(), since);

    start(&records, vec![counting(&held), hanging(&held), counting(&kept).even_when_paused()]);
    reaches(&kept, 10).await;
    assert_eq!(held.load(SeqCst), 0);

    assert_eq!(elsewhere.pause_switch().set(&ChangePermit::OWN_WORK, false).await.unwrap(), None);
    reaches(&held, 3).await;
}

#[tokio::test]
async fn a_turn_is_one_nodes_until_that_node_stops() {
    let ((records, _folder), here, there, ticks) =
        (store(), Count::default(), Count::default(), Count::default());
    let first = start(&records, vec![hanging(&here)]);
    reaches(&here, 1).await;
    start(&records, vec![hanging(&there), counting(&ticks)]);
    reaches(&ticks, 10).await;
    assert_eq!((here.load(SeqCst), there.load(SeqCst)), (1, 0));

    first.stop().await;
    reaches(&there, 1).await;
}

#[tokio::test]
async fn a_pause_ends_a_turn_under_way_and_frees_its_lease() {
    let ((records, _folder), begun) = (store(), Count::default());
    let runner = start(&records, vec![hanging(&begun)]);
    reaches(&begun, 1).await;
    runner.pause_switch().set(&ChangePermit::OWN_WORK, true).await.unwrap();
    let lease = Lease::new(records, "hanging/1");
    eventually(async || lease.run(async {}).await.unwrap().is_some()).await;
}

#[tokio::test]
async fn a_tenant_has_turn_after_turn_while_anothers_all_hang() {
    let ((records, _folder), served) = (store(), Count::default());
    let queue = Queue { leasing: Leasing::WholeQueue, ..QUEUE };
    let context = (served.clone(), TenantId::random());
    let job = Job::queue("mixed", queue, &context, |(served, stuck)| async move {
        let hang =
            |number: u8| Turn::new(number.to_string(), Some(stuck), |_| pending::<Result<(), String>>());
        let mut turns: Vec<_> = (0..20).map(hang).collect();
        turns.push(Turn::new("quick", None, move |_| async move {
            served.fetch_add(1, SeqCst);
            Ok::<_, String>(())
        }));
        Ok(Agenda { turns, look_again_in: SOON })
    });
    start(&records, vec![job]);
    reaches(&served, 3).await;
}

#[tokio::test]
async fn stopping_waits_for_work_that_ends_within_its_grace() {
    let ((records, _folder), steps) = (store(), Count::default());
    let job = Job::chore("tidy", &steps, |steps, stop| async move {
        steps.fetch_add(1, SeqCst);
        stop.cancelled().await;
        sleep(SOON).await;
        steps.fetch_add(1, SeqCst);
        SOON
    });
    let runner = start(&records, vec![job]);
    reaches(&steps, 1).await;
    runner.stop().await;
    assert_eq!(steps.load(SeqCst), 2);
}
