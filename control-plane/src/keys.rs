//! Virtual access keys.

use std::sync::Arc;

use axum::{Json, extract::State};
use chrono::Utc;
use http::StatusCode;
use postern_policy::{AccessKeyId, Act, Key, Proof, Secret, Timestamp, User, UserId};
use postern_storage::{
    catalog::{Directory, Edit},
    vault::Vault,
};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;
use uuid::Uuid;

use crate::{
    ControlPlane,
    api::{
        Caller, JsonBody, Me, Page, Paging, PathParams, Problem, QueryParams, Reply, Routes, Trail, nullable,
        optional_name,
    },
    key_uses,
    policies::{self, PolicyDocument, PolicyInput, PolicyInputSchema, PolicySchema},
    random, users,
};

const MAX_KEYS_PER_USER: usize = 1000;
const ID_PREFIX: &str = "PSTN";

pub fn routes() -> Routes {
    Routes::new()
        .routes(routes!(list_keys))
        .routes(routes!(list_user_keys, create_user_key))
        .routes(routes!(update_user_key, revoke_user_key))
        .routes(routes!(list_my_keys, create_my_key))
        .routes(routes!(update_my_key, revoke_my_key))
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
#[schema(as = Key)]
struct KeyView {
    access_key_id: String,
    user_id: Uuid,
    name: String,
    #[schema(value_type = String, format = DateTime)]
    created_at: Timestamp,
    #[schema(required, value_type = Option<String>, format = DateTime)]
    expires_at: Option<Timestamp>,
    #[schema(required, value_type = Option<String>, format = DateTime)]
    last_used_at: Option<Timestamp>,
    #[schema(required, value_type = Option<PolicySchema>)]
    policy: Option<PolicyDocument>,
}

/// The only reply that ever holds the secret.
#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct CreatedKey {
    #[serde(flatten)]
    key: KeyView,
    secret_access_key: String,
    /// The S3 endpoint that takes the key.
    endpoint: String,
}

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct NewKey {
    name: Option<String>,
    #[schema(value_type = Option<String>, format = DateTime)]
    expires_at: Option<Timestamp>,
    #[schema(value_type = Option<PolicyInputSchema>)]
    policy: Option<PolicyInput>,
}

/// A field that is left out stays as it is.
#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct KeyChange {
    name: Option<String>,
    /// `null` for never. A time that has passed expires the key now.
    #[serde(default, deserialize_with = "nullable")]
    #[schema(value_type = Option<String>, format = DateTime)]
    expires_at: Option<Option<Timestamp>>,
    /// `null` removes it.
    #[serde(default, deserialize_with = "nullable")]
    #[schema(value_type = Option<PolicyInputSchema>)]
    policy: Option<Option<PolicyInput>>,
}

#[derive(Deserialize, IntoParams)]
#[serde(rename_all = "camelCase")]
#[into_params(parameter_in = Query)]
struct KeyFilter {
    /// Finds one key, and so its owner.
    access_key_id: Option<String>,
}

/// A new key with 80 random bits in its id and 238 in its secret, in the shapes that AWS's have.
pub fn generate(vault: &Vault, user: &User, name: String) -> (Key, Secret) {
    let id = AccessKeyId::new(format!("{ID_PREFIX}{}", random::text(random::BASE32, 16)));
    let secret = Secret::new(random::text(random::ALPHANUMERIC, 40));
    let key = Key {
        secret: vault.seal_key_secret(user.id, &id, &secret),
        id,
        user_id: user.id,
        tenant_id: user.tenant_id,
        name,
        created_at: Utc::now(),
        expires_at: None,
        policy: None,
        proof: Proof::Direct,
    };
    (key, secret)
}

pub fn erase(key: &Key, edit: &mut Edit) {
    edit.remove(key);
    key_uses::forget(key.user_id, &key.id, edit.batch());
}

/// List everyone's keys
#[utoipa::path(get, path = "/api/admin/keys", tag = "keys", params(KeyFilter, Paging),
    responses((status = 200, body = Page<KeyView>)))]
async fn list_keys(
    State(plane): State<ControlPlane>,
    QueryParams(filter): QueryParams<KeyFilter>,
    QueryParams(paging): QueryParams<Paging>,
) -> Reply<Json<Page<KeyView>>> {
    let keys = match filter.access_key_id {
        Some(id) => plane.directory().key(id.trim()).into_iter().collect(),
        None => plane.directory().keys(),
    };
    list(&plane, keys, &paging).await
}

