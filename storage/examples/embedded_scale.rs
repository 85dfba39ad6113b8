//! Compares the embedded store at two sizes, in interleaved rounds.
//!
//!     cargo run --release -p postern-storage --example embedded_scale [SMALL LARGE]
//!
//! The stores are filled with empty objects, which have index entries but no files, under keys in random
//! order. The timed PUTs have 4 KiB bodies and are sent one at a time, so each pays for its own commit.

use std::{env, error::Error, time::Instant};

use futures::{StreamExt, TryStreamExt, stream};
use http::{Method, Request};
use http_body_util::BodyExt;
use postern_storage::embedded::{BUCKET, EmbeddedStore};

type Outcome<T> = Result<T, Box<dyn Error + Send + Sync>>;

const ROUNDS: u64 = 300;
const FOLDERS: u64 = 4096;
const CASES: [&str; 3] = ["PUT of 4 KiB", "page of 1,000 keys", "page of 1,000 prefixes"];

#[tokio::main]
async fn main() -> Outcome<()> {
    let given: Vec<u64> = env::args().skip(1).map(|size| size.parse()).collect::<Result<_, _>>()?;
    let sizes = <[u64; 2]>::try_from(given).unwrap_or([100_000, 1_000_000]);
    let (dir, mut stores) = (tempfile::tempdir()?, Vec::new());
    for (name, size) in ["small", "large"].into_iter().zip(sizes) {
        let (store, start) = (EmbeddedStore::open(&dir.path().join(name))?, Instant::now());
        let puts = stream::iter(0..size).map(|number| call(&store, Method::PUT, key(number), 0));
        puts.buffer_unordered(512).try_for_each(async |_| Ok(())).await?;
        println!("{size} objects written in {:.1?}", start.elapsed());
        stores.push(store);
    }
    println!("{:<24}{:>12}{:>12}   ratio (medians of {ROUNDS})", "", sizes[0], sizes[1]);
    for (case, name) in CASES.into_iter().enumerate() {
        let mut times = [Vec::new(), Vec::new()];
        for round in 0..ROUNDS {
            for (store, times) in stores.iter().zip(&mut times) {
                let start = Instant::now();
                run(store, case, sizes[1] + round).await?;
                times.push(start.elapsed());
            }
        }
        let [small, large] = times.map(|mut times| *times.select_nth_unstable(ROUNDS as usize / 2).1);
        println!("{name:<24}{small:>12.2?}{large:>12.2?}{:>8.2}", large.div_duration_f64(small));
    }
    Ok(())
}

async fn run(store: &EmbeddedStore, case: usize, number: u64) -> Outcome<()> {
    let listing =
        format!("?list-type=2&encoding-type=url&start-after={:04}", scramble(number) % (FOLDERS / 2));
    let (target, element) = match case {
        0 => return call(store, Method::PUT, key(number), 4096).await.map(drop),
        1 => (listing, "<Contents>"),
        _ => (listing + "&delimiter=/", "<CommonPrefixes>"),
    };
    match call(store, Method::GET, target, 0).await?.matches(element).count() {
        1000 => Ok(()),
        count => Err(format!("a page had {count} entries; use at least 10,000 objects").into()),
    }
}

async fn call(store: &EmbeddedStore, method: Method, target: String, length: usize) -> Outcome<String> {
    let request = Request::builder().method(method).uri(format!("/{BUCKET}/{target}"));
    let reply = store.call(request.header("content-length", length).body(vec![7; length].into())?).await;
    let status = reply.status();
    let text = String::from_utf8(BodyExt::collect(reply.into_body()).await?.to_bytes().into())?;
    if status.is_success() { Ok(text) } else { Err(text.into()) }
}

fn key(number: u64) -> String {
    format!("{:04}/{:016x}", scramble(number) % FOLDERS, scramble(number))
}

fn scramble(number: u64) -> u64 {
    number.wrapping_mul(0x9e37_79b9_7f4a_7c15).rotate_left(12)
}
