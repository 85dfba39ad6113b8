//! Fair turns at the work of signing in, which is costly and which anyone can ask for.
//!
//! Each party, an address or an account, has one request at a time in a lane's queue. However many more
//! it sends, another party waits for one of them at most.

use std::{
    collections::HashMap,
    sync::{Arc, LazyLock},
    time::Duration,
};

use http::StatusCode;
use parking_lot::Mutex;
use tokio::sync::{OwnedSemaphorePermit, Semaphore, SemaphorePermit};

use crate::api::{Problem, Reply};

/// A password's hash takes 19 MiB and a core.
const MAX_PLACES: usize = 4;
const MAX_PARTIES: usize = 256;
const MAX_REQUESTS_PER_PARTY: usize = 64;

/// For those who have proved nothing yet, by address.
pub static STRANGERS: LazyLock<Lane> = LazyLock::new(|| Lane::new(share_of_cores(2)));
/// For those who have proved something, or come from where they have signed in before, by account.
pub static KNOWN: LazyLock<Lane> = LazyLock::new(|| Lane::new(share_of_cores(4)));
/// For judging a password's strength, which no sign-in waits for.
pub static JUDGING: LazyLock<Lane> = LazyLock::new(|| Lane::new(share_of_cores(4)));

pub struct Lane {
    places: Semaphore,
    parties: Mutex<HashMap<String, Party>>,
}

struct Party {
    requests: usize,
    front: Arc<Semaphore>,
}

/// The right to work, until it is dropped.
pub struct Place {
    _place: SemaphorePermit<'static>,
    _front: OwnedSemaphorePermit,
    _request: Request,
}

struct Request {
    lane: &'static Lane,
    party: String,
}

impl Lane {
    fn new(places: usize) -> Self {
        Self { places: Semaphore::new(places), parties: Mutex::default() }
    }

    /// Fails with 503 if too many wait already.
    pub async fn enter(&'static self, party: String) -> Reply<Place> {
        let front = self.join(&party).ok_or_else(|| {
            let detail = "too many people are signing in; try again shortly";
            Problem::new(StatusCode::SERVICE_UNAVAILABLE, "busy", detail).retry_after(Duration::from_secs(2))
        })?;
        let _request = Request { lane: self, party };
        let _front = front.acquire_owned().await.map_err(Problem::internal)?;
        Ok(Place { _place: self.places.acquire().await.map_err(Problem::internal)?, _front, _request })
    }

    fn join(&self, party: &str) -> Option<Arc<Semaphore>> {
        let mut parties = self.parties.lock();
        if parties.get(party).map_or(parties.len() >= MAX_PARTIES, |it| it.requests >= MAX_REQUESTS_PER_PARTY)
        {
            return None;
        }
        let newcomer = || Party { requests: 0, front: Arc::new(Semaphore::new(1)) };
        let party = parties.entry(party.to_owned()).or_insert_with(newcomer);
        party.requests += 1;
        Some(party.front.clone())
    }
}

impl Place {
    /// Works off the async threads. The place stays taken to the end, even if the caller goes away.
    pub async fn run<T: Send + 'static>(self, work: impl FnOnce() -> T + Send + 'static) -> Reply<T> {
        let work = move || {
            let _place = self;
            work()
        };
        tokio::task::spawn_blocking(work).await.map_err(Problem::internal)
    }
}

impl Drop for Request {
    fn drop(&mut self) {
        let mut parties = self.lane.parties.lock();
        match parties.get_mut(&self.party) {
            Some(party) if party.requests > 1 => party.requests -= 1,
            _ => _ = parties.remove(&self.party),
        }
    }
}

fn share_of_cores(divisor: usize) -> usize {
    (std::thread::available_parallelism().map_or(1, usize::from) / divisor).clamp(1, MAX_PLACES)
}

#[cfg(test)]
mod tests {
    use futures::FutureExt;

    use super::*;

    #[tokio::test]
    async fn a_flood_is_refused_alone_and_lets_another_party_go_next() {
        let lane: &Lane = Box::leak(Box::new(Lane::new(1)));
        let enter = |party: &str| Box::pin(tokio::task::unconstrained(lane.enter(party.to_owned())));
        let working = enter("flood").await.unwrap();
        let mut waiting: Vec<_> = (1..MAX_REQUESTS_PER_PARTY).map(|_| enter("flood")).collect();
        waiting.push(enter("other"));
        assert!(waiting.iter_mut().all(|request| request.now_or_never().is_none()));
        assert_eq!(enter("flood").await.err().unwrap().code, "busy");

        drop(working);
        let admitted = waiting.iter_mut().position(|request| request.now_or_never().is_some());
        assert_eq!(admitted, Some(waiting.len() - 1));
        drop(waiting);
        assert!(lane.parties.lock().is_empty());
    }
}
