//! The queue between requests and the writer thread, and that thread's loop.

use std::{
    io, mem,
    panic::{self, AssertUnwindSafe},
    sync::atomic::{AtomicBool, Ordering},
    time::{Duration, Instant},
};

use parking_lot::{Condvar, Mutex};
use tokio::{runtime::Handle, sync::watch};

use super::{
    AuditStats, AuditUnavailable, Event, codec,
    flood::Flood,
    follow::Followers,
    sink::{Append, Appended},
};

/// How long a record that nobody waits for may stay queued. The rest of 100 ms is for the commit.
const RIDE_ALONG: Duration = Duration::from_millis(50);
/// A queue this long is committed at once.
const GROUP_BYTES: usize = 512 << 10;
/// With a queue this long, new requests wait.
pub(super) const PRESSURE_BYTES: usize = 4 << 20;
/// Writers who shared a commit, or arrived during it, are likely to be back. The next commit waits until as
/// many have gathered, but at most this long for each. Commits get fewer and fuller; a lone writer never waits.
const LINGER_EACH: Duration = Duration::from_micros(60);
const MAX_LINGER: Duration = Duration::from_millis(2);
const RETRY_AFTER: Duration = Duration::from_millis(200);

pub(super) struct Queue {
    pending: Mutex<Pending>,
    wake_writer: Condvar,
    /// All that admission reads while nothing is wrong.
    is_clear: AtomicBool,
    progress: watch::Sender<Progress>,
    pub followers: Followers,
}

struct Pending {
    run: Vec<u8>,
    /// How many events were ever queued; so also the number of the newest.
    queued: u64,
    /// When the oldest event in `run` was queued, and the oldest that the writer holds.
    since: Option<Instant>,
    writing_since: Option<Instant>,
    /// Events up to this number are with the writer or committed.
    taken: u64,
    waiters: u32,
    /// The writer sleeps until there are this many.
    quorum: u32,
    /// Where the waiters run, once there are several.
    runtime: Option<Handle>,
    flood: Flood,
    is_failing: bool,
    is_closed: bool,
    is_abandoned: bool,
}

#[derive(Clone, Copy, Default)]
struct Progress {
    committed: u64,
    /// Committed or spooled.
    placed: u64,
    is_failing: bool,
}

impl Queue {
    pub(super) fn new() -> Self {
        let pending = Pending {
            run: Vec::new(),
            queued: 0,
            since: None,
            writing_since: None,
            taken: 0,
            waiters: 0,
            quorum: 1,
            runtime: None,
            flood: Flood::new(Instant::now()),
            is_failing: false,
            is_closed: false,
            is_abandoned: false,
        };
        Self {
            pending: Mutex::new(pending),
            wake_writer: Condvar::new(),
            is_clear: AtomicBool::new(true),
            progress: watch::Sender::default(),
            followers: Followers::default(),
        }
    }

    pub(super) async fn admit(&self) -> Result<(), AuditUnavailable> {
        while !self.is_clear.load(Ordering::Relaxed) {
            let mut progress = self.progress.subscribe();
            {
                let pending = self.pending.lock();
                if pending.is_failing || pending.is_closed {
                    return Err(AuditUnavailable);
                } else if pending.run.len() < PRESSURE_BYTES {
                    break;
                }
            }
            progress.changed().await.map_err(|_| AuditUnavailable)?;
        }
        Ok(())
    }

    /// Returns the event's number.
    pub(super) fn push(&self, event: &Event<'_>) -> u64 {
        let mut pending = self.pending.lock();
        let before = pending.run.len();
        pending.push(event);
        let after = pending.run.len();
        if before == 0 || (before < GROUP_BYTES && after >= GROUP_BYTES) {
            self.wake_writer.notify_one();
        }
        if after >= PRESSURE_BYTES {
            self.is_clear.store(false, Ordering::Relaxed);
        }
        pending.queued
    }

    pub(super) fn push_anonymous(&self, event: &Event<'_>) {
        let mut pending = self.pending.lock();
        let was_flooded = pending.flood.summary_due().is_some();
        if pending.flood.admit(event, Instant::now()) {
            drop(pending);
            self.push(event);
        } else if !was_flooded {
            self.wake_writer.notify_one();
        }
    }

    /// Has the events up to `number` committed now.
    pub(super) async fn commit(&self, number: u64) -> Result<(), AuditUnavailable> {
        (self.place(number).await? >= number).then_some(()).ok_or(AuditUnavailable)
    }

    /// Has the events up to `number` committed or spooled now, and says how many are committed.
    async fn place(&self, number: u64) -> Result<u64, AuditUnavailable> {
        {
            let mut pending = self.pending.lock();
            if number > pending.taken {
                pending.waiters += 1;
                if pending.waiters == 2 {
                    pending.runtime = Handle::try_current().ok();
                }
                if pending.waiters == pending.quorum {
                    self.wake_writer.notify_one();
                }
            }
        }
        let mut progress = self.progress.subscribe();
        match progress.wait_for(|progress| progress.placed >= number || progress.is_failing).await {
            Ok(progress) if progress.placed >= number => Ok(progress.committed),
            _ => Err(AuditUnavailable),
        }
    }

    pub(super) async fn flush(&self) -> Result<(), AuditUnavailable> {
        let newest = {
            let mut pending = self.pending.lock();
            pending.summarise_flood();
            pending.queued
        };
        self.place(newest).await.map(drop)
    }

    /// Admits no more requests. Those already admitted can still record.
    pub(super) fn close(&self) {
        let mut pending = self.pending.lock();
        pending.is_closed = true;
        self.is_clear.store(false, Ordering::Relaxed);
    }

