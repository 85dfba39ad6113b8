use std::fmt;

use serde::{Deserialize, Serialize};
use uuid::Uuid;

use crate::{Policy, TenantId, Timestamp, UserId, VolumeId};

/// A person or a service account.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct User {
    pub id: UserId,
    pub tenant_id: TenantId,
    pub kind: UserKind,
    pub name: String,
    /// Trimmed and in lower case. A service account has none.
    pub email: Option<String>,
    pub role: Role,
    pub status: Status,
    pub created_at: Timestamp,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub policy: Option<Policy>,
    /// A service account that may get temporary credentials for its tenant's users.
    #[serde(default)]
    pub trusted: bool,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub identities: Vec<Identity>,
    /// An entry for each time that an identity was taken away.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub unlinked: Vec<Identity>,
    /// How often they have stopped being an active administrator, or a trusted service account. What came
    /// from an earlier term does not come back with the next.
    #[serde(default)]
    pub term: u32,
    /// The ids of buckets and connections that they gave themselves, and could only as an administrator.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub taken_by_role: Vec<Uuid>,
    /// The volumes that they reached that way.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub taken_volumes: Vec<TakenVolume>,
    /// An administrator gave the person their name. One that they or their issuer chose proves nothing.
    #[serde(default)]
    pub name_is_assigned: bool,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct TakenVolume {
    pub id: VolumeId,
    /// `None` is the operator.
    pub former_tenant: Option<TenantId>,
}

/// Who a user is to an OpenID Connect provider.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Identity {
    pub issuer: String,
    pub subject: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum UserKind {
    Person,
    /// Has keys but no login.
    Service,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum Role {
    Admin,
    User,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum Status {
    Invited,
    Active,
    Disabled,
}

impl fmt::Display for Identity {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{} at {}", self.subject, self.issuer)
    }
}

impl User {
    pub fn service_account(name: String, tenant_id: TenantId, now: Timestamp) -> Self {
        Self {
            id: UserId::random(),
            tenant_id,
            kind: UserKind::Service,
            name,
            email: None,
            role: Role::User,
            status: Status::Active,
            created_at: now,
            policy: None,
            trusted: false,
            identities: Vec::new(),
            unlinked: Vec::new(),
            term: 0,
            taken_by_role: Vec::new(),
            taken_volumes: Vec::new(),
            name_is_assigned: false,
        }
    }

    /// An active person with the role `user`.
    pub fn person(name: String, email: Option<String>, tenant_id: TenantId, now: Timestamp) -> Self {
        Self { kind: UserKind::Person, email, ..Self::service_account(name, tenant_id, now) }
    }

    pub fn choose_name(&mut self, name: &str) {
        self.name_is_assigned &= self.name == name;
        name.clone_into(&mut self.name);
    }

    pub fn has_chosen_name(&self) -> bool {
        self.kind == UserKind::Person && !self.name_is_assigned
    }

    /// A fact about the account. What a request may do follows from [`crate::Principal::is_administrator`].
    pub fn is_active_administrator(&self) -> bool {
        self.role == Role::Admin && self.status == Status::Active
    }

    /// Notes what a change has taken from the user, which ends all that came from it.
    pub fn note_losses(&mut self, before: &Self) {
        let lost_role = before.is_active_administrator() && !self.is_active_administrator();
        self.term = before.term.wrapping_add(u32::from(lost_role || (before.trusted && !self.trusted)));
        self.unlinked.extend(before.identities.iter().filter(|old| !self.identities.contains(old)).cloned());
    }

    pub fn unlinkings(&self, identity: &Identity) -> usize {
        self.unlinked.iter().filter(|lost| *lost == identity).count()
    }

    /// Whether this account may get temporary credentials that act as `other`.
    pub fn may_assume(&self, other: &Self) -> bool {
        self.trusted && self.kind == UserKind::Service && self.tenant_id == other.tenant_id
    }
}
