//! A user's own buckets.

use axum::{Json, extract::State};
use chrono::Utc;
use http::StatusCode;
use postern_policy::{Act, Audience, Bucket, BucketId, User};
use postern_storage::catalog::{Directory, Edit};
use utoipa_axum::routes;

use super::{
    BucketView,
    creation::{self, NewBucket},
    find_visible, page, remove, view,
};
use crate::{
    ControlPlane,
    api::{JsonBody, Me, Page, Paging, PathParams, QueryParams, Reply, Routes, Trail},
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
    trail: Trail,
    QueryParams(paging): QueryParams<Paging>,
) -> Reply<Json<Page<BucketView>>> {
    let buckets =
        me.caller.actor.listable(plane.directory().buckets_of(&me.user), trail.origin(), Utc::now());
    page(plane.directory(), buckets.map_err(|denial| trail.refuse(denial))?, &paging, &me.caller).map(Json)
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
    if new.is_plainly_managed() {
        return find_or_create(&plane, &trail, &me, Some(new.name.trim())).await;
    }
    let bucket = creation::create(&plane, &trail, &new, Audience::User(me.user.id), &me.caller).await?;
    Ok((StatusCode::CREATED, Json(view(plane.directory(), &bucket, &me.caller))))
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
    me.permit(Act::SeeBucket(&bucket.name))?;
    Ok(Json(view(plane.directory(), &bucket, &me.caller)))
}

/// Remove the mapping of one of my buckets; its objects stay
#[utoipa::path(delete, path = "/api/me/buckets/{id}", tag = "buckets", responses((status = 204)))]
async fn remove_my_bucket(
    State(plane): State<ControlPlane>,
    me: Me,
    PathParams(id): PathParams<BucketId>,
    trail: Trail,
) -> Reply<StatusCode> {
    let find =
        |directory: &Directory| find_visible(directory, &me.user, id).inspect(|it| _ = trail.bucket(it));
    remove(&plane, &me.caller, find).await
}

/// The user's managed bucket called `name`, or without a name their first.
async fn find_or_create(
    plane: &ControlPlane,
    trail: &Trail,
    me: &Me,
    name: Option<&str>,
) -> Reply<(StatusCode, Json<BucketView>)> {
    let audience = Audience::User(me.user.id);
    let existing = |directory: &Directory| {
        (directory.buckets_for(audience).into_iter())
            .filter(|bucket| bucket.managed && name.is_none_or(|name| name == bucket.name.as_str()))
            .min_by_key(|bucket| bucket.created_at)
            .map(|bucket| (StatusCode::OK, Bucket::clone(&bucket)))
    };
    let (status, bucket) = if let Some(found) = existing(plane.directory()).filter(|_| name.is_none()) {
        me.permit(Act::SeeBucket(&found.1.name))?;
        found
    } else {
        let name = name.map_or_else(|| free_name(plane.directory(), &me.user), str::to_owned);
        let new = NewBucket::managed(name);
        let permit = me.permit(Act::CreateBucket(&new.name()?))?;
        let plan = |directory: &Directory, edit: &mut Edit| match existing(directory) {
            Some(found) => Ok(found),
            None => Ok((StatusCode::CREATED, new.add(plane, directory, edit, audience, permit.actor())?.0)),
        };
        plane.change(&permit, plan).await?
    };
    trail.bucket(&bucket);
    Ok((status, Json(view(plane.directory(), &bucket, &me.caller))))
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
