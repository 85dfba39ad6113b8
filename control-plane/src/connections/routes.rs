//! Adding, changing and removing connections, for administrators and for oneself.

use std::sync::Arc;

use axum::{Json, extract::State};
use http::StatusCode;
use postern_policy::{Act, Connection, ConnectionId, User, UserId};
use postern_storage::catalog::Directory;
use utoipa_axum::routes;

use super::{ConnectionView, NewConnection, add, check_may_connect, draft::ConnectionChange, find, view};
use crate::{
    ControlPlane,
    api::{Caller, JsonBody, Me, Page, Paging, PathParams, Problem, QueryParams, Reply, Routes, Trail},
    claims, users,
};

pub fn routes() -> Routes {
    Routes::new()
        .routes(routes!(list_connections, create_connection))
        .routes(routes!(update_connection, delete_connection))
        .routes(routes!(list_user_connections, create_user_connection))
        .routes(routes!(list_my_connections, create_my_connection))
        .routes(routes!(update_my_connection, delete_my_connection))
}

/// List the operator's and every user's connections
#[utoipa::path(get, path = "/api/admin/connections", tag = "connections", params(Paging),
    responses((status = 200, body = Page<ConnectionView>)))]
async fn list_connections(
    State(plane): State<ControlPlane>,
    caller: Caller,
    QueryParams(paging): QueryParams<Paging>,
) -> Reply<Json<Page<ConnectionView>>> {
    list(&plane, plane.directory().connections(), &paging, &caller)
}

/// Add a connection of the operator's
#[utoipa::path(post, path = "/api/admin/connections", tag = "connections", request_body = NewConnection,
    responses((status = 201, body = ConnectionView)))]
async fn create_connection(
    State(plane): State<ControlPlane>,
    caller: Caller,
    trail: Trail,
    JsonBody(new): JsonBody<NewConnection>,
) -> Reply<(StatusCode, Json<ConnectionView>)> {
    create(&plane, &trail, &new, None, &caller).await
}

/// Rename any connection or rotate its credentials
#[utoipa::path(patch, path = "/api/admin/connections/{id}", tag = "connections", request_body = ConnectionChange,
    responses((status = 200, body = ConnectionView)))]
async fn update_connection(
    State(plane): State<ControlPlane>,
    caller: Caller,
    PathParams(id): PathParams<ConnectionId>,
    trail: Trail,
    JsonBody(change): JsonBody<ConnectionChange>,
) -> Reply<Json<ConnectionView>> {
    update(&plane, &trail, id, None, &caller, &change).await
}

/// Remove any connection
///
/// The mappings of the buckets behind it go too. Objects stay.
#[utoipa::path(delete, path = "/api/admin/connections/{id}", tag = "connections", responses((status = 204)))]
async fn delete_connection(
    State(plane): State<ControlPlane>,
    caller: Caller,
    PathParams(id): PathParams<ConnectionId>,
    trail: Trail,
) -> Reply<StatusCode> {
    delete(&plane, &trail, id, None, &caller).await
}

/// List a user's connections
#[utoipa::path(get, path = "/api/admin/users/{id}/connections", tag = "connections", params(Paging),
    responses((status = 200, body = Page<ConnectionView>)))]
async fn list_user_connections(
    State(plane): State<ControlPlane>,
    caller: Caller,
    PathParams(id): PathParams<UserId>,
    QueryParams(paging): QueryParams<Paging>,
) -> Reply<Json<Page<ConnectionView>>> {
    users::find(plane.directory(), id)?;
    list(&plane, plane.directory().connections_of(Some(id)), &paging, &caller)
}

/// Attach a connection to a user
#[utoipa::path(post, path = "/api/admin/users/{id}/connections", tag = "connections", request_body = NewConnection,
    responses((status = 201, body = ConnectionView)))]
async fn create_user_connection(
    State(plane): State<ControlPlane>,
    caller: Caller,
    PathParams(id): PathParams<UserId>,
    trail: Trail,
    JsonBody(new): JsonBody<NewConnection>,
) -> Reply<(StatusCode, Json<ConnectionView>)> {
    let user = users::find(plane.directory(), id)?;
    trail.user(&user);
    create(&plane, &trail, &new, Some(&user), &caller).await
}

/// List my connections
#[utoipa::path(get, path = "/api/me/connections", tag = "connections", params(Paging),
    responses((status = 200, body = Page<ConnectionView>)))]
async fn list_my_connections(
    State(plane): State<ControlPlane>,
    me: Me,
    QueryParams(paging): QueryParams<Paging>,
) -> Reply<Json<Page<ConnectionView>>> {
    list(&plane, plane.directory().connections_of(Some(me.user.id)), &paging, &me.caller)
}

/// Connect my own storage
#[utoipa::path(post, path = "/api/me/connections", tag = "connections", request_body = NewConnection,
    responses((status = 201, body = ConnectionView)))]
async fn create_my_connection(
    State(plane): State<ControlPlane>,
    me: Me,
    trail: Trail,
    JsonBody(new): JsonBody<NewConnection>,
) -> Reply<(StatusCode, Json<ConnectionView>)> {
    create(&plane, &trail, &new, Some(&me.user), &me.caller).await
}

/// Rename one of my connections or rotate its credentials
#[utoipa::path(patch, path = "/api/me/connections/{id}", tag = "connections", request_body = ConnectionChange,
    responses((status = 200, body = ConnectionView)))]
