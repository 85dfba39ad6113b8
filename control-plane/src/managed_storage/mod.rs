//! Holds the managed storage in the settings against the one on record, at start-up.
//!
//! [`recognition`] finds out what the settings name and which volumes stay behind, [`conflicts`] whether
//! tenants would meet there, and this file commits the result in one change.

mod conflicts;
mod recognition;

use std::collections::HashSet;

use futures::future::OptionFuture;
use postern_policy::{BackendCredentials, Bucket, Connection, ConnectionId, Target, Volume, VolumeId};
use postern_storage::{
    audit::{AuditUnavailable, Category, Event, Outcome, RequestId},
    catalog::{Directory, Edit, ManagedStorage},
    control::StoreError,
    vault::{Vault, VaultError},
};
use serde_json::json;

use crate::ControlPlane;
use recognition::Finding;

const EMBEDDED: &str = "embedded";

/// What the operator says of storage that the settings no longer name. Each names it as [`label`] does.
#[derive(Clone, Debug, Default)]
pub struct FormerStorage {
    /// Its volumes stay there, although Postern cannot confirm that they should.
    pub keep: Option<String>,
    /// Its objects are in the storage that the settings name.
    pub moved_from: Option<String>,
    /// Whether the data folder had an embedded store before this start.
    pub has_embedded_store: bool,
}

