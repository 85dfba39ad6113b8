//! Where a new bucket may go.

use postern_policy::{Audience, Bucket, Connection, ConnectionId, Overlap, PrefixTemplate};

use super::{Directory, Edit};

/// Bounds what one audience can make the directory hold.
const MAX_BUCKETS_PER_AUDIENCE: usize = 1000;

/// Who adds the bucket.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Placer {
    /// May let users of one tenant share keys, and may mark a bucket as shared between tenants.
    Administrator,
    /// May reach no key that anyone else can.
    Owner,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum PlacementError {
    #[error("there is already a bucket with this name")]
    NameTaken,
    #[error(
        "another tenant could reach keys under this prefix; choose another prefix, or mark the bucket as shared"
    )]
    CrossesTenants,
    #[error("this place belongs to someone else's bucket; choose another name or prefix")]
    Occupied,
    #[error("the connection belongs to another user")]
    ForeignConnection,
    #[error("there are already 1,000 buckets, which is the limit")]
    TooMany,
}

impl Edit {
    /// Adds a bucket behind `connection`, which this same edit may be adding.
    pub fn add_bucket(
        &mut self,
        directory: &Directory,
        bucket: Bucket,
        connection: &Connection,
        placer: Placer,
    ) -> Result<(), PlacementError> {
        if connection.owner.is_some_and(|owner| bucket.audience != Audience::User(owner)) {
            return Err(PlacementError::ForeignConnection);
        }
        check_name(directory, &bucket)?;
        check_prefix(directory, &bucket, connection, placer)?;
        self.put(bucket);
        Ok(())
    }
}

fn check_name(directory: &Directory, bucket: &Bucket) -> Result<(), PlacementError> {
    let audiences = [Some(bucket.audience), bucket.tenant_id.map(Audience::Tenant), Some(Audience::Everyone)];
    let taken = (directory.bucket_names.get(&bucket.name))
        .is_some_and(|named| audiences.iter().flatten().any(|audience| named.contains_key(audience)));
    if taken {
        Err(PlacementError::NameTaken)
    } else if directory.buckets_for(bucket.audience).len() >= MAX_BUCKETS_PER_AUDIENCE {
        Err(PlacementError::TooMany)
    } else {
        Ok(())
    }
}

fn check_prefix(
    directory: &Directory,
    bucket: &Bucket,
    connection: &Connection,
    placer: Placer,
) -> Result<(), PlacementError> {
    let location = connection.location();
    let mut neighbours = Vec::new();
    let mut in_managed_area = false;
    for other in directory.connections().iter().filter(|other| other.location() == location) {
        neighbours.extend(directory.custom_buckets_on(other.id));
        if other.id == ConnectionId::MANAGED {
            // Checked as a whole, because tenants that do not exist yet have their place in it too.
            in_managed_area = bucket.prefix.overlap(&PrefixTemplate::managed_area()) == Overlap::Any;
            let own_tenant = bucket.tenant_id.map(|tenant| directory.buckets_in(tenant)).unwrap_or_default();
            neighbours.extend(own_tenant.into_iter().filter(|other| other.managed));
        }
    }

    let crosses_tenants = in_managed_area
        || bucket.crosses_tenants_with(bucket)
        || neighbours.iter().any(|other| !other.shared && bucket.crosses_tenants_with(other));
    if crosses_tenants && !(bucket.shared && placer == Placer::Administrator) {
        return Err(PlacementError::CrossesTenants);
    }
    let is_occupied = || {
        neighbours
            .iter()
            .any(|other| other.audience != bucket.audience && !other.shared && bucket.overlaps(other))
    };
    if placer == Placer::Owner && is_occupied() {
        return Err(PlacementError::Occupied);
    }
    Ok(())
}
