//! Deleting a user: credentials, keys and mappings go; audit records and objects stay.

use postern_gateway::Retention;
use postern_policy::{Audience, ChangePermit, UserId};
use postern_storage::control::{Batch, Record, RecordReader, Stored};

use crate::{
    ControlPlane,
    accounts::{account::Account, invitations::Invitation},
    api::Problem,
    exports,
    key_uses::KeyUse,
    links::StoredSelection,
    mail::Outgoing,
    retention::Sweep,
    users::{find, keep_an_administrator},
};

pub async fn delete(plane: &ControlPlane, permit: &ChangePermit, id: UserId) -> Result<(), Problem> {
    let records = own_records(plane.records(), id).await?;
    plane
        .change(permit, |directory, edit| {
            let user = find(directory, id)?;
            keep_an_administrator(directory, &user)?;
            directory.keys_of(id).iter().for_each(|key| edit.remove(&**key));
            directory.buckets_for(Audience::User(id)).iter().for_each(|bucket| edit.remove(&**bucket));
            directory.connections_of(Some(id)).iter().for_each(|connection| edit.remove(&**connection));
            edit.remove(&*user);
            edit.batch().extend(records.clone());
            Ok(())
        })
        .await
}

/// Deletes what is kept for a user outside the catalog. Each such kind of record has a line here.
async fn own_records(records: &RecordReader, user: UserId) -> Result<Batch, Problem> {
    let mut batch = Batch::new();
    batch.delete::<Account>(&user.to_string()).delete::<Invitation>(&user.to_string());
    erase::<Outgoing>(records, user, &mut batch).await?;
    erase::<StoredSelection>(records, user, &mut batch).await?;
    erase::<KeyUse>(records, user, &mut batch).await?;
    erase::<Retention>(records, user, &mut batch).await?;
    erase::<Sweep>(records, user, &mut batch).await?;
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
