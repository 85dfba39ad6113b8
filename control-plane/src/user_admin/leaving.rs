//! People delete their own account.

use axum::{
    extract::State,
    response::{IntoResponse, Response},
};
use http::{StatusCode, header::SET_COOKIE};
use postern_policy::{Act, Audience};
use utoipa_axum::routes;

use super::deletion;
use crate::{
    ControlPlane,
    accounts::logins,
    api::{Me, Problem, Reply, Routes},
};

pub fn routes() -> Routes {
    Routes::new().routes(routes!(delete_me))
}

/// Delete my account
///
/// Erases my credentials, keys, connections and bucket mappings. Objects and audit records stay.
#[utoipa::path(delete, path = "/api/me", tag = "account", responses((status = 204)))]
async fn delete_me(State(plane): State<ControlPlane>, me: Me) -> Reply<Response> {
    let permit = me.permit(Act::Leave(&plane.directory().buckets_for(Audience::User(me.user.id))))?;
    if plane.gateway.issuers().would_widen(&me.user) {
        return Err(Problem::forbidden(
            "signing in again would make a new account without this one's restrictions; ask an administrator",
        ));
    }
    deletion::delete(&plane, &permit, me.user.id).await?;
    Ok((StatusCode::NO_CONTENT, [(SET_COOKIE, logins::removal_cookie(&plane))]).into_response())
}
