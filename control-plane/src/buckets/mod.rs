//! Virtual buckets: a name for a prefix behind a connection.

mod admin;
mod creation;
mod own;

use std::sync::Arc;

use postern_policy::{Audience, Bucket, BucketId, Timestamp, User};
use postern_storage::catalog::Directory;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use uuid::Uuid;

use crate::{
    api::{Page, Paging, Problem, Routes},
    connections::Authority,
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

/// An owner removes what they could have added.
fn is_removable(directory: &Directory, bucket: &Bucket, authority: Authority<'_>) -> bool {
    let Authority::Owner(user) = authority else { return true };
    let controls_connection =
        || directory.connection(bucket.connection_id).is_some_and(|it| authority.controls(&it));
    bucket.audience == Audience::User(user.id) && (bucket.managed || controls_connection())
}

fn page(
    directory: &Directory,
    buckets: Vec<Arc<Bucket>>,
    paging: &Paging,
    authority: Authority<'_>,
) -> Result<Page<BucketView>, Problem> {
    let page = paging.page(buckets, |bucket| (bucket.name.clone(), bucket.id))?;
    Ok(page.map(|bucket| view(directory, &bucket, authority)))
}

fn view(directory: &Directory, bucket: &Bucket, authority: Authority<'_>) -> BucketView {
    let connection = directory.connection(bucket.connection_id).filter(|connection| match authority {
        Authority::Administrator => true,
        Authority::Owner(user) => connection.owner == Some(user.id),
    });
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
        removable: is_removable(directory, bucket, authority),
        created_at: bucket.created_at,
    }
}
