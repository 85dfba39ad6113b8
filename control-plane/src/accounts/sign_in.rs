//! Signing in with a password and then a code, staying signed in, and signing out.

use axum::{
    Json,
    extract::State,
    response::{IntoResponse, Response},
};
use chrono::{TimeDelta, Utc};
use http::{HeaderMap, StatusCode, header::SET_COOKIE};
use postern_policy::{ChangePermit, Secret, Status};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::{
    account::{Account, Challenge},
    email,
    limits::{Attempt, Door},
    logins::{self, SignedIn},
    passwords,
    second_factor::Spent,
    token::Token,
};
use crate::{
    ControlPlane,
    api::{JsonBody, Me, Problem, Reply, Routes, Trail},
};

const CHALLENGE_LIFE: TimeDelta = TimeDelta::minutes(5);
/// One more drops the oldest.
const MAX_CHALLENGES: usize = 16;
/// Another origin cannot send a header like this without a preflight, and the API answers none.
const CSRF_HEADER: &str = "x-postern-csrf";

pub fn routes() -> Routes {
    Routes::new()
        .routes(routes!(login))
        .routes(routes!(verify_totp))
        .routes(routes!(refresh_login))
        .routes(routes!(logout))
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct EmailAndPassword {
    email: String,
    #[schema(value_type = String, format = Password)]
    password: Secret,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct LoginChallenge {
    /// Good for one sign-in together with a code, and for nothing else.
    challenge: String,
    /// Seconds until it expires.
    expires_in: i64,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct ChallengeAnswer {
    #[schema(value_type = String)]
    challenge: Secret,
    /// From the authenticator, or a recovery code.
    #[schema(value_type = String)]
    code: Secret,
}

/// Sign in, step one: the password
#[utoipa::path(post, path = "/api/auth/login", tag = "auth", request_body = EmailAndPassword,
    responses((status = 200, body = LoginChallenge)))]
async fn login(
    State(plane): State<ControlPlane>,
    trail: Trail,
    JsonBody(given): JsonBody<EmailAndPassword>,
) -> Reply<Json<LoginChallenge>> {
    let wrong = || Problem::unauthenticated("wrongCredentials", "the email or password is wrong");
    let email = email::normalize(&given.email);
    let attempt = Attempt::new(&plane, Door::Password, Some(&email), trail.origin());
    let place = attempt.begin().await?;

    // Up to the verdict, a known and an unknown address cost the same: a read, a hash and a record.
    // An unknown one is not noted, because people sometimes type their password there.
    let user = plane.directory().user_by_email(&email);
    user.iter().fold(trail.keep(), |trail, user| trail.actor(user));
    let id = user.as_ref().map(|user| user.id.0).unwrap_or_default();
    let account = plane.records().get::<Account>(&id.to_string()).await?;
    let hash = account.as_ref().and_then(|stored| stored.record.password_hash());
    let is_right = passwords::verify(place, &given.password, hash).await?;
    let user = user.filter(|user| is_right && user.status == Status::Active).ok_or_else(wrong)?;

    attempt.succeeded().await?;
    let token = Token::generate(user.id);
    Account::update(&plane, &ChangePermit::SIGN_IN, &user, |account| {
        if account.password_hash() != hash {
            return Err(wrong());
        }
        account.challenges.drain(..(account.challenges.len() + 1).saturating_sub(MAX_CHALLENGES));
        account
            .challenges
            .push(Challenge { digest: token.digest(), expires_at: Utc::now() + CHALLENGE_LIFE });
        Ok(())
    })
    .await?;
    Ok(Json(LoginChallenge { challenge: token.expose(), expires_in: CHALLENGE_LIFE.num_seconds() }))
}

/// Sign in, step two: the code
///
/// Also sets the refresh cookie.
#[utoipa::path(post, path = "/api/auth/totp/verify", tag = "auth", request_body = ChallengeAnswer,
    responses((status = 200, body = SignedIn)))]
async fn verify_totp(
    State(plane): State<ControlPlane>,
    trail: Trail,
    JsonBody(answer): JsonBody<ChallengeAnswer>,
) -> Reply<Response> {
    let stale = || {
        Problem::unauthenticated("invalidChallenge", "has expired or was used; sign in again")
            .in_field("challenge")
    };
    let token = Token::parse(answer.challenge.expose());
    let digest = token.as_ref().map(Token::digest);
    let is_answered = |challenge: &Challenge| Some(&challenge.digest) == digest.as_ref();
    let mut user = token.and_then(|token| logins::active_user(&plane, token.user));
    // Only someone who knows the password can use up an account's guesses at the code.
    if let Some(claimed) = &user
        && !Account::of(&plane, claimed).await?.challenges.iter().any(is_answered)
    {
        user = None;
    }
    let attempt = Attempt::new(
        &plane,
        Door::Code,
        user.as_ref().and_then(|user| user.email.as_deref()),
        trail.origin(),
    );
    attempt.begin().await?;
    let user = user.ok_or_else(stale)?;
    trail.actor(&user);

    let (grant, spent) = Account::update(&plane, &ChangePermit::SIGN_IN, &user, |account| {
        account.challenges.remove(account.challenges.iter().position(is_answered).ok_or_else(stale)?);
        let factor = &mut account.credentials.as_mut().ok_or_else(stale)?.second_factor;
        let spent =
            factor.spend(&plane.vault, user.id, answer.code.expose(), Utc::now())?.ok_or_else(|| {
                Problem::unauthenticated("wrongCode", "is wrong, or has been used before").in_field("code")
            })?;
        Ok((account.start_login(), spent))
    })
    .await?;
    if spent == Spent::RecoveryCode {
        trail.detail("with a recovery code");
    }
    attempt.succeeded().await?;
    grant.reply(&plane, &user).await
}

/// Swap the refresh cookie for a new one and an access token
///
/// Each cookie works once. Using one again ends its login, so tabs that share it must take turns.
#[utoipa::path(post, path = "/api/auth/refresh", tag = "auth",
    params(("X-Postern-CSRF" = String, Header, description = "Any value.")),
    responses((status = 200, body = SignedIn)))]
async fn refresh_login(
    State(plane): State<ControlPlane>,
    trail: Trail,
    headers: HeaderMap,
) -> Reply<Response> {
    let Some(token) = logins::presented_cookie(&headers) else {
        // The console asks this of every visitor who has not signed in yet.
        trail.skip();
        return Err(logins::ended());
    };
    let from_elsewhere = headers.get("sec-fetch-site").is_some_and(|site| site != "same-origin");
    if from_elsewhere || !headers.contains_key(CSRF_HEADER) {
        return Err(Problem::forbidden("refreshing needs the X-Postern-CSRF header, from this origin"));
    }
    logins::refresh(&plane, &trail, &token).await
}

/// End this login, its tokens and its links
#[utoipa::path(post, path = "/api/auth/logout", tag = "auth", responses((status = 204)))]
async fn logout(State(plane): State<ControlPlane>, me: Me) -> Reply<Response> {
    logins::end(&plane, &me).await?;
    Ok((StatusCode::NO_CONTENT, [(SET_COOKIE, logins::removal_cookie(&plane))]).into_response())
}
