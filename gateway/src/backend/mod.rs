//! Step five: forwarding. A backend is a real bucket or the embedded store, behind one interface.

pub(crate) mod address;
mod connector;
mod link;
mod outgoing;
mod pool;
mod probe;
mod profile;
mod registry;
pub(crate) mod rejection;
mod remote;
mod reply;
mod resolver;
pub(crate) mod signer;
mod trailer;

use std::{
    mem,
    sync::{Arc, OnceLock, atomic::AtomicBool},
    time::{Duration, Instant},
};

use bytes::Bytes;
use futures::TryFutureExt;
use http::{
    HeaderMap, HeaderValue, Method, Request, Response, StatusCode, header::CONTENT_LENGTH, uri::PathAndQuery,
};
use parking_lot::Mutex;
use postern_policy::{Connection, Provider};
use postern_storage::embedded::EmbeddedStore;

use crate::{
    Body,
    error::{Error, Result},
    payload::Progress,
    request::encoding::encode_path,
    signature::canonical_query,
    xml::Document,
};
pub(crate) use outgoing::{Content, Outgoing};
pub use probe::{ProbeCause, ProbeFailure, ProbeStep};
pub(crate) use profile::{Feature, Profile};
pub(crate) use registry::Backends;
use rejection::Rejection;
use remote::{RemoteTransport, Silence};
pub(crate) use reply::ReplyBody;
pub(crate) use trailer::WithTrailer;

/// Above a page of 1,000 long keys, encoded.
const MAX_DOCUMENT_BYTES: usize = 8 << 20;
const MAX_ERROR_BYTES: usize = 64 << 10;
/// How long a backend that locks accounts out is left alone after it refused our credentials.
const LOCKOUT_PAUSE: Duration = Duration::from_secs(5 * 60);

pub(crate) struct Backend {
    pub connection: Arc<Connection>,
    /// For the audit log.
    pub endpoint: String,
    pub real_bucket: String,
    /// For monitoring: it has served nothing since it last failed.
    pub is_failing: AtomicBool,
    /// The start of every path: `/<bucket>`, or nothing where the host names the bucket.
    base_path: String,
    transport: Transport,
    /// Empty until a reply shows what a generic endpoint runs.
    profile: OnceLock<Profile>,
    /// Found out on the first request for SSE-S3, where the profile cannot say.
    pub applies_encryption: tokio::sync::OnceCell<bool>,
    patience: Duration,
    paused_until: Mutex<Option<Instant>>,
}

enum Transport {
    Embedded(EmbeddedStore),
    Remote(Box<RemoteTransport>),
}

/// An [`Outgoing`] with its path worked out.
struct Addressed {
    method: Method,
    target: PathAndQuery,
    headers: HeaderMap,
    body: Body,
    payload: HeaderValue,
    progress: Option<Arc<Progress>>,
    is_replayable: bool,
    patience: Duration,
}

impl Addressed {
    /// Leaves the headers and the body behind only if the request can be sent again.
    fn issue(&mut self) -> Request<Body> {
        let (headers, body) = match self.body.bytes().filter(|_| self.is_replayable) {
            Some(bytes) => (self.headers.clone(), bytes.into()),
            None => {
                self.is_replayable = false;
                (mem::take(&mut self.headers), mem::take(&mut self.body))
            }
        };
        let mut request = Request::new(body);
        (*request.method_mut(), *request.uri_mut(), *request.headers_mut()) =
            (self.method.clone(), self.target.clone().into(), headers);
        request
    }
}

impl Backend {
    /// May ask the backend, once, what it is.
    pub async fn profile(&self) -> Result<Profile> {
        if self.profile.get().is_none() {
            let status = Box::pin(self.exchange(Outgoing::bucket(Method::HEAD))).await?.status();
            // A passing failure says nothing of what the backend can do. Guessing would loosen checks.
            if self.profile.get().is_none() && matches!(status.as_u16(), 429 | 500 | 502..) {
                return Err(Error::backend_unavailable(format!("the backend answered {}", status.as_u16())));
            }
        }
        Ok(self.profile.get().copied().unwrap_or(Profile::of(Provider::Generic)))
    }

    pub async fn has(&self, feature: Feature) -> Result<bool> {
        Ok(self.profile().await?.has(feature))
    }

    /// For a feature that no reply can reveal, and so is not worth asking about.
    pub fn is_known_to_have(&self, feature: Feature) -> bool {
        self.profile.get().is_some_and(|profile| profile.has(feature))
    }

    /// Refuses a request that the backend might otherwise carry out wrongly.
    pub async fn require(&self, feature: Feature, description: &str) -> Result<()> {
        if self.has(feature).await? { Ok(()) } else { Err(Error::backend_lacks(description)) }
    }

