//! Tenants and their limits.

use std::sync::Arc;

use axum::{Json, extract::State};
use chrono::Utc;
use http::StatusCode;
use postern_policy::{Tenant, TenantId, Timestamp, User, UserKind};
use postern_storage::catalog::{Directory, Edit};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;
use uuid::Uuid;

use crate::{
    ControlPlane,
    api::{
        Admin, JsonBody, Page, Paging, PathParams, Problem, QueryParams, Reply, Routes, Trail, display_name,
        nullable,
    },
};

pub fn routes() -> Routes {
    Routes::new().routes(routes!(list_tenants, create_tenant)).routes(routes!(
        get_tenant,
        update_tenant,
        delete_tenant
    ))
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
#[schema(as = Tenant)]
struct TenantView {
    id: Uuid,
    name: String,
    /// A user may have chosen the name, so commands do not find the tenant by it.
    name_is_chosen: bool,
    #[schema(value_type = String, format = DateTime)]
    created_at: Timestamp,
    user_count: usize,
    /// Its erasure has begun.
    erasing: bool,
    #[schema(required)]
    quota_bytes: Option<u64>,
    #[schema(required)]
    quota_objects: Option<u64>,
    #[schema(required)]
    requests_per_second: Option<u32>,
    #[schema(required)]
    bytes_per_second: Option<u64>,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct NewTenant {
    name: String,
}

/// A field that is left out stays as it is; `null` lifts a limit.
#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct TenantChange {
    name: Option<String>,
    #[serde(default, deserialize_with = "nullable")]
    quota_bytes: Option<Option<u64>>,
    #[serde(default, deserialize_with = "nullable")]
    quota_objects: Option<Option<u64>>,
    #[serde(default, deserialize_with = "nullable")]
    #[schema(minimum = 1)]
    requests_per_second: Option<Option<u32>>,
    #[serde(default, deserialize_with = "nullable")]
    #[schema(minimum = 1)]
    bytes_per_second: Option<Option<u64>>,
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct TenantFilter {
    /// Part of the name, in any case.
    search: Option<String>,
}

pub fn find(directory: &Directory, id: TenantId) -> Result<Arc<Tenant>, Problem> {
    directory.tenant(id).ok_or_else(|| Problem::not_found("tenant"))
}

/// Checks a body's `tenantId`.
pub fn named(directory: &Directory, id: TenantId) -> Result<TenantId, Problem> {
    match directory.tenant(id) {
        None => Err(Problem::invalid("tenantId", "there is no such tenant")),
        Some(tenant) => check_lasting(&tenant).map(|()| id).map_err(|problem| problem.in_field("tenantId")),
    }
}

fn check_lasting(tenant: &Tenant) -> Result<(), Problem> {
    if tenant.erasing { Err(Problem::conflict("beingErased", "the tenant is being erased")) } else { Ok(()) }
}

pub fn remove(plane: &ControlPlane, edit: &mut Edit, tenant: &Tenant) {
    edit.remove(tenant);
    plane.gateway.usage().forget(tenant.id, edit.batch());
}

/// The tenant that a new user joins: the one asked for, or else a new one called `name`.
pub fn for_new_user(
    directory: &Directory,
    edit: &mut Edit,
    wanted: Option<TenantId>,
    name: &str,
) -> Result<TenantId, Problem> {
    if let Some(id) = wanted {
        return named(directory, id);
    }
    let tenant = Tenant::new(name.to_owned(), Utc::now());
    let id = tenant.id;
    edit.put(tenant);
    Ok(id)
}

/// List tenants
#[utoipa::path(get, path = "/api/admin/tenants", tag = "tenants", params(TenantFilter, Paging),
    responses((status = 200, body = Page<TenantView>)))]
async fn list_tenants(
    State(plane): State<ControlPlane>,
    QueryParams(filter): QueryParams<TenantFilter>,
    QueryParams(paging): QueryParams<Paging>,
) -> Reply<Json<Page<TenantView>>> {
    let search = filter.search.unwrap_or_default().trim().to_lowercase();
    let mut tenants = plane.directory().tenants();
    tenants.retain(|tenant| tenant.name.to_lowercase().contains(&search));
    let page = paging.page(tenants, |tenant| (tenant.created_at, tenant.id))?;
    Ok(Json(page.map(|tenant| view(&plane, &tenant))))
}

/// Create a tenant
#[utoipa::path(post, path = "/api/admin/tenants", tag = "tenants", request_body = NewTenant,
    responses((status = 201, body = TenantView)))]
async fn create_tenant(
    State(plane): State<ControlPlane>,
    Admin(permit): Admin,
    trail: Trail,
    JsonBody(new): JsonBody<NewTenant>,
) -> Reply<(StatusCode, Json<TenantView>)> {
    let tenant = Tenant::new(display_name("name", &new.name)?, Utc::now());
    plane
        .change(&permit, |_, edit| {
            edit.put(tenant.clone());
            Ok(())
        })
        .await?;
    trail.tenant(tenant.id).detail(format_args!("name={}", tenant.name));
    Ok((StatusCode::CREATED, Json(view(&plane, &tenant))))
}

