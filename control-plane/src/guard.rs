//! The way of every API request: identify, admit, read the body, handle, record, reply.

use std::{collections::HashMap, sync::Arc, time::Duration};

use axum::{
    Router,
    body::Body,
    extract::{MatchedPath, Request, State},
    middleware::{self, Next},
    response::{IntoResponse, Response},
    routing::any,
};
use http::{
    HeaderMap, HeaderValue, Method, StatusCode,
    header::{CACHE_CONTROL, CONTENT_LENGTH, REFERRER_POLICY, X_CONTENT_TYPE_OPTIONS},
    request::Parts,
};
use http_body_util::{BodyExt, LengthLimitError, Limited};
use postern_policy::Actor;
use postern_storage::audit::Category;
use tracing::Instrument;

use crate::{
    ControlPlane,
    accounts::{logins, single_sign_on},
    api::{
        Problem, Reply, Routes, Trail,
        caller::{Access, Caller, LoginId, bearer_token, missing_token},
        document::{self, Described},
    },
    plane::confinement::confine,
};

const MAX_BODY_BYTES: usize = 2 << 20;
const MAX_ANONYMOUS_BODY_BYTES: usize = 32 << 10;
const BODY_TIMEOUT: Duration = Duration::from_secs(30);

struct Guard {
    plane: ControlPlane,
    /// By path, then method.
    operations: HashMap<String, HashMap<Method, Operation>>,
}

struct Operation {
    action: String,
    category: Category,
    access: Access,
    /// Tagged `files`: the body streams, and the gateway writes the record.
    through_gateway: bool,
}

pub fn router(plane: ControlPlane, routes: Routes) -> Router {
    let (router, api) = routes.split_for_parts();
    let mut operations: HashMap<String, HashMap<Method, Operation>> = HashMap::new();
    for described in document::operations(&mut document::draft(&api)) {
        if let Ok(method) = described.method.to_uppercase().parse() {
            operations
                .entry(described.path.to_owned())
                .or_default()
                .insert(method, Operation::new(&described));
        }
    }
    let guard = Arc::new(Guard { plane: plane.clone(), operations });
    router
        .method_not_allowed_fallback(async || {
            Problem::new(
                StatusCode::METHOD_NOT_ALLOWED,
                "methodNotAllowed",
                "the route does not take this method",
            )
        })
        .route_layer(middleware::from_fn_with_state(guard, serve))
        .route("/api/{*unknown}", any(async || Problem::not_found("route")))
        .with_state(plane)
}

