//! The audit log at scale: CPU and disk for a record, memory, and the time for a filtered page.
//!
//! Each record's user is drawn at random, which is the worst case for compression and for the index.

use std::{
    fs,
    net::Ipv4Addr,
    path::PathBuf,
    time::{Duration, Instant},
};

use anyhow::{Result, ensure};
use postern_policy::{BucketId, ConnectionId, TenantId, Timestamp, UserId};
use postern_storage::{
    audit::{AuditLog, Category, ChainKey, Event, Filter, Outcome, RequestId},
    postgres::Database,
};

const AGENTS: [&str; 3] = [
    "aws-cli/2.9.19 Python/3.11.2 Linux/6.1.0 source/x86_64.debian.12 prompt/off command/s3.sync",
    "Boto3/1.40.0 md/Botocore#1.40.0 ua/2.1 os/linux#6.1.0 md/arch#x86_64 lang/python#3.11.2 cfg/retry-mode#legacy",
    "rclone/v1.71.0",
];
const USERS: usize = 1000;
const PAGE: usize = 100;

#[derive(clap::Args)]
pub struct Options {
    /// For the log, or with a database for its spool.
    folder: PathBuf,
    #[arg(long, default_value_t = 10_000_000, value_parser = clap::value_parser!(u64).range(4..))]
    records: u64,
    /// An empty PostgreSQL database to keep the log in.
    #[arg(long)]
    database_url: Option<String>,
}

struct Account {
    tenant: TenantId,
    user: UserId,
    bucket_id: BucketId,
    email: String,
    key_id: String,
    bucket: String,
}

struct Filled {
    first_request: RequestId,
    /// After each quarter of the records.
    memory: Vec<String>,
}

pub async fn run(Options { folder, records, database_url }: Options) -> Result<()> {
    fs::create_dir(&folder)?;
    let log = match &database_url {
        Some(url) => {
            let database = Database::connect(url, Duration::MAX).await?;
            AuditLog::open_in_database(database, &folder, ChainKey::generate()).await?
        }
        None => AuditLog::open(&folder, ChainKey::generate()).await?,
    };
    let accounts: Vec<_> = (0..USERS).map(account).collect();
    let (started, cpu_before) = (chrono::Utc::now(), cpu_time()?);
    let filled = fill(&log, &accounts, records).await?;
    let (elapsed, cpu) = (chrono::Utc::now() - started, cpu_time()? - cpu_before);
    let bytes = fs::read_dir(&folder)?.map(|entry| Ok(entry?.metadata()?.len())).sum::<Result<u64>>()?;

    println!("\n| Records | A second | CPU for each | Local disk for each | Memory after each quarter |");
    println!("| --- | --- | --- | --- | --- |");
    println!(
        "| {records} | {:.0} | {:.1} µs | {} bytes | {} MiB |",
        records as f64 / elapsed.as_seconds_f64(),
        cpu.as_secs_f64() * 1e6 / records as f64,
        bytes / records,
        filled.memory.join(", ")
    );
    println!("\n| A page of {PAGE}, by | Records found | Time |\n| --- | --- | --- |");
    for (name, filter) in filters(&accounts[1], started + elapsed / 10, filled.first_request) {
        time_page(&log, name, filter).await?;
    }
    let verification = log.verify().await?;
    ensure!(verification.is_intact() && verification.records >= records, "{verification:?}");
    Ok(log.shutdown().await?)
}

fn filters(busy: &Account, early: Timestamp, first_request: RequestId) -> [(&'static str, Filter); 9] {
    let any = Filter::default;
    let by_user = || Filter { user_id: Some(busy.user), ..any() };
    [
        ("nothing", any()),
        ("time, in the oldest tenth", Filter { to: Some(early), ..any() }),
        ("user", by_user()),
        ("a user without records", Filter { user_id: Some(UserId::random()), ..any() }),
        ("bucket", Filter { bucket: Some(busy.bucket.clone()), ..any() }),
        ("user and a rare operation", Filter { category: Some(Category::Delete), ..by_user() }),
        ("user and an outcome that it never has", Filter { outcome: Some(Outcome::Denied), ..by_user() }),
        ("outcome", Filter { outcome: Some(Outcome::Denied), ..any() }),
        ("the oldest request's id", Filter { request_id: Some(first_request), ..any() }),
    ]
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

async fn fill(log: &AuditLog, accounts: &[Account], records: u64) -> Result<Filled> {
    let mut filled = Filled { first_request: RequestId::generate(), memory: Vec::new() };
    for number in 1..=records {
        let which = rand::random_range(0..accounts.len());
        let (category, action) = match rand::random_range(0..100) {
            0 => (Category::Delete, "DeleteObject"),
            1..20 => (Category::Upload, "PutObject"),
            _ => (Category::Download, "GetObject"),
        };
        let outcome =
            if which % 10 == 0 && rand::random_ratio(1, 10) { Outcome::Denied } else { Outcome::Ok };
        let request_id = if number == 1 { filled.first_request } else { RequestId::generate() };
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
        if number.is_multiple_of(records / 4) {
            filled.memory.push((resident_kibibytes()? / 1024).to_string());
        }
    }
    log.flush().await?;
    Ok(filled)
}

async fn time_page(log: &AuditLog, name: &str, filter: Filter) -> Result<()> {
    let (mut times, mut found) = (Vec::new(), 0);
    for _ in 0..5 {
        let started = Instant::now();
        found = log.query(filter.clone(), None, PAGE).await?.records.len();
        times.push(started.elapsed());
    }
    times.sort();
    println!("| {name} | {found} | {:.1} ms |", times[2].as_secs_f64() * 1e3);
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

fn resident_kibibytes() -> Result<u64> {
    let status = fs::read_to_string("/proc/self/status")?;
    let figure = status.lines().find_map(|line| line.strip_prefix("VmRSS:")?.split_whitespace().next());
    Ok(figure.unwrap_or_default().parse()?)
}
