//! Whether a user may do something.

use std::{net::IpAddr, sync::Arc};

use crate::{Action, Bucket, BucketName, Key, Status, Timestamp, User};

/// Who is asking, as a verified signature or token says.
#[derive(Clone, Debug)]
pub struct Principal {
    pub user: Arc<User>,
    /// `None` where the user came through the control plane.
    pub key: Option<Arc<Key>>,
}

impl Principal {
    pub fn user(user: Arc<User>) -> Self {
        Self { user, key: None }
    }
}

/// Where a request came from.
#[derive(Clone, Copy, Debug, Default)]
pub struct Origin {
    /// `None` for Postern's own jobs.
    pub address: Option<IpAddr>,
    pub secure: bool,
}

/// What is asked for.
#[derive(Clone, Copy, Debug)]
pub struct Ask<'a> {
    pub action: Action,
    pub key: Option<&'a str>,
    /// A listing's prefix and delimiter, where the request has them.
    pub prefix: Option<&'a str>,
    pub delimiter: Option<&'a str>,
    pub origin: Origin,
    pub now: Timestamp,
}

/// Proof that [`authorize`] passed, and the only source of a filled-in prefix on the request path.
#[derive(Clone, Debug)]
pub struct Permit {
    bucket: Arc<Bucket>,
    root: String,
}

impl Permit {
    pub fn bucket(&self) -> &Arc<Bucket> {
        &self.bucket
    }

    /// The user's prefix in the real bucket.
    pub fn root(&self) -> &str {
        &self.root
    }
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Denial {
    #[error("the account is not active")]
    InactiveUser,
    #[error("the key has expired")]
    ExpiredKey,
    #[error("the bucket is not this user's")]
    OutsideAudience,
}

/// Decides a request on a bucket or on an object in it.
pub fn authorize(principal: &Principal, bucket: &Arc<Bucket>, ask: &Ask<'_>) -> Result<Permit, Denial> {
    let user = &principal.user;
    if !bucket.audience.includes(user) {
        return Err(Denial::OutsideAudience);
    }
    authorize_account(principal, Some(&bucket.name), ask)?;
    Ok(Permit { bucket: bucket.clone(), root: bucket.prefix.resolve(user.tenant_id, user.id) })
}

/// Decides a request that needs no existing bucket: listing buckets, or creating the named one.
pub fn authorize_account(
    principal: &Principal,
    _bucket: Option<&BucketName>,
    ask: &Ask<'_>,
) -> Result<(), Denial> {
    if principal.user.status != Status::Active {
        return Err(Denial::InactiveUser);
    }
    if principal.key.as_ref().is_some_and(|key| key.is_expired(ask.now)) {
        return Err(Denial::ExpiredKey);
    }
    Ok(())
}
