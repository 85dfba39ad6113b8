//! Request rates and bandwidth.

use std::{
    pin::Pin,
    sync::Arc,
    task::{Context, Poll, ready},
    time::Duration,
};

use bytes::Bytes;
use http_body::{Body, Frame, SizeHint};
use parking_lot::Mutex;
use tokio::time::{Instant, Sleep, sleep};

/// After a quiet spell a second's worth may pass at once.
const BURST: Duration = Duration::from_secs(1);
/// Bodies move in slices of this share of a second, so that a tenant's transfers take turns.
const SLICES_PER_SECOND: u64 = 50;

/// The generic cell rate algorithm: it keeps the time by which everything let through is paid for.
/// The rate is an argument, so a changed limit holds from the next request.
#[derive(Default)]
pub(super) struct Pace(Mutex<Option<(Instant, u64)>>);

impl Pace {
    /// Books `units` and returns how long to wait for them, unless that is longer than `patience`.
    pub fn book(&self, units: u64, per_second: u64, patience: Duration, now: Instant) -> Option<Duration> {
        let nanos = u128::from(units) * 1_000_000_000 / u128::from(per_second.max(1));
        let cost = Duration::from_nanos(nanos.try_into().unwrap_or(u64::MAX));
        let mut booked = self.0.lock();
        let debt_until =
            booked.filter(|(_, rate)| *rate == per_second).map_or(now, |(until, _)| until.max(now));
        let wait = (debt_until + cost - now).saturating_sub(BURST);
        (wait <= patience).then(|| {
            *booked = Some((debt_until + cost, per_second));
            wait
        })
    }

    pub fn is_at_rest(&self, now: Instant) -> bool {
        self.0.lock().is_none_or(|(until, _)| until <= now)
    }
}

/// One direction of a tenant's bandwidth.
#[derive(Default)]
pub(super) struct Lane {
    pub pace: Pace,
    /// Transfers in flight follow the newest limit too.
    pub bytes_per_second: std::sync::atomic::AtomicU64,
}

/// A body that moves no faster than its lane allows.
pub(super) struct Shaped<B> {
    inner: B,
    lane: Arc<Lane>,
    /// Received and not yet passed on. Its first `paid` bytes are booked.
    held: Bytes,
    paid: usize,
    wait: Option<Pin<Box<Sleep>>>,
}

impl<B> Shaped<B> {
    pub fn new(inner: B, lane: Arc<Lane>) -> Self {
        Self { inner, lane, held: Bytes::new(), paid: 0, wait: None }
    }

    fn book_slice(&mut self) {
        let rate = self.lane.bytes_per_second.load(std::sync::atomic::Ordering::Relaxed);
        self.paid = self.held.len().min((rate / SLICES_PER_SECOND).max(1).try_into().unwrap_or(usize::MAX));
        let wait = self.lane.pace.book(self.paid as u64, rate, Duration::MAX, Instant::now());
        self.wait = wait.filter(|wait| !wait.is_zero()).map(|wait| Box::pin(sleep(wait)));
    }
}

impl<B: Body<Data = Bytes> + Unpin> Body for Shaped<B> {
    type Data = Bytes;
    type Error = B::Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, B::Error>>> {
        let this = &mut *self;
        while this.held.is_empty() {
            match ready!(Pin::new(&mut this.inner).poll_frame(context))
                .map(|frame| frame.map(Frame::into_data))
            {
                Some(Ok(Ok(data))) => this.held = data,
                Some(Ok(Err(trailers))) => return Poll::Ready(Some(Ok(trailers))),
                Some(Err(error)) => return Poll::Ready(Some(Err(error))),
                None => return Poll::Ready(None),
            }
        }
        if this.paid == 0 {
            this.book_slice();
        }
        if let Some(wait) = &mut this.wait {
            ready!(wait.as_mut().poll(context));
        }
        Poll::Ready(Some(Ok(Frame::data(this.held.split_to(std::mem::take(&mut this.paid))))))
    }

    fn is_end_stream(&self) -> bool {
        self.held.is_empty() && self.inner.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        let (inner, held) = (self.inner.size_hint(), self.held.len() as u64);
        inner.exact().map_or_else(SizeHint::new, |length| SizeHint::with_exact(length + held))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_second_of_requests_passes_at_once_and_then_they_are_spaced() {
        let (pace, start) = (Pace::default(), Instant::now());
        let passed = |millis| {
            let now = start + Duration::from_millis(millis);
            (0..100).filter(|_| pace.book(1, 10, Duration::ZERO, now).is_some()).count()
        };
        assert_eq!([0, 99, 100, 600, 60_000].map(passed), [10, 0, 1, 5, 10]);
    }

    #[test]
    fn bytes_beyond_the_burst_wait_their_turn() {
        let (pace, now) = (Pace::default(), Instant::now());
        let wait = |bytes| pace.book(bytes, 1000, Duration::MAX, now).unwrap().as_millis();
        assert_eq!([1000, 500, 2000].map(wait), [0, 500, 2500]);
    }
}
