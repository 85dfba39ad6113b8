//! What is stored about how a person signs in.
//!
//! It is one record, so that spending a code and starting a login are one conditional write, on any node.

use chrono::Utc;
use postern_policy::{ChangePermit, TenantId, Timestamp, User, UserId};
use postern_storage::{
    control::{Batch, Expect, Record, StoreError},
    vault::{Vault, VaultError},
};
use serde::{Deserialize, Serialize};

use super::{logins::Login, second_factor::SecondFactor, token::Digest};
use crate::{ControlPlane, api::Reply};

/// Every round has a winner, so this many writers at once all get through.
const MAX_ATTEMPTS: usize = 64;

#[derive(Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Account {
    pub(super) user_id: UserId,
    tenant_id: TenantId,
    /// `None` until an invitation is accepted.
    pub(super) credentials: Option<Credentials>,
    pub(super) challenges: Vec<Challenge>,
    pub(super) logins: Vec<Login>,
    pub last_login_at: Option<Timestamp>,
    /// Links made before this are dead, also those that no login made.
    pub(super) signed_out_at: Option<Timestamp>,
    /// How many selections the user has had stored for links.
    #[serde(default)]
    selections: u64,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct Credentials {
    /// Argon2id, as a PHC string.
    pub password_hash: String,
    pub second_factor: SecondFactor,
}

/// Stands for a password that was right, until a code follows.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct Challenge {
    pub digest: Digest,
    pub expires_at: Timestamp,
}

impl Record for Account {
    const KIND: &'static str = "account";

    fn id(&self) -> String {
        self.user_id.to_string()
    }

    fn tenant(&self) -> Option<TenantId> {
        Some(self.tenant_id)
    }
}

impl Account {
    /// An empty one if nothing is stored.
    pub async fn of(plane: &ControlPlane, user: &User) -> Reply<Self> {
        Ok(Self::load(plane, user).await?.0)
    }

    /// Applies `change` to the stored account, again if someone else wrote first. An error stores nothing.
    pub(super) async fn update<T>(
        plane: &ControlPlane,
        permit: &ChangePermit,
        user: &User,
        mut change: impl FnMut(&mut Self) -> Reply<T>,
    ) -> Reply<T> {
        for _ in 0..MAX_ATTEMPTS {
            let (before, expect) = Self::load(plane, user).await?;
            let mut account = before.clone();
            let now = Utc::now();
            account.challenges.retain(|challenge| challenge.expires_at > now);
            account.logins.retain(|login| login.expires_at > now && login.proof.stands_for(user));
            let outcome = change(&mut account)?;
            if account == before {
                return Ok(outcome);
            }
            let mut batch = Batch::new();
            batch.put_if(&account, expect);
            match plane.records_for(permit).commit(batch).await {
                Err(StoreError::Conflict { .. }) => {}
                committed => return Ok(committed.map(|_| outcome)?),
            }
        }
        Err(StoreError::Conflict { kind: Self::KIND.to_owned() }.into())
    }

    pub async fn next_selection_number(
        plane: &ControlPlane,
        permit: &ChangePermit,
        user: &User,
    ) -> Reply<u64> {
        Self::update(plane, permit, user, |account| {
            account.selections += 1;
            Ok(account.selections)
        })
        .await
    }

    pub fn is_enrolled(&self) -> bool {
        self.credentials.is_some()
    }

    pub fn reseal(&mut self, old: &Vault, new: &Vault) -> Result<(), VaultError> {
        let Some(credentials) = &mut self.credentials else { return Ok(()) };
        credentials.second_factor.reseal(self.user_id, old, new)
    }

    /// Ends every login, challenge and link.
    pub(super) fn sign_out(&mut self) {
        self.logins.clear();
        self.challenges.clear();
        self.signed_out_at = Some(Utc::now());
    }

    pub(super) fn password_hash(&self) -> Option<&str> {
        self.credentials.as_ref().map(|credentials| credentials.password_hash.as_str())
    }

    pub(super) fn empty(user: &User) -> Self {
        Self {
            user_id: user.id,
            tenant_id: user.tenant_id,
            credentials: None,
            challenges: Vec::new(),
            logins: Vec::new(),
            last_login_at: None,
            signed_out_at: None,
            selections: 0,
        }
    }

    async fn load(plane: &ControlPlane, user: &User) -> Reply<(Self, Expect)> {
        Ok(match plane.records().get::<Self>(&user.id.to_string()).await? {
            Some(stored) => (stored.record, Expect::Revision(stored.revision)),
            None => (Self::empty(user), Expect::Absent),
        })
    }
}
