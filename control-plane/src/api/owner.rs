//! Routes that users call for themselves, and administrators for any user.

use std::sync::Arc;

use axum::extract::{FromRequestParts, RawPathParams};
use http::request::Parts;
use postern_policy::Principal;
use serde::Deserialize;

use super::{Caller, Me, Problem, Reply, Routes, Trail};
use crate::{ControlPlane, users};

/// Whose things a route is about: the caller's under `/api/me`, and otherwise the path's user's.
/// An administrator stays the actor, and reaches the user's buckets as the user's deputy.
pub struct Owner(pub Me);

/// The path's `{id}`, on either form of a route.
#[derive(Deserialize)]
pub struct Id<T> {
    pub id: T,
}

/// Mounts `routes` under `/api/me`, and under `/api/admin/users/{userId}` with `ForUser` after their names.
pub fn for_owners(routes: Routes) -> Routes {
    let mut administered = routes.clone();
    for item in administered.get_openapi_mut().paths.paths.values_mut() {
        let operations = [&mut item.get, &mut item.post, &mut item.put, &mut item.patch, &mut item.delete];
        for name in operations.into_iter().flatten().filter_map(|operation| operation.operation_id.as_mut()) {
            name.push_str("_for_user");
        }
    }
    Routes::new().nest("/api/me", routes).nest("/api/admin/users/{userId}", administered)
}

impl FromRequestParts<ControlPlane> for Owner {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, plane: &ControlPlane) -> Reply<Self> {
        let path = RawPathParams::from_request_parts(parts, plane).await;
        let path = path.map_err(|_| Problem::not_found("resource"))?;
        let Some((_, id)) = path.iter().find(|(name, _)| *name == "userId") else {
            return Me::from_request_parts(parts, plane).await.map(Self);
        };
        let user = users::find(plane.directory(), id.parse().map_err(|_| Problem::not_found("user"))?)?;
        Trail::from_request_parts(parts, plane).await?.user(&user);
        let caller = Caller::from_request_parts(parts, plane).await?;
        let principal = match caller.actor.principal() {
            Some(own) if own.user.id == user.id => own.clone(),
            _ => Principal { deputy: Some(Arc::new(caller.actor.clone())), ..Principal::user(user) },
        };
        Ok(Self(Me { principal, caller }))
    }
}
