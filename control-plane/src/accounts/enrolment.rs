//! Accepting an invitation: a strong password and a confirmed authenticator.

use std::sync::Arc;

use axum::{Json, extract::State};
use chrono::Utc;
use http::StatusCode;
use postern_policy::{ChangePermit, Secret, Status, Timestamp, User};
use postern_storage::control::Stored;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::{
    account::{Account, Credentials},
    invitations::{self, Invitation},
    limits::{Attempt, Door},
    passwords::{self, PasswordOnly, PasswordStrength},
    second_factor,
    token::Token,
};
use crate::{
    ControlPlane,
    api::{JsonBody, PathParams, Problem, Reply, Routes, Trail, optional_name},
};

pub fn routes() -> Routes {
    Routes::new()
        .routes(routes!(open_invitation))
        .routes(routes!(judge_invitation_password))
        .routes(routes!(accept_invitation))
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct OpenInvitation {
    email: String,
    name: String,
    /// The authenticator's manual key, in base32.
    totp_secret: String,
    /// What the QR code holds.
    totp_uri: String,
    #[schema(value_type = String, format = DateTime)]
    expires_at: Timestamp,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct Acceptance {
    /// At least 12 characters, and hard to guess.
    #[schema(value_type = String, format = Password)]
    password: Secret,
    /// From the authenticator. It is then spent: signing in takes the next one.
    #[schema(value_type = String)]
    code: Secret,
    name: Option<String>,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct RecoveryCodes {
    /// Each stands in for an authenticator code once. They are shown only here.
    pub recovery_codes: Vec<String>,
}

/// Open an invitation
#[utoipa::path(get, path = "/api/invitations/{token}", tag = "auth", responses((status = 200, body = OpenInvitation)))]
async fn open_invitation(
    State(plane): State<ControlPlane>,
    PathParams(token): PathParams<Secret>,
    trail: Trail,
) -> Reply<Json<OpenInvitation>> {
    let (user, Stored { record: invitation, .. }) = find(&plane, &trail, &token).await?;
    trail.keep();
    let (email, secret) =
        (user.email.clone().unwrap_or_default(), invitation.second_factor.reveal(&plane.vault, user.id)?);
    Ok(Json(OpenInvitation {
        totp_uri: second_factor::enrolment_uri(&email, &secret),
        totp_secret: secret.expose().to_owned(),
        email,
        name: user.name.clone(),
        expires_at: invitation.terms.expires_at,
    }))
}

/// Ask how strong a password would be
#[utoipa::path(post, path = "/api/invitations/{token}/password-strength", tag = "auth", request_body = PasswordOnly,
    responses((status = 200, body = PasswordStrength)))]
async fn judge_invitation_password(
    State(plane): State<ControlPlane>,
    PathParams(token): PathParams<Secret>,
    trail: Trail,
    JsonBody(given): JsonBody<PasswordOnly>,
) -> Reply<Json<PasswordStrength>> {
    let (user, _) = find(&plane, &trail, &token).await?;
    trail.skip();
    passwords::strength(&given.password, &user).await.map(Json)
}

/// Accept an invitation
#[utoipa::path(post, path = "/api/invitations/{token}/accept", tag = "auth", request_body = Acceptance,
    responses((status = 200, body = RecoveryCodes)))]
async fn accept_invitation(
    State(plane): State<ControlPlane>,
    PathParams(token): PathParams<Secret>,
    trail: Trail,
    JsonBody(acceptance): JsonBody<Acceptance>,
) -> Reply<Json<RecoveryCodes>> {
    let arrived_at = Utc::now();
    let (user, invitation) = find(&plane, &trail, &token).await?;
    let name = optional_name("name", acceptance.name.as_deref())?;
    let password_hash = passwords::adopt("password", &acceptance.password, &user).await?;

    let attempt = Attempt::new(&plane, Door::Invitation, user.email.as_deref(), trail.origin());
    attempt.begin().await?;
    let mut second_factor = invitation.record.second_factor.clone();
    if second_factor.spend(&plane.vault, user.id, acceptance.code.expose(), arrived_at)?.is_none() {
        return Err(Problem::invalid(
            "code",
            "is not the authenticator's current code; check the device's clock",
        ));
    }
    attempt.succeeded().await?;

    let recovery_codes = second_factor.renew_recovery_codes(user.id);
    let mut account = Account::of(&plane, &user).await?;
    account.credentials = Some(Credentials { password_hash, second_factor });
    plane
        .change(&ChangePermit::SIGN_IN, |directory, edit| {
            let user =
                directory.user(user.id).filter(|user| user.status == Status::Invited).ok_or_else(gone)?;
            if !invitation.record.terms.is_backed(directory) {
                return Err(gone());
            }
            let mut active = User { status: Status::Active, ..User::clone(&user) };
            active.choose_name(name.as_ref().unwrap_or(&user.name));
            edit.put(active);
            invitations::withdraw_mail(user.id, edit.batch().take(&invitation).put(&account));
            Ok(())
        })
        .await
        .map_err(|problem| if problem.status == StatusCode::CONFLICT { gone() } else { problem })?;
    Ok(Json(RecoveryCodes { recovery_codes }))
}

async fn find(plane: &ControlPlane, trail: &Trail, token: &Secret) -> Reply<(Arc<User>, Stored<Invitation>)> {
    let guess = Attempt::new(plane, Door::Invitation, None, trail.origin());
    guess.check().await?;
    let Some((user, invitation)) = look_up(plane, token).await? else {
        guess.begin().await?;
        trail.keep();
        return Err(gone());
    };
    Attempt::new(plane, Door::Invitation, user.email.as_deref(), trail.origin()).check().await?;
    trail.actor(&user);
    if invitation.record.terms.expires_at <= Utc::now() {
        trail.deny_stranger();
        let detail = "this invitation has expired; ask an administrator to send it again";
        return Err(Problem::new(StatusCode::GONE, "invitationExpired", detail));
    }
    Ok((user, invitation))
}

async fn look_up(plane: &ControlPlane, token: &Secret) -> Reply<Option<(Arc<User>, Stored<Invitation>)>> {
    let Some(token) = Token::parse(token.expose()) else { return Ok(None) };
    let invitation = invitations::find(plane, token.user).await?;
    let user = plane.directory().user(token.user).filter(|user| user.status == Status::Invited);
    Ok(user.zip(invitation.filter(|stored| stored.record.digest == token.digest())))
}

fn gone() -> Problem {
    let detail =
        "this invitation was used, replaced or revoked; sign in, or ask an administrator for a new one";
    Problem::new(StatusCode::NOT_FOUND, "invitationNotFound", detail)
}
