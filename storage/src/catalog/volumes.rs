//! Finding volumes, their folders and the buckets that show them.

use std::sync::Arc;

use postern_policy::{
    Bucket, Connection, ConnectionId, TenantId, User, UserId, Volume, VolumeId, VolumeState,
};
use uuid::Uuid;

use super::{
    Directory, Edit, VolumeRules,
    directory::{all, one},
};

impl Directory {
    /// A stored volume, or the folder of a user or tenant that exists.
    pub fn volume(&self, id: VolumeId) -> Option<Arc<Volume>> {
        one(&self.volumes, &id).or_else(|| {
            self.parents_in(None).iter().find_map(|parent| {
                let holder = parent.cross(id.0);
                if parent.prefix.names_user() {
                    let user = self.user(UserId(holder))?;
                    is_for(parent, user.tenant_id).then(|| parent.folder(user.tenant_id, Some(user.id)))
                } else {
                    Some(parent.folder(self.tenant(TenantId(holder))?.id, None))
                }
                .map(Arc::new)
            })
        })
    }

    /// What this user sees in this bucket.
    pub fn volume_for(&self, bucket: &Bucket, user: &User) -> Option<Arc<Volume>> {
        let volume = one(&self.volumes, &bucket.volume_id?)?;
        if !volume.has_folders() {
            return Some(volume);
        }
        Some(self.stored_or(volume.folder(user.tenant_id, Some(user.id))))
    }

    /// Without the folders that merely follow from their parents.
    pub fn stored_volumes(&self) -> Vec<Arc<Volume>> {
        all(&self.volumes)
    }

    pub fn stored_volumes_on(&self, connection: ConnectionId) -> Vec<Arc<Volume>> {
        let there = self.volumes.iter().filter(|volume| volume.connection_id == connection);
        there.map(|volume| volume.clone()).collect()
    }

    /// Every volume and every folder.
    pub fn volumes(&self) -> Vec<Arc<Volume>> {
        let folders =
            self.parents_in(None).into_iter().flat_map(|parent| self.implied_folders(&parent, None));
        self.stored_volumes().into_iter().chain(folders).collect()
    }

    /// The volumes and folders of a tenant and of its users, present or deleted.
    pub fn volumes_in(&self, tenant: TenantId) -> Vec<Arc<Volume>> {
        let mut volumes = self.tenant_volumes.resolve(&Some(tenant), &self.volumes);
        for parent in self.parents_in(Some(tenant)) {
            volumes.extend(self.implied_folders(&parent, Some(tenant)));
        }
        volumes
    }

    /// The folders of a volume that has some, or else the volume itself.
    pub fn parts_of(&self, volume: &Arc<Volume>) -> Vec<Arc<Volume>> {
        if !volume.has_folders() {
            return vec![volume.clone()];
        }
        [self.stored_folders(volume), self.implied_folders(volume, None)].concat()
    }

    pub fn stored_folders(&self, parent: &Volume) -> Vec<Arc<Volume>> {
        self.parent_folders.resolve(&parent.id, &self.volumes)
    }

    /// The volumes and folders that are this user's own.
    pub fn volumes_of(&self, user: &User) -> Vec<Arc<Volume>> {
        let parents = self.parents_in(Some(user.tenant_id));
        let folders = (parents.iter().filter(|parent| parent.prefix.names_user()))
            .map(|parent| parent.folder(user.tenant_id, Some(user.id)))
            .filter(|folder| !self.volumes.contains_key(&folder.id));
        self.owner_volumes.resolve(&user.id, &self.volumes).into_iter().chain(folders.map(Arc::new)).collect()
    }

    /// The buckets through which someone sees this volume.
    pub fn buckets_on(&self, volume: &Volume) -> Vec<Arc<Bucket>> {
        let mut buckets = self.volume_buckets.resolve(&volume.id, &self.buckets);
        let has_holder = match volume.owner_id {
            Some(user) => self.users.contains_key(&user),
            None => volume.tenant_id.is_some_and(|tenant| self.tenants.contains_key(&tenant)),
        };
        if let Some(parent) = volume.parent.filter(|_| has_holder) {
            buckets.extend(self.volume_buckets.resolve(&parent, &self.buckets));
        }
        buckets
    }

    /// The volumes at this location that are not [at home](Volume::is_at_home).
    pub fn placed_volumes_at(&self, location: &str) -> Vec<Arc<Volume>> {
        let there = self.connections().into_iter().filter(|other| self.location_of(other) == location);
        there.flat_map(|connection| self.placed_volumes_on(connection.id)).collect()
    }

    pub fn placed_volumes_on(&self, connection: ConnectionId) -> Vec<Arc<Volume>> {
        self.placed_volumes.resolve(&connection, &self.volumes)
    }

    /// As [`Connection::location`], but one for all the names that managed storage is known by.
    pub fn location_of(&self, connection: &Connection) -> String {
        let location = connection.location();
        match (self.managed_storage(), self.connection(ConnectionId::MANAGED)) {
            (Some(storage), Some(managed)) if storage.names.contains(&location) => managed.location(),
            _ => location,
        }
    }