#[derive(Debug, thiserror::Error)]
pub enum StorageError {
    #[error("{0}")]
    Refused(String),
    #[error(transparent)]
    Store(#[from] StoreError),
    #[error(transparent)]
    Vault(#[from] VaultError),
    #[error(transparent)]
    Audit(#[from] AuditUnavailable),
}

/// What start-up is about to do.
struct Plan {
    recorded: Option<Connection>,
    finding: Finding,
    /// Former managed connections whose volumes come back to the managed one.
    joining: Vec<ConnectionId>,
}

impl FormerStorage {
    /// Refuses a single node's start that would put an empty embedded store where objects should be. Call
    /// it before that store is opened, which makes it.
    pub fn check_embedded(&self, directory: &Directory) -> Result<(), StorageError> {
        let (managed, recorded) = (managed(directory)?, directory.managed_storage());
        let has_volumes = |id| !directory.stored_volumes_on(id).is_empty();
        let is_in_use = has_volumes(ConnectionId::MANAGED) && recorded.as_ref().is_none_or(|it| it.is_used);
        let was = recorded.as_ref().map(|storage| &storage.connection);
        if let Some(remote) = was.filter(|was| is_in_use && is_embedded(&managed) && !is_embedded(was))
            && !self.keeps(remote)
            && !self.has_moved(remote)
        {
            let place = label(remote);
            return Err(StorageError::Refused(format!(
                "managed buckets are in {place}, but the settings name no real bucket; set POSTERN_MANAGED_* \
                 again, or set POSTERN_MANAGED_KEEP={place} to put new buckets in the embedded store"
            )));
        }
        let is_former =
            |it: &Connection| it.id != ConnectionId::MANAGED && is_embedded(it) && has_volumes(it.id);
        let is_needed = (is_in_use && is_embedded(was.unwrap_or(&managed)))
            || directory.managed_connections().iter().any(|connection| is_former(connection));
        if is_needed && !self.has_embedded_store && self.moved_from.as_deref() != Some(EMBEDDED) {
            return Err(StorageError::Refused(format!(
                "buckets exist, but the data folder has no `objects` for the embedded store; put that folder \
                 back, or set POSTERN_MANAGED_* if they are in a real bucket, or set \
                 POSTERN_MANAGED_MOVED_FROM={EMBEDDED} to go on without it"
            )));
        }
        Ok(())
    }

    fn keeps(&self, connection: &Connection) -> bool {
        self.keep.as_ref().is_some_and(|named| is_named(connection, named))
    }

    fn has_moved(&self, connection: &Connection) -> bool {
        self.moved_from.as_ref().is_some_and(|named| is_named(connection, named))
    }
}

impl ControlPlane {
    /// Records the managed storage. Volumes in other storage get a connection of their own to it. Returns
    /// what the operator should know.
    pub async fn settle_managed_storage(
        &self,
        former: &FormerStorage,
    ) -> Result<Option<String>, StorageError> {
        let plan = Plan::make(self, former).await?;
        let (notice, id) = (plan.notice(), ConnectionId::random());
        let ticket = OptionFuture::from(notice.as_ref().map(|_| self.audit.admit())).await.transpose()?;
        self.catalog.change(|directory, edit| plan.apply(directory, edit, &self.vault, id)).await?;
        if let Some((ticket, detail)) = ticket.zip(notice.as_ref()) {
            let event =
                Event::new(RequestId::generate(), Category::Admin, "ChangeManagedStorage", Outcome::Ok);
            ticket.record(&Event { detail, ..event }).durable().await?;
        }
        Ok(notice)
    }

    /// What [`Self::settle_managed_storage`] would say, without its change.
    pub async fn foresee_managed_storage(
        &self,
        former: &FormerStorage,
    ) -> Result<Option<String>, StorageError> {
        Ok(Plan::make(self, former).await?.notice())
    }
}

impl Plan {
    async fn make(plane: &ControlPlane, former: &FormerStorage) -> Result<Self, StorageError> {
        let (directory, managed) = (plane.directory(), managed(plane.directory())?);
        let recorded = directory.managed_storage().map(|storage| storage.connection.clone());
        let mut plan =
            Self { finding: recognition::find(plane, former).await?, recorded, joining: Vec::new() };
        let is_new = plan.recorded.as_ref().is_none_or(|old| old.location() != managed.location());
        let twins = if is_new { recognition::twins(plane, &managed).await } else { Vec::new() };
        for connection in directory.managed_connections().iter().filter(|it| it.id != ConnectionId::MANAGED) {
            let is_lost = is_embedded(connection) && !former.has_embedded_store;
            if is_lost || former.has_moved(connection) || twins.iter().any(|twin| twin.id == connection.id) {
                plan.joining.push(connection.id);
            }
        }
        if is_new || !plan.joining.is_empty() {
            conflicts::check(plane, &plan, &twins).await?;
        }
        Ok(plan)
    }

    fn staying(&self) -> Option<(&Connection, &HashSet<VolumeId>)> {
        match &self.finding {
            Finding::Other { old, staying, is_kept: true } => Some((old, staying)),
            _ => None,
        }
    }

    fn notice(&self) -> Option<String> {
        let joined = (!self.joining.is_empty())
            .then(|| "the volumes of former managed storage are looked for in the present one".to_owned());
        let change = match (&self.finding, self.staying()) {
            (_, Some((old, staying))) => Some(format!(
                "the settings name other managed storage; {} volumes stay in {} with their files, and new ones \
                 go to the new storage",
                staying.len(),
                label(old)
            )),
            (Finding::Renamed, _) => Some("the managed storage was recognised under a new name".to_owned()),
            (Finding::Moved, _) => Some("the managed volumes are looked for in the new storage".to_owned()),
            _ => None,
        };
        [change, joined].into_iter().flatten().reduce(|first, second| format!("{first}; {second}"))
    }

    /// The order of the entries is that in which other nodes apply them: no bucket points elsewhere meanwhile.
    fn apply(
        &self,
        directory: &Directory,
        edit: &mut Edit,
        vault: &Vault,
        id: ConnectionId,
    ) -> Result<(), StorageError> {
        let (managed, recorded) = (managed(directory)?, directory.managed_storage());
        let location = |connection: Option<&Connection>| connection.map(Connection::location);
        if location(recorded.as_ref().map(|it| &it.connection)) != location(self.recorded.as_ref()) {
            let agrees = recorded.is_some_and(|storage| storage.names.contains(&managed.location()));
            let race =
                "another node has just started on other managed storage; give every node the same settings";
            return if agrees { Ok(()) } else { Err(StorageError::Refused(race.to_owned())) };
        }
        let mut storage = recorded.as_deref().cloned().unwrap_or_else(|| ManagedStorage {
            connection: managed.clone(),
            names: Vec::new(),
            is_used: !directory.stored_volumes_on(ConnectionId::MANAGED).is_empty(),
            formers: Vec::new(),
        });
        if matches!(self.finding, Finding::Moved | Finding::Other { .. }) {
            storage.names.clear();
        }
        if let Finding::Other { old, .. } = &self.finding {
            storage.is_used &= self.recorded.is_none();
            if let Some((_, staying)) = self.staying() {
                let name = format!("formerly managed: {}", label(old));
                edit.put(Connection { name, ..vault.reseal_connection(vault, old, id)? });
                repoint(directory, edit, ConnectionId::MANAGED, id, |volume| staying.contains(&volume.id));
                storage.formers.push(id);
            }
        }
        storage.is_used |= !self.joining.is_empty();
        storage.formers.retain(|id| !self.joining.contains(id));
        if !storage.names.contains(&managed.location()) {
            storage.names.push(managed.location());
        }
        if !has_same_settings(vault, &storage.connection, &managed) {
            storage.connection = managed;
        }
        if json!(recorded.as_deref()) != json!(storage) {
            edit.put(storage);
        }
        for former in self.joining.iter().filter_map(|id| directory.connection(*id)) {
            repoint(directory, edit, former.id, ConnectionId::MANAGED, |_| true);
            edit.remove(&*former);
        }
        Ok(())
    }
}

fn repoint(
    directory: &Directory,
    edit: &mut Edit,
    from: ConnectionId,
    to: ConnectionId,
    moves: impl Fn(&Volume) -> bool,
) {
    for volume in directory.stored_volumes_on(from) {
        let parent = volume.parent.and_then(|parent| directory.volume(parent));
        if moves(parent.as_ref().unwrap_or(&volume)) {
            edit.put(Volume { connection_id: to, ..Volume::clone(&volume) });
            for bucket in directory.buckets_on(&volume).iter().filter(|it| it.volume_id == Some(volume.id)) {
                edit.put(Bucket { connection_id: to, ..Bucket::clone(bucket) });
            }
        }
    }
}

/// Sealing the same key twice gives two texts, so the keys themselves are compared.
fn has_same_settings(vault: &Vault, recorded: &Connection, managed: &Connection) -> bool {
    let open = |connection: &Connection| {
        let mut facts = json!([connection.target, connection.require_sse]);
        let pair = connection.remote().and_then(|remote| match &remote.credentials {
            BackendCredentials::Static { sealed, .. } => {
                facts[0]["remote"]["credentials"].take();
                vault.open_backend_key(None, ConnectionId::MANAGED, sealed).ok()
            }
            BackendCredentials::AwsRole => None,
        });
        (facts, pair)
    };
    match (open(recorded), open(managed)) {
        ((ours, Some(old)), (theirs, Some(new))) => {
            ours == theirs
                && old.access_key_id.matches(new.access_key_id.expose())
                && old.secret_access_key.matches(new.secret_access_key.expose())
        }
        ((ours, old), (theirs, new)) => ours == theirs && old.is_none() && new.is_none(),
    }
}

fn managed(directory: &Directory) -> Result<Connection, StoreError> {
    let missing = || StoreError::Damaged { kind: "connection".to_owned() };
    directory.connection(ConnectionId::MANAGED).as_deref().cloned().ok_or_else(missing)
}

fn is_embedded(connection: &Connection) -> bool {
    matches!(connection.target, Target::Embedded)
}

/// `HOST/BUCKET`, or `embedded`.
fn label(connection: &Connection) -> String {
    if is_embedded(connection) { EMBEDDED.to_owned() } else { connection.location() }
}

fn is_named(connection: &Connection, text: &str) -> bool {
    text.rsplit("://").next().unwrap_or(text).trim_end_matches('/') == label(connection)
}