/// Show a tenant
#[utoipa::path(get, path = "/api/admin/tenants/{id}", tag = "tenants",
    responses((status = 200, body = TenantView)))]
async fn get_tenant(
    State(plane): State<ControlPlane>,
    PathParams(id): PathParams<TenantId>,
) -> Reply<Json<TenantView>> {
    Ok(Json(view(&plane, &*find(plane.directory(), id)?)))
}

/// Rename a tenant or change its limits
#[utoipa::path(patch, path = "/api/admin/tenants/{id}", tag = "tenants", request_body = TenantChange,
    responses((status = 200, body = TenantView)))]
async fn update_tenant(
    State(plane): State<ControlPlane>,
    Admin(permit): Admin,
    PathParams(id): PathParams<TenantId>,
    trail: Trail,
    JsonBody(change): JsonBody<TenantChange>,
) -> Reply<Json<TenantView>> {
    let (before, after) = plane
        .change(&permit, |directory, edit| {
            let before = find(directory, id)?;
            let after = change.applied_to(&before)?;
            edit.put(after.clone());
            Ok((before, after))
        })
        .await?;
    plane.gateway.usage().watch(&after);
    let view_after = view(&plane, &after);
    trail.tenant(id).changes(&view(&plane, &before), &view_after);
    Ok(Json(view_after))
}

/// Delete a tenant that has no users
///
/// Its buckets' mappings go with it. Its volumes and audit records stay.
#[utoipa::path(delete, path = "/api/admin/tenants/{id}", tag = "tenants", responses((status = 204)))]
async fn delete_tenant(
    State(plane): State<ControlPlane>,
    Admin(permit): Admin,
    PathParams(id): PathParams<TenantId>,
    trail: Trail,
) -> Reply<StatusCode> {
    plane
        .change(&permit, |directory, edit| {
            let tenant = find(directory, id)?;
            trail.tenant(id);
            if !directory.users_in(id).is_empty() {
                return Err(Problem::conflict(
                    "tenantHasUsers",
                    "the tenant still has users; delete them first",
                ));
            }
            check_lasting(&tenant)?;
            directory.buckets_in(id).iter().for_each(|bucket| edit.remove(&**bucket));
            // Its folders would otherwise vanish with it.
            let folders = directory.volumes_in(id).into_iter().filter(|volume| volume.parent.is_some());
            folders.for_each(|folder| edit.put(Arc::unwrap_or_clone(folder)));
            remove(&plane, edit, &tenant);
            Ok(())
        })
        .await?;
    Ok(StatusCode::NO_CONTENT)
}

impl TenantChange {
    fn applied_to(&self, tenant: &Tenant) -> Result<Tenant, Problem> {
        let rates = [
            ("requestsPerSecond", self.requests_per_second.flatten().map(u64::from)),
            ("bytesPerSecond", self.bytes_per_second.flatten()),
        ];
        if let Some((field, _)) = rates.into_iter().find(|(_, rate)| *rate == Some(0)) {
            return Err(Problem::invalid(field, "must be at least 1, or null for no limit"));
        }
        let mut tenant = tenant.clone();
        if let Some(name) = &self.name {
            (tenant.name, tenant.name_is_assigned) = (display_name("name", name)?, true);
        }
        let bytes = self.quota_bytes.unwrap_or(tenant.quota_bytes);
        tenant.set_quota(bytes, self.quota_objects.unwrap_or(tenant.quota_objects), Utc::now());
        tenant.requests_per_second = self.requests_per_second.unwrap_or(tenant.requests_per_second);
        tenant.bytes_per_second = self.bytes_per_second.unwrap_or(tenant.bytes_per_second);
        Ok(tenant)
    }
}

/// Release 0.1.0 named the tenant of an issuer's new user after them if they had no email. It gave the
/// two the same time, which tells even after the user has taken another name.
fn has_chosen_name(plane: &ControlPlane, tenant: &Tenant) -> bool {
    let gave_name = |user: &Arc<User>| {
        user.kind == UserKind::Person
            && user.created_at == tenant.created_at
            && user.email.as_ref() != Some(&tenant.name)
    };
    !tenant.name_is_assigned
        && !plane.gateway.issuers().name_tenant(tenant.id)
        && plane.directory().users_in(tenant.id).iter().any(gave_name)
}

fn view(plane: &ControlPlane, tenant: &Tenant) -> TenantView {
    TenantView {
        id: tenant.id.0,
        name: tenant.name.clone(),
        name_is_chosen: has_chosen_name(plane, tenant),
        created_at: tenant.created_at,
        user_count: plane.directory().users_in(tenant.id).len(),
        erasing: tenant.erasing,
        quota_bytes: tenant.quota_bytes,
        quota_objects: tenant.quota_objects,
        requests_per_second: tenant.requests_per_second,
        bytes_per_second: tenant.bytes_per_second,
    }
}
