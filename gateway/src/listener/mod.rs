//! The HTTP/1 server behind both listeners: accepting, limits, TLS and draining.

mod connection;
mod origin;
mod socket;
mod watch;

use std::{
    io::{self, ErrorKind},
    net::{Ipv4Addr, Ipv6Addr, SocketAddr},
    sync::Arc,
    time::{Duration, Instant},
};

use futures::future::BoxFuture;
use http::{Request, Response};
use hyper::body::Incoming;
use ipnet::IpNet;
use postern_policy::Origin;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use rustls::ServerConfig;
use tokio::{
    net::{TcpListener, TcpSocket, TcpStream},
    sync::Semaphore,
    task::JoinSet,
};
use tokio_util::sync::CancellationToken;

use crate::Body;
use connection::{Admission, Server};

const BACKLOG: u32 = 4096;
/// Connections past the limit that are told so. Any more are only closed.
const MAX_REFUSALS: usize = 128;
/// A client's socket, a backend's socket or a file, and a share of the process's own.
const FILES_PER_CONNECTION: u64 = 3;
const ACCEPT_PAUSE: Duration = Duration::from_millis(50);
const WARNING_PERIOD: Duration = Duration::from_secs(10);

/// Boxed, so that the server and each handler are compiled once, in their own crates.
pub trait Handler: Send + Sync + 'static {
    fn handle(&self, request: Request<Incoming>, origin: Origin) -> BoxFuture<'_, Response<Body>>;
}

#[derive(Clone, Debug)]
pub struct Settings {
    pub max_connections: usize,
    /// For a TLS handshake, and for a request's head from its first byte.
    pub header_timeout: Duration,
    pub idle_timeout: Duration,
    /// How long a client may leave a reply unread.
    pub send_timeout: Duration,
    pub drain_timeout: Duration,
    pub trusted_proxies: Vec<IpNet>,
}

pub struct Listener {
    socket: TcpListener,
    address: SocketAddr,
}

impl Listener {
    pub fn bind(address: SocketAddr) -> io::Result<Self> {
        let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
        socket.set_reuseaddr(true)?;
        socket.bind(address)?;
        Ok(Self { address: socket.local_addr()?, socket: socket.listen(BACKLOG)? })
    }

    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// Serves until `stop`, and then until the requests in progress have ended or their time is up.
    pub fn serve(
        self,
        handler: Box<dyn Handler>,
        settings: Settings,
        tls: Option<Arc<ServerConfig>>,
        stop: CancellationToken,
    ) -> BoxFuture<'static, ()> {
        Box::pin(self.run(Arc::new(Server::new(handler, settings, tls)), stop))
    }

    async fn run(self, server: Arc<Server>, stop: CancellationToken) {
        let settings = &server.settings;
        let places = Arc::new(Semaphore::new(settings.max_connections.min(Semaphore::MAX_PERMITS)));
        let refusals = Arc::new(Semaphore::new(MAX_REFUSALS));
        let drain_timeout = settings.drain_timeout;
        let mut connections = JoinSet::new();
        let mut warnings = Warnings::default();

        loop {
            let (stream, peer) = tokio::select! {
                biased;
                () = stop.cancelled() => break,
                Some(_ended) = connections.join_next() => continue,
                accepted = self.accept(&mut warnings) => accepted,
            };
            let (place, admission) = match places.clone().try_acquire_owned() {
                Ok(place) => (place, Admission::Served),
                Err(_) => {
                    warnings.log(self.address, "refusing connections: POSTERN_MAX_CONNECTIONS are open");
                    let Ok(place) = refusals.clone().try_acquire_owned() else { continue };
                    (place, Admission::Refused)
                }
            };
            let server = server.clone();
            connections.spawn(async move {
                server.serve(stream, peer.ip().to_canonical(), admission).await;
                drop(place);
            });
        }

        drop(self);
        server.drain();
        let all_ended = async { while connections.join_next().await.is_some() {} };
        if tokio::time::timeout(drain_timeout, all_ended).await.is_err() {
            tracing::warn!(
                connections = connections.len(),
                "cutting off requests that outlasted POSTERN_DRAIN_TIMEOUT"
            );
            connections.shutdown().await;
        }
    }

    /// Out of file descriptors, connections wait in the kernel's queue until some are free again.
    async fn accept(&self, warnings: &mut Warnings) -> (TcpStream, SocketAddr) {
        loop {
            match self.socket.accept().await {
                Ok(accepted) => return accepted,
                Err(error)
                    if matches!(error.kind(), ErrorKind::ConnectionAborted | ErrorKind::ConnectionReset) => {}
                Err(error) => {
                    warnings.log(self.address, &format!("cannot accept connections: {error}"));
                    tokio::time::sleep(ACCEPT_PAUSE).await;
                }
            }
        }
    }
}

/// Keeps an overload from flooding the log.
#[derive(Default)]
struct Warnings {
    last: Option<Instant>,
}

impl Warnings {
    fn log(&mut self, listener: SocketAddr, message: &str) {
        if self.last.is_none_or(|last| last.elapsed() >= WARNING_PERIOD) {
            self.last = Some(Instant::now());
            tracing::warn!(%listener, "{message}");
        }
    }
}

/// Raises the process's limit on open files as far as it may, and keeps the connections within it.
pub fn fit_to_open_files(settings: Settings) -> Settings {
    let Rlimit { maximum, .. } = getrlimit(Resource::Nofile);
    _ = setrlimit(Resource::Nofile, Rlimit { current: maximum, maximum });
    let files = getrlimit(Resource::Nofile).current.unwrap_or(u64::MAX);
    let room = usize::try_from(files / FILES_PER_CONNECTION).unwrap_or(usize::MAX);
    if room < settings.max_connections {
        tracing::warn!(
            "{files} open files allow only {room} connections; raise the limit (ulimit -n) for more"
        );
    }
    Settings { max_connections: settings.max_connections.min(room), ..settings }
}

/// An address at which this machine reaches a listener.
pub fn reachable(address: SocketAddr) -> SocketAddr {
    match address {
        SocketAddr::V4(any) if any.ip().is_unspecified() => (Ipv4Addr::LOCALHOST, any.port()).into(),
        SocketAddr::V6(any) if any.ip().is_unspecified() => (Ipv6Addr::LOCALHOST, any.port()).into(),
        _ => address,
    }
}
