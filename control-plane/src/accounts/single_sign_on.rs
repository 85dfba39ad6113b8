//! OpenID Connect: the console's sign-in by code flow, and other issuers' tokens as bearer tokens.

use std::sync::Arc;

use axum::{
    Json,
    extract::State,
    response::{AppendHeaders, IntoResponse, Redirect, Response},
};
use chrono::{TimeDelta, Utc};
use cookie::{Cookie, SameSite};
use http::{HeaderMap, StatusCode, header::SET_COOKIE};
use postern_gateway::oidc::{self, Arrival, Attempt, Issuer, OidcError, Refusal, WebIdentity};
use postern_policy::{ChangePermit, Linkage, Principal, Proof, Secret, User, UserKind};
use postern_storage::audit::{Category, Event, Outcome, RequestId};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;

use super::{account::Account, logins};
use crate::{
    ControlPlane,
    api::{Page, PathParams, Problem, QueryParams, Reply, Routes, Trail},
};

const ROOT: &str = "/api/auth/sso";
const COOKIE_NAME: &str = "postern_sso";
const ATTEMPT_LIFE: TimeDelta = TimeDelta::minutes(10);
/// Postern is not told when the issuer ends an account, so it asks again after a working day.
const LOGIN_LIFE: TimeDelta = TimeDelta::hours(12);

pub fn routes() -> Routes {
    Routes::new()
        .routes(routes!(list_sign_in_providers))
        .routes(routes!(start_single_sign_on))
        .routes(routes!(finish_single_sign_on))
}

#[derive(Serialize, ToSchema)]
struct SignInProvider {
    id: String,
    name: String,
    /// Where to send the browser.
    url: String,
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct ProviderAnswer {
    #[param(value_type = Option<String>)]
    code: Option<Secret>,
    state: Option<String>,
}

/// List the identity providers that the console signs in with
#[utoipa::path(get, path = "/api/auth/sso", tag = "auth", responses((status = 200, body = Page<SignInProvider>)))]
async fn list_sign_in_providers(State(plane): State<ControlPlane>) -> Json<Page<SignInProvider>> {
    let view = |issuer: &Arc<Issuer>| SignInProvider {
        id: issuer.settings().id.clone(),
        name: issuer.settings().name(),
        url: address(&plane, issuer),
    };
    Json(Page { items: plane.gateway.issuers().all_for_console().map(view).collect(), next_cursor: None })
}

/// Send the browser to an identity provider
#[utoipa::path(get, path = "/api/auth/sso/{provider}", tag = "auth", responses((status = 303)))]
async fn start_single_sign_on(
    State(plane): State<ControlPlane>,
    PathParams(provider): PathParams<String>,
) -> Reply<Response> {
    let issuer = find(&plane, &provider)?;
    let attempt = Attempt::new(callback(&plane, issuer));
    Ok(match issuer.authorization_url(&attempt).await {
        Ok(url) => {
            let cookie = attempt_cookie(&plane, issuer, attempt.seed.expose(), ATTEMPT_LIFE);
            ([(SET_COOKIE, cookie)], Redirect::to(url.as_str())).into_response()
        }
        Err(error) => back_to_sign_in(error.into()),
    })
}

/// Take the browser back from an identity provider
///
/// Sets the refresh cookie and redirects to the console, or redirects to `/sign-in?ssoError=<code>`.
#[utoipa::path(get, path = "/api/auth/sso/{provider}/callback", tag = "auth", params(ProviderAnswer),
    responses((status = 303)))]
async fn finish_single_sign_on(
    State(plane): State<ControlPlane>,
    PathParams(provider): PathParams<String>,
    QueryParams(answer): QueryParams<ProviderAnswer>,
    trail: Trail,
    headers: HeaderMap,
) -> Reply<Response> {
    let issuer = find(&plane, &provider)?;
    trail.note_read();
    let spent = (SET_COOKIE, attempt_cookie(&plane, issuer, "", TimeDelta::zero()));
    Ok(match sign_in(&plane, issuer, &trail, &headers, answer).await {
        Ok(login) => (AppendHeaders([spent, (SET_COOKIE, login)]), Redirect::to("/")).into_response(),
        Err(problem) => ([spent], back_to_sign_in(problem)).into_response(),
    })
}