async fn serve(State(guard): State<Arc<Guard>>, path: MatchedPath, request: Request, next: Next) -> Response {
    let (parts, body) = request.into_parts();
    let method = if parts.method == Method::HEAD { Method::GET } else { parts.method.clone() };
    let Some(operation) = guard.operations.get(path.as_str()).and_then(|methods| methods.get(&method)) else {
        return next.run(Request::from_parts(parts, body)).await;
    };
    let trail = Trail::start(&parts);
    let span = tracing::error_span!("request", request_id = %trail.request_id(), action = operation.action);
    let answer = async {
        match operation.admit(&guard.plane, &trail, parts, body).await {
            Ok(request) if method != Method::GET && !operation.through_gateway => {
                operation.change(&guard.plane, &trail, request, next).await
            }
            Ok(request) => {
                operation.read(&guard.plane, &trail, operation.handle(request, next).await, false).await
            }
            Err(refusal) => operation.read(&guard.plane, &trail, refusal.into_response(), true).await,
        }
    };
    let mut response = answer.instrument(span.clone()).await.into_response();
    tracing::debug!(parent: &span, status = response.status().as_u16(), "answered");

    let headers = response.headers_mut();
    headers.insert(CACHE_CONTROL, HeaderValue::from_static("no-store"));
    headers.insert(X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
    headers.insert(REFERRER_POLICY, HeaderValue::from_static("no-referrer"));
    if let Ok(id) = HeaderValue::from_bytes(&trail.request_id().to_ascii()) {
        headers.entry("x-request-id").or_insert(id);
    }
    response
}

impl Operation {
    fn new(Described { path, operation, .. }: &Described<'_>) -> Self {
        let tag = operation["tags"][0].as_str().unwrap_or_default();
        Self {
            action: document::pascal_case(operation["operationId"].as_str().unwrap_or_default()),
            category: match tag {
                "auth" => Category::Auth,
                "files" | "links" | "exports" => Category::Other,
                _ => Category::Admin,
            },
            access: Access::of(path),
            through_gateway: tag == "files",
        }
    }

    async fn admit(
        &self,
        plane: &ControlPlane,
        trail: &Trail,
        mut parts: Parts,
        body: Body,
    ) -> Reply<Request> {
        let caller = identify(self.access, plane, trail, &parts.headers).await?;
        let limit = if caller.is_some() { MAX_BODY_BYTES } else { MAX_ANONYMOUS_BODY_BYTES };
        if let Some(caller) = caller {
            parts.extensions.insert(caller);
        }
        parts.extensions.insert(trail.clone());
        let body = if self.through_gateway { body } else { read_body(&parts, body, limit).await? };
        Ok(Request::from_parts(parts, body))
    }

    fn handle(&self, request: Request, next: Next) -> impl Future<Output = Response> + use<> {
        let caller = request.extensions().get::<Caller>().filter(|_| self.access == Access::User);
        let user = caller.and_then(|caller| caller.actor.user());
        confine(user.map(|user| user.tenant_id), async move { next.run(request).await })
    }

    /// Nothing changes unless the log takes records, and the reply waits until the record is durable.
    async fn change(
        &self,
        plane: &ControlPlane,
        trail: &Trail,
        request: Request,
        next: Next,
    ) -> Reply<Response> {
        let ticket = plane.audit.admit().await?;
        let (trail, category, action) = (trail.clone(), self.category, self.action.clone());
        ticket.admit_change()?;
        let handler = self.handle(request, next).in_current_span();
        // Its own task, so that a client who hangs up cannot part a change from its record.
        let task = tokio::spawn(async move {
            let mut response = handler.await;
            if trail.wanted() != Some(false) {
                trail.record(&ticket, category, &action, &mut response).await?;
            }
            Ok(response)
        });
        task.await.map_err(Problem::internal)?
    }

    /// A request that changed nothing is recorded if it was refused at the door or its handler asks.
    async fn read(
        &self,
        plane: &ControlPlane,
        trail: &Trail,
        mut response: Response,
        refused: bool,
    ) -> Reply<Response> {
        if trail.wanted().unwrap_or(refused) {
            let category =
                if response.status() == StatusCode::UNAUTHORIZED { Category::Auth } else { self.category };
            trail.record(&plane.audit.admit().await?, category, &self.action, &mut response).await?;
        }
        Ok(response)
    }
}

/// `None` on a public route, which looks at no token.
async fn identify(
    access: Access,
    plane: &ControlPlane,
    trail: &Trail,
    headers: &HeaderMap,
) -> Reply<Option<Caller>> {
    if access == Access::Public {
        return Ok(None);
    }
    let (actor, login) = authenticate(plane, trail, bearer_token(headers).ok_or_else(missing_token)?).await?;
    trail.caller(&actor);
    let actor = match (access, actor) {
        (Access::User, actor @ Actor::User(_)) => actor,
        (Access::User, _) => {
            return Err(Problem::forbidden("the admin token is not a user; use /api/admin"));
        }
        (_, actor) => actor.administering()?,
    };
    Ok(Some(Caller::new(actor, login, trail.clone())))
}

async fn authenticate(plane: &ControlPlane, trail: &Trail, token: &str) -> Reply<(Actor, Option<LoginId>)> {
    if plane.settings.admin_token.as_ref().is_some_and(|admin_token| admin_token.matches(token)) {
        return Ok((Actor::Operator, None));
    }
    if let Some((principal, login)) = logins::authenticate(plane, token).await? {
        return Ok((Actor::User(principal), Some(login)));
    }
    if let Some(principal) = single_sign_on::authenticate(plane, trail, token).await? {
        return Ok((Actor::User(principal), None));
    }
    Err(Problem::unauthenticated("invalidToken", "the token is wrong or has expired"))
}

async fn read_body(parts: &Parts, body: Body, limit: usize) -> Reply<Body> {
    let too_large = || {
        let detail = format!("the body can have at most {} KiB", limit >> 10);
        Problem::new(StatusCode::PAYLOAD_TOO_LARGE, "bodyTooLarge", detail)
    };
    let declared =
        parts.headers.get(CONTENT_LENGTH).and_then(|value| value.to_str().ok()?.parse::<u64>().ok());
    if declared.is_some_and(|length| length > limit as u64) {
        return Err(too_large());
    }
    match tokio::time::timeout(BODY_TIMEOUT, Limited::new(body, limit).collect()).await {
        Ok(Ok(collected)) => Ok(collected.to_bytes().into()),
        Ok(Err(error)) if error.is::<LengthLimitError>() => Err(too_large()),
        Ok(Err(_)) => Err(Problem::new(StatusCode::BAD_REQUEST, "malformedBody", "the body was cut off")),
        Err(_) => Err(Problem::new(StatusCode::REQUEST_TIMEOUT, "timeout", "the body came too slowly")),
    }
}
