//! Events and shortcuts for this module's tests.

use std::{
    path::{Path, PathBuf},
    time::Duration,
};

use async_trait::async_trait;
use postern_policy::{BucketId, ConnectionId, TenantId, Timestamp, UserId};
use uuid::Uuid;

use super::*;

pub fn upload(key: &str) -> Event<'_> {
    Event { key, ..Event::new(RequestId::generate(), Category::Upload, "PutObject", Outcome::Ok) }
}

pub fn user(number: u64) -> UserId {
    UserId(Uuid::from_u64_pair(1, number))
}

pub fn tenant(number: u64) -> TenantId {
    TenantId(Uuid::from_u64_pair(2, number))
}

pub fn second(number: u64) -> Timestamp {
    Timestamp::from_timestamp_secs(1_700_000_000 + number as i64).unwrap()
}

/// Every field is set.
pub fn full() -> Event<'static> {
    Event {
        time: second(0) + Duration::from_micros(123_456),
        tenant_id: Some(tenant(1)),
        user_id: Some(user(1)),
        user_email: "ada@example.com",
        access_key_id: "PSTNEXAMPLEKEY",
        bucket: "data",
        bucket_id: Some(BucketId(Uuid::from_u128(3))),
        connection_id: Some(ConnectionId::MANAGED),
        endpoint: "https://s3.example.com",
        source_bucket: "inbox",
        source_key: "d\u{e9}j\u{e0} 'vu'\n",
        status: 403,
        error_code: "AccessDenied",
        bytes_in: u64::MAX,
        bytes_out: 7,
        duration: Duration::from_micros(1500),
        address: Some("2001:db8::1".parse().unwrap()),
        user_agent: "rclone/v1",
        detail: "statement 2",
        count: 3,
        ..upload("a/b")
    }
}

/// The fields cycle at different rates. Events are `step` seconds apart.
pub fn varied(number: u64, step: u64) -> Event<'static> {
    Event {
        time: second(number * step),
        user_id: Some(user(number / 100 % 5)),
        tenant_id: Some(tenant(number / 100 % 2)),
        bucket: ["data", "logs", ""][number as usize % 3],
        category: Category::ALL[number as usize % 7],
        action: ["GetObject", "PutObject"][number as usize / 700 % 2],
        outcome: if number.is_multiple_of(401) { Outcome::Denied } else { Outcome::Ok },
        bytes_in: number,
        ..upload("key")
    }
}

pub async fn record_all<'a>(log: &AuditLog, events: impl IntoIterator<Item = Event<'a>>) {
    let ticket = log.admit().await.unwrap();
    events.into_iter().for_each(|event| drop(ticket.record(&event)));
    log.flush().await.unwrap();
}

/// All pages, newest first.
pub async fn matching(log: &AuditLog, filter: &Filter) -> Vec<Record> {
    let (mut records, mut cursor) = (Vec::new(), None);
    loop {
        let page = log.query(filter.clone(), cursor, 333).await.unwrap();
        records.extend(page.records);
        let Some(next) = page.next else { return records };
        cursor = Some(next.to_string().parse().unwrap());
    }
}

/// The keys of all uploads, oldest first.
pub async fn uploaded(log: &AuditLog) -> Vec<String> {
    let records = matching(log, &Filter { category: Some(Category::Upload), ..Filter::default() }).await;
    records.into_iter().rev().filter_map(|record| record.key).collect()
}

/// Compares the log, which holds `events` in order of time, with a plain search of them.
pub async fn assert_queries_agree(log: &AuditLog, events: &[Event<'_>]) {
    let any = Filter::default;
    let in_data = || Filter { bucket: Some("data".to_owned()), ..any() };
    let filters = [
        any(),
        Filter { from: Some(events[300].time), to: Some(events[1200].time), ..any() },
        Filter { user_id: Some(user(3)), ..any() },
        Filter { user_id: Some(user(99)), ..any() },
        Filter { user_id: Some(user(4)), outcome: Some(Outcome::Denied), ..any() },
        Filter { user_id: Some(user(2)), action: Some("PutObject".to_owned()), ..any() },
        Filter { user_id: Some(user(1)), category: Some(Category::List), ..in_data() },
        Filter { tenant_id: Some(tenant(1)), ..in_data() },
        Filter { bucket: Some("da\0ta".to_owned()), ..any() },
        Filter { category: Some(Category::Auth), outcome: Some(Outcome::Ok), ..any() },
        Filter { outcome: Some(Outcome::Denied), ..any() },
        Filter { request_id: Some(events[777].request_id), ..any() },
    ];
    for filter in filters {
        let expected: Vec<_> =
            events.iter().rev().filter(|event| filter.matches(event)).map(|event| event.bytes_in).collect();
        let found: Vec<_> = matching(log, &filter).await.iter().map(|record| record.bytes_in).collect();
        assert_eq!(found, expected, "{filter:?}");
    }
}

/// Archives to a folder, and fails if that does not exist.
pub struct FolderArchive(pub PathBuf);

#[async_trait]
impl Archive for FolderArchive {
    async fn store(&self, name: &str, file: &Path) -> Result<(), String> {
        let target = self.0.join(name);
        if self.0.exists() {
            std::fs::create_dir_all(target.parent().unwrap()).unwrap();
        }
        std::fs::copy(file, target).map(drop).map_err(|error| error.to_string())
    }
}

pub async fn until(condition: impl Fn() -> bool) {
    let met = async {
        while !condition() {
            tokio::time::sleep(Duration::from_millis(5)).await;
        }
    };
    tokio::time::timeout(Duration::from_secs(60), met).await.unwrap();
}
