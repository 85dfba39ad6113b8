//! Who is calling, as the bearer token says, and whether they may use the route.

use std::sync::Arc;

use axum::extract::FromRequestParts;
use http::{HeaderMap, header::AUTHORIZATION, request::Parts};
use postern_policy::{Role, User};

use super::Problem;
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

#[derive(Clone, Debug)]
pub enum Caller {
    Anonymous,
    /// Holds the admin token.
    Operator,
    User(Me),
}

/// The signed-in user, on routes under `/api/me`.
#[derive(Clone, Debug)]
pub struct Me {
    pub user: Arc<User>,
    /// `None` where the token is another issuer's.
    pub login: Option<LoginId>,
}

impl Me {
    /// An app that holds its user's token must not gain that user's role with it.
    pub fn is_administrator(&self) -> bool {
        self.user.role == Role::Admin && self.login.is_some()
    }
}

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

    pub fn admit(self, caller: &Caller) -> Result<(), Problem> {
        match (self, caller) {
            (Self::Public, _) | (Self::User, Caller::User(_)) | (Self::Administrator, Caller::Operator) => {
                Ok(())
            }
            (Self::Administrator, Caller::User(me)) if me.is_administrator() => Ok(()),
            (_, Caller::Anonymous) => Err(missing_token()),
            (Self::Administrator, _) => Err(Problem::forbidden("only administrators may do this")),
            (Self::User, _) => Err(Problem::forbidden("the admin token is not a user; use /api/admin")),
        }
    }
}

impl Caller {
    pub async fn identify(plane: &ControlPlane, headers: &HeaderMap) -> Result<Self, Problem> {
        let Some(token) = bearer_token(headers) else { return Ok(Self::Anonymous) };
        if plane.settings.admin_token.as_ref().is_some_and(|admin_token| admin_token.matches(token)) {
            return Ok(Self::Operator);
        }
        if let Some(me) = logins::authenticate(plane, token).await? {
            return Ok(Self::User(me));
        }
        if let Some(me) = single_sign_on::authenticate(plane, token).await? {
            return Ok(Self::User(me));
        }
        Err(Problem::unauthenticated("invalidToken", "the token is wrong or has expired"))
    }

    pub fn user(&self) -> Option<&User> {
        if let Self::User(me) = self { Some(&me.user) } else { None }
    }
}

impl<S: Sync> FromRequestParts<S> for Caller {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, Problem> {
        parts.extensions.get().cloned().ok_or_else(missing_token)
    }
}

impl<S: Sync> FromRequestParts<S> for Me {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, Problem> {
        match parts.extensions.get() {
            Some(Caller::User(me)) => Ok(me.clone()),
            _ => Err(missing_token()),
        }
    }
}

pub fn bearer_token(headers: &HeaderMap) -> Option<&str> {
    let (scheme, token) = headers.get(AUTHORIZATION)?.to_str().ok()?.split_once(' ')?;
    scheme.eq_ignore_ascii_case("bearer").then(|| token.trim())
}

fn missing_token() -> Problem {
    Problem::unauthenticated("missingToken", "send a token in the Authorization header, after \"Bearer \"")
}
