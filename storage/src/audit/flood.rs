//! Bounds the records that unauthenticated requests can cause.

use std::{
    net::IpAddr,
    time::{Duration, Instant},
};

use super::{Category, Event, Outcome, RequestId};

/// This many are recorded singly at once, and one more for each `REFILL` that passes.
pub(super) const BURST: u32 = 200;
const REFILL: Duration = Duration::from_millis(500);
const SUMMARY_PERIOD: Duration = Duration::from_secs(10);
/// Further sources in one period share a summary that names no address.
const MAX_SOURCES: usize = 16;
const SUMMARY_ACTION: &str = "UnauthenticatedRequests";

pub(super) struct Flood {
    /// When the whole burst is available again.
    rested_at: Instant,
    tallies: Vec<Tally>,
    summary_due: Option<Instant>,
}

struct Tally {
    address: Option<IpAddr>,
    status: u16,
    error_code: String,
    count: u64,
}

impl Flood {
    pub(super) fn new(now: Instant) -> Self {
        Self { rested_at: now, tallies: Vec::new(), summary_due: None }
    }

    /// True if the event is to be recorded singly. Otherwise it has been counted.
    pub(super) fn admit(&mut self, event: &Event<'_>, now: Instant) -> bool {
        let rested_at = self.rested_at.max(now) + REFILL;
        if rested_at <= now + REFILL * BURST {
            self.rested_at = rested_at;
            return true;
        }
        self.summary_due.get_or_insert(now + SUMMARY_PERIOD);
        let source = (event.address, event.status, event.error_code);
        let known =
            self.tallies.iter().position(|each| (each.address, each.status, &*each.error_code) == source);
        match self.tallies.get_mut(known.unwrap_or(MAX_SOURCES)) {
            Some(tally) => tally.count += 1,
            None => {
                let (address, status, code) =
                    if self.tallies.len() < MAX_SOURCES { source } else { (None, 0, "") };
                self.tallies.push(Tally { address, status, error_code: code.to_owned(), count: 1 });
            }
        }
        false
    }

    pub(super) fn summary_due(&self) -> Option<Instant> {
        self.summary_due
    }

    pub(super) fn summarise(&mut self, mut record: impl FnMut(&Event<'_>)) {
        self.summary_due = None;
        for Tally { address, status, error_code, count } in self.tallies.drain(..) {
            let detail = format!("{count} unauthenticated requests were refused and not recorded singly");
            let summary = Event::new(RequestId::generate(), Category::Auth, SUMMARY_ACTION, Outcome::Denied);
            record(&Event { address, status, error_code: &error_code, count, detail: &detail, ..summary });
        }
    }
}