    /// Lets the writer thread end, once nothing can record any more.
    pub(super) fn abandon(&self) {
        self.pending.lock().is_abandoned = true;
        self.wake_writer.notify_one();
    }

    pub(super) fn stats(&self) -> AuditStats {
        let committed = self.progress.borrow().committed;
        let pending = self.pending.lock();
        AuditStats {
            writable: !pending.is_failing && !pending.is_closed,
            committed,
            queued: pending.queued - committed,
            lag: pending.writing_since.or(pending.since).map_or(Duration::ZERO, |since| since.elapsed()),
        }
    }

    /// The writer thread.
    pub(super) fn write_to(&self, mut append: impl Append) {
        let (mut run, mut has_spool) = (Vec::new(), false);
        loop {
            let look_again = has_spool.then(|| Instant::now() + RIDE_ALONG);
            let Group { newest, waiters, runtime, is_last } = self.take_group(&mut run, look_again);
            let started = Instant::now();
            let mut progress = *self.progress.borrow();
            // A writer that died would leave every request waiting; one that fails gives them 503.
            let appended = panic::catch_unwind(AssertUnwindSafe(|| append(&run)));
            match appended.unwrap_or_else(|_| Err(io::Error::other("its writer panicked").into())) {
                Ok(Appended { node, first, is_spooled }) => {
                    self.followers.publish(node.as_ref(), first, &run);
                    run.clear();
                    run.shrink_to(2 * GROUP_BYTES);
                    let committed = if is_spooled { progress.committed } else { newest };
                    (progress, has_spool) =
                        (Progress { committed, placed: newest, is_failing: false }, is_spooled);
                }
                Err(error) if !mem::replace(&mut progress.is_failing, true) => {
                    tracing::error!(%error, "the audit log cannot be written; requests get 503 until it can");
                }
                Err(_) => {}
            }
            let expected = waiters + self.pending.lock().waiters;
            self.announce(progress, runtime);
            if is_last {
                return;
            } else if progress.is_failing {
                std::thread::sleep(RETRY_AFTER);
            } else if waiters > 1 {
                self.linger(expected, started + (LINGER_EACH * expected).min(MAX_LINGER));
            }
        }
    }

    fn linger(&self, expected: u32, deadline: Instant) {
        let mut pending = self.pending.lock();
        pending.quorum = expected;
        self.wake_writer.wait_while_until(&mut pending, |pending| pending.waiters < expected, deadline);
        pending.quorum = 1;
    }

    /// Waits until a commit is due, then moves the queue to the end of `run`.
    fn take_group(&self, run: &mut Vec<u8>, look_again: Option<Instant>) -> Group {
        let mut pending = self.pending.lock();
        while run.is_empty()
            && pending.waiters == 0
            && pending.run.len() < GROUP_BYTES
            && !pending.is_abandoned
        {
            let deadlines =
                [pending.since.map(|since| since + RIDE_ALONG), pending.flood.summary_due(), look_again];
            match deadlines.into_iter().flatten().min() {
                Some(deadline) if deadline <= Instant::now() => break,
                Some(deadline) => _ = self.wake_writer.wait_until(&mut pending, deadline),
                None => self.wake_writer.wait(&mut pending),
            }
        }
        if pending.flood.summary_due().is_some_and(|due| pending.is_abandoned || due <= Instant::now()) {
            pending.summarise_flood();
        }
        if run.is_empty() {
            mem::swap(run, &mut pending.run);
        } else {
            run.append(&mut pending.run);
        }
        pending.writing_since = pending.writing_since.or(pending.since.take());
        pending.taken = pending.queued;
        Group {
            newest: pending.queued,
            waiters: mem::take(&mut pending.waiters),
            runtime: pending.runtime.take(),
            is_last: pending.is_abandoned,
        }
    }

    fn announce(&self, progress: Progress, runtime: Option<Handle>) {
        let mut pending = self.pending.lock();
        let was_failing = mem::replace(&mut pending.is_failing, progress.is_failing);
        pending.writing_since.take_if(|_| progress.committed == progress.placed && !progress.is_failing);
        let is_clear = !progress.is_failing && !pending.is_closed && pending.run.len() < PRESSURE_BYTES;
        self.is_clear.store(is_clear, Ordering::Relaxed);
        drop(pending);
        self.progress.send_if_modified(|announced| {
            *announced = progress;
            false
        });
        // From this thread each waiter costs a system call, but from their own runtime none does.
        let alarm = Alarm(self.progress.clone());
        match runtime {
            Some(runtime) => drop(runtime.spawn(async move { drop(alarm) })),
            None => drop(alarm),
        }
        if was_failing && !progress.is_failing {
            tracing::info!("the audit log can be written again");
        }
    }
}

struct Group {
    newest: u64,
    waiters: u32,
    runtime: Option<Handle>,
    is_last: bool,
}

/// Wakes the waiters when it is dropped, and so also if its runtime has stopped.
struct Alarm(watch::Sender<Progress>);

impl Drop for Alarm {
    fn drop(&mut self) {
        self.0.send_modify(|_| {});
    }
}

impl Pending {
    fn push(&mut self, event: &Event<'_>) {
        self.since.get_or_insert_with(Instant::now);
        codec::encode(event, &mut self.run);
        self.queued += 1;
    }

    fn summarise_flood(&mut self) {
        let Self { flood, since, run, queued, .. } = self;
        flood.summarise(|summary| {
            since.get_or_insert_with(Instant::now);
            codec::encode(summary, run);
            *queued += 1;
        });
    }
}
