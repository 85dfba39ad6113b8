//! Who is calling, and the permits that they can get.

use std::ops::Deref;

use axum::extract::FromRequestParts;
use chrono::Utc;
use http::{HeaderMap, header::AUTHORIZATION, request::Parts};
use postern_policy::{Act, Actor, ChangePermit, Principal};
use serde::{Deserialize, Serialize};
use uuid::Uuid;

use super::{Problem, Reply, Trail};

/// Names one sign-in on one device.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct LoginId(pub Uuid);

/// Who may use a route. It follows from the path, so a new route cannot forget its check.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Access {
    Public,
    User,
    Administrator,
}

/// The actor of a request that has a token.
#[derive(Clone)]
pub struct Caller {
    pub actor: Actor,
    /// `None` for the admin token and for another issuer's.
    pub login: Option<LoginId>,
    trail: Trail,
}

/// The user whose things a route is about, and the caller: under `/api/me` they are the same.
#[derive(Clone)]
pub struct Me {
    pub principal: Principal,
    pub caller: Caller,
}

/// The permit to administer, on routes under `/api/admin`.
pub struct Admin(pub ChangePermit);

impl Access {
    pub fn of(path: &str) -> Self {
        match path.trim_start_matches("/api/").split('/').collect::<Vec<_>>().as_slice() {
            ["me", ..] | ["auth", "me" | "logout"] => Self::User,
            ["auth" | "invitations" | "links" | "installation" | "policies" | "openapi.json", ..] => {
                Self::Public
            }
            _ => Self::Administrator,
        }
    }
}

impl Caller {
    pub fn new(actor: Actor, login: Option<LoginId>, trail: Trail) -> Self {
        Self { actor, login, trail }
    }

    /// A refusal goes on the record with its reason.
    pub fn permit(&self, act: Act<'_>) -> Reply<ChangePermit> {
        self.actor.permit(act, self.trail.origin(), Utc::now()).map_err(|denial| self.trail.refuse(denial))
    }

    pub fn may(&self, act: Act<'_>) -> bool {
        self.actor.permit(act, self.trail.origin(), Utc::now()).is_ok()
    }
}

impl Me {
    pub fn permit(&self, act: Act<'_>) -> Reply<ChangePermit> {
        self.caller.permit(act)
    }
}

impl Deref for Me {
    type Target = Principal;

    fn deref(&self) -> &Principal {
        &self.principal
    }
}

impl<S: Sync> FromRequestParts<S> for Caller {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Reply<Self> {
        parts.extensions.get().cloned().ok_or_else(missing_token)
    }
}

impl<S: Sync> FromRequestParts<S> for Me {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> Reply<Self> {
        let caller = Caller::from_request_parts(parts, state).await?;
        Ok(Self { principal: caller.actor.principal().ok_or_else(missing_token)?.clone(), caller })
    }
}

impl<S: Sync> FromRequestParts<S> for Admin {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> Reply<Self> {
        Caller::from_request_parts(parts, state).await?.permit(Act::Administer).map(Self)
    }
}

pub fn bearer_token(headers: &HeaderMap) -> Option<&str> {
    let (scheme, token) = headers.get(AUTHORIZATION)?.to_str().ok()?.split_once(' ')?;
    scheme.eq_ignore_ascii_case("bearer").then(|| token.trim())
}

pub fn missing_token() -> Problem {
    Problem::unauthenticated("missingToken", "send a token in the Authorization header, after \"Bearer \"")
}