    /// Whether a tenant with this id would see a folder that has been given to someone else.
    pub fn has_given_away_a_folder(&self, tenant: TenantId) -> bool {
        let folder = |parent: &Arc<Volume>| one(&self.volumes, &VolumeId(parent.cross(tenant.0)));
        self.parents_in(None).iter().filter_map(folder).any(|folder| folder.parent.is_none())
    }

    /// Whether a user or a tenant has this id.
    pub(super) fn has_holder(&self, id: Uuid) -> bool {
        self.users.contains_key(&UserId(id)) || self.tenants.contains_key(&TenantId(id))
    }

    /// The volumes that have folders; with `tenant`, those that have some for it.
    fn parents_in(&self, tenant: Option<TenantId>) -> Vec<Arc<Volume>> {
        let mut parents = all(&self.parent_volumes);
        parents.retain(|parent| tenant.is_none_or(|tenant| is_for(parent, tenant)));
        parents
    }

    fn implied_folders(&self, parent: &Volume, tenant: Option<TenantId>) -> Vec<Arc<Volume>> {
        let folders: Vec<_> = match (parent.prefix.names_user(), tenant.or(parent.tenant_id)) {
            (true, tenant) => (tenant.map_or_else(|| self.users(), |tenant| self.users_in(tenant)).iter())
                .map(|user| parent.folder(user.tenant_id, Some(user.id)))
                .collect(),
            (false, tenant) => (tenant.map_or_else(|| self.tenants(), |id| Vec::from_iter(self.tenant(id))))
                .iter()
                .map(|tenant| parent.folder(tenant.id, None))
                .collect(),
        };
        folders.into_iter().filter(|folder| !self.volumes.contains_key(&folder.id)).map(Arc::new).collect()
    }

    fn stored_or(&self, folder: Volume) -> Arc<Volume> {
        one(&self.volumes, &folder.id).unwrap_or_else(|| Arc::new(folder))
    }

    pub(super) fn index_volume(&self, volume: &Arc<Volume>) {
        self.tenant_volumes.add(volume.tenant_id, volume.id);
        volume.owner_id.inspect(|owner| self.owner_volumes.add(*owner, volume.id));
        volume.parent.inspect(|parent| self.parent_folders.add(*parent, volume.id));
        if !volume.is_at_home() {
            self.placed_volumes.add(volume.connection_id, volume.id);
        }
        if volume.has_folders() {
            self.parent_volumes.insert(volume.id, volume.clone());
        }
    }

    /// Leaves what `successor` is listed under too, so that no reader misses a volume that only changed.
    pub(super) fn unindex_volume(&self, old: &Volume, successor: Option<&Volume>) {
        if successor.is_none_or(|new| new.tenant_id != old.tenant_id) {
            self.tenant_volumes.remove(&old.tenant_id, &old.id);
        }
        if let Some(owner) = old.owner_id.filter(|_| successor.is_none_or(|new| new.owner_id != old.owner_id))
        {
            self.owner_volumes.remove(&owner, &old.id);
        }
        if successor.is_none_or(|new| new.connection_id != old.connection_id || new.is_at_home()) {
            self.placed_volumes.remove(&old.connection_id, &old.id);
        }
        if let Some(parent) = old.parent.filter(|_| successor.is_none_or(|new| new.parent != old.parent)) {
            self.parent_folders.remove(&parent, &old.id);
        }
        if successor.is_none() {
            self.parent_volumes.remove(&old.id);
        }
    }
}

impl Edit {
    /// Removes a volume's record and its rules. Its objects are the caller's business.
    pub fn forget_volume(&mut self, volume: &Volume) {
        self.remove(volume);
        self.batch().delete::<VolumeRules>(&volume.id.to_string());
    }

    /// Forgets a volume whose folders have been erased. Those that kept something stay.
    pub fn forget_parent(&mut self, directory: &Directory, parent: &Volume) {
        let folders = directory.stored_folders(parent);
        folders.iter().filter(|it| it.state == VolumeState::Erasing).for_each(|it| self.forget_volume(it));
        self.forget_volume(parent);
    }

    /// Removes a connection, with the buckets and volumes that cannot be reached without it.
    pub fn remove_connection(&mut self, directory: &Directory, connection: &Connection) {
        directory.custom_buckets_on(connection.id).iter().for_each(|bucket| self.remove(&**bucket));
        for volume in directory.placed_volumes_on(connection.id) {
            if volume.has_folders() {
                directory.implied_folders(&volume, None).iter().for_each(|folder| self.forget_volume(folder));
            }
            self.forget_volume(&volume);
        }
        self.remove(connection);
    }
}

fn is_for(parent: &Volume, tenant: TenantId) -> bool {
    parent.tenant_id.is_none_or(|own| own == tenant)
}