    /// Returns a successful or "not modified" reply. Anything else becomes an error.
    ///
    /// Not an `async fn`, here or below, so that the request is not copied into each future on the way.
    pub fn send(&self, request: Outgoing<'_>) -> impl Future<Output = Result<Response<Body>>> + use<'_> {
        let may_be_denied = may_be_denied(&request);
        let upload = match &request.content {
            Content::Stream { progress, .. } => Some(progress.clone()),
            Content::Whole(_) => None,
        };
        let request = self.address(request);
        async move {
            let reply = self.transmit(request?).await;
            // A body that failed its checks breaks the exchange, and is the real cause.
            let verdict = upload.as_ref().map(|upload| upload.verdict());
            if let Some(Some(Err(error))) = verdict {
                return Err(error.clone());
            }
            let reply = reply?;
            if !is_accepted(&reply) {
                return Err(Box::pin(self.rejection(reply)).await.into_error(may_be_denied));
            }
            match verdict {
                Some(None) => {
                    Err(Error::garbled_reply()
                        .with_detail("the backend acknowledged an upload before its end"))
                }
                _ => Ok(reply),
            }
        }
    }

    /// For a reply whose headers are all that matters.
    pub fn send_for_headers(
        &self,
        request: Outgoing<'_>,
    ) -> impl Future<Output = Result<HeaderMap>> + use<'_> {
        self.send(request).map_ok(|reply| reply.into_parts().0.headers)
    }

    /// For a reply that is an XML document. Copies and completions can fail inside a 200.
    pub async fn send_for_document(&self, request: Outgoing<'_>) -> Result<(HeaderMap, Bytes)> {
        let patience = request.patience(self.patience);
        let (head, body) = self.send(request).await?.into_parts();
        let xml = ReplyBody::new(body, patience).collect(MAX_DOCUMENT_BYTES).await?;
        let start = xml.trim_ascii_start();
        if memchr::memmem::find(&start[..start.len().min(1024)], b"<Code>").is_some() {
            let document = Document::from_backend(&xml)?;
            if document.root().name() == "Error" {
                return Err(
                    Rejection::from_code(&document.root().get("Code").unwrap_or_default()).into_error(false)
                );
            }
        }
        Ok((head.headers, xml))
    }

    pub fn watch(&self, body: Body) -> ReplyBody {
        ReplyBody::new(body, self.patience)
    }

    async fn rejection(&self, reply: Response<Body>) -> Rejection {
        let (head, body) = reply.into_parts();
        let rejection = match self.watch(body).collect(MAX_ERROR_BYTES).await {
            Ok(body) if self.is_known_to_have(Feature::DiscreetMessages) => {
                Rejection::new(head.status, head.headers, &body).with_reason_from(&body)
            }
            Ok(body) => Rejection::new(head.status, head.headers, &body),
            // Without its document, a missing bucket would read as a missing key.
            Err(_) => Rejection::new(StatusCode::BAD_GATEWAY, head.headers, b""),
        };
        if rejection.is_about_credentials() && self.locks_out() {
            *self.paused_until.lock() = Some(Instant::now() + LOCKOUT_PAUSE);
        }
        rejection
    }

    fn locks_out(&self) -> bool {
        self.is_known_to_have(Feature::LocksOutOnBadCredentials)
    }

    /// Returns the reply whatever its status.
    async fn exchange(&self, request: Outgoing<'_>) -> Result<Response<Body>, Silence> {
        self.transmit(self.address(request)?).await
    }

    async fn transmit(&self, mut request: Box<Addressed>) -> Result<Response<Body>, Silence> {
        if self.locks_out() && self.paused_until.lock().is_some_and(|until| until > Instant::now()) {
            return Err(Error::bad_backend(
                "The storage backend refused the gateway's credentials a moment ago.",
            )
            .into());
        }
        let reply = match &self.transport {
            Transport::Remote(remote) => remote.send(&mut request).await?,
            Transport::Embedded(store) => Box::pin(store.call(request.issue())).await,
        };
        // An error page may be a load balancer's, so only a success proves that the software is unknown.
        if self.profile.get().is_none()
            && let Some(profile) = Profile::from_reply(reply.headers())
                .or(reply.status().is_success().then(|| Profile::of(Provider::Generic)))
        {
            self.profile.get_or_init(|| profile);
        }
        Ok(reply)
    }

    /// Joins text by hand: a URL library would resolve dot segments.
    fn address(&self, request: Outgoing<'_>) -> Result<Box<Addressed>> {
        let (is_replayable, patience) = (request.is_replayable(), request.patience(self.patience));
        let Outgoing { method, key, query, mut headers, content, payload, .. } = request;
        let key = key.map(|key| encode_path(key.as_str())).unwrap_or_default();
        let query = canonical_query(query.iter().map(|(name, value)| (*name, value.as_str())));
        let slash = if key.is_empty() && !self.base_path.is_empty() { "" } else { "/" };
        let target = remote::target(
            [self.base_path.as_str(), slash, &key, if query.is_empty() { "" } else { "?" }, &query].concat(),
        )?;
        let (length, body, progress) = match content {
            Content::Whole(bytes) => (bytes.len() as u64, bytes.into(), None),
            Content::Stream { body, length, progress } => (length, body, Some(progress)),
        };
        if matches!(method, Method::PUT | Method::POST) {
            headers.insert(CONTENT_LENGTH, length.into());
        }
        Ok(Box::new(Addressed { method, target, headers, body, payload, progress, is_replayable, patience }))
    }
}

fn is_accepted(reply: &Response<Body>) -> bool {
    reply.status().is_success() || reply.status() == StatusCode::NOT_MODIFIED
}

fn may_be_denied(request: &Outgoing<'_>) -> bool {
    let has = |parameter: &str| request.query.iter().any(|(name, _)| *name == parameter);
    let meets_lock = (request.method == Method::DELETE && has("versionId"))
        || (request.method == Method::PUT && has("retention"));
    meets_lock || request.headers.keys().any(|name| name.as_str().ends_with("customer-key"))
}
