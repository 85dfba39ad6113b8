//! Refuses managed storage in which one tenant would be inside another's bucket.

use std::sync::Arc;

use postern_policy::{Connection, ConnectionId, Overlap, Volume};
use postern_storage::catalog::Directory;

use super::{Finding, Plan, StorageError};
use crate::{ControlPlane, claims};

/// `twins` are the other connections to the real bucket that the settings name.
pub(super) async fn check(
    plane: &ControlPlane,
    plan: &Plan,
    twins: &[Arc<Connection>],
) -> Result<(), StorageError> {
    let directory = plane.directory();
    let mut arriving = directory.placed_volumes_on(ConnectionId::MANAGED);
    arriving.retain(|volume| {
        plan.staying().is_none_or(|(_, ids)| !ids.contains(&volume.parent.unwrap_or(volume.id)))
    });
    for id in &plan.joining {
        let joining = directory.placed_volumes_on(*id);
        let meeting = |volume: &Arc<Volume>| {
            Some((volume.id, arriving.iter().find(|it| crosses(directory, it, volume))?.id))
        };
        if let Some((one, other)) = joining.iter().find_map(meeting) {
            return Err(StorageError::Refused(format!(
                "the settings would put the volumes {one} and {other}, of two tenants, at one place; start \
                 with the earlier settings and erase one, or leave it behind with POSTERN_MANAGED_KEEP"
            )));
        }
        arriving.extend(joining);
    }
    // A bucket that was marked as shared before tenants came to live there was not meant to show them.
    let was_there = matches!(plan.finding, Finding::Same | Finding::Renamed) || plan.recorded.is_none();
    let mut rivals = Vec::new();
    for twin in twins.iter().filter(|twin| !plan.joining.contains(&twin.id)) {
        rivals.extend(directory.placed_volumes_on(twin.id).into_iter().filter(|volume| {
            let is_meant = volume.shared && (was_there || directory.buckets_on(volume).is_empty());
            !is_meant && (reaches_tenants(volume) || arriving.iter().any(|it| crosses(directory, it, volume)))
        }));
    }
    let dismissed = claims::unproven(plane, &rivals).await;
    let Some(rival) = rivals.iter().find(|rival| !dismissed.contains(&rival.id)) else { return Ok(()) };
    Err(StorageError::Refused(format!(
        "the managed storage in the settings would put tenants inside the volume {} (bucket {:?}, prefix {:?}) \
         of the connection {}; choose another real bucket, or start with the earlier settings and remove that \
         connection",
        rival.id,
        rival.name.as_str(),
        rival.prefix.as_str(),
        rival.connection_id
    )))
}

/// A user's or the tenant's own id is no other tenant's.
fn reaches_tenants(volume: &Volume) -> bool {
    let own = [volume.tenant_id.map(|id| id.0), volume.owner_id.map(|id| id.0)];
    volume.prefix.reaches_into_managed_area()
        && !own.iter().flatten().any(|id| volume.prefix.as_str().starts_with(&id.to_string()))
}

fn crosses(directory: &Directory, volume: &Volume, other: &Volume) -> bool {
    !volume.shared && !other.shared && directory.overlap(volume, other) == Overlap::Any
}
