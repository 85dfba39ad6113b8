//! Virtual buckets: a name for a prefix behind a connection.

mod admin;
mod creation;
mod own;

use std::sync::Arc;

use http::StatusCode;
use postern_policy::{Act, Audience, Bucket, BucketId, Timestamp, User};
use postern_storage::catalog::Directory;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use uuid::Uuid;

use crate::{
    ControlPlane,
    api::{Caller, Page, Paging, Problem, Routes},
    connections,
};

pub fn routes() -> Routes {
    admin::routes().merge(own::routes())
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
#[schema(as = Bucket)]
struct BucketView {
    id: Uuid,
    name: String,
    audience: AudienceKind,
    /// Set where the audience is one user.
    #[schema(required)]
    user_id: Option<Uuid>,
    /// `null` where the audience is everyone.
    #[schema(required)]
    tenant_id: Option<Uuid>,
    managed: bool,
    /// Other tenants may reach the same objects.
    shared: bool,
    /// Where the objects really are. Users see this only for their own connections.
    #[schema(required)]
    location: Option<BucketLocation>,
    /// Whether the caller may remove it.
    removable: bool,
    #[schema(value_type = String, format = DateTime)]
    created_at: Timestamp,
}

#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
#[schema(as = Audience)]
enum AudienceKind {
    User,
    Tenant,
    Everyone,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct BucketLocation {
    connection_id: Uuid,
    connection_name: String,
    /// `null` for the embedded store, as is `bucket`.
    #[schema(required)]
    endpoint: Option<String>,
    #[schema(required)]
    bucket: Option<String>,
    prefix: String,
}

impl From<Audience> for AudienceKind {
    fn from(audience: Audience) -> Self {
        match audience {
            Audience::User(_) => Self::User,
            Audience::Tenant(_) => Self::Tenant,
            Audience::Everyone => Self::Everyone,
        }
    }
}

/// A bucket that this user sees.
pub fn find_visible(directory: &Directory, user: &User, id: BucketId) -> Result<Arc<Bucket>, Problem> {
    directory
        .bucket(id)
        .filter(|bucket| bucket.audience.includes(user))
        .ok_or_else(|| Problem::not_found("bucket"))
}

/// Removes the mapping of the bucket that `find` gives.
async fn remove(
    plane: &ControlPlane,
    caller: &Caller,
    find: impl Fn(&Directory) -> Result<Arc<Bucket>, Problem>,
) -> Result<StatusCode, Problem> {
    let bucket = find(plane.directory())?;
    let connection = connections::find(plane.directory(), bucket.connection_id, None)?;
    let permit = caller.permit(Act::RemoveBucket(&bucket, &connection))?;
    plane.change(&permit, |directory, edit| find(directory).map(|bucket| edit.remove(&*bucket))).await?;
    Ok(StatusCode::NO_CONTENT)
}

fn page(
    directory: &Directory,
    buckets: Vec<Arc<Bucket>>,
    paging: &Paging,
    caller: &Caller,
) -> Result<Page<BucketView>, Problem> {
    let page = paging.page(buckets, |bucket| (bucket.name.clone(), bucket.id))?;
    Ok(page.map(|bucket| view(directory, &bucket, caller)))
}

fn view(directory: &Directory, bucket: &Bucket, caller: &Caller) -> BucketView {
    let connection = directory.connection(bucket.connection_id);
    let removable = connection.as_ref().is_some_and(|it| caller.may(Act::RemoveBucket(bucket, it)));
    let connection =
        connection.filter(|it| caller.actor.ordinary_user().is_none_or(|user| it.owner == Some(user.id)));
    BucketView {
        id: bucket.id.0,
        name: bucket.name.to_string(),
        audience: bucket.audience.into(),
        user_id: if let Audience::User(user) = bucket.audience { Some(user.0) } else { None },
        tenant_id: bucket.tenant_id.map(|tenant| tenant.0),
        managed: bucket.managed,
        shared: bucket.shared,
        location: connection.map(|connection| BucketLocation {
            connection_id: connection.id.0,
            connection_name: connection.name.clone(),
            endpoint: connection.remote().map(|remote| remote.endpoint.to_string()),
            bucket: connection.remote().map(|remote| remote.bucket.clone()),
            prefix: bucket.prefix.to_string(),
        }),
        removable,
        created_at: bucket.created_at,
    }
}
