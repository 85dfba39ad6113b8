//! Measures the audit log at scale: CPU and disk per record, memory, and the time for a filtered page.
//!
//! `cargo run --release -p postern-storage --example audit_scale -- [RECORDS [USERS [DATABASE_URL]]]`
//!
//! Each record's user is drawn at random, which is the worst case for compression and for the index.

use std::{
    error::Error,
    fs,
    net::Ipv4Addr,
    time::{Duration, Instant},
};

use postern_policy::{BucketId, ConnectionId, TenantId, UserId};
use postern_storage::{
    audit::{AuditLog, Category, ChainKey, Event, Filter, Outcome, RequestId},
    postgres::Database,
};

type Result<T> = std::result::Result<T, Box<dyn Error>>;

const AGENTS: [&str; 3] = [
    "aws-cli/2.9.19 Python/3.11.2 Linux/6.1.0 source/x86_64.debian.12 prompt/off command/s3.sync",
    "Boto3/1.40.0 md/Botocore#1.40.0 ua/2.1 os/linux#6.1.0 md/arch#x86_64 lang/python#3.11.2 cfg/retry-mode#legacy",
    "rclone/v1.71.0",
];
const PAGE: usize = 100;

struct Account {
    tenant: TenantId,
    user: UserId,
    bucket_id: BucketId,
    email: String,
    key_id: String,
    bucket: String,
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<()> {
    let mut arguments = std::env::args().skip(1);
    let records: u64 = arguments.next().map_or(Ok(10_000_000), |text| text.parse())?;
    let users: usize = arguments.next().map_or(Ok(1000), |text| text.parse())?;
    let (folder, key) = (tempfile::tempdir()?, ChainKey::generate());
    let url = arguments.next();
    let log = match &url {
        Some(url) => {
            let database = Database::connect(url, Duration::MAX).await?;
            AuditLog::open_in_database(database, folder.path(), key.clone()).await?
        }
        None => AuditLog::open(folder.path(), key.clone()).await?,
    };
    let accounts: Vec<_> = (0..users.max(2)).map(account).collect();
    let (started, cpu_before, middle) = (Instant::now(), cpu_time()?, chrono::Utc::now());
    let first_request = fill(&log, &accounts, records).await?;
    let (seconds, cpu) = (started.elapsed().as_secs_f64(), cpu_time()? - cpu_before);
    println!("{records} records of {users} users: {:.0} a second", records as f64 / seconds);
    println!("CPU per record: {:.2} us", cpu.as_secs_f64() * 1e6 / records as f64);

    if url.is_none() {
        let sizes = fs::read_dir(folder.path())?.map(|entry| Ok(entry?.metadata()?.len()));
        println!("disk per record: {} bytes", sizes.sum::<Result<u64>>()? / records);
    }
    let (any, busy) = (Filter::default, &accounts[1]);
    let by_user = || Filter { user_id: Some(busy.user), ..any() };
    for (name, filter) in [
        ("newest", any()),
        ("oldest tenth", Filter { to: Some(middle + Duration::from_secs_f64(seconds / 10.0)), ..any() }),
        ("user", by_user()),
        ("user without records", Filter { user_id: Some(UserId::random()), ..any() }),
        ("bucket", Filter { bucket: Some(busy.bucket.clone()), ..any() }),
        ("user and operation", Filter { category: Some(Category::Delete), ..by_user() }),
        ("user and an outcome it never has", Filter { outcome: Some(Outcome::Denied), ..by_user() }),
        ("outcome", Filter { outcome: Some(Outcome::Denied), ..any() }),
        ("oldest request id", Filter { request_id: Some(first_request), ..any() }),
    ] {
        time_page(&log, name, filter).await?;
    }
    let started = Instant::now();
    let verification = log.verify().await?;
    println!(
        "verified {} records in {:.1?}: {:?}",
        verification.records,
        started.elapsed(),
        verification.problems
    );
    log.shutdown().await?;
    if url.is_none() {
        let started = Instant::now();
        AuditLog::open(folder.path(), key).await?;
        println!("opened again in {:.0?}", started.elapsed());
    }
    Ok(())
}

fn account(number: usize) -> Account {
    Account {
        tenant: TenantId::random(),
        user: UserId::random(),
        bucket_id: BucketId::random(),
        email: format!("person{number}@example.com"),
        key_id: format!("PSTN{:016X}", rand::random::<u64>()),
        bucket: format!("bucket-{number}"),
    }
}

/// Returns the first request's id.
async fn fill(log: &AuditLog, accounts: &[Account], records: u64) -> Result<RequestId> {
    let first_request = RequestId::generate();
    for number in 1..=records {
        let which = rand::random_range(0..accounts.len());
        let (category, action) = match rand::random_range(0..100) {
            0 => (Category::Delete, "DeleteObject"),
            1..20 => (Category::Upload, "PutObject"),
            _ => (Category::Download, "GetObject"),
        };
        let outcome =
            if which % 10 == 0 && rand::random_ratio(1, 10) { Outcome::Denied } else { Outcome::Ok };
        let request_id = if number == 1 { first_request } else { RequestId::generate() };
        let account = &accounts[which];
        log.admit().await?.record(&Event {
            tenant_id: Some(account.tenant),
            user_id: Some(account.user),
            user_email: &account.email,
            access_key_id: &account.key_id,
            bucket: &account.bucket,
            bucket_id: Some(account.bucket_id),
            connection_id: Some(ConnectionId::MANAGED),
            endpoint: "https://s3.eu-west-1.amazonaws.com",
            key: &format!("photos/2026/{:08x}.jpg", rand::random::<u32>()),
            status: 200,
            bytes_out: rand::random_range(0..1 << 20),
            duration: Duration::from_micros(rand::random_range(100..50_000)),
            address: Some(Ipv4Addr::from(0x0a00_0000 + which as u32).into()),
            user_agent: AGENTS[which % AGENTS.len()],
            ..Event::new(request_id, category, action, outcome)
        });
        if number.is_multiple_of((records / 4).max(1)) {
            println!("memory at {number} records: {}", resident_memory()?);
        }
    }
    log.flush().await?;
    Ok(first_request)
}

async fn time_page(log: &AuditLog, name: &str, filter: Filter) -> Result<()> {
    let (mut times, mut found) = (Vec::new(), 0);
    for _ in 0..5 {
        let started = Instant::now();
        found = log.query(filter.clone(), None, PAGE).await?.records.len();
        times.push(started.elapsed());
    }
    times.sort();
    println!("page by {name}: {found} records, median {:.1?}", times[2]);
    Ok(())
}

/// Of all threads, in user and system mode.
fn cpu_time() -> Result<Duration> {
    let on_cpu = |task: std::io::Result<fs::DirEntry>| -> Result<u64> {
        let figures = fs::read_to_string(task?.path().join("schedstat"))?;
        Ok(figures.split(' ').next().unwrap_or_default().parse()?)
    };
    Ok(Duration::from_nanos(fs::read_dir("/proc/self/task")?.filter_map(|task| on_cpu(task).ok()).sum()))
}

fn resident_memory() -> Result<String> {
    let status = fs::read_to_string("/proc/self/status")?;
    Ok(status.lines().find_map(|line| line.strip_prefix("VmRSS:")).unwrap_or_default().trim().to_owned())
}
