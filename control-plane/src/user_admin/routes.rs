//! What administrators do to users.

use axum::{Json, extract::State};
use chrono::Utc;
use http::StatusCode;
use postern_policy::{Role, Status, Tenant, TenantId, User, UserId, UserKind};
use postern_storage::catalog::{Directory, Edit};
use serde::Deserialize;
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;

use super::deletion;
use crate::{
    ControlPlane,
    accounts::{
        account::Account,
        email, invitations, logins,
        user_view::{UserView, view},
    },
    api::{
        Admin, JsonBody, Page, Paging, PathParams, Problem, QueryParams, Reply, Routes, Trail, display_name,
        nullable,
        schemas::{RoleSchema, StatusSchema, UserKindSchema},
    },
    keys,
    policies::{self, PolicyInput, PolicyInputSchema},
    tenants,
    users::{demotion, find, identities, keep_an_administrator},
};

pub fn routes() -> Routes {
    Routes::new().routes(routes!(create_service_account)).routes(routes!(list_users)).routes(routes!(
        get_user,
        update_user,
        delete_user
    ))
}

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct NewServiceAccount {
    name: String,
    /// Without it the account gets a tenant of its own.
    #[schema(value_type = Option<Uuid>)]
    tenant_id: Option<TenantId>,
}

/// A field that is left out stays as it is.
#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct UserChange {
    name: Option<String>,
    /// A person's. An open invitation ends, and their tenant follows if it is named after the old one.
    email: Option<String>,
    /// `active` or `disabled`. Enabling someone who never accepted an invitation makes them `invited`.
    #[schema(value_type = Option<StatusSchema>)]
    status: Option<Status>,
    #[schema(value_type = Option<RoleSchema>)]
    role: Option<Role>,
    /// `null` removes it.
    #[serde(default, deserialize_with = "nullable")]
    #[schema(value_type = Option<PolicyInputSchema>)]
    policy: Option<Option<PolicyInput>>,
    /// Lets a service account get temporary credentials for its tenant's users.
    trusted: Option<bool>,
    /// Replaces the identities with which a person signs in elsewhere. A new one makes an invited person active.
    identities: Option<Vec<identities::IdentityView>>,
}

#[derive(Deserialize, IntoParams)]
#[serde(rename_all = "camelCase")]
#[into_params(parameter_in = Query)]
struct UserFilter {
    /// Part of the name or email, in any case.
    search: Option<String>,
    #[param(value_type = Option<UserKindSchema>)]
    kind: Option<UserKind>,
    #[param(value_type = Option<StatusSchema>)]
    status: Option<Status>,
    #[param(value_type = Option<RoleSchema>)]
    role: Option<Role>,
    #[param(value_type = Option<Uuid>)]
    tenant_id: Option<TenantId>,
}

/// Create a service account
#[utoipa::path(post, path = "/api/admin/service-accounts", tag = "users", request_body = NewServiceAccount,
    responses((status = 201, body = UserView)))]
async fn create_service_account(
    State(plane): State<ControlPlane>,
    Admin(permit): Admin,
    trail: Trail,
    JsonBody(new): JsonBody<NewServiceAccount>,
) -> Reply<(StatusCode, Json<UserView>)> {
    let name = display_name("name", &new.name)?;
    let user = plane
        .change(&permit, |directory, edit| {
            let tenant = tenants::for_new_user(directory, edit, new.tenant_id, &name)?;
            let user = User::service_account(name.clone(), tenant, Utc::now());
            edit.put(user.clone());
            Ok(user)
        })
        .await?;
    trail.user(&user).detail(format_args!("name={name}"));
    Ok((StatusCode::CREATED, Json(view(&plane, &user).await?)))
}

/// List people and service accounts
#[utoipa::path(get, path = "/api/admin/users", tag = "users", params(UserFilter, Paging),
    responses((status = 200, body = Page<UserView>)))]
async fn list_users(
    State(plane): State<ControlPlane>,
    QueryParams(filter): QueryParams<UserFilter>,
    QueryParams(paging): QueryParams<Paging>,
) -> Reply<Json<Page<UserView>>> {
    let directory = plane.directory();
    let mut users = filter.tenant_id.map_or_else(|| directory.users(), |tenant| directory.users_in(tenant));
    let search = filter.search.as_deref().map(|search| search.trim().to_lowercase());
    users.retain(|user| {
        let mentions = |search: &str| {
            user.name.to_lowercase().contains(search) || user.email.iter().any(|email| email.contains(search))
        };
        search.as_deref().is_none_or(mentions)
            && filter.kind.is_none_or(|kind| kind == user.kind)
            && filter.status.is_none_or(|status| status == user.status)
            && filter.role.is_none_or(|role| role == user.role)
    });
    let page = paging.page(users, |user| (user.created_at, user.id))?;
    let mut items = Vec::with_capacity(page.items.len());
    for user in &page.items {
        items.push(view(&plane, user).await?);
    }
    Ok(Json(Page { items, next_cursor: page.next_cursor }))
}

/// Show a user
#[utoipa::path(get, path = "/api/admin/users/{id}", tag = "users", responses((status = 200, body = UserView)))]
async fn get_user(
    State(plane): State<ControlPlane>,
    PathParams(id): PathParams<UserId>,
) -> Reply<Json<UserView>> {
    let user = find(plane.directory(), id)?;
    Ok(Json(view(&plane, &user).await?))
}

/// Rename, disable, enable, promote or demote a user, or change their email or policy
#[utoipa::path(patch, path = "/api/admin/users/{id}", tag = "users", request_body = UserChange,
    responses((status = 200, body = UserView)))]
