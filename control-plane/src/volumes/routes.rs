//! The routes that list, give and erase.

use std::sync::Arc;

use axum::{Json, extract::State};
use chrono::Utc;
use postern_policy::{Bucket, BucketName, TenantId, Timestamp, UserId, Volume, VolumeId, VolumeState};
use postern_storage::catalog::{Directory, VolumeRules};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;
use uuid::Uuid;

use super::{TenantErasure, VolumeErasure, erasure::in_use};
use crate::{
    ControlPlane,
    api::{Admin, JsonBody, Page, Paging, PathParams, Problem, QueryParams, Reply, Routes, Trail},
    tasks::{self, Accepted, Task, TaskView},
    tenants,
    users::demotion,
};

pub fn routes() -> Routes {
    Routes::new()
        .routes(routes!(list_volumes))
        .routes(routes!(get_volume))
        .routes(routes!(give_volume))
        .routes(routes!(erase_volume))
        .routes(routes!(erase_tenant))
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
#[schema(as = Volume)]
struct VolumeView {
    id: Uuid,
    /// That of its last bucket.
    name: String,
    /// `null` for the operator's. The tenant may have been deleted.
    #[schema(required, value_type = Option<Uuid>)]
    tenant_id: Option<TenantId>,
    /// While the tenant exists.
    #[schema(required)]
    tenant_name: Option<String>,
    /// `null` unless it is one user's. The user may have been deleted.
    #[schema(required, value_type = Option<Uuid>)]
    owner_id: Option<UserId>,
    /// The owner's email or name, while they exist.
    #[schema(required)]
    owner_name: Option<String>,
    /// The buckets that show it.
    bucket_ids: Vec<Uuid>,
    /// Their names, in the same order.
    bucket_names: Vec<String>,
    connection_id: Uuid,
    connection_name: String,
    /// One with a variable has a folder for each user or tenant, which is listed as a volume too.
    prefix: String,
    /// The volume that this is a folder of.
    #[schema(required, value_type = Option<Uuid>)]
    parent_id: Option<VolumeId>,
    managed: bool,
    shared: bool,
    erasing: bool,
    #[schema(value_type = String, format = DateTime)]
    created_at: Timestamp,
}

#[derive(Deserialize, IntoParams)]
#[serde(rename_all = "camelCase")]
#[into_params(parameter_in = Query)]
struct VolumeFilter {
    #[param(value_type = Option<Uuid>)]
    tenant_id: Option<TenantId>,
    #[param(value_type = Option<Uuid>)]
    owner_id: Option<UserId>,
    /// `false` for those that no bucket shows.
    shown: Option<bool>,
}

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct VolumeTransfer {
    #[schema(value_type = Uuid)]
    user_id: UserId,
    /// That of the bucket which is to show it to the user; the volume's own unless given.
    name: Option<String>,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct ErasureConfirmation {
    /// The tenant's name.
    confirm: String,
}

pub(super) fn find(directory: &Directory, id: VolumeId) -> Reply<Arc<Volume>> {
    directory.volume(id).ok_or_else(|| Problem::not_found("volume"))
}

/// List volumes
#[utoipa::path(get, path = "/api/admin/volumes", tag = "volumes", params(VolumeFilter, Paging),
    responses((status = 200, body = Page<VolumeView>)))]
async fn list_volumes(
    State(plane): State<ControlPlane>,
    QueryParams(filter): QueryParams<VolumeFilter>,
    QueryParams(paging): QueryParams<Paging>,
) -> Reply<Json<Page<VolumeView>>> {
    let directory = plane.directory();
    let mut volumes = filter.tenant_id.map_or_else(|| directory.volumes(), |id| directory.volumes_in(id));
    volumes.retain(|volume| {
        filter.owner_id.is_none_or(|owner| volume.owner_id == Some(owner))
            && filter.shown.is_none_or(|shown| shown != directory.buckets_on(volume).is_empty())
    });
    let page = paging.page(volumes, |volume| (volume.created_at, volume.id))?;
    Ok(Json(page.map(|volume| view(directory, &volume))))
}

/// Show a volume
#[utoipa::path(get, path = "/api/admin/volumes/{id}", tag = "volumes", responses((status = 200, body = VolumeView)))]
async fn get_volume(
    State(plane): State<ControlPlane>,
    PathParams(id): PathParams<VolumeId>,
) -> Reply<Json<VolumeView>> {
    Ok(Json(view(plane.directory(), &*find(plane.directory(), id)?)))
}

/// Give a volume that no bucket shows to a user, with a bucket on it
///
/// Its retention rules stay, and are carried out again once the user saves them.
#[utoipa::path(post, path = "/api/admin/volumes/{id}/transfer", tag = "volumes", request_body = VolumeTransfer,
    responses((status = 200, body = VolumeView)))]
