//! The gateway's shared state, and what it offers besides answering requests.

use std::{net::IpAddr, path::PathBuf, sync::Arc};

use postern_policy::{AccessKeyId, Bucket, Connection, Permit, Timestamp, Volume};
use postern_storage::{audit::AuditLog, catalog::Catalog, embedded::EmbeddedStore, vault::Vault};
use tokio_util::task::TaskTracker;

use crate::{
    Caller, Error, ProbeCause, ProbeFailure, ProbeStep, Session, Settings,
    authenticate::Credentials,
    backend::{Backend, Backends, address},
    lasting::MAX_CROWDED_CHANGES,
    limits::Limits,
    metrics::Metrics,
    oidc::Issuers,
    operations::{MAX_SPOOLS, contents},
    reroot::Scope,
    shares::Shares,
    tokens::Tokens,
};

pub struct Parts {
    pub settings: Settings,
    pub catalog: Catalog,
    pub vault: Arc<Vault>,
    pub audit: AuditLog,
    /// Needed where a connection is the embedded store.
    pub embedded: Option<EmbeddedStore>,
}

#[derive(Debug, thiserror::Error)]
pub enum SetupError {
    #[error("the backend CA file {} cannot be used: {reason}", path.display())]
    CaFile { path: PathBuf, reason: String },
    #[error("TLS for backends cannot be set up: {0}")]
    Tls(rustls::Error),
}

#[derive(Clone)]
pub struct Gateway {
    pub(crate) core: Arc<Core>,
}

pub(crate) struct Core {
    pub settings: Settings,
    pub catalog: Catalog,
    pub audit: AuditLog,
    pub credentials: Credentials,
    pub backends: Backends,
    pub tokens: Tokens,
    pub limits: Limits,
    pub spools: Shares,
    pub metrics: Metrics,
    /// Changes whose clients have gone away.
    pub orphans: TaskTracker,
    pub crowded_changes: Shares,
}

impl Gateway {
    /// This blocks, to read the trusted certificates.
    pub fn new(Parts { settings, catalog, vault, audit, embedded }: Parts) -> Result<Self, SetupError> {
        let core = Core {
            backends: Backends::new(&settings, vault.clone(), embedded)?,
            tokens: Tokens::new(&vault),
            credentials: Credentials::new(catalog.clone(), vault),
            limits: Limits::new(catalog.records()),
            spools: Shares::new(MAX_SPOOLS),
            crowded_changes: Shares::new(MAX_CROWDED_CHANGES),
            metrics: Metrics::default(),
            orphans: TaskTracker::new(),
            settings,
            catalog,
            audit,
        };
        Ok(Self { core: Arc::new(core) })
    }

    /// Acts for a user whom the control plane has identified.
    pub fn session(&self, caller: Caller) -> Session {
        Session::new(self.core.clone(), caller)
    }

    /// As [`Self::session`], but on this one bucket, which the caller has found the user entitled to. It
    /// may be [a whole volume](Volume::as_bucket), and the user may be one who does not exist.
    pub fn session_on(&self, caller: Caller, bucket: Arc<Bucket>) -> Session {
        Session::pinned(self.core.clone(), caller, bucket)
    }

    pub fn issuers(&self) -> &Issuers {
        &self.core.settings.issuers
    }

    /// Lists, writes, reads and deletes a test object under `prefix`. The connection need not be saved.
    pub async fn probe(&self, connection: &Connection, prefix: &str) -> Result<(), ProbeFailure> {
        self.probed(connection)?.probe(prefix).await
    }

    /// The first step of [`Self::probe`] alone.
    pub async fn probe_listing(&self, connection: &Connection, prefix: &str) -> Result<(), ProbeFailure> {
        self.probed(connection)?.probe_listing(prefix).await
    }

    /// Whether `other` reads what `connection` writes, which shows one real bucket under two names.
    pub async fn is_same_storage(
        &self,
        connection: &Connection,
        other: &Connection,
    ) -> Result<bool, ProbeFailure> {
        self.probed(connection)?.is_read_by(&self.probed(other)?).await
    }

    /// Whether `connection` has objects, versions or uploads at the volume's prefix.
    pub async fn holds_anything(&self, connection: &Connection, volume: &Volume) -> Result<bool, Error> {
        let backend = Arc::new(self.core.backends.build(Arc::new(connection.clone()))?);
        contents::has_anything(&Scope::on(backend, Permit::for_custody(volume)), &self.core.tokens).await
    }

    fn probed(&self, connection: &Connection) -> Result<Backend, ProbeFailure> {
        let backend = self.core.backends.build(Arc::new(connection.clone()));
        backend.map_err(|error| ProbeStep::List.failed(ProbeCause::Other, error.message()))
    }

    /// The time by a backend's clock, to the second.
    pub async fn backend_time(&self, connection: &Connection) -> Option<Timestamp> {
        self.core.backends.build(Arc::new(connection.clone())).ok()?.time().await
    }

    /// Whether a connection that a non-administrator gave may reach this address.
    pub fn permits_address(&self, address: IpAddr) -> bool {
        address::is_permitted(address, &self.core.settings.allowed_private_ranges)
    }

    /// The keys used since the last call, and when. Call it regularly: it also drops the cached secrets
    /// of idle keys and of removed connections.
    pub fn take_key_uses(&self) -> Vec<(AccessKeyId, Timestamp)> {
        self.core.backends.forget_removed(self.core.catalog.directory());
        self.core.credentials.take_uses()
    }

    /// Waits for changes whose clients have gone away, and saves usage. Call it before closing the audit log.
    pub async fn drain(&self) {
        self.core.orphans.close();
        self.core.orphans.wait().await;
        self.usage().close().await;
    }
}
