//! Files, through the gateway's own path: it authorizes, re-roots and records each operation.

pub mod archive;
mod deletion;
pub mod download;
mod listing;
pub mod selection;
mod upload;

use std::sync::Arc;

use axum::extract::{FromRequestParts, RawPathParams};
use http::{StatusCode, request::Parts};
use postern_gateway::{Caller, Session};
use postern_policy::{Bucket, BucketId, ObjectKey, Principal};
use utoipa_axum::routes;

use crate::{
    ControlPlane,
    api::{Me, Problem, Reply, Routes, Trail},
    buckets,
};

pub fn routes() -> Routes {
    Routes::new()
        .routes(routes!(listing::list_files, upload::upload_file))
        .routes(routes!(download::download_file, deletion::delete_file))
        .routes(routes!(deletion::delete_selection))
        .routes(routes!(archive::download_folder, archive::download_selection))
}

/// One user's way into one bucket. As an extractor: the signed-in user, and the path's `{id}`.
#[derive(Clone)]
pub struct Files {
    pub session: Session,
    pub bucket: Arc<Bucket>,
}

impl Files {
    /// `via` goes on each audit record.
    pub fn open(
        plane: &ControlPlane,
        trail: &Trail,
        principal: Principal,
        id: BucketId,
        via: &'static str,
    ) -> Reply<Self> {
        let bucket = buckets::find_visible(plane.directory(), &principal.user, id)?;
        let (origin, user_agent) = (trail.origin(), trail.user_agent().to_owned());
        let session = plane.gateway.session(Caller { principal, origin, user_agent, via });
        Ok(Self { session, bucket })
    }

    /// Fails unless the object exists and may be read. It costs one HEAD.
    pub async fn check_readable(&self, key: &ObjectKey) -> Reply<()> {
        Ok(self.session.head(&self.bucket, key.as_str()).await.map(drop)?)
    }
}

impl FromRequestParts<ControlPlane> for Files {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, plane: &ControlPlane) -> Reply<Self> {
        let (me, trail) =
            (Me::from_request_parts(parts, plane).await?, Trail::from_request_parts(parts, plane).await?);
        let path = RawPathParams::from_request_parts(parts, plane).await.ok();
        let id = path.iter().flatten().find(|(name, _)| *name == "id").and_then(|(_, id)| id.parse().ok());
        let id = id.ok_or_else(|| Problem::not_found("bucket"))?;
        // The gateway never hears of an attempt on someone else's bucket, so it is recorded here.
        Self::open(plane, &trail, me.principal, id, "api")
            .inspect_err(|_| _ = trail.keep().detail(format_args!("bucket {id}")))
    }
}

pub fn object_key(field: &str, key: impl Into<String>) -> Reply<ObjectKey> {
    ObjectKey::parse(key).map_err(|error| Problem::invalid(field, error))
}

/// The last segment of a key or folder.
pub fn base_name(key: &str) -> &str {
    key.trim_end_matches('/').rsplit('/').next().unwrap_or_default()
}

impl From<postern_gateway::Error> for Problem {
    fn from(error: postern_gateway::Error) -> Self {
        let problem = Self::new(error.status(), error.code().to_owned(), error.message());
        match error.status() {
            StatusCode::SERVICE_UNAVAILABLE => problem.retry_after(std::time::Duration::from_secs(1)),
            _ => problem,
        }
    }
}
