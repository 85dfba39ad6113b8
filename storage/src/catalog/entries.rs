//! How each kind of catalog entry is stored, and how it enters and leaves the directory.

use std::{collections::HashSet, sync::Arc};

use postern_policy::{Bucket, Connection, ConnectionId, Key, Tenant, TenantId, User, Volume};

use super::{Directory, ManagedStorage};
use crate::control::{Record, Records, StoreError};

/// A record that the directory mirrors.
pub trait Entry: Record {
    fn enter(self, directory: &Directory);
    fn leave(id: &str, directory: &Directory);
    fn ids(directory: &Directory) -> Vec<String>;
}

/// Makes the directory equal to the store. Parents load before what refers to them.
pub(super) async fn load_all(records: &Records, directory: &Directory) -> Result<(), StoreError> {
    load::<Tenant>(records, directory).await?;
    load::<User>(records, directory).await?;
    load::<Connection>(records, directory).await?;
    load::<Volume>(records, directory).await?;
    load::<Bucket>(records, directory).await?;
    load::<ManagedStorage>(records, directory).await?;
    load::<Key>(records, directory).await
}

/// Makes these entries, given by kind and id, equal to the store.
pub(super) async fn reload(
    records: &Records,
    directory: &Directory,
    touched: &[(String, String)],
) -> Result<(), StoreError> {
    for (kind, id) in touched {
        match kind.as_str() {
            Tenant::KIND => reload_one::<Tenant>(records, directory, id).await?,
            User::KIND => reload_one::<User>(records, directory, id).await?,
            Connection::KIND => reload_one::<Connection>(records, directory, id).await?,
            Volume::KIND => reload_one::<Volume>(records, directory, id).await?,
            ManagedStorage::KIND => reload_one::<ManagedStorage>(records, directory, id).await?,
            Bucket::KIND => reload_one::<Bucket>(records, directory, id).await?,
            Key::KIND => reload_one::<Key>(records, directory, id).await?,
            _ => return load_all(records, directory).await,
        }
    }
    Ok(())
}

async fn reload_one<E: Entry>(records: &Records, directory: &Directory, id: &str) -> Result<(), StoreError> {
    match records.get::<E>(id).await? {
        Some(stored) => stored.record.enter(directory),
        None => E::leave(id, directory),
    }
    Ok(())
}

async fn load<E: Entry>(records: &Records, directory: &Directory) -> Result<(), StoreError> {
    let mut gone: HashSet<String> = E::ids(directory).into_iter().collect();
    let enter = |stored: crate::control::Stored<E>| {
        if !gone.is_empty() {
            gone.remove(&stored.record.id());
        }
        stored.record.enter(directory);
    };
    records.for_each("", enter).await?;
    gone.iter().for_each(|id| E::leave(id, directory));
    Ok(())
}

macro_rules! record {
    ($type:ty, $kind:literal, $tenant:expr) => {
        impl Record for $type {
            const KIND: &'static str = $kind;

            fn id(&self) -> String {
                self.id.to_string()
            }

            fn tenant(&self) -> Option<TenantId> {
                $tenant(self)
            }
        }
    };
}

record!(Tenant, "tenant", |tenant: &Tenant| Some(tenant.id));
record!(User, "user", |user: &User| Some(user.tenant_id));
record!(Connection, "connection", |connection: &Connection| connection.tenant_id);
record!(Volume, "volume", |volume: &Volume| volume.tenant_id);
record!(Key, "key", |key: &Key| Some(key.tenant_id));

impl Record for Bucket {
    const KIND: &'static str = "bucket";
    /// Format 1 has no volume. A release that knows none would hand out other people's files.
    const FORMAT: u32 = 2;

    fn id(&self) -> String {
        self.id.to_string()
    }

    fn tenant(&self) -> Option<TenantId> {
        self.tenant_id
    }

    fn upgrade(_: u32, json: &[u8]) -> Option<Self> {
        serde_json::from_slice(json).ok()
    }
}

impl Entry for Tenant {
    fn enter(self, directory: &Directory) {
        let tenant = Arc::new(self);
        if tenant.has_limits() {
            directory.limited_tenants.insert(tenant.id, tenant.clone());
        } else {
            directory.limited_tenants.remove(&tenant.id);
        }
        directory.tenants.insert(tenant.id, tenant);
    }

    fn leave(id: &str, directory: &Directory) {
        if let Ok(id) = id.parse() {
            directory.tenants.remove(&id);
            directory.limited_tenants.remove(&id);
        }
    }

    fn ids(directory: &Directory) -> Vec<String> {
        directory.tenants.iter().map(|entry| entry.key().to_string()).collect()
    }
}

impl Entry for User {
    fn enter(self, directory: &Directory) {
        let user = Arc::new(self);
        let previous = directory.users.insert(user.id, user.clone());
        if let Some(email) = &user.email {
            directory.emails.insert(email.clone(), user.id);
        }
        for identity in &user.identities {
            directory.identities.insert(identity.clone(), user.id);
        }
        user.unlinked.iter().for_each(|identity| directory.unlinked.add(identity.clone(), user.id));
        match previous {
            None => directory.tenant_users.add(user.tenant_id, user.id),
            Some(previous) => {
                for identity in previous.identities.iter().filter(|old| !user.identities.contains(old)) {
                    directory.identities.remove_if(identity, |_, owner| *owner == user.id);
                }
                if let Some(email) = previous.email.as_ref().filter(|_| previous.email != user.email) {
                    directory.emails.remove_if(email, |_, owner| *owner == user.id);
                }
            }
        }
    }

