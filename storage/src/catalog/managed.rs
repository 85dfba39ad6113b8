//! The storage that the managed connection stood for when Postern last served.

use std::sync::{Arc, atomic::Ordering::Relaxed};

use postern_policy::{Connection, ConnectionId, TenantId};
use serde::{Deserialize, Serialize};

use super::{Directory, Entry};
use crate::control::Record;

/// Start-up holds the settings against this, so that they cannot quietly point volumes elsewhere.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct ManagedStorage {
    /// With its credentials, which keep its volumes in reach once the settings name other storage.
    pub connection: Connection,
    /// Every location under which it has been recognised.
    pub names: Vec<String>,
    /// Whether a write to it was ever acknowledged. Until then it may be no more than a typing error.
    pub is_used: bool,
    /// The connections that were the managed one before.
    pub formers: Vec<ConnectionId>,
}

impl Record for ManagedStorage {
    const KIND: &'static str = "managed-storage";

    fn id(&self) -> String {
        "managed".to_owned()
    }

    fn tenant(&self) -> Option<TenantId> {
        None
    }
}

impl Entry for ManagedStorage {
    /// A node that runs while another one starts on other storage follows that one.
    fn enter(self, directory: &Directory) {
        let storage = Arc::new(self);
        let previous = directory.managed_storage.write().replace(storage.clone());
        let is_move =
            previous.is_some_and(|previous| !storage.names.contains(&previous.connection.location()));
        let is_ours = |current: Arc<Connection>| storage.names.contains(&current.location());
        if is_move && !directory.connection(ConnectionId::MANAGED).is_some_and(is_ours) {
            storage.connection.clone().enter(directory);
        }
        directory.managed_is_unused.store(!storage.is_used, Relaxed);
    }

    fn leave(_: &str, directory: &Directory) {
        *directory.managed_storage.write() = None;
        directory.managed_is_unused.store(false, Relaxed);
    }

    fn ids(directory: &Directory) -> Vec<String> {
        directory.managed_storage().iter().map(|storage| storage.id()).collect()
    }
}

impl Directory {
    /// `None` until this release first serves.
    pub fn managed_storage(&self) -> Option<Arc<ManagedStorage>> {
        self.managed_storage.read().clone()
    }

    pub fn managed_is_unused(&self) -> bool {
        self.managed_is_unused.load(Relaxed)
    }

    /// Whether the connection reaches a real bucket in which tenants have their parts.
    pub fn is_managed_storage(&self, connection: &Connection) -> bool {
        let location = self.location_of(connection);
        self.managed_connections().iter().any(|managed| self.location_of(managed) == location)
    }

    /// The managed connection, then those that were it before. Each has a part for every tenant.
    pub fn managed_connections(&self) -> Vec<Arc<Connection>> {
        let formers = self.managed_storage().map(|storage| storage.formers.clone()).unwrap_or_default();
        [ConnectionId::MANAGED].into_iter().chain(formers).filter_map(|id| self.connection(id)).collect()
    }
}