/// List a user's keys
#[utoipa::path(get, path = "/api/admin/users/{id}/keys", tag = "keys", params(Paging),
    responses((status = 200, body = Page<KeyView>)))]
async fn list_user_keys(
    State(plane): State<ControlPlane>,
    PathParams(id): PathParams<UserId>,
    QueryParams(paging): QueryParams<Paging>,
) -> Reply<Json<Page<KeyView>>> {
    users::find(plane.directory(), id)?;
    list(&plane, plane.directory().keys_of(id), &paging).await
}

/// Create a key for a user
#[utoipa::path(post, path = "/api/admin/users/{id}/keys", tag = "keys", request_body = NewKey,
    responses((status = 201, body = CreatedKey)))]
async fn create_user_key(
    State(plane): State<ControlPlane>,
    caller: Caller,
    PathParams(id): PathParams<UserId>,
    trail: Trail,
    JsonBody(new): JsonBody<NewKey>,
) -> Reply<(StatusCode, Json<CreatedKey>)> {
    create(&plane, &trail, &caller, id, new).await
}

/// Rename a user's key or change its expiry or policy
#[utoipa::path(patch, path = "/api/admin/users/{id}/keys/{accessKeyId}", tag = "keys", request_body = KeyChange,
    responses((status = 200, body = KeyView)))]
async fn update_user_key(
    State(plane): State<ControlPlane>,
    caller: Caller,
    PathParams((id, key)): PathParams<(UserId, AccessKeyId)>,
    trail: Trail,
    JsonBody(change): JsonBody<KeyChange>,
) -> Reply<Json<KeyView>> {
    update(&plane, &trail, &caller, id, &key, change).await
}

/// Revoke a user's key
#[utoipa::path(delete, path = "/api/admin/users/{id}/keys/{accessKeyId}", tag = "keys", responses((status = 204)))]
async fn revoke_user_key(
    State(plane): State<ControlPlane>,
    caller: Caller,
    PathParams((id, key)): PathParams<(UserId, AccessKeyId)>,
    trail: Trail,
) -> Reply<StatusCode> {
    revoke(&plane, &trail, &caller, id, &key).await
}

/// List my keys
#[utoipa::path(get, path = "/api/me/keys", tag = "keys", params(Paging),
    responses((status = 200, body = Page<KeyView>)))]
async fn list_my_keys(
    State(plane): State<ControlPlane>,
    me: Me,
    QueryParams(paging): QueryParams<Paging>,
) -> Reply<Json<Page<KeyView>>> {
    list(&plane, plane.directory().keys_of(me.user.id), &paging).await
}

/// Create a key
#[utoipa::path(post, path = "/api/me/keys", tag = "keys", request_body = NewKey,
    responses((status = 201, body = CreatedKey)))]
async fn create_my_key(
    State(plane): State<ControlPlane>,
    me: Me,
    trail: Trail,
    JsonBody(new): JsonBody<NewKey>,
) -> Reply<(StatusCode, Json<CreatedKey>)> {
    create(&plane, &trail, &me.caller, me.user.id, new).await
}

/// Rename one of my keys or change its expiry or policy
#[utoipa::path(patch, path = "/api/me/keys/{accessKeyId}", tag = "keys", request_body = KeyChange,
    responses((status = 200, body = KeyView)))]
async fn update_my_key(
    State(plane): State<ControlPlane>,
    me: Me,
    PathParams(key): PathParams<AccessKeyId>,
    trail: Trail,
    JsonBody(change): JsonBody<KeyChange>,
) -> Reply<Json<KeyView>> {
    update(&plane, &trail, &me.caller, me.user.id, &key, change).await
}

/// Revoke one of my keys
#[utoipa::path(delete, path = "/api/me/keys/{accessKeyId}", tag = "keys", responses((status = 204)))]
async fn revoke_my_key(
    State(plane): State<ControlPlane>,
    me: Me,
    PathParams(key): PathParams<AccessKeyId>,
    trail: Trail,
) -> Reply<StatusCode> {
    revoke(&plane, &trail, &me.caller, me.user.id, &key).await
}

