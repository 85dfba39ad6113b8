//! Speaks HTTP to a real bucket, over pooled connections.

use std::{error::Error as _, pin::pin, sync::Arc, time::Duration};

use bytes::Bytes;
use http::{
    HeaderValue, Request, Response,
    header::HOST,
    uri::{Authority, PathAndQuery},
};
use postern_policy::{Remote, TenantId};

use super::{
    Addressed,
    connector::{ConnectError, Destination},
    pool::{Pool, Pools},
    signer::{Signer, Stamp},
};
use crate::{
    Body,
    error::{Error, Result},
    payload::Progress,
};

const MAX_ATTEMPTS: usize = 3;

pub(super) struct RemoteTransport {
    pool: Arc<Pool>,
    tenant: Option<TenantId>,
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

impl From<hyper::Error> for Silence {
    fn from(error: hyper::Error) -> Self {
        Self::Broken(error.source().map_or_else(|| error.to_string(), |cause| format!("{error}: {cause}")))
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
    pub fn new(pools: &Pools, remote: &Remote, tenant: Option<TenantId>, signer: Signer) -> Result<Self> {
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
        let (authority, is_secure) =
            (host.parse::<Authority>().map_err(|_| unusable())?, endpoint.is_secure());
        let destination = Destination {
            host: authority.host().trim_matches(['[', ']']).to_owned(),
            port: authority.port_u16().unwrap_or(if is_secure { 443 } else { 80 }),
            is_secure,
            public_only: remote.public_only,
        };
        Ok(Self { pool: pools.get(destination), tenant, host: host.parse().map_err(|_| unusable())?, signer })
    }

    pub async fn send(&self, request: &mut Addressed) -> Result<Response<Body>, Silence> {
        let mut attempts = 0;
        loop {
            let stamp = self.signer.stamp(chrono::Utc::now()).await?;
            let reply = pin!(self.pool.send(self.sign(request, &stamp)?, self.tenant));
            attempts += 1;
            match while_progressing(reply, request.progress.as_ref(), request.patience).await? {
                // The backend may have closed a pooled connection just as it was picked.
                Err(Silence::Broken(_)) if request.is_replayable && attempts < MAX_ATTEMPTS => {}
                result => return result,
            }
        }
    }

    fn sign(&self, request: &mut Addressed, stamp: &Stamp) -> Result<Request<Body>> {
        let mut signed = request.issue();
        let (Addressed { method, target, payload, .. }, headers) = (&*request, signed.headers_mut());
        headers.reserve(5);
        headers.insert(HOST, self.host.clone());
        stamp.sign(method, target.path(), target.query().unwrap_or_default(), headers, payload)?;
        Ok(signed)
    }
}

/// Waits for as long as an upload moves or waits for its client, and then for `patience`.
async fn while_progressing<T>(
    mut reply: impl Future<Output = T> + Unpin,
    upload: Option<&Arc<Progress>>,
    patience: Duration,
) -> Result<T, Silence> {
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

pub(super) fn target(path_and_query: String) -> Result<PathAndQuery> {
    PathAndQuery::from_maybe_shared(Bytes::from(path_and_query))
        .map_err(|_| crate::error::refusal!(InvalidURI, "The request's path and query are too long."))
}
