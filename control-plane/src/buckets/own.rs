//! A user's own buckets.

use axum::{Json, extract::State};
use http::StatusCode;
use postern_policy::{Audience, Bucket, BucketId, User};
use postern_storage::catalog::Directory;
use utoipa_axum::routes;

use super::{
    BucketView,
    creation::{self, NewBucket},
    find_visible, is_removable, page, view,
};
use crate::{
    ControlPlane,
    api::{JsonBody, Me, Page, Paging, PathParams, Problem, QueryParams, Reply, Routes, Trail},
    connections::Authority,
};

const FIRST_BUCKET_NAME: &str = "files";

pub fn routes() -> Routes {
    Routes::new()
        .routes(routes!(list_my_buckets, create_my_bucket))
        .routes(routes!(get_my_bucket, remove_my_bucket))
        .routes(routes!(take_managed_storage))
}

/// List the buckets that I see
#[utoipa::path(get, path = "/api/me/buckets", tag = "buckets", params(Paging),
    responses((status = 200, body = Page<BucketView>)))]
async fn list_my_buckets(
    State(plane): State<ControlPlane>,
    me: Me,
    QueryParams(paging): QueryParams<Paging>,
) -> Reply<Json<Page<BucketView>>> {
    page(plane.directory(), plane.directory().buckets_of(&me.user), &paging, Authority::of(&me)).map(Json)
}

/// Add a bucket, managed or on my own connection
#[utoipa::path(post, path = "/api/me/buckets", tag = "buckets", request_body = NewBucket, responses(
    (status = 201, body = BucketView),
    (status = 200, body = BucketView, description = "The managed bucket of this name that I already have."),
))]
async fn create_my_bucket(
    State(plane): State<ControlPlane>,
    me: Me,
    trail: Trail,
    JsonBody(new): JsonBody<NewBucket>,
) -> Reply<(StatusCode, Json<BucketView>)> {
    let authority = Authority::of(&me);
    if new.is_plainly_managed() {
        return find_or_create(&plane, &trail, &me, Some(new.name.trim())).await;
    }
    let bucket = creation::create(&plane, &trail, &new, Audience::User(me.user.id), authority).await?;
    Ok((StatusCode::CREATED, Json(view(plane.directory(), &bucket, authority))))
}

/// Take managed storage in one step
#[utoipa::path(post, path = "/api/me/managed-bucket", tag = "buckets", responses(
    (status = 201, body = BucketView),
    (status = 200, body = BucketView, description = "The first managed bucket that I already have."),
))]
async fn take_managed_storage(
    State(plane): State<ControlPlane>,
    me: Me,
    trail: Trail,
) -> Reply<(StatusCode, Json<BucketView>)> {
    find_or_create(&plane, &trail, &me, None).await
}

/// Show a bucket that I see
#[utoipa::path(get, path = "/api/me/buckets/{id}", tag = "buckets", responses((status = 200, body = BucketView)))]
async fn get_my_bucket(
    State(plane): State<ControlPlane>,
    me: Me,
    PathParams(id): PathParams<BucketId>,
) -> Reply<Json<BucketView>> {
    let bucket = find_visible(plane.directory(), &me.user, id)?;
    Ok(Json(view(plane.directory(), &bucket, Authority::of(&me))))
}

/// Remove the mapping of one of my buckets; its objects stay
#[utoipa::path(delete, path = "/api/me/buckets/{id}", tag = "buckets", responses((status = 204)))]
async fn remove_my_bucket(
    State(plane): State<ControlPlane>,
    me: Me,
    PathParams(id): PathParams<BucketId>,
    trail: Trail,
) -> Reply<StatusCode> {
    plane
        .change(|directory, edit| {
            let bucket = find_visible(directory, &me.user, id)?;
            trail.bucket(&bucket);
            if !is_removable(directory, &bucket, Authority::of(&me)) {
                return Err(Problem::forbidden(
                    "an administrator set this bucket up, and only one can remove it",
                ));
            }
            edit.remove(&*bucket);
            Ok(StatusCode::NO_CONTENT)
        })
        .await
}

/// The user's managed bucket called `name`, or without a name their first.
async fn find_or_create(
    plane: &ControlPlane,
    trail: &Trail,
    me: &Me,
    name: Option<&str>,
) -> Reply<(StatusCode, Json<BucketView>)> {
    let user = &*me.user;
    let audience = Audience::User(user.id);
    let (status, bucket) = plane
        .change(|directory, edit| {
            let existing = (directory.buckets_for(audience).into_iter())
                .filter(|bucket| bucket.managed && name.is_none_or(|name| name == bucket.name.as_str()))
                .min_by_key(|bucket| bucket.created_at);
            if let Some(bucket) = existing {
                return Ok((StatusCode::OK, Bucket::clone(&bucket)));
            }
            let new = NewBucket::managed(name.map_or_else(|| free_name(directory, user), str::to_owned));
            let (bucket, _) = new.add(plane, directory, edit, audience, Authority::Owner(user))?;
            Ok((StatusCode::CREATED, bucket))
        })
        .await?;
    trail.bucket(&bucket);
    Ok((status, Json(view(plane.directory(), &bucket, Authority::of(me)))))
}

/// A managed bucket's place follows from its tenant and name, so colleagues need different names.
fn free_name(directory: &Directory, user: &User) -> String {
    let in_use = directory.bucket_named(user, FIRST_BUCKET_NAME).is_some();
    if in_use || directory.users_in(user.tenant_id).len() > 1 {
        format!("{FIRST_BUCKET_NAME}-{:08x}", user.id.0.as_fields().0)
    } else {
        FIRST_BUCKET_NAME.to_owned()
    }
}
