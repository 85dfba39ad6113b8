//! Times whatever a connection is waiting for its client to do.

use std::{
    pin::Pin,
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicU32, Ordering::Relaxed},
    },
    task::{Context, Poll},
};

use bytes::Bytes;
use http_body::{Frame, SizeHint};
use tokio::time::{Instant, Sleep, sleep};

use super::Settings;
use crate::Body;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Wait {
    /// For the first byte of a request.
    Request,
    /// For the rest of its head.
    Head,
    /// For the client to take more of a reply.
    Reader,
}

/// Only the connection's own task touches it.
#[derive(Default)]
pub(super) struct Activity {
    in_exchange: AtomicBool,
    head_begun: AtomicBool,
    write_blocked: AtomicBool,
    /// Counts what starts a wait afresh.
    steps: AtomicU32,
}

/// A request, from its head to the end of its reply's body.
pub(super) struct Exchange(Arc<Activity>);

pub(super) struct Reply {
    body: Body,
    _exchange: Exchange,
}

pub(super) struct Watch<'a> {
    settings: &'a Settings,
    timer: Pin<Box<Sleep>>,
    timing: Option<(Wait, u32)>,
}

impl Activity {
    pub fn begin(self: &Arc<Self>) -> Exchange {
        self.in_exchange.store(true, Relaxed);
        self.head_begun.store(false, Relaxed);
        Exchange(self.clone())
    }

    pub fn note_read(&self) {
        if !self.in_exchange.load(Relaxed) {
            self.head_begun.store(true, Relaxed);
        }
    }

    pub fn note_write<T>(&self, write: Poll<T>) -> Poll<T> {
        if write.is_ready() {
            self.steps.store(self.steps.load(Relaxed).wrapping_add(1), Relaxed);
        }
        self.note_flush(write)
    }

    /// Hyper flushes on every poll, so a flush is no sign of progress.
    pub fn note_flush<T>(&self, flush: Poll<T>) -> Poll<T> {
        self.write_blocked.store(flush.is_pending(), Relaxed);
        flush
    }

    /// `None` while it is the handler's turn. The handler times request bodies itself.
    pub fn wait(&self) -> Option<Wait> {
        if self.write_blocked.load(Relaxed) {
            Some(Wait::Reader)
        } else if self.in_exchange.load(Relaxed) {
            None
        } else if self.head_begun.load(Relaxed) {
            Some(Wait::Head)
        } else {
            Some(Wait::Request)
        }
    }
}

impl Exchange {
    pub fn until_sent(self, body: Body) -> Reply {
        Reply { body, _exchange: self }
    }
}

impl Drop for Exchange {
    fn drop(&mut self) {
        self.0.in_exchange.store(false, Relaxed);
    }
}

impl http_body::Body for Reply {
    type Data = Bytes;
    type Error = <Body as http_body::Body>::Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, Self::Error>>> {
        Pin::new(&mut self.body).poll_frame(context)
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.body.size_hint()
    }
}

impl<'a> Watch<'a> {
    pub fn new(settings: &'a Settings) -> Self {
        Self { settings, timer: Box::pin(sleep(settings.idle_timeout)), timing: None }
    }

    /// Call after each poll of the connection. Ready when a wait has lasted too long.
    pub fn poll(&mut self, activity: &Activity, context: &mut Context<'_>) -> Poll<Wait> {
        let now_timing = activity.wait().map(|wait| (wait, activity.steps.load(Relaxed)));
        let is_new = std::mem::replace(&mut self.timing, now_timing) != now_timing;
        let Some((wait, _)) = now_timing else { return Poll::Pending };
        if is_new {
            let patience = match wait {
                Wait::Request => self.settings.idle_timeout,
                Wait::Head => self.settings.header_timeout,
                Wait::Reader => self.settings.send_timeout,
            };
            self.timer.as_mut().reset(Instant::now() + patience);
        }
        self.timer.as_mut().poll(context).map(|()| wait)
    }
}
