//! Buckets that administrators define for a user, a tenant or everyone.

use axum::{Json, extract::State};
use http::StatusCode;
use postern_policy::{Audience, BucketId, TenantId, UserId};
use serde::Deserialize;
use utoipa::IntoParams;
use utoipa_axum::routes;

use super::{
    AudienceKind, BucketView,
    creation::{self, NewBucket},
    page, view,
};
use crate::{
    ControlPlane,
    api::{Caller, JsonBody, Page, Paging, PathParams, Problem, QueryParams, Reply, Routes, Trail},
    tenants, users,
};

pub fn routes() -> Routes {
    Routes::new()
        .routes(routes!(list_buckets, create_bucket_for_everyone))
        .routes(routes!(remove_bucket))
        .routes(routes!(list_tenant_buckets, create_tenant_bucket))
        .routes(routes!(list_user_buckets, create_user_bucket))
        .routes(routes!(remove_user_bucket))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct BucketFilter {
    audience: Option<AudienceKind>,
    /// The whole name.
    name: Option<String>,
}

/// List all buckets
#[utoipa::path(get, path = "/api/admin/buckets", tag = "buckets", params(BucketFilter, Paging),
    responses((status = 200, body = Page<BucketView>)))]
async fn list_buckets(
    State(plane): State<ControlPlane>,
    caller: Caller,
    QueryParams(filter): QueryParams<BucketFilter>,
    QueryParams(paging): QueryParams<Paging>,
) -> Reply<Json<Page<BucketView>>> {
    let mut buckets = plane.directory().buckets();
    buckets.retain(|bucket| {
        filter.audience.is_none_or(|kind| kind == bucket.audience.into())
            && filter.name.as_ref().is_none_or(|name| name == bucket.name.as_str())
    });
    page(plane.directory(), buckets, &paging, &caller).map(Json)
}

/// Define a bucket for everyone
#[utoipa::path(post, path = "/api/admin/buckets", tag = "buckets", request_body = NewBucket,
    responses((status = 201, body = BucketView)))]
async fn create_bucket_for_everyone(
    State(plane): State<ControlPlane>,
    caller: Caller,
    trail: Trail,
    JsonBody(new): JsonBody<NewBucket>,
) -> Reply<(StatusCode, Json<BucketView>)> {
    create(&plane, &trail, &caller, &new, Audience::Everyone).await
}

/// Remove any bucket's mapping; its objects stay
#[utoipa::path(delete, path = "/api/admin/buckets/{id}", tag = "buckets", responses((status = 204)))]
async fn remove_bucket(
    State(plane): State<ControlPlane>,
    caller: Caller,
    PathParams(id): PathParams<BucketId>,
    trail: Trail,
) -> Reply<StatusCode> {
    remove(&plane, &trail, &caller, id, None).await
}

/// List the buckets of a tenant and of its users
#[utoipa::path(get, path = "/api/admin/tenants/{id}/buckets", tag = "buckets", params(Paging),
    responses((status = 200, body = Page<BucketView>)))]
async fn list_tenant_buckets(
    State(plane): State<ControlPlane>,
    caller: Caller,
    PathParams(id): PathParams<TenantId>,
    QueryParams(paging): QueryParams<Paging>,
) -> Reply<Json<Page<BucketView>>> {
    let directory = plane.directory();
    tenants::find(directory, id)?;
    page(directory, directory.buckets_in(id), &paging, &caller).map(Json)
}

/// Define a bucket for all of a tenant's users
#[utoipa::path(post, path = "/api/admin/tenants/{id}/buckets", tag = "buckets", request_body = NewBucket,
    responses((status = 201, body = BucketView)))]
async fn create_tenant_bucket(
    State(plane): State<ControlPlane>,
    caller: Caller,
    PathParams(id): PathParams<TenantId>,
    trail: Trail,
    JsonBody(new): JsonBody<NewBucket>,
) -> Reply<(StatusCode, Json<BucketView>)> {
    create(&plane, &trail, &caller, &new, Audience::Tenant(id)).await
}

/// List the buckets that a user sees
#[utoipa::path(get, path = "/api/admin/users/{id}/buckets", tag = "buckets", params(Paging),
    responses((status = 200, body = Page<BucketView>)))]
async fn list_user_buckets(
    State(plane): State<ControlPlane>,
    caller: Caller,
    PathParams(id): PathParams<UserId>,
    QueryParams(paging): QueryParams<Paging>,
) -> Reply<Json<Page<BucketView>>> {
    let directory = plane.directory();
    page(directory, directory.buckets_of(&*users::find(directory, id)?), &paging, &caller).map(Json)
}

/// Give a user a bucket
///
/// Saving does not contact the backend.
#[utoipa::path(post, path = "/api/admin/users/{id}/buckets", tag = "buckets", request_body = NewBucket,
    responses((status = 201, body = BucketView)))]
async fn create_user_bucket(
    State(plane): State<ControlPlane>,
    caller: Caller,
    PathParams(id): PathParams<UserId>,
    trail: Trail,
    JsonBody(new): JsonBody<NewBucket>,
) -> Reply<(StatusCode, Json<BucketView>)> {
    trail.user(&*users::find(plane.directory(), id)?);
    create(&plane, &trail, &caller, &new, Audience::User(id)).await
}

/// Remove the mapping of a user's bucket; its objects stay
#[utoipa::path(delete, path = "/api/admin/users/{id}/buckets/{bucketId}", tag = "buckets",
    responses((status = 204)))]
async fn remove_user_bucket(
    State(plane): State<ControlPlane>,
    caller: Caller,
    PathParams((user, id)): PathParams<(UserId, BucketId)>,
    trail: Trail,
) -> Reply<StatusCode> {
    remove(&plane, &trail, &caller, id, Some(Audience::User(user))).await
}

async fn create(
    plane: &ControlPlane,
    trail: &Trail,
    caller: &Caller,
    new: &NewBucket,
    audience: Audience,
) -> Reply<(StatusCode, Json<BucketView>)> {
    let bucket = creation::create(plane, trail, new, audience, caller).await?;
    Ok((StatusCode::CREATED, Json(view(plane.directory(), &bucket, caller))))
}

async fn remove(
    plane: &ControlPlane,
    trail: &Trail,
    caller: &Caller,
    id: BucketId,
    audience: Option<Audience>,
) -> Reply<StatusCode> {
    super::remove(plane, caller, |directory| {
        let bucket = (directory.bucket(id))
            .filter(|bucket| audience.is_none_or(|audience| audience == bucket.audience))
            .ok_or_else(|| Problem::not_found("bucket"))?;
        trail.bucket(&bucket);
        if let Audience::User(user) = bucket.audience {
            trail.user(&*users::find(directory, user)?);
        }
        Ok(bucket)
    })
    .await
}
