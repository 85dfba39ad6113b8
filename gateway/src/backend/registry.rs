//! One [`Backend`] for each connection in use.

use std::{
    sync::{Arc, OnceLock, atomic::Ordering::Relaxed},
    time::Duration,
};

use postern_policy::{BackendCredentials, Connection, ConnectionId, Provider, Target};
use postern_storage::{
    catalog::{Directory, IdMap},
    embedded::{self, EmbeddedStore},
    vault::Vault,
};

use super::{
    Backend, Profile, Transport, connector::Network, pool::Pools, remote::RemoteTransport, signer::Signer,
};
use crate::{
    Settings, SetupError,
    error::{Error, Result},
    request::encoding::encode_component,
};

pub(crate) struct Backends {
    pools: Pools,
    vault: Arc<Vault>,
    embedded: Option<EmbeddedStore>,
    patience: Duration,
    open: IdMap<ConnectionId, Arc<Backend>>,
}

impl Backends {
    pub fn new(
        settings: &Settings,
        vault: Arc<Vault>,
        embedded: Option<EmbeddedStore>,
    ) -> Result<Self, SetupError> {
        Ok(Self {
            pools: Pools::new(Network::new(settings)?),
            vault,
            embedded,
            patience: settings.backend_timeout,
            open: IdMap::default(),
        })
    }

    /// A connection that has changed, as on rotation, gets a new backend.
    pub fn get(&self, connection: Arc<Connection>) -> Result<Arc<Backend>> {
        if let Some(open) =
            self.open.get(&connection.id).filter(|open| Arc::ptr_eq(&open.connection, &connection))
        {
            return Ok(open.clone());
        }
        let backend = Arc::new(self.build(connection)?);
        self.open.insert(backend.connection.id, backend.clone());
        Ok(backend)
    }

    /// Drops the unsealed credentials of connections that no longer exist.
    pub fn forget_removed(&self, directory: &Directory) {
        self.open.retain(|id, _| directory.connection(*id).is_some());
        self.pools.forget_unused();
    }

    pub fn failing(&self) -> Vec<Arc<Connection>> {
        let failing = self.open.iter().filter(|backend| backend.is_failing.load(Relaxed));
        failing.map(|backend| backend.connection.clone()).collect()
    }

    pub fn build(&self, connection: Arc<Connection>) -> Result<Backend> {
        let (endpoint, real_bucket, path_style, transport, profile) = match &connection.target {
            Target::Embedded => {
                let store =
                    self.embedded.clone().ok_or_else(|| Error::internal("the embedded store is not open"))?;
                (
                    "embedded".to_owned(),
                    embedded::BUCKET,
                    true,
                    Transport::Embedded(store),
                    Some(Profile::EMBEDDED),
                )
            }
            Target::Remote(remote) => {
                let signer = match &remote.credentials {
                    BackendCredentials::Static { sealed, .. } => {
                        let pair = self.vault.open_backend_key(connection.owner, connection.id, sealed);
                        Signer::with_key(&remote.region, pair.map_err(Error::internal)?)
                    }
                    BackendCredentials::AwsRole if connection.owner.is_none() => {
                        Signer::with_role(&remote.region)
                    }
                    BackendCredentials::AwsRole => {
                        return Err(Error::internal("a user's connection asks for the AWS role"));
                    }
                };
                let transport = Transport::Remote(Box::new(RemoteTransport::new(
                    &self.pools,
                    remote,
                    connection.tenant_id,
                    signer,
                )?));
                let profile = (remote.provider != Provider::Generic).then(|| Profile::of(remote.provider));
                (remote.endpoint.to_string(), remote.bucket.as_str(), remote.path_style, transport, profile)
            }
        };
        Ok(Backend {
            endpoint,
            base_path: if path_style { format!("/{}", encode_component(real_bucket)) } else { String::new() },
            real_bucket: real_bucket.to_owned(),
            transport,
            profile: profile.map_or_else(OnceLock::new, OnceLock::from),
            patience: self.patience,
            applies_encryption: Default::default(),
            is_failing: false.into(),
            paused_until: Default::default(),
            connection,
        })
    }
}
