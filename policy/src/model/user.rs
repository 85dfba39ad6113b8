use serde::{Deserialize, Serialize};

use crate::{TenantId, Timestamp, UserId};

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
        }
    }
}
