//! The catalog in memory: all that the request path reads.

use std::{
    borrow::Borrow,
    collections::HashMap,
    hash::{BuildHasher, Hash},
    sync::{Arc, atomic::AtomicBool},
};

use dashmap::DashMap;
use foldhash::fast::RandomState;
use parking_lot::RwLock;
use postern_policy::{
    AccessKeyId, Audience, Bucket, BucketId, BucketName, Connection, ConnectionId, Identity, Key, Tenant,
    TenantId, User, UserId, Volume, VolumeId,
};

use super::{Entry, ManagedStorage};

/// For ids that Postern makes itself. Names that people choose keep the slower, collision-proof hash.
pub type IdMap<K, V> = DashMap<K, V, RandomState>;

#[derive(Default)]
pub struct Directory {
    pub(super) tenants: IdMap<TenantId, Arc<Tenant>>,
    pub(super) users: IdMap<UserId, Arc<User>>,
    pub(super) connections: IdMap<ConnectionId, Arc<Connection>>,
    pub(super) buckets: IdMap<BucketId, Arc<Bucket>>,
    pub(super) volumes: IdMap<VolumeId, Arc<Volume>>,
    pub(super) managed_storage: RwLock<Option<Arc<ManagedStorage>>>,
    pub(super) managed_is_unused: AtomicBool,
    pub(super) keys: IdMap<AccessKeyId, Arc<Key>>,

    pub(super) limited_tenants: IdMap<TenantId, Arc<Tenant>>,
    pub(super) emails: DashMap<String, UserId>,
    pub(super) identities: DashMap<Identity, UserId>,
    pub(super) unlinked: Index<Identity, UserId>,
    pub(super) bucket_names: DashMap<BucketName, HashMap<Audience, Arc<Bucket>, RandomState>>,
    pub(super) tenant_users: Index<TenantId, UserId>,
    pub(super) user_keys: Index<UserId, AccessKeyId>,
    pub(super) owner_connections: Index<Option<UserId>, ConnectionId>,
    pub(super) audience_buckets: Index<Audience, BucketId>,
    pub(super) tenant_buckets: Index<Option<TenantId>, BucketId>,
    pub(super) custom_buckets: Index<ConnectionId, BucketId>,
    pub(super) cors_buckets: Index<BucketName, BucketId>,
    pub(super) volume_buckets: Index<VolumeId, BucketId>,
    pub(super) parent_volumes: IdMap<VolumeId, Arc<Volume>>,
    pub(super) parent_folders: Index<VolumeId, VolumeId>,
    pub(super) tenant_volumes: Index<Option<TenantId>, VolumeId>,
    pub(super) owner_volumes: Index<UserId, VolumeId>,
    pub(super) placed_volumes: Index<ConnectionId, VolumeId>,
}

impl Directory {
    pub(super) fn new(managed: Connection) -> Self {
        let directory = Self::default();
        managed.enter(&directory);
        directory
    }

    pub fn tenant(&self, id: TenantId) -> Option<Arc<Tenant>> {
        one(&self.tenants, &id)
    }

    /// The tenant, if it has a quota or a rate. For any other this touches no shared count.
    pub fn limited_tenant(&self, id: TenantId) -> Option<Arc<Tenant>> {
        one(&self.limited_tenants, &id)
    }

    pub fn limited_tenants(&self) -> Vec<Arc<Tenant>> {
        all(&self.limited_tenants)
    }

    pub fn user(&self, id: UserId) -> Option<Arc<User>> {
        one(&self.users, &id)
    }

    pub fn connection(&self, id: ConnectionId) -> Option<Arc<Connection>> {
        one(&self.connections, &id)
    }

    pub fn bucket(&self, id: BucketId) -> Option<Arc<Bucket>> {
        one(&self.buckets, &id)
    }

    pub fn key(&self, id: &str) -> Option<Arc<Key>> {
        one(&self.keys, id)
    }

    /// `email` must be trimmed and in lower case.
    pub fn user_by_email(&self, email: &str) -> Option<Arc<User>> {
        self.user(one(&self.emails, email)?)
    }

    pub fn user_by_identity(&self, identity: &Identity) -> Option<Arc<User>> {
        self.user(one(&self.identities, identity)?)
    }

    /// Whether the identity was taken from a user who still exists.
    pub fn was_unlinked(&self, identity: &Identity) -> bool {
        self.unlinked.0.contains_key(identity)
    }

