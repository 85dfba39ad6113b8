//! Speaks HTTP to a real bucket, over pooled connections.

use std::{error::Error as _, pin::pin, sync::Arc, time::Duration};

use bytes::Bytes;
use http::{
    HeaderValue, Request, Response, Uri,
    header::HOST,
    uri::{Authority, PathAndQuery, Scheme},
};
use hyper_util::{
    client::legacy::{self, Client},
    rt::{TokioExecutor, TokioTimer},
};
use postern_policy::Remote;

use super::{
    Addressed,
    connector::{ConnectError, Connector, tls_connector},
    signer::Signer,
};
use crate::{
    Body, Settings, SetupError,
    error::{Error, Result},
    payload::Progress,
};

/// Below the 20 seconds after which AWS closes an idle connection.
const IDLE_TIMEOUT: Duration = Duration::from_secs(15);
const MAX_IDLE_PER_HOST: usize = 256;
/// With the listener's buffer, this bounds the memory of a transfer.
const BUFFER_BYTES: usize = 32 << 10;
const MAX_ATTEMPTS: usize = 3;

/// Kept apart, so that a restricted connection never borrows a socket that an unrestricted one opened.
pub(super) struct Pools {
    any_address: Client<Connector, Body>,
    public_only: Client<Connector, Body>,
}

impl Pools {
    pub fn new(settings: &Settings) -> Result<Self, SetupError> {
        let tls = tls_connector(settings.backend_ca_file.as_deref())?;
        let pool = |public_or| {
            Client::builder(TokioExecutor::new())
                .pool_timer(TokioTimer::new())
                .pool_idle_timeout(IDLE_TIMEOUT)
                .pool_max_idle_per_host(MAX_IDLE_PER_HOST)
                .http1_max_buf_size(BUFFER_BYTES)
                .set_host(false)
                .build(Connector {
                    tls: tls.clone(),
                    timeout: settings.backend_connect_timeout,
                    patience: settings.backend_timeout * 2,
                    public_or,
                })
        };
        Ok(Self {
            any_address: pool(None),
            public_only: pool(Some(settings.allowed_private_ranges.as_slice().into())),
        })
    }
}

pub(super) struct RemoteTransport {
    client: Client<Connector, Body>,
    scheme: Scheme,
    authority: Authority,
    host: HeaderValue,
    signer: Signer,
}

/// Why no reply came.
#[derive(Debug, thiserror::Error)]
pub(crate) enum Silence {
    #[error(transparent)]
    Connect(ConnectError),
    #[error("the backend timed out")]
    Timeout,
    #[error("the connection to the backend broke: {0}")]
    Broken(String),
    #[error(transparent)]
    Unsent(Error),
}

impl From<Error> for Silence {
    fn from(error: Error) -> Self {
        Self::Unsent(error)
    }
}

impl From<Silence> for Error {
    fn from(silence: Silence) -> Self {
        match silence {
            Silence::Unsent(error) => error,
            other => Self::backend_unavailable(other.to_string()),
        }
    }
}

impl RemoteTransport {
    pub fn new(pools: &Pools, remote: &Remote, signer: Signer) -> Result<Self> {
        let endpoint = &remote.endpoint;
        let host = if remote.path_style {
            endpoint.authority()
        } else {
            format!("{}.{}", remote.bucket, endpoint.authority())
        };
        // The bucket's name goes into the host, where `@` or `/` would lead somewhere else.
        let is_label = |byte: u8| byte.is_ascii_alphanumeric() || b"-._".contains(&byte);
        let unusable = || Error::bad_backend("The connection's bucket and endpoint do not form a host name.");
        if !remote.path_style && !remote.bucket.bytes().all(is_label) {
            return Err(unusable());
        }
        Ok(Self {
            client: if remote.public_only { &pools.public_only } else { &pools.any_address }.clone(),
            scheme: if endpoint.is_secure() { Scheme::HTTPS } else { Scheme::HTTP },
            authority: host.parse().map_err(|_| unusable())?,
            host: host.parse().map_err(|_| unusable())?,
            signer,
        })
    }

    pub async fn send(&self, mut request: Addressed, patience: Duration) -> Result<Response<Body>, Silence> {
        let mut attempt = 1;
        loop {
            // The backend may have closed a pooled connection just as it was picked.
            let spare = request.duplicate().filter(|_| attempt < MAX_ATTEMPTS);
            match (self.attempt(request, patience).await, spare) {
                (Err(Silence::Broken(_)), Some(spare)) => (request, attempt) = (spare, attempt + 1),
                (result, _) => return result,
            }
        }
    }

    async fn attempt(&self, request: Addressed, patience: Duration) -> Result<Response<Body>, Silence> {
        let Addressed { method, target, mut headers, body, payload, progress, .. } = request;
        headers.reserve(5);
        headers.insert(HOST, self.host.clone());
        let stamp = self.signer.stamp(chrono::Utc::now()).await?;
        stamp.sign(&method, target.path(), target.query().unwrap_or_default(), &mut headers, payload)?;

        let mut outgoing = Request::new(body);
        (*outgoing.method_mut(), *outgoing.uri_mut(), *outgoing.headers_mut()) =
            (method, self.uri(target)?, headers);
        let reply = while_progressing(self.client.request(outgoing), progress.as_ref(), patience).await?;
        reply.map(|reply| reply.map(Body::from)).map_err(explain)
    }

    fn uri(&self, target: PathAndQuery) -> Result<Uri> {
        let builder = Uri::builder().scheme(self.scheme.clone()).authority(self.authority.clone());
        builder.path_and_query(target).build().map_err(Error::internal)
    }
}

/// Waits for as long as an upload moves or waits for its client, and then for `patience`.
async fn while_progressing<T>(
    reply: impl Future<Output = T>,
    upload: Option<&Arc<Progress>>,
    patience: Duration,
) -> Result<T, Silence> {
    let mut reply = pin!(reply);
    let mut sent = 0;
    loop {
        if let Ok(reply) = tokio::time::timeout(patience, &mut reply).await {
            return Ok(reply);
        }
        let upload = upload.ok_or(Silence::Timeout)?;
        if std::mem::replace(&mut sent, upload.received()) == sent && !upload.is_waiting_for_client() {
            return Err(Silence::Timeout);
        }
    }
}

fn explain(error: legacy::Error) -> Silence {
    match error.source() {
        Some(cause) => {
            cause.downcast_ref().cloned().map_or_else(|| Silence::Broken(cause.to_string()), Silence::Connect)
        }
        None => Silence::Broken(error.to_string()),
    }
}

pub(super) fn target(path_and_query: String) -> Result<PathAndQuery> {
    PathAndQuery::from_maybe_shared(Bytes::from(path_and_query))
        .map_err(|_| crate::error::refusal!(InvalidURI, "The request's path and query are too long."))
}