/// Returns the refresh cookie.
async fn sign_in(
    plane: &ControlPlane,
    issuer: &Arc<Issuer>,
    trail: &Trail,
    headers: &HeaderMap,
    answer: ProviderAnswer,
) -> Reply<String> {
    let attempt = (logins::cookie_named(headers, COOKIE_NAME).filter(|seed| !seed.is_empty()))
        .map(|seed| Attempt { seed: Secret::new(seed), redirect_uri: callback(plane, issuer) })
        .filter(|attempt| answer.state.is_some_and(|state| attempt.state().matches(&state)))
        .ok_or_else(|| {
            Problem::unauthenticated("attemptExpired", "this sign-in did not start in this browser")
        })?;
    let code = answer.code.ok_or(OidcError::CodeRefused)?;
    let verified = issuer
        .redeem_for_audit(&attempt, code.expose(), Utc::now())
        .await
        .map_err(|refusal| on_record(trail, refusal))?;
    trail.detail(verified.identity());
    let user = user_of(plane, &verified).await?;
    trail.actor(&user);
    let proof = Proof::SingleSignOn(Linkage::of(&user, verified.identity()));
    let start = |account: &mut Account| Ok(account.start_login_for(LOGIN_LIFE, proof.clone()));
    let grant = Account::update(plane, &ChangePermit::SIGN_IN, &user, start).await?;
    Ok(grant.cookie(plane))
}

/// `None` if the token does not claim to be an issuer's.
pub async fn authenticate(plane: &ControlPlane, trail: &Trail, token: &str) -> Reply<Option<Principal>> {
    if !oidc::names_issuer(token) {
        return Ok(None);
    }
    let verified = plane
        .gateway
        .issuers()
        .verify_for_audit(token, Utc::now())
        .await
        .map_err(|refusal| on_record(trail, refusal))?;
    let user = user_of(plane, &verified).await.inspect_err(|_| _ = trail.detail(verified.identity()))?;
    let proof = Proof::Token(Linkage::of(&user, verified.identity()));
    Ok(Some(Principal::proven(user, proof)))
}

fn on_record(trail: &Trail, refusal: Refusal) -> OidcError {
    if !refusal.claimed.is_empty() {
        trail.detail(format_args!("{}: {refusal}", refusal.claimed));
    }
    refusal.error
}

/// A first use changes the catalog, which needs a record even where the request itself gets none.
async fn user_of(plane: &ControlPlane, verified: &WebIdentity) -> Reply<Arc<User>> {
    let ticket = plane.audit.admit().await?;
    let (user, arrival) = verified.user(&plane.catalog, Utc::now()).await?;
    // A login, a key or a link would outlast the few minutes for which a workload's token is meant.
    if user.kind == UserKind::Service {
        let detail =
            "a service account's token only gets temporary credentials, with AssumeRoleWithWebIdentity";
        return Err(Problem::new(StatusCode::FORBIDDEN, "serviceAccount", detail));
    }
    if arrival != Arrival::Known {
        let event = Event {
            tenant_id: Some(user.tenant_id),
            user_id: Some(user.id),
            user_email: user.email.as_deref().unwrap_or_default(),
            status: 200,
            detail: &format!("{}, {arrival}", verified.identity()),
            ..Event::new(RequestId::generate(), Category::Admin, "AdmitIdentity", Outcome::Ok)
        };
        ticket.record(&event).durable().await?;
    }
    Ok(user)
}

fn find<'a>(plane: &'a ControlPlane, provider: &str) -> Reply<&'a Arc<Issuer>> {
    plane.gateway.issuers().for_console(provider).ok_or_else(|| Problem::not_found("identity provider"))
}

/// In full, because the attempt's cookie must be set on the host that the provider sends the browser to.
fn address(plane: &ControlPlane, issuer: &Issuer) -> String {
    format!("{}{ROOT}/{}", plane.settings.control_url, issuer.settings().id)
}

fn callback(plane: &ControlPlane, issuer: &Issuer) -> String {
    format!("{}/callback", address(plane, issuer))
}

/// Lax, because the browser comes back from another site.
fn attempt_cookie(plane: &ControlPlane, issuer: &Issuer, seed: &str, life: TimeDelta) -> String {
    Cookie::build((COOKIE_NAME, seed))
        .path(format!("{ROOT}/{}", issuer.settings().id))
        .http_only(true)
        .same_site(SameSite::Lax)
        .secure(plane.settings.control_url.starts_with("https://"))
        .max_age(cookie::time::Duration::seconds(life.num_seconds()))
        .to_string()
}

fn back_to_sign_in(problem: Problem) -> Response {
    let mut response = Redirect::to(&format!("/sign-in?ssoError={}", problem.code)).into_response();
    response.extensions_mut().insert(problem);
    response
}

impl From<OidcError> for Problem {
    fn from(error: OidcError) -> Self {
        let code = match error {
            OidcError::Store(error) => return error.into(),
            OidcError::Unreachable | OidcError::NoCodeFlow => {
                return Self::unavailable("the identity provider", error);
            }
            OidcError::Invalid(_) | OidcError::RequiredClaim(_) | OidcError::Expired => "invalidToken",
            OidcError::UnknownSubject => "unknownIdentity",
            OidcError::InactiveUser => "inactiveAccount",
            OidcError::CodeRefused => "providerRefused",
        };
        Self::unauthenticated(code, error)
    }
}