async fn give_volume(
    State(plane): State<ControlPlane>,
    PathParams(id): PathParams<VolumeId>,
    Admin(permit): Admin,
    trail: Trail,
    JsonBody(transfer): JsonBody<VolumeTransfer>,
) -> Reply<Json<VolumeView>> {
    let name = transfer.name.as_deref().map(|name| BucketName::parse(name.trim())).transpose();
    let name = name.map_err(|error| Problem::invalid("name", error))?;
    let rules = plane.records().get::<VolumeRules>(&id.to_string()).await?;
    let (before, bucket) = plane
        .change(&permit, |directory, edit| {
            let volume = find(directory, id)?;
            let user = directory.user(transfer.user_id);
            let user = user.ok_or_else(|| Problem::invalid("userId", "there is no such user"))?;
            trail.user(&user);
            directory.buckets_on(&volume).first().map_or(Ok(()), |bucket| Err(in_use(bucket)))?;
            if volume.has_folders() || volume.is_area() {
                return Err(Problem::conflict(
                    "hasFolders",
                    "this volume is made of others; give those one by one",
                ));
            }
            let name = name.clone().unwrap_or_else(|| volume.name.clone());
            let bucket = edit.give_volume(directory, &volume, Bucket::managed(name, &user, Utc::now()))?;
            if let Some(connection) = directory.connection(bucket.connection_id) {
                demotion::note_taken(directory, edit, permit.actor(), &connection, Some(&bucket));
            }
            if let Some(mut rules) = rules.clone() {
                rules.record.tenant_id = Some(user.tenant_id);
                edit.batch().update(&rules);
            }
            Ok((volume, bucket))
        })
        .await?;
    let after = view(plane.directory(), &*find(plane.directory(), id)?);
    trail
        .bucket(&bucket)
        .detail(format_args!("volume {id}"))
        .changes(&view(plane.directory(), &before), &after);
    before
        .tenant_id
        .into_iter()
        .chain(after.tenant_id)
        .for_each(|tenant| plane.gateway.usage().doubt(tenant));
    Ok(Json(after))
}

/// Erase a volume that no bucket shows
///
/// In the operator's storage its objects, versions and unfinished uploads go for good.
#[utoipa::path(post, path = "/api/admin/volumes/{id}/erasure", tag = "volumes",
    responses((status = 202, body = TaskView)))]
async fn erase_volume(
    State(plane): State<ControlPlane>,
    PathParams(id): PathParams<VolumeId>,
    Admin(permit): Admin,
    trail: Trail,
) -> Reply<Accepted> {
    let task = plane
        .change(&permit, |directory, edit| {
            let volume = find(directory, id)?;
            volume.tenant_id.map(|tenant| trail.tenant(tenant));
            let task = Task::new(&plane, &VolumeErasure::begin(directory, edit, &volume)?, volume.tenant_id)?;
            task.enqueue(edit.batch());
            Ok(task)
        })
        .await?;
    Ok(tasks::accepted(&plane, trail.detail(format_args!("volume {id}")), task))
}

/// Erase a tenant
///
/// Its users, keys and rules go, and in the operator's storage its objects, versions and unfinished uploads.
#[utoipa::path(post, path = "/api/admin/tenants/{id}/erasure", tag = "volumes", request_body = ErasureConfirmation,
    responses((status = 202, body = TaskView)))]
async fn erase_tenant(
    State(plane): State<ControlPlane>,
    PathParams(id): PathParams<TenantId>,
    Admin(permit): Admin,
    trail: Trail,
    JsonBody(given): JsonBody<ErasureConfirmation>,
) -> Reply<Accepted> {
    let task = plane
        .change(&permit, |directory, edit| {
            let tenant = tenants::find(directory, id)?;
            trail.tenant(id);
            if given.confirm.trim() != tenant.name {
                return Err(Problem::invalid("confirm", "must be the tenant's name"));
            }
            let task = Task::new(&plane, &TenantErasure::begin(directory, edit, &tenant)?, Some(id))?;
            task.enqueue(edit.batch());
            Ok(task)
        })
        .await?;
    Ok(tasks::accepted(&plane, &trail, task))
}

fn view(directory: &Directory, volume: &Volume) -> VolumeView {
    let owner = volume.owner_id.and_then(|owner| directory.user(owner));
    let buckets = directory.buckets_on(volume);
    VolumeView {
        id: volume.id.0,
        name: volume.name.to_string(),
        tenant_id: volume.tenant_id,
        tenant_name: volume.tenant_id.and_then(|id| directory.tenant(id)).map(|tenant| tenant.name.clone()),
        owner_id: volume.owner_id,
        owner_name: owner.map(|user| user.email.clone().unwrap_or_else(|| user.name.clone())),
        bucket_ids: buckets.iter().map(|bucket| bucket.id.0).collect(),
        bucket_names: buckets.iter().map(|bucket| bucket.name.to_string()).collect(),
        connection_id: volume.connection_id.0,
        connection_name: directory
            .connection(volume.connection_id)
            .map(|it| it.name.clone())
            .unwrap_or_default(),
        prefix: volume.prefix.to_string(),
        parent_id: volume.parent,
        managed: volume.managed,
        shared: volume.shared,
        erasing: volume.state == VolumeState::Erasing,
        created_at: volume.created_at,
    }
}
