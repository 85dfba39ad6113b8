use std::{fs, time::Duration};

use postern_policy::{Connection, Target};
use tempfile::TempDir;

use super::*;
use crate::{
    audit::{AuditLog, AuditUnavailable, Event, Record, samples::*, verify_archive},
    catalog::Catalog,
    control::{PostgresStore, Records},
    postgres::test_server::TestDatabase,
};

const DAY: u64 = 86_400;

struct Cluster {
    test: TestDatabase,
    key: ChainKey,
    folder: TempDir,
}

impl Cluster {
    async fn new() -> Self {
        Self { test: TestDatabase::new().await, key: ChainKey::generate(), folder: TempDir::new().unwrap() }
    }

    async fn node(&self, name: &str) -> AuditLog {
        self.node_on(self.test.connect().await, name).await
    }

    async fn node_on(&self, database: Database, name: &str) -> AuditLog {
        AuditLog::open_in_database(database, &self.folder.path().join(name), self.key.clone()).await.unwrap()
    }

    async fn run(&self, sql: &str) {
        self.test.connect().await.dedicated().await.unwrap().batch_execute(sql).await.unwrap();
    }
}

async fn problems(log: &AuditLog) -> String {
    log.verify().await.unwrap().problems.join("\n")
}

#[tokio::test]
async fn every_field_comes_back_and_any_text_is_accepted() {
    let (cluster, event) = (Cluster::new().await, full());
    let log = cluster.node("a").await;
    record_all(&log, [event, upload("nul\0byte")]).await;
    let records = matching(&log, &Filter::default()).await;
    assert_eq!(records[0].key.as_deref(), Some("nul\x1abyte"));
    assert_eq!(records[1], Record::new(records[0].node.as_deref(), 0, &event));
    assert_eq!(problems(&log).await, "");
}

#[tokio::test]
async fn queries_span_nodes_and_days() {
    let cluster = Cluster::new().await;
    let (one, other) = (cluster.node("a").await, cluster.node("b").await);
    let events: Vec<_> = (0..2500).map(|number| varied(number, 100)).collect();
    let (even, odd) = (events.iter().copied().step_by(2), events.iter().copied().skip(1).step_by(2));
    tokio::join!(record_all(&one, even), record_all(&other, odd));
    assert_queries_agree(&one, &events).await;
    let verification = other.verify().await.unwrap();
    assert_eq!((verification.records, verification.chains.len(), verification.problems), (2500, 2, vec![]));
}

#[tokio::test]
async fn pages_do_not_skip_records_of_one_instant() {
    let cluster = Cluster::new().await;
    let nodes = [cluster.node("a").await, cluster.node("b").await];
    for node in &nodes {
        record_all(node, [full(); 400]).await;
    }
    assert_eq!(matching(&nodes[0], &Filter::default()).await.len(), 800);
}

#[tokio::test]
async fn tampering_with_rows_is_found() {
    let cluster = Cluster::new().await;
    let log = cluster.node("a").await;
    let long = "k".repeat(1024);
    record_all(
        &log,
        (0..).zip(["a", "b", &long, "d", "e"]).map(|(at, key)| Event { time: second(at), ..upload(key) }),
    )
    .await;
    cluster.node("b").await;
    cluster
        .run("CREATE TABLE kept AS TABLE audit_records; CREATE TABLE kept_chains AS TABLE audit_chains")
        .await;
    for (damage, expected) in [
        ("UPDATE audit_records SET key = 'x' WHERE sequence = 1", "record 1 was edited"),
        ("UPDATE audit_records SET key = key || 'x' WHERE sequence = 2", "record 2 was edited"),
        ("UPDATE audit_records SET outcome = 'OK' WHERE sequence = 3", "record 3 was edited"),
        ("DELETE FROM audit_records WHERE sequence = 0", "record 0 was edited, removed"),
        ("DELETE FROM audit_records WHERE sequence > 2", "at the end of its chain, records 3 to 4"),
        ("UPDATE audit_records SET sequence = 3 - sequence WHERE sequence IN (1, 2)", "record 1 was"),
        ("UPDATE audit_chains SET next_sequence = 3", "starts and ends was edited"),
        (
            "UPDATE audit_records SET node = gen_random_uuid() WHERE sequence = 4",
            "1 records belong to no chain",
        ),
        ("TRUNCATE audit_records; DELETE FROM audit_chains WHERE follows IS NULL", "was removed"),
    ] {
        cluster.run(damage).await;
        assert!(problems(&log).await.contains(expected), "{damage}: {}", problems(&log).await);
        let restore = "TRUNCATE audit_records, audit_chains;
            INSERT INTO audit_records TABLE kept; INSERT INTO audit_chains TABLE kept_chains";
        cluster.run(restore).await;
        assert_eq!(problems(&log).await, "");
    }
}

