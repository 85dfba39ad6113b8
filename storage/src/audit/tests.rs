//! The promises of the queue, over a sink that can be made to stall or fail.

use std::{
    net::{IpAddr, Ipv4Addr},
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst},
    },
    time::Duration,
};

use futures::FutureExt;
use tempfile::TempDir;

use super::{files::FileSink, samples::*, sink::Appended, *};

#[derive(Default)]
struct Faults {
    is_failing: AtomicBool,
    is_stalled: AtomicBool,
    appends: AtomicUsize,
}

fn faulty_log() -> (AuditLog, Arc<Faults>, TempDir) {
    let (folder, faults) = (TempDir::new().unwrap(), Arc::new(Faults::default()));
    let sink = Arc::new(FileSink::open(folder.path().to_owned(), ChainKey::generate()).unwrap().0);
    let (files, seen) = (sink.clone(), faults.clone());
    let append = move |run: &[u8]| {
        seen.appends.fetch_add(usize::from(!run.is_empty()), SeqCst);
        while seen.is_stalled.load(SeqCst) {
            std::thread::sleep(Duration::from_millis(1));
        }
        if seen.is_failing.load(SeqCst) {
            return Err(std::io::Error::from(std::io::ErrorKind::StorageFull).into());
        }
        files.append(run).map(Appended::committed)
    };
    (AuditLog::start(sink, append).unwrap(), faults, folder)
}

#[tokio::test]
async fn a_record_that_nobody_waits_for_is_committed_by_itself() {
    let (log, _, _folder) = faulty_log();
    log.admit().await.unwrap().record(&upload("a"));
    until(|| log.stats().committed == 1).await;
    assert_eq!(log.stats(), AuditStats { writable: true, committed: 1, queued: 0, lag: Duration::ZERO });
}

#[tokio::test]
async fn changes_that_arrive_during_a_commit_share_the_next() {
    let (log, faults, _folder) = faulty_log();
    let ticket = log.admit().await.unwrap();
    faults.is_stalled.store(true, SeqCst);
    let mut first = Box::pin(ticket.record(&upload("first")).durable());
    assert_eq!((&mut first).now_or_never(), None);
    until(|| faults.appends.load(SeqCst) == 1).await;

    let receipts: Vec<_> = (0..100).map(|_| ticket.record(&upload("next")).durable()).collect();
    faults.is_stalled.store(false, SeqCst);
    futures::future::try_join_all(receipts).await.unwrap();
    assert_eq!((first.await, faults.appends.load(SeqCst)), (Ok(()), 2));
}

#[tokio::test]
async fn writers_are_woken_whether_or_not_the_last_crowd_comes_back() {
    let (log, _, _folder) = faulty_log();
    let ticket = log.admit().await.unwrap();
    for crowd in [40, 1, 2, 40, 39, 41, 1] {
        let writers = (0..crowd).map(|_| tokio::spawn(ticket.record(&upload("a")).durable()));
        let all = tokio::time::timeout(Duration::from_secs(60), futures::future::try_join_all(writers));
        assert_eq!(all.await.unwrap().unwrap(), vec![Ok(()); crowd]);
        assert_eq!(log.stats().queued, 0);
    }
}

#[tokio::test]
async fn under_pressure_requests_wait_and_nothing_is_dropped() {
    let (log, faults, _folder) = faulty_log();
    let ticket = log.admit().await.unwrap();
    faults.is_stalled.store(true, SeqCst);
    ticket.record(&upload("first"));
    until(|| faults.appends.load(SeqCst) == 1).await;
    let (key, count) = ("k".repeat(1024), queue::PRESSURE_BYTES / 1024);
    (0..count).for_each(|_| drop(ticket.record(&upload(&key))));

    let mut admission = Box::pin(log.admit());
    assert!((&mut admission).now_or_never().is_none());
    faults.is_stalled.store(false, SeqCst);
    assert!(admission.await.is_ok());
    assert_eq!(log.verify().await.unwrap().records, count as u64 + 1);
}

#[tokio::test]
async fn an_unwritable_log_refuses_requests_and_then_recovers_with_every_record() {
    let (log, faults, _folder) = faulty_log();
    let ticket = log.admit().await.unwrap();
    ticket.record(&upload("before")).durable().await.unwrap();
    faults.is_failing.store(true, SeqCst);

    assert_eq!(ticket.record(&upload("refused")).durable().await, Err(AuditUnavailable));
    ticket.record(&upload("in flight"));
    assert!(log.admit().await.is_err());
    assert_eq!(uploaded(&log).await, ["before"]);

    faults.is_failing.store(false, SeqCst);
    until(|| log.stats().writable && log.stats().queued == 0).await;
    record_all(&log, [upload("after")]).await;
    assert_eq!(uploaded(&log).await, ["before", "refused", "in flight", "after"]);
}

#[tokio::test]
async fn a_flood_from_many_addresses_is_counted_in_few_records() {
    let (log, _, _folder) = faulty_log();
    let ticket = log.admit().await.unwrap();
    for number in 0..20_000 {
        let address = Some(IpAddr::V4(Ipv4Addr::from(number % 500)));
        ticket.record_anonymous(&Event { address, status: 403, ..upload("key") });
    }
    let records = matching(&log, &Filter::default()).await;
    assert_eq!(records.iter().map(|record| record.count).sum::<u64>(), 20_000);
    assert!((flood::BURST as usize..400).contains(&records.len()), "{}", records.len());
}

#[tokio::test]
async fn a_follower_gets_every_record_or_is_told_how_many_it_missed() {
    let (log, _, _folder) = faulty_log();
    let mut follower = log.follow();
    record_all(&log, [upload("a"), upload("b")]).await;
    let followed = follower.next().await.unwrap();
    assert_eq!((followed.records[0].key.as_deref(), followed.missed), (Some("a"), 0));

    let detail = "d".repeat(2048);
    record_all(&log, (0..10_000).map(|_| Event { detail: &detail, ..upload("c") })).await;
    log.shutdown().await.unwrap();
    let (mut received, mut missed) = (followed.records.len() as u64, 0);
    while let Some(followed) = follower.next().await {
        received += followed.records.len() as u64;
        missed += followed.missed;
    }
    assert!(missed > 0);
    assert_eq!(received + missed, 10_002);
    assert!(log.admit().await.is_err());
}
