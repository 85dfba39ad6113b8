//! How administrators invite people, and invite them again.

use std::{sync::Arc, time::Duration};

use axum::{Json, extract::State};
use http::StatusCode;
use postern_policy::{Role, Secret, Status, TenantId, User, UserId};
use postern_storage::control::Batch;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::{
    account::Account,
    email, invitations,
    user_view::{self, UserView},
};
use crate::{
    ControlPlane,
    api::{
        Admin, JsonBody, PathParams, Problem, Reply, Routes, Trail, lifetime, optional_name,
        schemas::RoleSchema,
    },
    mail, users,
};

const MAX_LIFE: Duration = Duration::from_hours(30 * 24);

pub fn routes() -> Routes {
    Routes::new()
        .routes(routes!(invite_user))
        .routes(routes!(resend_invitation, revoke_invitation))
        .routes(routes!(reset_user))
}

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct NewInvitation {
    email: String,
    name: Option<String>,
    #[schema(value_type = Option<RoleSchema>)]
    role: Option<Role>,
    /// Without it the person gets a tenant of their own.
    #[schema(value_type = Option<Uuid>)]
    tenant_id: Option<TenantId>,
    /// Seconds for which the link works; 72 hours unless the operator chose otherwise.
    #[schema(minimum = 1, maximum = 2_592_000)]
    expires_in: Option<u64>,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct Invited {
    user: UserView,
    /// Shown only here. Pass it on if `user.invitation.mail` is `off`.
    invite_url: String,
}

/// Invite a person
#[utoipa::path(post, path = "/api/admin/users/invite", tag = "invitations", request_body = NewInvitation,
    responses((status = 201, body = Invited)))]
async fn invite_user(
    State(plane): State<ControlPlane>,
    Admin(permit): Admin,
    trail: Trail,
    JsonBody(new): JsonBody<NewInvitation>,
) -> Reply<(StatusCode, Json<Invited>)> {
    let email = email::parse(&new.email)?;
    let name = optional_name("name", new.name.as_deref())?;
    let life = lifetime(new.expires_in, plane.settings.invitation_life, MAX_LIFE)?;
    let (user, url) = plane
        .change(&permit, |directory, edit| {
            let mut user = invitations::new_person(directory, edit, &email, new.tenant_id)?;
            user.name = name.clone().unwrap_or(user.name);
            user.role = new.role.unwrap_or(Role::User);
            let url = invitations::issue(&plane, edit, &mut user, life, permit.actor());
            Ok((user, url))
        })
        .await?;
    trail.user(&user).detail(if user.role == Role::Admin { "role=admin" } else { "role=user" });
    Ok((StatusCode::CREATED, invited(&plane, &user, &url).await?))
}

/// Send an invitation again, with a new link
#[utoipa::path(post, path = "/api/admin/users/{id}/invitation", tag = "invitations",
    responses((status = 200, body = Invited)))]
async fn resend_invitation(
    State(plane): State<ControlPlane>,
    PathParams(id): PathParams<UserId>,
    Admin(permit): Admin,
    trail: Trail,
) -> Reply<Json<Invited>> {
    let (user, url) = plane
        .change(&permit, |directory, edit| {
            let mut user = Arc::unwrap_or_clone(users::find(directory, id)?);
            trail.user(&user);
            if user.status != Status::Invited {
                return Err(Problem::conflict(
                    "notInvited",
                    "this user is not waiting to accept; reset them instead",
                ));
            }
            let url =
                invitations::issue(&plane, edit, &mut user, plane.settings.invitation_life, permit.actor());
            Ok((user, url))
        })
        .await?;
    invited(&plane, &user, &url).await
}

/// Revoke an invitation; the user stays, and can be invited again
#[utoipa::path(delete, path = "/api/admin/users/{id}/invitation", tag = "invitations", responses((status = 204)))]
async fn revoke_invitation(
    State(plane): State<ControlPlane>,
    Admin(permit): Admin,
    PathParams(id): PathParams<UserId>,
    trail: Trail,
) -> Reply<StatusCode> {
    trail.user(&*users::find(plane.directory(), id)?);
    let stored = plane.records().get::<invitations::Invitation>(&id.to_string()).await?;
    let mut batch = Batch::new();
    // Conditional, so that an invitation that is accepted first is not reported as revoked.
    batch.take(&stored.ok_or_else(|| Problem::not_found("invitation"))?);
    invitations::withdraw_mail(id, &mut batch);
    plane.records_for(&permit).commit(batch).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// Erase a person's password and authenticator, and invite them again
///
/// Their logins and links end. Their keys and buckets stay, but do not work until they accept.
#[utoipa::path(post, path = "/api/admin/users/{id}/reset", tag = "invitations",
    responses((status = 200, body = Invited)))]
async fn reset_user(
    State(plane): State<ControlPlane>,
    PathParams(id): PathParams<UserId>,
    Admin(permit): Admin,
    trail: Trail,
) -> Reply<Json<Invited>> {
    let account = Account::of(&plane, &*users::find(plane.directory(), id)?).await?;
    let (user, url) = plane
        .change(&permit, |directory, edit| {
            let mut user = Arc::unwrap_or_clone(users::find(directory, id)?);
            trail.user(&user);
            if user.email.is_none() {
                return Err(Problem::conflict("noEmail", "only a person with an email can be reset"));
            }
            // The admin token may reset the last administrator: that is how one is recovered.
            if permit.actor().user().is_some() {
                users::keep_an_administrator(directory, &user)?;
            }
            let life = plane.settings.invitation_life;
            let url = invitations::reissue(&plane, edit, &mut user, account.clone(), life, permit.actor());
            Ok((user, url))
        })
        .await?;
    invited(&plane, &user, &url).await
}

async fn invited(plane: &ControlPlane, user: &User, url: &Secret) -> Reply<Json<Invited>> {
    mail::wake(plane);
    Ok(Json(Invited { user: user_view::view(plane, user).await?, invite_url: url.expose().to_owned() }))
}