    /// The bucket that this user knows by this name.
    pub fn bucket_named(&self, user: &User, name: &str) -> Option<Arc<Bucket>> {
        let audiences = self.bucket_names.get(name)?;
        Audience::of(user).iter().find_map(|audience| audiences.get(audience)).cloned()
    }

    /// The buckets that this user sees, by name.
    pub fn buckets_of(&self, user: &User) -> Vec<Arc<Bucket>> {
        let mut buckets: Vec<_> =
            Audience::of(user).into_iter().flat_map(|audience| self.buckets_for(audience)).collect();
        // The sort is stable, so the narrowest audience keeps a name.
        buckets.sort_by(|a, b| a.name.cmp(&b.name));
        buckets.dedup_by(|a, b| a.name == b.name);
        buckets
    }

    /// The buckets with exactly this audience.
    pub fn buckets_for(&self, audience: Audience) -> Vec<Arc<Bucket>> {
        self.audience_buckets.resolve(&audience, &self.buckets)
    }

    /// The buckets of a tenant and of its users.
    pub fn buckets_in(&self, tenant: TenantId) -> Vec<Arc<Bucket>> {
        self.tenant_buckets.resolve(&Some(tenant), &self.buckets)
    }

    /// The buckets behind a connection, other than managed ones.
    pub fn custom_buckets_on(&self, connection: ConnectionId) -> Vec<Arc<Bucket>> {
        self.custom_buckets.resolve(&connection, &self.buckets)
    }

    /// Every tenant's buckets of this name that have CORS rules.
    pub fn cors_buckets_named(&self, name: &str) -> Vec<Arc<Bucket>> {
        self.cors_buckets.resolve(name, &self.buckets)
    }

    pub fn users_in(&self, tenant: TenantId) -> Vec<Arc<User>> {
        self.tenant_users.resolve(&tenant, &self.users)
    }

    pub fn keys_of(&self, user: UserId) -> Vec<Arc<Key>> {
        self.user_keys.resolve(&user, &self.keys)
    }

    /// `None` is the operator.
    pub fn connections_of(&self, owner: Option<UserId>) -> Vec<Arc<Connection>> {
        self.owner_connections.resolve(&owner, &self.connections)
    }

    pub fn tenants(&self) -> Vec<Arc<Tenant>> {
        all(&self.tenants)
    }

    pub fn users(&self) -> Vec<Arc<User>> {
        all(&self.users)
    }

    pub fn connections(&self) -> Vec<Arc<Connection>> {
        all(&self.connections)
    }

    pub fn buckets(&self) -> Vec<Arc<Bucket>> {
        all(&self.buckets)
    }

    pub fn keys(&self) -> Vec<Arc<Key>> {
        all(&self.keys)
    }
}

pub(super) fn one<K: Hash + Eq + Borrow<Q>, Q: Hash + Eq + ?Sized, V: Clone>(
    map: &DashMap<K, V, impl BuildHasher + Clone>,
    key: &Q,
) -> Option<V> {
    map.get(key).map(|entry| entry.value().clone())
}

pub(super) fn all<K: Hash + Eq, V: Clone>(map: &IdMap<K, V>) -> Vec<V> {
    map.iter().map(|entry| entry.value().clone()).collect()
}

/// From a parent to its children's ids, which are kept sorted.
pub(super) struct Index<Parent, Child>(DashMap<Parent, Vec<Child>>);

impl<Parent: Hash + Eq, Child> Default for Index<Parent, Child> {
    fn default() -> Self {
        Self(DashMap::new())
    }
}

impl<Parent: Hash + Eq, Child: Hash + Ord> Index<Parent, Child> {
    pub(super) fn add(&self, parent: Parent, child: Child) {
        let mut children = self.0.entry(parent).or_insert_with(|| Vec::with_capacity(1));
        if let Err(at) = children.binary_search(&child) {
            children.insert(at, child);
        }
    }

    pub(super) fn remove(&self, parent: &Parent, child: &Child) {
        self.0.remove_if_mut(parent, |_, children| {
            if let Ok(at) = children.binary_search(child) {
                children.remove(at);
            }
            children.is_empty()
        });
    }

    pub(super) fn resolve<Q: Hash + Eq + ?Sized, V: Clone>(
        &self,
        parent: &Q,
        entries: &IdMap<Child, V>,
    ) -> Vec<V>
    where
        Parent: Borrow<Q>,
    {
        let children = self.0.get(parent);
        children.iter().flat_map(|ids| ids.iter()).filter_map(|id| one(entries, id)).collect()
    }
}