#[tokio::test]
async fn while_the_database_is_away_reads_are_spooled_and_changes_refused() {
    let cluster = Cluster::new().await;
    let log = cluster.node("a").await;
    let ticket = log.admit().await.unwrap();
    ticket.record(&upload("before")).durable().await.unwrap();
    cluster.test.set_reachable(false).await;

    assert_eq!(ticket.record(&upload("in flight")).durable().await, Err(AuditUnavailable));
    assert_eq!(ticket.admit_change(), Err(AuditUnavailable));
    record_all(&log, [upload("spooled")]).await;
    assert_eq!(log.stats().queued, 2);

    cluster.test.set_reachable(true).await;
    until(|| ticket.admit_change().is_ok() && log.stats().queued == 0).await;
    ticket.record(&upload("after")).durable().await.unwrap();
    assert_eq!(uploaded(&log).await, ["before", "in flight", "spooled", "after"]);
    assert_eq!(problems(&log).await, "");
    assert_eq!(fs::read_dir(cluster.folder.path().join("a")).unwrap().count(), 0);
}

#[tokio::test]
async fn a_spool_left_by_a_crash_is_sent_once_at_the_next_start() {
    let cluster = Cluster::new().await;
    let log = cluster.node("a").await;
    cluster.test.set_reachable(false).await;
    record_all(&log, [upload("one")]).await;
    record_all(&log, [upload("two")]).await;
    let spool = fs::read_dir(cluster.folder.path().join("a")).unwrap().next().unwrap().unwrap();
    let torn = [fs::read(spool.path()).unwrap(), vec![9; 70]].concat();
    drop(log);
    cluster.test.set_reachable(true).await;

    for name in ["b", "c"] {
        fs::create_dir(cluster.folder.path().join(name)).unwrap();
        fs::write(cluster.folder.path().join(name).join(spool.file_name()), &torn).unwrap();
        let log = cluster.node(name).await;
        assert_eq!(uploaded(&log).await, ["one", "two"]);
        assert_eq!(problems(&log).await, "");
    }
}

#[tokio::test]
async fn after_the_grace_a_node_fails_closed_until_the_database_returns() {
    let cluster = Cluster::new().await;
    let database = cluster.test.connect_with_grace(Duration::from_secs(2)).await;
    let records = Records::new(Arc::new(PostgresStore::new(database.clone())));
    let _catalog =
        Catalog::open(records, Connection::managed(Target::Embedded, false, second(0))).await.unwrap();
    let log = cluster.node_on(database, "a").await;

    cluster.test.set_reachable(false).await;
    until(|| !log.stats().writable).await;
    assert!(log.admit().await.is_err());
    cluster.test.set_reachable(true).await;
    until(|| log.stats().writable).await;
}

#[tokio::test]
async fn days_expire_once_archived_and_both_parts_verify() {
    let cluster = Cluster::new().await;
    let (log, archive) = (cluster.node("a").await, FolderArchive(cluster.folder.path().join("archive")));
    let on_day = |day, key| Event { time: second(day * DAY), ..upload(key) };
    record_all(&log, [on_day(0, "a"), on_day(0, "b"), on_day(1, "c"), on_day(5, "d")]).await;
    let (retention, now) =
        (Retention { max_age: Some(Duration::from_secs(2 * DAY)), max_bytes: None }, second(6 * DAY));

    assert!(log.expire(retention, now, Some(&archive)).await.is_err());
    fs::create_dir(&archive.0).unwrap();
    assert_eq!(log.expire(retention, now, Some(&archive)).await.unwrap().records, 3);
    assert_eq!(uploaded(&log).await, ["d"]);
    assert_eq!(problems(&log).await, "");
    let chain_folder = fs::read_dir(&archive.0).unwrap().next().unwrap().unwrap().path();
    let archived = verify_archive(&chain_folder, &cluster.key).unwrap();
    assert_eq!((archived.records, archived.problems), (3, vec![]));

    let by_size = Retention { max_age: None, max_bytes: Some(1) };
    assert_eq!(log.expire(by_size, chrono::Utc::now(), None).await.unwrap().records, 1);
    assert_eq!(problems(&log).await, "");
}

#[tokio::test]
async fn a_record_with_an_old_time_does_not_expire_younger_ones() {
    let cluster = Cluster::new().await;
    let log = cluster.node("a").await;
    record_all(&log, [upload("young"), Event { time: second(0), ..upload("old") }]).await;
    let retention = Retention { max_age: Some(Duration::from_secs(DAY)), max_bytes: None };
    assert_eq!(log.expire(retention, chrono::Utc::now(), None).await.unwrap().records, 0);
    assert_eq!(uploaded(&log).await.len(), 2);
}
