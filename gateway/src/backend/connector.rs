//! Opens connections to backends.

use std::{
    io::{self, IoSlice},
    net::SocketAddr,
    path::Path,
    pin::Pin,
    sync::Arc,
    task::{Context, Poll},
    time::Duration,
};

use futures::future::BoxFuture;
use http::Uri;
use hyper_util::{
    client::legacy::connect::{Connected, Connection},
    rt::TokioIo,
};
use ipnet::IpNet;
use rustls::{
    ClientConfig, RootCertStore,
    pki_types::{CertificateDer, ServerName, pem::PemObject},
};
use tokio::net::TcpStream;
use tokio_rustls::{TlsConnector, client::TlsStream};
use tokio_util::either::Either;

use super::address;
use crate::{SetupError, stall::Stall};

/// Leaves time for another address when one is a black hole.
const ATTEMPT_TIMEOUT: Duration = Duration::from_secs(3);

#[derive(Clone, Debug, thiserror::Error)]
pub(crate) enum ConnectError {
    #[error("the host name does not resolve")]
    Resolve,
    #[error("the host resolves to an address that is not public")]
    NotPublic,
    #[error("the connection failed: {0}")]
    Tcp(io::ErrorKind),
    #[error("connecting timed out")]
    Timeout,
    #[error("TLS failed: {0}")]
    Tls(String),
}

#[derive(Clone)]
pub(super) struct Connector {
    pub tls: TlsConnector,
    pub timeout: Duration,
    /// How long a write may make no progress.
    pub patience: Duration,
    /// If set, only public addresses and these ranges are reached.
    pub public_or: Option<Arc<[IpNet]>>,
}

impl Connector {
    async fn connect(&self, uri: Uri) -> Result<Stream, ConnectError> {
        let is_secure = uri.scheme_str() == Some("https");
        let host = uri.host().unwrap_or_default().trim_matches(['[', ']']);
        let port = uri.port_u16().unwrap_or(if is_secure { 443 } else { 80 });
        let addresses: Vec<_> =
            tokio::net::lookup_host((host, port)).await.map_err(|_| ConnectError::Resolve)?.collect();
        // Checked on the very addresses that are dialled, so a name cannot change its answer in between.
        if self
            .public_or
            .as_ref()
            .is_some_and(|allowed| !addresses.iter().all(|to| address::is_permitted(to.ip(), allowed)))
        {
            return Err(ConnectError::NotPublic);
        }
        let tcp = dial(&addresses).await?;
        tcp.set_nodelay(true).map_err(|error| ConnectError::Tcp(error.kind()))?;
        if !is_secure {
            return Ok(Stream(TokioIo::new(Either::Left(tcp)), Stall::new(self.patience)));
        }
        let name =
            ServerName::try_from(host.to_owned()).map_err(|error| ConnectError::Tls(error.to_string()))?;
        let tls = self.tls.connect(name, tcp).await.map_err(|error| ConnectError::Tls(error.to_string()))?;
        Ok(Stream(TokioIo::new(Either::Right(Box::new(tls))), Stall::new(self.patience)))
    }
}

async fn dial(addresses: &[SocketAddr]) -> Result<TcpStream, ConnectError> {
    let (last, others) = addresses.split_last().ok_or(ConnectError::Resolve)?;
    for address in others {
        if let Ok(Ok(tcp)) = tokio::time::timeout(ATTEMPT_TIMEOUT, TcpStream::connect(address)).await {
            return Ok(tcp);
        }
    }
    TcpStream::connect(last).await.map_err(|error| ConnectError::Tcp(error.kind()))
}

impl tower::Service<Uri> for Connector {
    type Response = Stream;
    type Error = ConnectError;
    type Future = BoxFuture<'static, Result<Stream, ConnectError>>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), ConnectError>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, uri: Uri) -> Self::Future {
        let connector = self.clone();
        Box::pin(async move {
            tokio::time::timeout(connector.timeout, connector.connect(uri))
                .await
                .unwrap_or(Err(ConnectError::Timeout))
        })
    }
}

/// Trusts the system's roots and those in `ca_file`. This blocks.
pub(super) fn tls_connector(ca_file: Option<&Path>) -> Result<TlsConnector, SetupError> {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
    if let Some(path) = ca_file {
        let unusable = |reason: String| SetupError::CaFile { path: path.to_owned(), reason };
        let pem = std::fs::read(path).map_err(|error| unusable(error.to_string()))?;
        let pem = pem.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&pem);
        let (added, _) = roots.add_parsable_certificates(CertificateDer::pem_slice_iter(pem).flatten());
        if added == 0 {
            return Err(unusable("it holds no PEM certificate".to_owned()));
        }
    }
    #[allow(deprecated, reason = "ring is the one provider that Postern links")]
    let provider = Arc::new(rustls::crypto::ring::default_provider());
    let config = ClientConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()
        .map_err(SetupError::Tls)?
        .with_root_certificates(roots)
        .with_no_client_auth();
    Ok(Arc::new(config).into())
}

pub(super) struct Stream(TokioIo<Either<TcpStream, Box<TlsStream<TcpStream>>>>, Stall);

impl Stream {
    /// hyper flushes before it closes, so a backend that stops reading would hold its socket for ever.
    fn watch<T>(&mut self, write: Poll<io::Result<T>>, context: &mut Context<'_>) -> Poll<io::Result<T>> {
        if write.is_ready() {
            self.1.progressed();
        } else if self.1.is_over(context) {
            return Poll::Ready(Err(io::ErrorKind::TimedOut.into()));
        }
        write
    }
}

impl Connection for Stream {
    fn connected(&self) -> Connected {
        Connected::new()
    }
}

impl hyper::rt::Read for Stream {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: hyper::rt::ReadBufCursor<'_>,
    ) -> Poll<io::Result<()>> {
        Pin::new(&mut self.0).poll_read(context, buffer)
    }
}

impl hyper::rt::Write for Stream {
    fn poll_write(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        data: &[u8],
    ) -> Poll<io::Result<usize>> {
        let write = Pin::new(&mut self.0).poll_write(context, data);
        self.watch(write, context)
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        data: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        let write = Pin::new(&mut self.0).poll_write_vectored(context, data);
        self.watch(write, context)
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        let write = Pin::new(&mut self.0).poll_flush(context);
        self.watch(write, context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        let write = Pin::new(&mut self.0).poll_shutdown(context);
        self.watch(write, context)
    }
}
