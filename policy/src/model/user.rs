use std::fmt;

use serde::{Deserialize, Serialize};

use crate::{Policy, TenantId, Timestamp, UserId};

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
        }
    }

    /// An active person with the role `user`.
    pub fn person(name: String, email: Option<String>, tenant_id: TenantId, now: Timestamp) -> Self {
        Self { kind: UserKind::Person, email, ..Self::service_account(name, tenant_id, now) }
    }

    /// Whether this account may get temporary credentials that act as `other`.
    pub fn may_assume(&self, other: &Self) -> bool {
        self.trusted && self.kind == UserKind::Service && self.tenant_id == other.tenant_id
    }
}
