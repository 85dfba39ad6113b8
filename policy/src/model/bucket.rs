use serde::{Deserialize, Serialize};
use uuid::Uuid;

use crate::{
    BucketId, BucketName, ConnectionId, Overlap, PrefixTemplate, TenantId, Timestamp, User, UserId, VolumeId,
};

/// A name under which an audience sees a volume. It repeats the volume's place, for the request path.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Bucket {
    pub id: BucketId,
    pub name: BucketName,
    pub audience: Audience,
    /// The audience's tenant; `None` for everyone.
    pub tenant_id: Option<TenantId>,
    /// `None` until it is placed.
    #[serde(default)]
    pub volume_id: Option<VolumeId>,
    pub connection_id: ConnectionId,
    pub prefix: PrefixTemplate,
    /// Postern chose its place, in the operator's storage.
    pub managed: bool,
    /// An administrator allowed other tenants to reach the same keys.
    pub shared: bool,
    pub created_at: Timestamp,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub cors: Vec<CorsRule>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub tags: Vec<(String, String)>,
    /// The location that CreateBucket named. It is only reported back.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub location: Option<String>,
    /// Marks one attempt at DeleteBucket. A write that ends meanwhile removes it, and so wins.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub closing: Option<Uuid>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum Audience {
    User(UserId),
    Tenant(TenantId),
    Everyone,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct CorsRule {
    pub id: Option<String>,
    pub origins: Vec<String>,
    pub methods: Vec<String>,
    pub headers: Vec<String>,
    pub expose_headers: Vec<String>,
    pub max_age_seconds: Option<u32>,
}

impl Audience {
    /// The audiences that a user is in, narrowest first: the order in which a name is looked up.
    pub fn of(user: &User) -> [Self; 3] {
        [Self::User(user.id), Self::Tenant(user.tenant_id), Self::Everyone]
    }

    pub fn includes(self, user: &User) -> bool {
        Self::of(user).contains(&self)
    }
}

impl Bucket {
    /// A managed bucket for one user.
    pub fn managed(name: BucketName, user: &User, now: Timestamp) -> Self {
        Self {
            id: BucketId::random(),
            prefix: PrefixTemplate::managed(&name),
            name,
            audience: Audience::User(user.id),
            tenant_id: Some(user.tenant_id),
            volume_id: None,
            connection_id: ConnectionId::MANAGED,
            managed: true,
            shared: false,
            created_at: now,
            cors: Vec::new(),
            tags: Vec::new(),
            location: None,
            closing: None,
        }
    }

    /// Whether two tenants could reach one key, were both buckets in one real bucket.
    /// A bucket for everyone can cross tenants with itself.
    pub fn crosses_tenants_with(&self, other: &Self) -> bool {
        let one_tenant = self.tenant_id.is_some() && self.tenant_id == other.tenant_id;
        !one_tenant && self.prefix.overlap(&other.prefix) == Overlap::Any
    }

    /// Whether any two users could reach one key, were both buckets in one real bucket.
    pub fn overlaps(&self, other: &Self) -> bool {
        let two_tenants = matches!((self.tenant_id, other.tenant_id), (Some(a), Some(b)) if a != b);
        match self.prefix.overlap(&other.prefix) {
            Overlap::None => false,
            Overlap::WithinTenant => !two_tenants,
            Overlap::Any => true,
        }
    }
}