async fn update_user(
    State(plane): State<ControlPlane>,
    Admin(permit): Admin,
    PathParams(id): PathParams<UserId>,
    trail: Trail,
    JsonBody(change): JsonBody<UserChange>,
) -> Reply<Json<UserView>> {
    let user = find(plane.directory(), id)?;
    let is_enrolled = Account::of(&plane, &user).await?.is_enrolled();
    // Also before enabling, in case a sign-in slipped in while the user was being disabled.
    let end_logins = async |user: &User| match (user.kind, user.status) {
        (UserKind::Person, Status::Disabled) => logins::end_all(&plane, &permit, user).await,
        _ => Ok(()),
    };
    end_logins(&user).await?;
    let (before, after, notes) = plane
        .change(&permit, |directory, edit| {
            let before = find(directory, id)?;
            trail.user(&before);
            let mut after = change.applied_to(directory, &before, is_enrolled)?;
            if !after.is_active_administrator() {
                keep_an_administrator(directory, &before)?;
            }
            let notes = draw_consequences(&plane, directory, edit, &before, &mut after);
            edit.put(after.clone());
            Ok((before, after, notes))
        })
        .await?;
    trail.changes(&recorded(&before), &recorded(&after));
    notes.iter().for_each(|note| _ = trail.detail(note));
    if after.taken_volumes.len() < before.taken_volumes.len() {
        let former = before.taken_volumes.iter().filter_map(|taken| taken.former_tenant);
        former.chain([after.tenant_id]).for_each(|tenant| plane.gateway.usage().doubt(tenant));
    }
    end_logins(&after).await?;
    Ok(Json(view(&plane, &after).await?))
}

/// Delete a user
///
/// Erases their credentials, keys, connections and bucket mappings. Objects and audit records stay.
#[utoipa::path(delete, path = "/api/admin/users/{id}", tag = "users", responses((status = 204)))]
async fn delete_user(
    State(plane): State<ControlPlane>,
    Admin(permit): Admin,
    PathParams(id): PathParams<UserId>,
    trail: Trail,
) -> Reply<StatusCode> {
    trail.user(&*find(plane.directory(), id)?);
    deletion::delete(&plane, &permit, id).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// Ends what came from whatever the change takes away. Returns sentences for the record.
fn draw_consequences(
    plane: &ControlPlane,
    directory: &Directory,
    edit: &mut Edit,
    before: &User,
    after: &mut User,
) -> Vec<String> {
    after.note_losses(before);
    let mut notes = Vec::new();
    if after.status != Status::Invited || after.email != before.email {
        invitations::revoke(after.id, edit.batch());
    }
    for key in directory.keys_of(after.id).iter().filter(|key| !key.proof.stands_for(after)) {
        keys::erase(key, edit);
        notes.push(format!("revoked key {}", key.id));
    }
    if after.role != Role::Admin {
        notes.extend(demotion::give_up(directory, edit, after, plane.settings.own_connections));
    }
    if let Some(email) = after.email.clone().filter(|_| after.email != before.email)
        && let Some(tenant) = directory.tenant(after.tenant_id)
        && Some(email::normalize(&tenant.name)) == before.email
    {
        edit.put(Tenant { name: email, name_is_assigned: true, ..Tenant::clone(&tenant) });
        notes.push("renamed the tenant".to_owned());
    }
    notes
}

/// Without the bookkeeping that follows from the rest.
fn recorded(user: &User) -> User {
    User {
        unlinked: Vec::new(),
        term: 0,
        taken_by_role: Vec::new(),
        taken_volumes: Vec::new(),
        name_is_assigned: false,
        ..user.clone()
    }
}

fn new_email(directory: &Directory, user: &User, given: &str) -> Result<String, Problem> {
    if user.kind == UserKind::Service {
        return Err(Problem::invalid("email", "a service account has none"));
    }
    let email = email::parse(given)?;
    if directory.user_by_email(&email).is_some_and(|holder| holder.id != user.id) {
        return Err(Problem::conflict("emailTaken", "already belongs to another user").in_field("email"));
    }
    Ok(email)
}

impl UserChange {
    fn applied_to(&self, directory: &Directory, user: &User, is_enrolled: bool) -> Result<User, Problem> {
        let mut user = user.clone();
        if let Some(name) = &self.name {
            (user.name, user.name_is_assigned) = (display_name("name", name)?, true);
        }
        if let Some(given) = &self.email {
            user.email = Some(new_email(directory, &user, given)?);
        }
        if self.role == Some(Role::Admin) && user.kind == UserKind::Service {
            return Err(Problem::invalid("role", "a service account cannot be an administrator"));
        }
        if self.trusted == Some(true) && user.kind != UserKind::Service {
            return Err(Problem::invalid("trusted", "only a service account can be trusted"));
        }
        user.trusted = self.trusted.unwrap_or(user.trusted);
        policies::change(&mut user.policy, &self.policy)?;
        if let Some(given) = &self.identities {
            let identities = identities::checked(directory, &user, given)?;
            if user.status == Status::Invited && identities.iter().any(|new| !user.identities.contains(new)) {
                user.status = Status::Active;
            }
            user.identities = identities;
        }
        user.role = self.role.unwrap_or(user.role);
        user.status = match self.status {
            Some(Status::Invited) if user.status != Status::Invited => {
                return Err(Problem::invalid("status", "must be active or disabled; a reset invites again"));
            }
            Some(Status::Active) if user.status == Status::Invited => {
                return Err(Problem::invalid("status", "becomes active when the invitation is accepted"));
            }
            Some(Status::Active)
                if user.kind == UserKind::Person && !is_enrolled && user.identities.is_empty() =>
            {
                Status::Invited
            }
            status => status.unwrap_or(user.status),
        };
        Ok(user)
    }
}
