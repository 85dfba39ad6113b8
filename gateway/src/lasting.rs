//! Runs a change to its end whether or not its client stays, and keeps a waiting client's connection alive.

use std::{
    convert::Infallible,
    pin::Pin,
    task::{Context, Poll, ready},
    time::Duration,
};

use bytes::Bytes;
use futures::{StreamExt, future::BoxFuture, stream};
use http::{HeaderValue, Response, header::CONTENT_TYPE};
use http_body::Frame;
use http_body_util::StreamBody;
use postern_storage::audit::RequestId;
use tokio::time::timeout;
use tokio_util::task::TaskTracker;

use crate::{
    Body, Core,
    envelope::{Envelope, error_reply},
    error::{Error, Result},
    record::Trail,
    shares::Share,
    xml::DECLARATION,
};

const KEEP_ALIVE_INTERVAL: Duration = Duration::from_secs(5);

/// From this many changes without a client on, each new change needs a share.
const CROWD: usize = 256;
pub(crate) const MAX_CROWDED_CHANGES: usize = 1024;

type Change = BoxFuture<'static, Result<Response<Body>>>;

/// Polled in place; only if it is dropped unfinished does it cost a task.
pub(crate) struct Lasting {
    change: Option<Change>,
    orphans: TaskTracker,
}

impl Lasting {
    pub fn new(core: &Core, change: Change) -> Self {
        Self { change: Some(change), orphans: core.orphans.clone() }
    }
}

impl Future for Lasting {
    type Output = Result<Response<Body>>;

    fn poll(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Self::Output> {
        let Some(change) = &mut self.change else { return Poll::Pending };
        let result = ready!(change.as_mut().poll(context));
        self.change = None;
        Poll::Ready(result)
    }
}

impl Drop for Lasting {
    fn drop(&mut self) {
        if let Some(change) = self.change.take().filter(|_| !std::thread::panicking())
            && let Ok(runtime) = tokio::runtime::Handle::try_current()
        {
            self.orphans.spawn_on(change, &runtime);
        }
    }
}

/// The listener's limit does not count a change whose client has left, so this bounds those.
pub(crate) fn admit(core: &Core, trail: &Trail) -> Result<Option<Share>> {
    let crowded = trail.principal.as_ref().filter(|_| trail.is_change && core.orphans.len() >= CROWD);
    let busy = || Error::busy("Too many changes are waiting for a storage backend. Try again.");
    crowded.map(|principal| core.crowded_changes.take(principal.user.tenant_id).ok_or_else(busy)).transpose()
}

pub(crate) async fn run(core: &Core, change: Change, envelope: &Envelope) -> Result<Response<Body>> {
    let mut change = Lasting::new(core, change);
    let Some(hints) = &envelope.hints else { return change.await };
    loop {
        match timeout(KEEP_ALIVE_INTERVAL, &mut change).await {
            Ok(result) => return result,
            Err(_) if hints.is_slow() => return Ok(keep_alive(change, envelope.request_id)),
            Err(_) => {}
        }
    }
}

/// Answers 200 at once, as S3 does: the XML declaration, white space, then the result or the error.
fn keep_alive(change: Lasting, request_id: RequestId) -> Response<Body> {
    let rest = stream::unfold(Some(change), move |change| async move {
        let mut change = change?;
        let Ok(result) = timeout(KEEP_ALIVE_INTERVAL, &mut change).await else {
            return Some((Bytes::from_static(b" "), Some(change)));
        };
        let document =
            result.unwrap_or_else(|error| error_reply(&error, request_id)).body().bytes().unwrap_or_default();
        Some((document.slice(DECLARATION.len().min(document.len())..), None))
    });
    let pieces = stream::iter([Bytes::from_static(DECLARATION.as_bytes())]).chain(rest);
    let body = StreamBody::new(pieces.map(|piece| Ok::<_, Infallible>(Frame::data(piece))));
    let mut response = Response::new(Body::http_body_unsync(body));
    response.headers_mut().insert(CONTENT_TYPE, HeaderValue::from_static("application/xml"));
    response
}
