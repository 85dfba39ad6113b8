//! Which of a volume's keys an erasure may touch.

use std::sync::Arc;

use postern_policy::{Overlap, PrefixTemplate, TenantId, Volume};
use postern_storage::catalog::Directory;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

pub(super) enum Extent {
    /// Everything but what lies under these prefixes, which are other volumes.
    AllBut(Vec<String>),
    Nothing(Cause),
}

/// Why an erasure leaves something.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
#[schema(as = ErasureExemption)]
pub(super) enum Cause {
    /// The storage is a user's, not the operator's.
    UsersStorage,
    /// Another volume holds the same keys, or other tenants may.
    Shared,
    /// The backend would not delete it, as under a lock.
    Refused,
}

/// A prefix in a real bucket, which a user had connected.
#[derive(Serialize, Deserialize)]
pub(super) struct UsersPlace {
    location: String,
    prefix: PrefixTemplate,
}

impl UsersPlace {
    /// `None` unless the operator's storage lies around or within the volume, which is behind a user's connection.
    pub fn of(directory: &Directory, volume: &Volume) -> Option<Self> {
        let connection = directory.connection(volume.connection_id)?;
        let is_operators = |other: &Arc<Volume>| !is_users(directory, other);
        (directory.is_managed_storage(&connection) || directory.overlapping(volume).iter().any(is_operators))
            .then(|| Self { location: directory.location_of(&connection), prefix: volume.prefix.clone() })
    }
}

/// `is_doomed` tells the volumes whose own turn is still to come.
pub(super) fn of(
    directory: &Directory,
    volume: &Volume,
    is_doomed: impl Fn(&Volume) -> bool,
    users_places: &[UsersPlace],
) -> Extent {
    let Some(connection) = directory.connection(volume.connection_id).filter(|it| it.owner.is_none()) else {
        return Extent::Nothing(Cause::UsersStorage);
    };
    if is_window(directory, volume) {
        return Extent::Nothing(Cause::Shared);
    }
    let (mut spared, location, others) =
        (Vec::new(), directory.location_of(&connection), protectors(directory, volume));
    let shared = others.iter().filter(|other| !is_doomed(other)).map(|other| (&other.prefix, Cause::Shared));
    let users = (users_places.iter())
        .filter(|place| place.location == location && place.prefix.overlap(&volume.prefix) != Overlap::None)
        .map(|place| (&place.prefix, Cause::UsersStorage));
    for (prefix, cause) in users.chain(shared) {
        match prefix.as_str().strip_prefix(volume.prefix.as_str()) {
            Some("") | None => return Extent::Nothing(cause),
            Some(inner) => spared.push(inner.to_owned()),
        }
    }
    Extent::AllBut(spared)
}

pub(super) fn is_users(directory: &Directory, volume: &Volume) -> bool {
    directory.connection(volume.connection_id).is_some_and(|connection| connection.owner.is_some())
}

/// The other volumes whose objects erasing this one must leave.
pub(super) fn protectors(directory: &Directory, volume: &Volume) -> Vec<Arc<Volume>> {
    let mut others = directory.overlapping(volume);
    others.retain(|other| {
        // Whoever is shown all of managed storage has no share in each tenant's files.
        let only_looks = is_window(directory, other)
            && (other.prefix.depth() == 0 || directory.buckets_on(other).is_empty());
        // Only a claim that its key did not prove can lie over another tenant's own volume.
        let is_unproven = directory.is_claim(other) && !volume.shared && other.tenant_id != volume.tenant_id;
        !only_looks && !is_unproven && !other.is_area()
    });
    others
}

/// A tenant's volumes in the order in which they are erased: inner ones first.
pub(super) fn in_order(mut volumes: Vec<Arc<Volume>>) -> Vec<Arc<Volume>> {
    volumes.retain(|volume| !volume.has_folders());
    volumes.sort_by_key(|volume| (std::cmp::Reverse(volume.prefix.depth()), volume.is_area(), volume.id));
    volumes
}

/// The tenant's part of each managed storage, unless it has a volume for that already.
pub(super) fn areas(directory: &Directory, tenant: TenantId) -> Vec<Volume> {
    let known = directory.volumes_in(tenant);
    (directory.managed_connections().iter())
        .filter(|connection| !known.iter().any(|it| it.is_area() && it.connection_id == connection.id))
        .map(|connection| Volume::area(tenant, connection.id, chrono::Utc::now()))
        .collect()
}

/// Whether it is an administrator's view into tenants' parts of managed storage.
fn is_window(directory: &Directory, volume: &Volume) -> bool {
    let is_in_managed_storage =
        || directory.connection(volume.connection_id).is_some_and(|it| directory.is_managed_storage(&it));
    (volume.shared || volume.prefix.depth() == 0)
        && volume.prefix.reaches_into_managed_area()
        && is_in_managed_storage()
}
