//! Logins: short access tokens, and the refresh token that renews them.

use std::sync::Arc;

use axum::{
    Json,
    response::{IntoResponse, Response},
};
use chrono::{TimeDelta, Utc};
use cookie::{Cookie, SameSite};
use http::{
    HeaderMap,
    header::{COOKIE, SET_COOKIE},
};
use jsonwebtoken::{Algorithm, DecodingKey, EncodingKey, Header, Validation};
use postern_policy::{Act, ChangePermit, Principal, Proof, Status, Timestamp, User, UserId};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use uuid::Uuid;

use super::{
    account::Account,
    token::{Digest, Token},
    user_view::{self, UserView},
};
use crate::{
    ControlPlane,
    api::{Me, Problem, Reply, Trail, caller::LoginId},
};

const ACCESS_TOKEN_LIFE: TimeDelta = TimeDelta::minutes(15);
const LOGIN_LIFE: TimeDelta = TimeDelta::days(30);
/// One more ends the oldest.
const MAX_LOGINS: usize = 32;
const SIGNING_PURPOSE: &str = "access-token";
const COOKIE_NAME: &str = "postern_refresh";

/// One sign-in on one device. Its refresh token has two halves: the first stays and the second
/// rotates, so a right first half with a wrong second one is an old token being used again.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct Login {
    pub id: LoginId,
    lasting_half: Digest,
    rotating_half: Digest,
    pub expires_at: Timestamp,
    #[serde(default, skip_serializing_if = "Proof::is_direct")]
    pub proof: Proof,
}

/// A login that has just been started or refreshed.
pub struct Grant {
    id: LoginId,
    refresh_token: String,
    expires_at: Timestamp,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct SignedIn {
    /// A JWT, to send as a bearer token.
    access_token: String,
    /// Seconds until it expires.
    expires_in: i64,
    user: UserView,
}

#[derive(Serialize, Deserialize)]
struct Claims {
    sub: UserId,
    sid: LoginId,
    iat: i64,
    exp: i64,
}

impl Account {
    pub(super) fn start_login(&mut self) -> Grant {
        self.start_login_for(LOGIN_LIFE, Proof::Direct)
    }

    pub(super) fn start_login_for(&mut self, life: TimeDelta, proof: Proof) -> Grant {
        let [lasting, rotating] = [(); 2].map(|()| Token::generate(self.user_id));
        let now = Utc::now();
        let login = Login {
            id: LoginId(Uuid::new_v4()),
            lasting_half: lasting.digest(),
            rotating_half: rotating.digest(),
            expires_at: now + life,
            proof,
        };
        let grant = Grant::new(&login, &lasting, &rotating);
        self.logins.drain(..(self.logins.len() + 1).saturating_sub(MAX_LOGINS));
        self.logins.push(login);
        self.last_login_at = Some(now);
        grant
    }

    /// Whether a link that `login` made at `issued_at` still stands.
    pub fn upholds(&self, login: Option<LoginId>, issued_at: Timestamp) -> bool {
        login.map_or_else(
            || self.signed_out_at.is_none_or(|end| end < issued_at),
            |id| self.login(id).is_some(),
        )
    }

    fn login(&self, id: LoginId) -> Option<&Login> {
        self.logins.iter().find(|login| login.id == id && login.expires_at > Utc::now())
    }
}

impl Grant {
    fn new(login: &Login, lasting: &Token, rotating: &Token) -> Self {
        let refresh_token = format!("{}.{}", lasting.expose(), rotating.expose());
        Self { id: login.id, refresh_token, expires_at: login.expires_at }
    }

    /// The `Set-Cookie` value that hands over the refresh token.
    pub fn cookie(&self, plane: &ControlPlane) -> String {
        refresh_cookie(plane, &self.refresh_token, self.expires_at - Utc::now())
    }

