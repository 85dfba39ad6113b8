//! Step five: forwarding. A backend is a real bucket or the embedded store, behind one interface.

pub(crate) mod address;
mod connector;
mod outgoing;
mod probe;
mod profile;
mod registry;
pub(crate) mod rejection;
mod remote;
mod reply;
pub(crate) mod signer;
mod trailer;

use std::{
    sync::{Arc, OnceLock, atomic::AtomicBool},
    time::{Duration, Instant},
};

use bytes::Bytes;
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
}

impl Addressed {
    fn duplicate(&self) -> Option<Self> {
        self.body.bytes().filter(|_| self.is_replayable).map(|bytes| Self {
            method: self.method.clone(),
            target: self.target.clone(),
            headers: self.headers.clone(),
            body: bytes.into(),
            payload: self.payload.clone(),
            progress: None,
            is_replayable: true,
        })
    }
}

impl Backend {
    pub fn is_embedded(&self) -> bool {
        matches!(self.transport, Transport::Embedded(_))
    }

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

    /// Refuses a request that the backend might otherwise carry out wrongly.
    pub async fn require(&self, feature: Feature, description: &str) -> Result<()> {
        if self.has(feature).await? { Ok(()) } else { Err(Error::backend_lacks(description)) }
    }

    /// Returns a successful or "not modified" reply. Anything else becomes an error.
    pub async fn send(&self, request: Outgoing<'_>) -> Result<Response<Body>> {
        let may_be_denied = may_be_denied(&request);
        let upload = match &request.content {
            Content::Stream { progress, .. } => Some(progress.clone()),
            Content::Whole(_) => None,
        };
        let reply = self.exchange(request).await;
        // A body that failed its checks breaks the exchange, and is the real cause.
        let verdict = upload.as_ref().map(|upload| upload.verdict());
        if let Some(Some(Err(error))) = verdict {
            return Err(error.clone());
        }
        let reply = self.accept(reply?).await.map_err(|rejection| rejection.into_error(may_be_denied))?;
        match verdict {
            Some(None) => {
                Err(Error::garbled_reply().with_detail("the backend acknowledged an upload before its end"))
            }
            _ => Ok(reply),
        }
    }

    /// For a reply whose headers are all that matters.
    pub async fn send_for_headers(&self, request: Outgoing<'_>) -> Result<HeaderMap> {
        Ok(self.send(request).await?.into_parts().0.headers)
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

    async fn accept(&self, reply: Response<Body>) -> Result<Response<Body>, Box<Rejection>> {
        if reply.status().is_success() || reply.status() == StatusCode::NOT_MODIFIED {
            return Ok(reply);
        }
        let (head, body) = reply.into_parts();
        let rejection = match self.watch(body).collect(MAX_ERROR_BYTES).await {
            Ok(body) => Rejection::new(head.status, head.headers, &body),
            // Without its document, a missing bucket would read as a missing key.
            Err(_) => Rejection::new(StatusCode::BAD_GATEWAY, head.headers, b""),
        };
        if rejection.is_about_credentials() && self.locks_out() {
            *self.paused_until.lock() = Some(Instant::now() + LOCKOUT_PAUSE);
        }
        Err(Box::new(rejection))
    }

    fn locks_out(&self) -> bool {
        self.profile.get().is_some_and(|profile| profile.has(Feature::LocksOutOnBadCredentials))
    }

    async fn exchange(&self, request: Outgoing<'_>) -> Result<Response<Body>, Silence> {
        if self.locks_out() && self.paused_until.lock().is_some_and(|until| until > Instant::now()) {
            return Err(Error::bad_backend(
                "The storage backend refused the gateway's credentials a moment ago.",
            )
            .into());
        }
        let patience = request.patience(self.patience);
        let request = self.address(request)?;
        let reply = match &self.transport {
            Transport::Remote(remote) => remote.send(request, patience).await?,
            Transport::Embedded(store) => {
                let mut call = Request::new(request.body);
                (*call.method_mut(), *call.uri_mut(), *call.headers_mut()) =
                    (request.method, request.target.into(), request.headers);
                Box::pin(store.call(call)).await
            }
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
    fn address(&self, request: Outgoing<'_>) -> Result<Addressed> {
        let is_replayable = request.is_replayable();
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
        Ok(Addressed { method, target, headers, body, payload, progress, is_replayable })
    }
}

fn may_be_denied(request: &Outgoing<'_>) -> bool {
    let has = |parameter: &str| request.query.iter().any(|(name, _)| *name == parameter);
    let meets_lock = (request.method == Method::DELETE && has("versionId"))
        || (request.method == Method::PUT && has("retention"));
    meets_lock || request.headers.keys().any(|name| name.as_str().ends_with("customer-key"))
}