async fn list(plane: &ControlPlane, keys: Vec<Arc<Key>>, paging: &Paging) -> Reply<Json<Page<KeyView>>> {
    let page = paging.page(keys, |key| (key.created_at, key.id.clone()))?;
    plane.save_key_uses().await;
    let mut items = Vec::with_capacity(page.items.len());
    for key in &page.items {
        items.push(view(plane, key).await?);
    }
    Ok(Json(Page { items, next_cursor: page.next_cursor }))
}

async fn create(
    plane: &ControlPlane,
    trail: &Trail,
    caller: &Caller,
    owner: UserId,
    new: NewKey,
) -> Reply<(StatusCode, Json<CreatedKey>)> {
    let user = users::find(plane.directory(), owner)?;
    trail.user(&user);
    if new.expires_at.is_some_and(|expiry| expiry <= Utc::now()) {
        return Err(Problem::invalid("expiresAt", "has already passed"));
    }
    let name = optional_name("name", new.name.as_deref())?.unwrap_or_default();
    let (mut key, secret) = generate(&plane.vault, &user, name);
    key.expires_at = new.expires_at;
    key.proof = caller.actor.proof_for(owner);
    key.policy = policies::compile("policy", new.policy.as_ref())?;
    plane
        .change(&caller.permit(Act::ManageOwn)?, |directory, edit| {
            users::find(directory, owner)?;
            if directory.keys_of(owner).len() >= MAX_KEYS_PER_USER {
                let detail = format!("a user can have {MAX_KEYS_PER_USER} keys; revoke one first");
                return Err(Problem::conflict("limitReached", detail));
            }
            edit.put(key.clone());
            Ok(())
        })
        .await?;
    trail.key(&key.id).changes(&Key { policy: None, ..key.clone() }, &key);
    let created = CreatedKey {
        key: view(plane, &key).await?,
        secret_access_key: secret.expose().to_owned(),
        endpoint: plane.settings.s3_url.clone(),
    };
    Ok((StatusCode::CREATED, Json(created)))
}

async fn update(
    plane: &ControlPlane,
    trail: &Trail,
    caller: &Caller,
    owner: UserId,
    id: &AccessKeyId,
    change: KeyChange,
) -> Reply<Json<KeyView>> {
    let (before, after) = plane
        .change(&caller.permit(Act::ManageOwn)?, |directory, edit| {
            let before = find(directory, trail, owner, id)?;
            if change.expires_at.is_some() || change.policy.is_some() {
                caller.permit(Act::ChangeKeyLimits(&before))?;
            }
            let mut after = Key::clone(&before);
            if change.name.is_some() {
                after.name = optional_name("name", change.name.as_deref())?.unwrap_or_default();
            }
            after.expires_at = change.expires_at.unwrap_or(after.expires_at);
            policies::change(&mut after.policy, &change.policy)?;
            edit.put(after.clone());
            Ok((before, after))
        })
        .await?;
    trail.changes(&*before, &after);
    Ok(Json(view(plane, &after).await?))
}

async fn revoke(
    plane: &ControlPlane,
    trail: &Trail,
    caller: &Caller,
    owner: UserId,
    id: &AccessKeyId,
) -> Reply<StatusCode> {
    plane
        .change(&caller.permit(Act::ManageOwn)?, |directory, edit| {
            erase(&*find(directory, trail, owner, id)?, edit);
            Ok(())
        })
        .await?;
    Ok(StatusCode::NO_CONTENT)
}

fn find(directory: &Directory, trail: &Trail, owner: UserId, id: &AccessKeyId) -> Result<Arc<Key>, Problem> {
    trail.user(&*users::find(directory, owner)?);
    let key = directory.key(id.as_str()).filter(|key| key.user_id == owner);
    key.inspect(|key| _ = trail.key(&key.id)).ok_or_else(|| Problem::not_found("key"))
}

async fn view(plane: &ControlPlane, key: &Key) -> Result<KeyView, Problem> {
    Ok(KeyView {
        access_key_id: key.id.to_string(),
        user_id: key.user_id.0,
        name: key.name.clone(),
        created_at: key.created_at,
        expires_at: key.expires_at,
        last_used_at: key_uses::last(plane, key).await?,
        policy: policies::document(&key.policy),
    })
}