    fn leave(id: &str, directory: &Directory) {
        let Some((id, user)) = id.parse().ok().and_then(|id| directory.users.remove(&id)) else { return };
        if let Some(email) = &user.email {
            directory.emails.remove_if(email, |_, owner| *owner == id);
        }
        user.unlinked.iter().for_each(|identity| directory.unlinked.remove(identity, &id));
        for identity in &user.identities {
            directory.identities.remove_if(identity, |_, owner| *owner == id);
        }
        directory.tenant_users.remove(&user.tenant_id, &id);
    }

    fn ids(directory: &Directory) -> Vec<String> {
        directory.users.iter().map(|entry| entry.key().to_string()).collect()
    }
}

impl Entry for Connection {
    fn enter(self, directory: &Directory) {
        let (id, owner) = (self.id, self.owner);
        if directory.connections.insert(id, Arc::new(self)).is_none() {
            directory.owner_connections.add(owner, id);
        }
    }

    fn leave(id: &str, directory: &Directory) {
        if let Some((id, connection)) = id.parse().ok().and_then(|id| directory.connections.remove(&id)) {
            directory.owner_connections.remove(&connection.owner, &id);
        }
    }

    fn ids(directory: &Directory) -> Vec<String> {
        let ids = directory.connections.iter().map(|entry| *entry.key());
        ids.filter(|id| *id != ConnectionId::MANAGED).map(|id| id.to_string()).collect()
    }
}

impl Entry for Volume {
    fn enter(self, directory: &Directory) {
        let volume = Arc::new(self);
        let previous = directory.volumes.insert(volume.id, volume.clone());
        directory.index_volume(&volume);
        previous.inspect(|previous| directory.unindex_volume(previous, Some(&volume)));
    }

    fn leave(id: &str, directory: &Directory) {
        if let Some((_, volume)) = id.parse().ok().and_then(|id| directory.volumes.remove(&id)) {
            directory.unindex_volume(&volume, None);
        }
    }

    fn ids(directory: &Directory) -> Vec<String> {
        directory.volumes.iter().map(|entry| entry.key().to_string()).collect()
    }
}

/// A bucket keeps its name, audience, volume and kind for life.
impl Entry for Bucket {
    fn enter(self, directory: &Directory) {
        let bucket = Arc::new(self);
        let previous = directory.buckets.insert(bucket.id, bucket.clone());
        directory.audience_buckets.add(bucket.audience, bucket.id);
        directory.tenant_buckets.add(bucket.tenant_id, bucket.id);
        bucket.volume_id.inspect(|volume| directory.volume_buckets.add(*volume, bucket.id));
        if !bucket.managed {
            directory.custom_buckets.add(bucket.connection_id, bucket.id);
        }
        if let Some(previous) = previous.filter(|previous| previous.connection_id != bucket.connection_id) {
            directory.custom_buckets.remove(&previous.connection_id, &bucket.id);
        }
        directory
            .bucket_names
            .entry(bucket.name.clone())
            .or_default()
            .insert(bucket.audience, bucket.clone());
        if bucket.cors.is_empty() {
            directory.cors_buckets.remove(&bucket.name, &bucket.id);
        } else {
            directory.cors_buckets.add(bucket.name.clone(), bucket.id);
        }
    }

    fn leave(id: &str, directory: &Directory) {
        let Some((id, bucket)) = id.parse().ok().and_then(|id| directory.buckets.remove(&id)) else { return };
        directory.bucket_names.remove_if_mut(&bucket.name, |_, audiences| {
            if audiences.get(&bucket.audience).is_some_and(|named| named.id == id) {
                audiences.remove(&bucket.audience);
            }
            audiences.is_empty()
        });
        directory.audience_buckets.remove(&bucket.audience, &id);
        directory.tenant_buckets.remove(&bucket.tenant_id, &id);
        directory.custom_buckets.remove(&bucket.connection_id, &id);
        bucket.volume_id.inspect(|volume| directory.volume_buckets.remove(volume, &id));
        directory.cors_buckets.remove(&bucket.name, &id);
    }

    fn ids(directory: &Directory) -> Vec<String> {
        directory.buckets.iter().map(|entry| entry.key().to_string()).collect()
    }
}

impl Entry for Key {
    fn enter(self, directory: &Directory) {
        let (id, user) = (self.id.clone(), self.user_id);
        if directory.keys.insert(id.clone(), Arc::new(self)).is_none() {
            directory.user_keys.add(user, id);
        }
    }

    fn leave(id: &str, directory: &Directory) {
        if let Some((id, key)) = directory.keys.remove(id) {
            directory.user_keys.remove(&key.user_id, &id);
        }
    }

    fn ids(directory: &Directory) -> Vec<String> {
        directory.keys.iter().map(|entry| entry.key().to_string()).collect()
    }
}
