//! From an access key id to its user and its secret.

use std::sync::{
    Arc,
    atomic::{AtomicI64, Ordering::Relaxed},
};

use dashmap::DashMap;
use postern_policy::{AccessKeyId, Key, Principal, Secret, Timestamp};
use postern_storage::{catalog::Catalog, vault::Vault};

use crate::{
    error::{Error, Result, refusal},
    signature::SigningKey,
};

/// The credentials that a request names.
#[derive(Clone, Copy)]
pub(crate) struct Identity<'a> {
    pub access_key_id: &'a str,
    pub session_token: Option<&'a str>,
}

pub(crate) struct Credentials {
    catalog: Catalog,
    vault: Arc<Vault>,
    /// Only keys that signed something rightly get an entry, so strangers cannot grow this.
    recent: DashMap<AccessKeyId, RecentKey>,
}

struct RecentKey {
    /// Saves unsealing and five HMACs a request. An id never gets another secret.
    signing_key: Option<Arc<SigningKey>>,
    /// In seconds; zero once reported.
    last_used: AtomicI64,
}

impl Credentials {
    pub fn new(catalog: Catalog, vault: Arc<Vault>) -> Self {
        Self { catalog, vault, recent: DashMap::new() }
    }

    pub fn secret(&self, identity: Identity<'_>, now: Timestamp) -> Result<(Principal, Secret)> {
        let (principal, key) = self.look_up(identity, now)?;
        Ok((principal, self.unseal(&key)?))
    }

    pub fn signing_key(
        &self,
        identity: Identity<'_>,
        scope: &str,
        now: Timestamp,
    ) -> Result<(Principal, Arc<SigningKey>)> {
        let (principal, key) = self.look_up(identity, now)?;
        let cached = self.recent.get(&key.id).and_then(|recent| recent.signing_key.clone());
        let signing_key = match cached.filter(|cached| cached.scope() == scope) {
            Some(cached) => cached,
            None => Arc::new(SigningKey::derive(&self.unseal(&key)?, scope)),
        };
        Ok((principal, signing_key))
    }

    /// Call after a signature has passed.
    pub fn note_use<'a>(
        &self,
        principal: &Principal,
        signing_key: impl Into<Option<&'a Arc<SigningKey>>>,
        now: Timestamp,
    ) {
        let (Some(key), signing_key) = (&principal.key, signing_key.into()) else { return };
        if let Some(recent) = self.recent.get(&key.id)
            && recent.signing_key.as_ref().map(Arc::as_ptr) == signing_key.map(Arc::as_ptr)
        {
            return recent.last_used.store(now.timestamp(), Relaxed);
        }
        let recent =
            RecentKey { signing_key: signing_key.cloned(), last_used: AtomicI64::new(now.timestamp()) };
        self.recent.insert(key.id.clone(), recent);
    }

    /// The keys used since the last call. The others are forgotten.
    pub fn take_uses(&self) -> Vec<(AccessKeyId, Timestamp)> {
        let mut uses = Vec::new();
        self.recent.retain(|id, recent| {
            let seconds = recent.last_used.swap(0, Relaxed);
            uses.extend(
                Timestamp::from_timestamp(seconds, 0).filter(|_| seconds != 0).map(|time| (id.clone(), time)),
            );
            seconds != 0
        });
        uses
    }

    /// Reads the directory on every request, which is what makes a revocation immediate.
    fn look_up(&self, identity: Identity<'_>, _now: Timestamp) -> Result<(Principal, Arc<Key>)> {
        let unknown = || refusal!(InvalidAccessKeyId, "The access key id is unknown or has been revoked.");
        let directory = self.catalog.directory();
        let key = directory.key(identity.access_key_id).ok_or_else(unknown)?;
        let user = directory.user(key.user_id).ok_or_else(unknown)?;
        if identity.session_token.is_some() {
            return Err(refusal!(InvalidToken, "This access key takes no session token."));
        }
        Ok((Principal::with_key(user, key.clone()), key))
    }

    fn unseal(&self, key: &Key) -> Result<Secret> {
        self.vault.open_key_secret(key).map_err(Error::internal)
    }
}
