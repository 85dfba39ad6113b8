//! Moves the control plane's own sealed secrets to a new master key.

use postern_storage::{
    control::{Batch, Record, Records},
    vault::{Vault, VaultError},
};

use crate::{
    Problem,
    accounts::{account::Account, invitations::Invitation},
    mail::Outgoing,
};

/// Adds the writes for authenticator secrets and queued mail to `batch`.
pub async fn reseal(records: &Records, old: &Vault, new: &Vault, batch: &mut Batch) -> Result<(), Problem> {
    each(records, batch, |account: &mut Account| account.reseal(old, new)).await?;
    each(records, batch, |invitation: &mut Invitation| invitation.reseal(old, new)).await?;
    each(records, batch, |mail: &mut Outgoing| mail.reseal(old, new)).await
}

async fn each<R: Record>(
    records: &Records,
    batch: &mut Batch,
    reseal: impl Fn(&mut R) -> Result<(), VaultError>,
) -> Result<(), Problem> {
    for mut stored in records.all::<R>("").await? {
        reseal(&mut stored.record)?;
        batch.update(&stored);
    }
    Ok(())
}
