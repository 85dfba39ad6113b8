//! Selections that are too long to travel in a link.

use postern_policy::{ChangePermit, TenantId, Timestamp, User, UserId};
use postern_storage::control::{Batch, Record};
use serde::{Deserialize, Serialize};

use crate::{
    ControlPlane, accounts::account::Account, api::Reply, expiry::Expiring, files::selection::Selection,
};

/// A user's selections take these in turn, which bounds what one user can have stored.
const SLOTS: u64 = 32;

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct StoredSelection {
    user_id: UserId,
    tenant_id: TenantId,
    number: u64,
    selection: Selection,
    expires_at: Timestamp,
}

impl Record for StoredSelection {
    const KIND: &'static str = "link-selection";

    fn id(&self) -> String {
        slot(self.user_id, self.number)
    }

    fn tenant(&self) -> Option<TenantId> {
        Some(self.tenant_id)
    }
}

impl Expiring for StoredSelection {
    fn expires_at(&self) -> Timestamp {
        self.expires_at
    }
}

pub async fn keep(
    plane: &ControlPlane,
    permit: &ChangePermit,
    user: &User,
    selection: Selection,
    expires_at: Timestamp,
) -> Reply<u64> {
    let number = Account::next_selection_number(plane, permit, user).await?;
    let mut batch = Batch::new();
    batch.put(&StoredSelection {
        user_id: user.id,
        tenant_id: user.tenant_id,
        number,
        selection,
        expires_at,
    });
    plane.records_for(permit).commit(batch).await?;
    Ok(number)
}

/// `None` once a newer selection has its slot.
pub async fn find(plane: &ControlPlane, user: UserId, number: u64) -> Reply<Option<Selection>> {
    let stored = plane.records().get::<StoredSelection>(&slot(user, number)).await?;
    Ok(stored.filter(|stored| stored.record.number == number).map(|stored| stored.record.selection))
}

fn slot(user: UserId, number: u64) -> String {
    format!("{user}/{}", number % SLOTS)
}
