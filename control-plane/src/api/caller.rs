//! Who is calling, as the bearer token says, and the permits that they can get.

use std::ops::Deref;

use axum::extract::FromRequestParts;
use chrono::Utc;
use http::{HeaderMap, header::AUTHORIZATION, request::Parts};
use postern_policy::{Act, Actor, ChangePermit, Denial, Principal};

use super::{Problem, Reply, Trail};
use crate::{
    ControlPlane,
    accounts::{
        logins::{self, LoginId},
        single_sign_on,
    },
};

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

    /// `None` on a public route, which looks at no token.
    pub async fn admit(
        self,
        plane: &ControlPlane,
        trail: &Trail,
        headers: &HeaderMap,
    ) -> Reply<Option<Caller>> {
        if self == Self::Public {
            return Ok(None);
        }
        let (actor, login) =
            authenticate(plane, trail, bearer_token(headers).ok_or_else(missing_token)?).await?;
        trail.caller(&actor);
        let actor = match (self, actor) {
            (Self::User, actor @ Actor::User(_)) => actor,
            (Self::User, _) => {
                return Err(Problem::forbidden("the admin token is not a user; use /api/admin"));
            }
            (_, actor) => actor.administering()?,
        };
        Ok(Some(Caller { actor, login, trail: trail.clone() }))
    }
}

async fn authenticate(plane: &ControlPlane, trail: &Trail, token: &str) -> Reply<(Actor, Option<LoginId>)> {
    if plane.settings.admin_token.as_ref().is_some_and(|admin_token| admin_token.matches(token)) {
        return Ok((Actor::Operator, None));
    }
    if let Some((principal, login)) = logins::authenticate(plane, token).await? {
        return Ok((Actor::User(principal), Some(login)));
    }
    if let Some(principal) = single_sign_on::authenticate(plane, trail, token).await? {
        return Ok((Actor::User(principal), None));
    }
    Err(Problem::unauthenticated("invalidToken", "the token is wrong or has expired"))
}

impl Caller {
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

impl From<Denial> for Problem {
    fn from(denial: Denial) -> Self {
        Self::forbidden(denial)
    }
}

pub fn bearer_token(headers: &HeaderMap) -> Option<&str> {
    let (scheme, token) = headers.get(AUTHORIZATION)?.to_str().ok()?.split_once(' ')?;
    scheme.eq_ignore_ascii_case("bearer").then(|| token.trim())
}

fn missing_token() -> Problem {
    Problem::unauthenticated("missingToken", "send a token in the Authorization header, after \"Bearer \"")
}
