//! What an erasure would remove, without removing it.

use std::{collections::HashSet, sync::Arc, time::Duration};

use axum::{Json, extract::State};
use postern_policy::{TenantId, Volume, VolumeId};
use serde::Serialize;
use tokio::time::{Instant, timeout_at};
use utoipa::ToSchema;
use utoipa_axum::routes;
use uuid::Uuid;

use super::{
    erasure::check_unshown,
    extent::{self, Cause, Extent},
    purge::{Contents, Walk},
    routes::find,
};
use crate::{
    ControlPlane,
    api::{PathParams, Reply, Routes},
    tenants,
};

const MAX_NAMED: usize = 100;
const PATIENCE: Duration = Duration::from_secs(20);

pub fn routes() -> Routes {
    Routes::new().routes(routes!(preview_volume_erasure)).routes(routes!(preview_tenant_erasure))
}

#[derive(Default, Serialize, ToSchema)]
struct ErasurePreview {
    users: usize,
    keys: usize,
    buckets: usize,
    #[serde(flatten)]
    contents: Contents,
    /// False if not everything could be read in time: more than is counted may go.
    complete: bool,
    /// The first 100.
    volumes: Vec<PreviewedVolume>,
}

#[derive(Serialize, ToSchema)]
struct PreviewedVolume {
    id: Uuid,
    name: String,
    /// Why its objects stay; `null` if they go. Locks show only when the erasure meets them.
    #[schema(required)]
    kept: Option<Cause>,
    #[serde(flatten)]
    contents: Contents,
}

/// Show what erasing a volume would remove
#[utoipa::path(get, path = "/api/admin/volumes/{id}/erasure", tag = "volumes",
    responses((status = 200, body = ErasurePreview)))]
async fn preview_volume_erasure(
    State(plane): State<ControlPlane>,
    PathParams(id): PathParams<VolumeId>,
) -> Reply<Json<ErasurePreview>> {
    let volume = find(plane.directory(), id)?;
    check_unshown(plane.directory(), &volume)?;
    Ok(Json(measure(&plane, plane.directory().parts_of(&volume), |_| false).await))
}

/// Show what erasing a tenant would remove
#[utoipa::path(get, path = "/api/admin/tenants/{id}/erasure", tag = "volumes",
    responses((status = 200, body = ErasurePreview)))]
async fn preview_tenant_erasure(
    State(plane): State<ControlPlane>,
    PathParams(id): PathParams<TenantId>,
) -> Reply<Json<ErasurePreview>> {
    let directory = plane.directory();
    tenants::find(directory, id)?;
    let (users, mut volumes) = (directory.users_in(id), directory.volumes_in(id));
    volumes.extend(extent::areas(directory, id).into_iter().map(Arc::new));
    Ok(Json(ErasurePreview {
        users: users.len(),
        keys: users.iter().map(|user| directory.keys_of(user.id).len()).sum(),
        buckets: directory.buckets_in(id).len(),
        ..measure(&plane, extent::in_order(volumes), |volume| volume.shared).await
    }))
}

async fn measure(
    plane: &ControlPlane,
    volumes: Vec<Arc<Volume>>,
    is_exempt: fn(&Volume) -> bool,
) -> ErasurePreview {
    let mut preview = ErasurePreview { complete: true, ..Default::default() };
    let mut doomed: HashSet<_> = volumes.iter().filter(|it| !is_exempt(it)).map(|volume| volume.id).collect();
    let deadline = Instant::now() + PATIENCE;
    for volume in volumes {
        if Instant::now() >= deadline {
            preview.complete = false;
            break;
        }
        let extent = match doomed.remove(&volume.id) {
            true => extent::of(
                plane.directory(),
                &volume,
                |other| doomed.contains(&other.id) && !extent::is_users(plane.directory(), other),
                &[],
            ),
            false => Extent::Nothing(Cause::Shared),
        };
        let (mut contents, mut kept) = (Contents::default(), None);
        match extent {
            Extent::Nothing(cause) => kept = Some(cause),
            Extent::AllBut(spared) => {
                let mut walk = Walk::new(plane, &volume, spared, "erasure preview");
                loop {
                    let page = timeout_at(deadline, walk.next()).await;
                    preview.complete &= matches!(page, Ok(Ok(_)));
                    let Ok(Ok(Some(page))) = page else { break };
                    contents = contents.and(page.contents());
                }
            }
        }
        preview.contents = preview.contents.and(contents);
        if preview.volumes.len() < MAX_NAMED && !(volume.is_area() && contents == Contents::default()) {
            preview.volumes.push(PreviewedVolume {
                id: volume.id.0,
                name: volume.name.to_string(),
                kept,
                contents,
            });
        }
    }
    preview
}
