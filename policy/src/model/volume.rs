use serde::{Deserialize, Serialize};
use uuid::Uuid;

use crate::{
    Audience, Bucket, BucketId, BucketName, ConnectionId, Overlap, Policy, PrefixTemplate, TenantId,
    Timestamp, User, UserId, VolumeId,
};

/// A UUID's version and variant.
const FIXED_BITS: u128 = 0xf000_c000_0000_0000_0000;

/// A place where objects live. It outlasts its buckets and its owner, until it is erased.
///
/// One whose prefix holds a variable has a [folder](Self::folder) for each user or tenant. A folder is a
/// volume too, and is stored only once it differs from what follows from its parent.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Volume {
    pub id: VolumeId,
    /// That of the last bucket that was made on it.
    pub name: BucketName,
    pub connection_id: ConnectionId,
    /// With the ids filled in that its audience fixes.
    pub prefix: PrefixTemplate,
    /// `None` is the operator.
    pub tenant_id: Option<TenantId>,
    /// `None` is the tenant as a whole.
    pub owner_id: Option<UserId>,
    pub managed: bool,
    /// An administrator allowed other tenants to reach the same keys.
    pub shared: bool,
    /// An administrator made it, and may give it to others of its tenant by its name.
    pub assigned: bool,
    pub state: VolumeState,
    pub created_at: Timestamp,
    /// The volume that this is a folder of.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub parent: Option<VolumeId>,
    /// The policy that its owner had when they were deleted. It goes on narrowing expiry.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub owner_policy: Option<Policy>,
    /// Prefixes that hold audit archives, which the operator's default retention leaves alone.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub archives: Vec<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum VolumeState {
    Open,
    /// DeleteBucket found no current object. Old versions may remain.
    Emptied,
    Erasing,
}

impl Volume {
    /// A new volume at the bucket's place.
    pub fn under(bucket: &Bucket, assigned: bool) -> Self {
        let owner_id = if let Audience::User(user) = bucket.audience { Some(user) } else { None };
        Self {
            id: VolumeId::random(),
            name: bucket.name.clone(),
            connection_id: bucket.connection_id,
            prefix: bucket.prefix.fill(bucket.tenant_id, owner_id),
            tenant_id: bucket.tenant_id,
            owner_id,
            managed: bucket.managed,
            shared: bucket.shared,
            assigned,
            state: VolumeState::Open,
            created_at: bucket.created_at,
            parent: None,
            owner_policy: None,
            archives: Vec::new(),
        }
    }

    /// All of a tenant's part of managed storage, with what no volume records.
    pub fn area(tenant: TenantId, connection_id: ConnectionId, now: Timestamp) -> Self {
        let nobody = User::service_account(String::new(), tenant, now);
        let bucket = Bucket {
            audience: Audience::Tenant(tenant),
            connection_id,
            prefix: PrefixTemplate::managed_area(),
            managed: false,
            ..Bucket::managed(BucketName::managed_area(), &nobody, now)
        };
        Self::under(&bucket, false)
    }

    /// Whether several tenants use it, which leaves its rules to administrators.
    pub fn is_shared(&self) -> bool {
        self.shared || self.tenant_id.is_none()
    }

    pub fn is_area(&self) -> bool {
        self.name == BucketName::managed_area()
            && self.tenant_id.is_some_and(|id| self.prefix.as_str() == format!("{id}/"))
    }

    /// Stands in for its deleted owner, under the policy that they last had, or else for nobody.
    pub fn custodian(&self) -> User {
        let nobody = User::service_account(
            String::new(),
            self.tenant_id.unwrap_or(TenantId(Uuid::nil())),
            self.created_at,
        );
        User { id: self.owner_id.unwrap_or(UserId(Uuid::nil())), policy: self.owner_policy.clone(), ..nobody }
    }

    pub fn has_folders(&self) -> bool {
        self.prefix.has_variables()
    }

    /// The part that this user of this tenant sees. `user` counts only where the prefix names one.
    pub fn folder(&self, tenant: TenantId, user: Option<UserId>) -> Self {
        let owner_id = user.filter(|_| self.prefix.names_user());
        Self {
            id: VolumeId(self.cross(owner_id.map_or(tenant.0, |user| user.0))),
            prefix: self.prefix.fill(Some(tenant), owner_id),
            tenant_id: Some(tenant),
            owner_id,
            parent: Some(self.id),
            ..self.clone()
        }
    }

    /// Turns a user's or tenant's id into that of their folder, and back.
    pub fn cross(&self, id: Uuid) -> Uuid {
        Uuid::from_u128(id.as_u128() ^ (self.id.0.as_u128() & !FIXED_BITS))
    }

    /// Also after it has been given away.
    pub fn was_folder_of(&self, parent: &Self) -> bool {
        parent.has_folders() && self.prefix.as_str().contains(&parent.cross(self.id.0).to_string())
    }

    /// Whether it lies in its own tenant's part of managed storage, where no other tenant's volume can.
    pub fn is_at_home(&self) -> bool {
        self.managed && self.tenant_id.is_some_and(|id| self.prefix.as_str().starts_with(&id.to_string()))
    }

    /// The whole volume as a bucket, for work that goes on whether or not one shows it.
    pub fn as_bucket(&self, audience: Audience) -> Bucket {
        Bucket {
            id: BucketId(self.id.0),
            name: self.name.clone(),
            audience,
            tenant_id: self.tenant_id,
            volume_id: Some(self.id),
            connection_id: self.connection_id,
            prefix: self.prefix.clone(),
            managed: self.managed,
            shared: self.shared,
            created_at: self.created_at,
            cors: Vec::new(),
            tags: Vec::new(),
            location: None,
            closing: None,
        }
    }

    /// Who would reach keys of `existing` through this volume, were both in one real bucket.
    pub fn overlap(&self, existing: &Self, tenant_of: impl Fn(UserId) -> Option<TenantId>) -> Overlap {
        let by_text = self.prefix.overlap(&existing.prefix);
        if by_text == Overlap::None {
            return by_text;
        }
        // Where one prefix spells out what the other has as a variable, it meets that one folder only.
        let tenant = |volume: &Self, other: &Self| match volume.prefix.values_in(&other.prefix) {
            (_, Some(user)) => tenant_of(user).map(Some),
            (tenant, None) => Some(tenant.or(volume.tenant_id)),
        };
        let is_outside = |volume: &Self, tenant| volume.tenant_id.is_some_and(|own| Some(own) != tenant);
        match (tenant(self, existing), tenant(existing, self)) {
            // A user who is gone reaches nothing, but may have left files.
            (None, _) => Overlap::None,
            (_, None) => Overlap::Any,
            (Some(ours), Some(theirs)) if is_outside(self, ours) || is_outside(existing, theirs) => {
                Overlap::None
            }
            (Some(Some(ours)), Some(Some(theirs))) if ours == theirs => Overlap::WithinTenant,
            (Some(Some(_)), Some(Some(_))) if by_text == Overlap::WithinTenant => Overlap::None,
            _ => by_text,
        }
    }
}
