//! Deleting a user: credentials, keys and mappings go; audit records and volumes stay.

use std::sync::Arc;

use postern_policy::{Audience, ChangePermit, Tenant, User, UserId, Volume};
use postern_storage::{
    catalog::{Directory, Edit},
    control::{Batch, Record, RecordReader, Stored},
};

use crate::{
    ControlPlane,
    accounts::{account::Account, invitations::Invitation, limits::KnownAddresses},
    api::Problem,
    exports,
    key_uses::KeyUse,
    links::StoredSelection,
    mail::Outgoing,
    retention::Bequest,
    users::{find, keep_an_administrator},
};

pub async fn delete(plane: &ControlPlane, permit: &ChangePermit, id: UserId) -> Result<(), Problem> {
    let records = own_records(plane.records(), id).await?;
    let bequest = Bequest::read(plane, &*find(plane.directory(), id)?).await?;
    plane
        .change(permit, |directory, edit| {
            let user = find(directory, id)?;
            keep_an_administrator(directory, &user)?;
            bequest.leave(directory, edit, &user);
            remove(directory, edit, &user);
            edit.batch().extend(records.clone());
            Ok(())
        })
        .await
}

/// Removes what the catalog has of a user.
pub fn remove(directory: &Directory, edit: &mut Edit, user: &User) {
    directory.keys_of(user.id).iter().for_each(|key| edit.remove(&**key));
    directory.buckets_for(Audience::User(user.id)).iter().for_each(|bucket| edit.remove(&**bucket));
    // This also stores the user's folders, which would otherwise vanish with them.
    for volume in directory.volumes_of(user) {
        edit.put(Volume { owner_policy: user.policy.clone(), ..Volume::clone(&volume) });
    }
    directory.connections_of(Some(user.id)).iter().for_each(|it| edit.remove_connection(directory, it));
    edit.remove(user);
    let is_named_after =
        |tenant: &Arc<Tenant>| user.email.as_ref().is_some_and(|it| tenant.name.to_lowercase().contains(it));
    if let Some(tenant) = directory.tenant(user.tenant_id).filter(is_named_after) {
        edit.put(Tenant {
            name: format!("tenant-{:08x}", tenant.id.0.as_fields().0),
            ..Tenant::clone(&tenant)
        });
    }
}

/// Deletes what is kept for a user outside the catalog. Each such kind of record has a line here.
pub async fn own_records(records: &RecordReader, user: UserId) -> Result<Batch, Problem> {
    let mut batch = Batch::new();
    batch.delete::<Account>(&user.to_string()).delete::<Invitation>(&user.to_string());
    batch.delete::<KnownAddresses>(&user.to_string());
    erase::<Outgoing>(records, user, &mut batch).await?;
    erase::<StoredSelection>(records, user, &mut batch).await?;
    erase::<KeyUse>(records, user, &mut batch).await?;
    exports::remove_all_of(records, user, &mut batch).await?;
    Ok(batch)
}

/// For records whose ids start with their user's.
async fn erase<R: Record>(records: &RecordReader, user: UserId, batch: &mut Batch) -> Result<(), Problem> {
    let delete = |stored: Stored<R>| {
        batch.delete::<R>(&stored.record.id());
    };
    Ok(records.for_each(&user.to_string(), delete).await?)
}
