//! What people do to their own account.

use axum::{Json, extract::State};
use http::StatusCode;
use postern_policy::{Act, Secret, User};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::{
    account::{Account, Credentials},
    enrolment::RecoveryCodes,
    limits::{Attempt, Door},
    logins,
    passwords::{self, PasswordOnly, PasswordStrength},
    user_view::{self, UserView},
};
use crate::{
    ControlPlane,
    api::{JsonBody, Me, Problem, Reply, Routes, Trail, display_name},
    users,
};

pub fn routes() -> Routes {
    Routes::new()
        .routes(routes!(get_me))
        .routes(routes!(update_me))
        .routes(routes!(change_password))
        .routes(routes!(judge_my_password))
        .routes(routes!(renew_recovery_codes))
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct Profile {
    #[serde(flatten)]
    user: UserView,
    /// False for someone who only signs in elsewhere.
    has_password: bool,
    recovery_codes_left: usize,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct ProfileChange {
    name: String,
}

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct PasswordChange {
    #[schema(value_type = String, format = Password)]
    current_password: Secret,
    #[schema(value_type = String, format = Password)]
    new_password: Secret,
}

/// Show who I am
#[utoipa::path(get, path = "/api/auth/me", tag = "account", responses((status = 200, body = Profile)))]
async fn get_me(State(plane): State<ControlPlane>, me: Me) -> Reply<Json<Profile>> {
    profile(&plane, &me.user).await
}

/// Change my name
#[utoipa::path(patch, path = "/api/me", tag = "account", request_body = ProfileChange,
    responses((status = 200, body = Profile)))]
async fn update_me(
    State(plane): State<ControlPlane>,
    me: Me,
    trail: Trail,
    JsonBody(change): JsonBody<ProfileChange>,
) -> Reply<Json<Profile>> {
    let name = display_name("name", &change.name)?;
    let user = plane
        .change(&me.permit(Act::ManageOwn)?, |directory, edit| {
            let mut user = User::clone(&*users::find(directory, me.user.id)?);
            user.choose_name(&name);
            edit.put(user.clone());
            Ok(user)
        })
        .await?;
    trail.changes(&*me.user, &User { name, ..User::clone(&me.user) });
    profile(&plane, &user).await
}

/// Change my password, and end my other logins
#[utoipa::path(post, path = "/api/me/password", tag = "auth", request_body = PasswordChange,
    responses((status = 204)))]
async fn change_password(
    State(plane): State<ControlPlane>,
    me: Me,
    trail: Trail,
    JsonBody(change): JsonBody<PasswordChange>,
) -> Reply<StatusCode> {
    let confirmed = Confirmed::ask(&plane, &me, &trail, "currentPassword", &change.current_password).await?;
    let hash = passwords::adopt("newPassword", &change.new_password, &me.user).await?;
    Account::update(&plane, &me.permit(Act::ManageOwn)?, &me.user, |account| {
        confirmed.credentials(account)?.password_hash.clone_from(&hash);
        account.challenges.clear();
        account.logins.retain(|login| Some(login.id) == me.caller.login);
        Ok(StatusCode::NO_CONTENT)
    })
    .await
}

/// Ask how strong a new password of mine would be
#[utoipa::path(post, path = "/api/me/password-strength", tag = "account", request_body = PasswordOnly,
    responses((status = 200, body = PasswordStrength)))]
async fn judge_my_password(
    me: Me,
    trail: Trail,
    JsonBody(given): JsonBody<PasswordOnly>,
) -> Reply<Json<PasswordStrength>> {
    trail.skip();
    passwords::strength(&given.password, &me.user).await.map(Json)
}

/// Replace my recovery codes
#[utoipa::path(post, path = "/api/me/recovery-codes", tag = "auth", request_body = PasswordOnly,
    responses((status = 200, body = RecoveryCodes)))]
async fn renew_recovery_codes(
    State(plane): State<ControlPlane>,
    me: Me,
    trail: Trail,
    JsonBody(given): JsonBody<PasswordOnly>,
) -> Reply<Json<RecoveryCodes>> {
    let confirmed = Confirmed::ask(&plane, &me, &trail, "password", &given.password).await?;
    Account::update(&plane, &me.permit(Act::ManageOwn)?, &me.user, |account| {
        let recovery_codes = confirmed.credentials(account)?.second_factor.renew_recovery_codes(me.user.id);
        Ok(Json(RecoveryCodes { recovery_codes }))
    })
    .await
}

/// The hash of a password that its owner has just typed again.
struct Confirmed(String);

impl Confirmed {
    async fn ask(
        plane: &ControlPlane,
        me: &Me,
        trail: &Trail,
        field: &str,
        password: &Secret,
    ) -> Reply<Self> {
        let account = Account::of(plane, &me.user).await?;
        let hash = (account.password_hash()).ok_or_else(|| {
            Problem::conflict("noPassword", "this account signs in elsewhere and has no password")
        })?;
        let attempt = Attempt::new(plane, Door::Password, me.user.email.as_deref(), trail.origin());
        if !passwords::verify(attempt.begin().await?, password, Some(hash)).await? {
            return Err(Problem::new(StatusCode::FORBIDDEN, "wrongPassword", "is wrong").in_field(field));
        }
        attempt.succeeded().await?;
        Ok(Self(hash.to_owned()))
    }

    /// Fails if the password was changed or reset meanwhile.
    fn credentials<'a>(&self, account: &'a mut Account) -> Reply<&'a mut Credentials> {
        account
            .credentials
            .as_mut()
            .filter(|current| current.password_hash == self.0)
            .ok_or_else(logins::ended)
    }
}

async fn profile(plane: &ControlPlane, user: &User) -> Reply<Json<Profile>> {
    let credentials = Account::of(plane, user).await?.credentials;
    Ok(Json(Profile {
        user: user_view::view(plane, user).await?,
        has_password: credentials.is_some(),
        recovery_codes_left: credentials
            .map_or(0, |credentials| credentials.second_factor.recovery_codes_left()),
    }))
}
