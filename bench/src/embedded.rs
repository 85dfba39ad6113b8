//! Compares the embedded store at two sizes, in interleaved rounds.
//!
//! The stores are filled with empty objects, which have index entries but no files, under keys in random
//! order. The timed PUTs have 4 KiB bodies and are sent one at a time, so each pays for its own commit.

use std::{path::PathBuf, time::Instant};

use anyhow::{Result, anyhow, ensure};
use futures::{StreamExt, TryStreamExt, stream};
use http::{Method, Request};
use http_body_util::BodyExt;
use postern_storage::embedded::{BUCKET, EmbeddedStore};

const ROUNDS: u64 = 300;
const FOLDERS: u64 = 4096;

#[derive(clap::Args)]
pub struct Options {
    folder: PathBuf,
    #[arg(long, default_value_t = 100_000)]
    few: u64,
    #[arg(long, default_value_t = 1_000_000)]
    many: u64,
}

#[derive(Clone, Copy)]
enum Case {
    Put,
    Keys,
    Prefixes,
}

pub async fn run(Options { folder, few, many }: Options) -> Result<()> {
    let mut stores = Vec::new();
    for (name, size) in [("few", few), ("many", many)] {
        let store = EmbeddedStore::open(&folder.join(name))?;
        let puts = stream::iter(0..size).map(|number| call(&store, Method::PUT, key(number), 0));
        puts.buffer_unordered(512).try_for_each(async |_| Ok(())).await?;
        stores.push(store);
    }
    println!("\n| Embedded store | {few} objects | {many} objects | Ratio |\n| --- | --- | --- | --- |");
    for (case, name) in [
        (Case::Put, "4 KiB PUT"),
        (Case::Keys, "Page of 1,000 keys"),
        (Case::Prefixes, "Page of 1,000 folders"),
    ] {
        let mut times = [Vec::new(), Vec::new()];
        for round in 0..ROUNDS {
            for (store, times) in stores.iter().zip(&mut times) {
                let start = Instant::now();
                case.run(store, many + round).await?;
                times.push(start.elapsed());
            }
        }
        let [small, large] =
            times.map(|mut times| times.select_nth_unstable(ROUNDS as usize / 2).1.as_secs_f64() * 1e3);
        println!("| {name} | {small:.2} ms | {large:.2} ms | {:.2} |", large / small);
    }
    Ok(())
}

impl Case {
    async fn run(self, store: &EmbeddedStore, number: u64) -> Result<()> {
        let listing =
            format!("?list-type=2&encoding-type=url&start-after={:04}", scramble(number) % (FOLDERS / 2));
        let (target, element) = match self {
            Self::Put => return call(store, Method::PUT, key(number), 4096).await.map(drop),
            Self::Keys => (listing, "<Contents>"),
            Self::Prefixes => (listing + "&delimiter=/", "<CommonPrefixes>"),
        };
        let count = call(store, Method::GET, target, 0).await?.matches(element).count();
        ensure!(count == 1000, "a page had {count} entries; use at least 10,000 objects");
        Ok(())
    }
}

async fn call(store: &EmbeddedStore, method: Method, target: String, length: usize) -> Result<String> {
    let request = Request::builder().method(method).uri(format!("/{BUCKET}/{target}"));
    let reply = store.call(request.header("content-length", length).body(vec![7; length].into())?).await;
    let status = reply.status();
    let body = BodyExt::collect(reply.into_body()).await.map_err(|error| anyhow!(error))?;
    let text = String::from_utf8(body.to_bytes().into())?;
    ensure!(status.is_success(), "{text}");
    Ok(text)
}

fn key(number: u64) -> String {
    format!("{:04}/{:016x}", scramble(number) % FOLDERS, scramble(number))
}

fn scramble(number: u64) -> u64 {
    number.wrapping_mul(0x9e37_79b9_7f4a_7c15).rotate_left(12)
}