    pub(super) async fn reply(self, plane: &ControlPlane, user: &User) -> Reply<Response> {
        let now = Utc::now();
        let claims = Claims {
            sub: user.id,
            sid: self.id,
            iat: now.timestamp(),
            exp: (now + ACCESS_TOKEN_LIFE).timestamp(),
        };
        let access_token = EncodingKey::from_secret(&*plane.vault.derive(SIGNING_PURPOSE))
            .and_then(|key| jsonwebtoken::encode(&Header::new(Algorithm::HS256), &claims, &key))
            .map_err(Problem::internal)?;
        let user = user_view::view(plane, user).await?;
        let body = SignedIn { access_token, expires_in: ACCESS_TOKEN_LIFE.num_seconds(), user };
        Ok(([(SET_COOKIE, self.cookie(plane))], Json(body)).into_response())
    }
}

/// `None` if this is not one of our access tokens, or has expired.
pub async fn authenticate(plane: &ControlPlane, token: &str) -> Reply<Option<(Principal, LoginId)>> {
    let key = DecodingKey::from_secret(&*plane.vault.derive(SIGNING_PURPOSE)).map_err(Problem::internal)?;
    let mut validation = Validation::new(Algorithm::HS256);
    validation.leeway = 0;
    let Ok(decoded) = jsonwebtoken::decode::<Claims>(token, &key, &validation) else { return Ok(None) };
    let Claims { sub, sid, .. } = decoded.claims;
    let user = active_user(plane, sub).ok_or_else(ended)?;
    let account = Account::of(plane, &user).await?;
    let login = account.login(sid).filter(|login| login.proof.stands_for(&user)).ok_or_else(ended)?;
    Ok(Some((Principal::proven(user, login.proof.clone()), sid)))
}

/// Swaps the cookie's refresh token for the next. One that was already swapped ends its login.
pub(super) async fn refresh(plane: &ControlPlane, trail: &Trail, token: &str) -> Reply<Response> {
    let halves =
        token.split_once('.').and_then(|(first, second)| Token::parse(first).zip(Token::parse(second)));
    let (lasting, presented) = halves.ok_or_else(ended)?;
    let user = active_user(plane, lasting.user).ok_or_else(ended)?;
    let grant = Account::update(plane, &ChangePermit::SIGN_IN, &user, |account| {
        let at = account
            .logins
            .iter()
            .position(|login| login.lasting_half == lasting.digest())
            .ok_or_else(ended)?;
        if account.logins[at].rotating_half != presented.digest() {
            account.logins.remove(at);
            return Ok(None);
        }
        let next = Token::generate(user.id);
        account.logins[at].rotating_half = next.digest();
        Ok(Some(Grant::new(&account.logins[at], &lasting, &next)))
    })
    .await?;
    trail.actor(&user);
    let reused = || {
        Problem::unauthenticated("refreshTokenReused", "the login was ended because its token was used twice")
    };
    grant.ok_or_else(reused)?.reply(plane, &user).await
}

pub(super) async fn end(plane: &ControlPlane, me: &Me) -> Reply<()> {
    Account::update(plane, &me.permit(Act::ManageOwn)?, &me.user, |account| {
        match me.caller.login {
            Some(id) => account.logins.retain(|login| login.id != id),
            // Another issuer's token cannot be ended here, but the links that it made can.
            None => account.signed_out_at = Some(Utc::now()),
        }
        Ok(())
    })
    .await
}

pub async fn end_all(plane: &ControlPlane, permit: &ChangePermit, user: &User) -> Reply<()> {
    Account::update(plane, permit, user, |account| {
        account.sign_out();
        Ok(())
    })
    .await
}

pub fn active_user(plane: &ControlPlane, id: UserId) -> Option<Arc<User>> {
    plane.directory().user(id).filter(|user| user.status == Status::Active)
}

pub(super) fn presented_cookie(headers: &HeaderMap) -> Option<String> {
    cookie_named(headers, COOKIE_NAME)
}

pub(super) fn cookie_named(headers: &HeaderMap, name: &str) -> Option<String> {
    let lines = headers.get_all(COOKIE).into_iter().map(|line| String::from_utf8_lossy(line.as_bytes()));
    let mut cookies = lines.flat_map(Cookie::split_parse).flatten();
    cookies.find(|cookie| cookie.name() == name).map(|cookie| cookie.value().to_owned())
}

pub fn removal_cookie(plane: &ControlPlane) -> String {
    refresh_cookie(plane, "", TimeDelta::zero())
}

fn refresh_cookie(plane: &ControlPlane, value: &str, life: TimeDelta) -> String {
    Cookie::build((COOKIE_NAME, value))
        .path("/api/auth")
        .http_only(true)
        .same_site(SameSite::Strict)
        .secure(plane.settings.control_url.starts_with("https://"))
        .max_age(cookie::time::Duration::seconds(life.num_seconds()))
        .to_string()
}

pub(super) fn ended() -> Problem {
    Problem::unauthenticated("loginEnded", "this login has ended; sign in again")
}
