//! Opens connections to backends.

use std::{io, net::SocketAddr, sync::Arc, time::Duration};

use ipnet::IpNet;
use postern_policy::TenantId;
use postern_storage::trust;
use rustls::{ClientConfig, pki_types::ServerName};
use tokio::net::TcpStream;
use tokio_rustls::{TlsConnector, client::TlsStream};
use tokio_util::either::Either;

use super::{address, resolver::Resolver};
use crate::{Settings, SetupError, shares::Shares};

/// Leaves time for another address when one is a black hole.
const ATTEMPT_TIMEOUT: Duration = Duration::from_secs(3);
/// For all tenants' hosts together, out of tokio's 512 blocking threads.
const MAX_LOOKUPS: usize = 128;

pub(super) type Stream = Either<TcpStream, Box<TlsStream<TcpStream>>>;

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

#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) struct Destination {
    /// An IPv6 address is without brackets.
    pub host: String,
    pub port: u16,
    pub is_secure: bool,
    /// Part of the destination, so that such a connection never borrows an unrestricted one's socket.
    pub public_only: bool,
}

/// What all destinations share.
pub(super) struct Network {
    tls: TlsConnector,
    timeout: Duration,
    allowed_private_ranges: Vec<IpNet>,
    lookups: Shares,
}

pub(super) struct Connector {
    network: Arc<Network>,
    destination: Destination,
    resolver: Resolver,
}

impl Network {
    /// Trusts the system's roots and those in the backend CA file. This blocks.
    pub fn new(settings: &Settings) -> Result<Self, SetupError> {
        let mut roots = trust::system_roots();
        if let Some(path) = &settings.backend_ca_file {
            let own = trust::read_roots(path)
                .map_err(|reason| SetupError::CaFile { path: path.clone(), reason })?;
            roots.extend(own.roots);
        }
        let config = ClientConfig::builder_with_provider(trust::provider())
            .with_safe_default_protocol_versions()
            .map_err(SetupError::Tls)?
            .with_root_certificates(roots)
            .with_no_client_auth();
        Ok(Self {
            tls: Arc::new(config).into(),
            timeout: settings.backend_connect_timeout,
            allowed_private_ranges: settings.allowed_private_ranges.clone(),
            lookups: Shares::new(MAX_LOOKUPS),
        })
    }
}

impl Connector {
    pub fn new(network: Arc<Network>, destination: Destination) -> Self {
        let resolver = Resolver::new(&destination.host, destination.port);
        Self { network, destination, resolver }
    }

    pub async fn connect(&self, tenant: Option<TenantId>) -> Result<Stream, ConnectError> {
        tokio::time::timeout(self.network.timeout, self.open(tenant))
            .await
            .unwrap_or(Err(ConnectError::Timeout))
    }

    async fn open(&self, tenant: Option<TenantId>) -> Result<Stream, ConnectError> {
        let Self { network, destination, resolver } = self;
        let addresses = resolver.addresses(&network.lookups, tenant).await;
        // Checked on the very addresses that are dialled, so a name cannot change its answer in between.
        let is_permitted = |to: &SocketAddr| address::is_permitted(to.ip(), &network.allowed_private_ranges);
        if destination.public_only && !addresses.iter().all(is_permitted) {
            return Err(ConnectError::NotPublic);
        }
        let tcp = dial(&addresses).await?;
        tcp.set_nodelay(true).map_err(|error| ConnectError::Tcp(error.kind()))?;
        if !destination.is_secure {
            return Ok(Either::Left(tcp));
        }
        let name = ServerName::try_from(destination.host.clone())
            .map_err(|error| ConnectError::Tls(error.to_string()))?;
        let tls =
            network.tls.connect(name, tcp).await.map_err(|error| ConnectError::Tls(error.to_string()))?;
        Ok(Either::Right(Box::new(tls)))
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