async fn update_my_connection(
    State(plane): State<ControlPlane>,
    me: Me,
    PathParams(id): PathParams<ConnectionId>,
    trail: Trail,
    JsonBody(change): JsonBody<ConnectionChange>,
) -> Reply<Json<ConnectionView>> {
    update(&plane, &trail, id, Some(&me.user), &me.caller, &change).await
}

/// Remove one of my connections
///
/// The mappings of the buckets behind it go too. Objects stay.
#[utoipa::path(delete, path = "/api/me/connections/{id}", tag = "connections", responses((status = 204)))]
async fn delete_my_connection(
    State(plane): State<ControlPlane>,
    me: Me,
    PathParams(id): PathParams<ConnectionId>,
    trail: Trail,
) -> Reply<StatusCode> {
    delete(&plane, &trail, id, Some(&me.user), &me.caller).await
}

fn list(
    plane: &ControlPlane,
    connections: Vec<Arc<Connection>>,
    paging: &Paging,
    caller: &Caller,
) -> Reply<Json<Page<ConnectionView>>> {
    let page =
        paging.page(connections, |each| (each.id != ConnectionId::MANAGED, each.created_at, each.id))?;
    Ok(Json(page.map(|connection| view(plane.directory(), &connection, caller))))
}

async fn create(
    plane: &ControlPlane,
    trail: &Trail,
    new: &NewConnection,
    owner: Option<&User>,
    caller: &Caller,
) -> Reply<(StatusCode, Json<ConnectionView>)> {
    let permit = caller.permit(Act::AddConnection)?;
    check_may_connect(plane, &caller.actor)?;
    let connection = new.build(plane, owner, &caller.actor)?;
    plane
        .change(&permit, |directory, edit| {
            users::demotion::note_taken(directory, edit, &caller.actor, &connection, None);
            add(directory, edit, &connection, &caller.actor)
        })
        .await?;
    trail.connection(&connection);
    Ok((StatusCode::CREATED, Json(view(plane.directory(), &connection, caller))))
}

async fn update(
    plane: &ControlPlane,
    trail: &Trail,
    id: ConnectionId,
    owner: Option<&User>,
    caller: &Caller,
    change: &ConnectionChange,
) -> Reply<Json<ConnectionView>> {
    let find = |directory: &Directory| find_editable(directory, trail, id, owner);
    let (connection, buckets) = (find(plane.directory())?, plane.directory().custom_buckets_on(id));
    let permit = caller.permit(Act::ChangeConnection(&connection, &buckets))?;
    let may_prove_claims = change.rotates() && connection.is_self_service();
    let claimed = if may_prove_claims { plane.directory().placed_volumes_on(id) } else { Vec::new() };
    let claimed: Vec<_> = claimed.into_iter().map(Arc::unwrap_or_clone).collect();
    let dismissed = claims::unproven_near(plane, &claimed, &connection).await;
    let (before, after) = plane
        .change(&permit, |directory, edit| {
            let before = find(directory)?;
            let after = change.applied_to(&before, &plane.vault)?;
            if may_prove_claims {
                edit.dismiss_claims(&dismissed);
                edit.check_claims(directory, &after)?;
            }
            edit.put(after.clone());
            Ok((before, after))
        })
        .await?;
    let [before, after] = [&*before, &after].map(|connection| view(plane.directory(), connection, caller));
    if change.rotates() {
        trail.detail("credentials rotated");
    }
    trail.changes(&before, &after);
    Ok(Json(after))
}

async fn delete(
    plane: &ControlPlane,
    trail: &Trail,
    id: ConnectionId,
    owner: Option<&User>,
    caller: &Caller,
) -> Reply<StatusCode> {
    let judge = |directory: &Directory| {
        let (connection, buckets) =
            (find_editable(directory, trail, id, owner)?, directory.custom_buckets_on(id));
        caller
            .permit(Act::RemoveConnection(&connection, &buckets))
            .map(|permit| (permit, connection, buckets))
    };
    let (permit, ..) = judge(plane.directory())?;
    let buckets = plane
        .change(&permit, |directory, edit| {
            // A bucket may have been added since.
            let (_, connection, buckets) = judge(directory)?;
            if directory.stored_volumes_on(id).iter().any(|volume| volume.managed) {
                let detail = "managed volumes are still behind this connection; erase them first";
                return Err(Problem::conflict("connectionInUse", detail));
            }
            edit.remove_connection(directory, &connection);
            Ok(buckets)
        })
        .await?;
    for bucket in buckets {
        trail.detail(format_args!("removed bucket {}", bucket.name));
    }
    Ok(StatusCode::NO_CONTENT)
}

fn find_editable(
    directory: &Directory,
    trail: &Trail,
    id: ConnectionId,
    owner: Option<&User>,
) -> Result<Arc<Connection>, Problem> {
    let connection = find(directory, id, owner)?;
    trail.connection(&connection);
    if let Some(user) = connection.owner.and_then(|owner| directory.user(owner)) {
        trail.user(&user);
    }
    if id == ConnectionId::MANAGED {
        let detail = "the managed connection comes from the POSTERN_MANAGED_* settings; change it there";
        return Err(Problem::conflict("managedConnection", detail));
    }
    Ok(connection)
}
