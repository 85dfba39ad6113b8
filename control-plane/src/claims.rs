//! A user can save a connection without a working key. Its places block others only once it is proven.

use std::{collections::HashSet, sync::Arc, time::Duration};

use futures::{StreamExt, stream};
use postern_gateway::ProbeCause;
use postern_policy::{Connection, Volume, VolumeId};

use crate::ControlPlane;

const AT_ONCE: usize = 16;
const PATIENCE: Duration = Duration::from_secs(12);

/// The unproven claims that stand in the way of these volumes behind `connection`.
pub async fn unproven_near(
    plane: &ControlPlane,
    volumes: &[Volume],
    connection: &Connection,
) -> HashSet<VolumeId> {
    let directory = plane.directory();
    let neighbours =
        volumes.iter().filter(|it| !it.managed).flat_map(|it| directory.neighbours(it, connection));
    let rivals = neighbours.map(|(other, _)| other).filter(|other| {
        volumes.iter().any(|volume| volume.owner_id != other.owner_id)
            && !directory.buckets_on(other).is_empty()
    });
    unproven(plane, &rivals.collect::<Vec<_>>()).await
}

/// Those of `volumes` that a user claims without a key that lists them. Where the backend gives no answer,
/// a connection's last test decides.
pub async fn unproven(plane: &ControlPlane, volumes: &[Arc<Volume>]) -> HashSet<VolumeId> {
    let claim = |volume: &Arc<Volume>| {
        let connection =
            plane.directory().connection(volume.connection_id).filter(|it| it.is_self_service())?;
        Some((volume.clone(), connection))
    };
    let claims: Vec<_> = volumes.iter().filter_map(claim).collect();
    let mut unproven: HashSet<_> =
        claims.iter().filter(|(_, it)| it.verified_at.is_none()).map(|(volume, _)| volume.id).collect();
    let tests = stream::iter(claims).map(|(volume, connection)| async move {
        (volume.id, plane.gateway.probe_listing(&connection, volume.prefix.as_str()).await)
    });
    let tests = tests.buffer_unordered(AT_ONCE).take_until(tokio::time::sleep(PATIENCE));
    for (id, answer) in tests.collect::<Vec<_>>().await {
        match answer.map_err(|failure| failure.cause) {
            Ok(()) => unproven.remove(&id),
            Err(ProbeCause::Credentials | ProbeCause::Permission) => unproven.insert(id),
            Err(_) => continue,
        };
    }
    unproven
}
