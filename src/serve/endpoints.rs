//! What answers on each listener.

use axum::Router;
use futures::future::BoxFuture;
use http::{Request, Response};
use hyper::body::Incoming;
use postern_control_plane::{LINK_PREFIX, Monitoring};
use postern_gateway::{Body, Gateway, listener::Handler};
use postern_policy::Origin;
use tower::ServiceExt;

use crate::installation::Installation;

pub struct S3Endpoint {
    gateway: Gateway,
    links: Router,
}

pub struct ControlEndpoint(Router);

impl S3Endpoint {
    pub fn new(installation: &Installation) -> Self {
        Self { gateway: installation.gateway.clone(), links: installation.plane.link_router() }
    }
}

impl Handler for S3Endpoint {
    fn handle(&self, request: Request<Incoming>, origin: Origin) -> BoxFuture<'_, Response<Body>> {
        if request.uri().path().starts_with(LINK_PREFIX) {
            return Box::pin(route(&self.links, request, origin));
        }
        self.gateway.handle(request.map(Body::from), origin)
    }
}

impl ControlEndpoint {
    pub fn new(installation: &Installation, monitoring: Monitoring) -> Self {
        Self(installation.plane.router().merge(installation.plane.monitoring_router(monitoring)))
    }
}

impl Handler for ControlEndpoint {
    fn handle(&self, request: Request<Incoming>, origin: Origin) -> BoxFuture<'_, Response<Body>> {
        Box::pin(route(&self.0, request, origin))
    }
}

async fn route(router: &Router, mut request: Request<Incoming>, origin: Origin) -> Response<Body> {
    request.extensions_mut().insert(origin);
    let Ok(response) = router.clone().oneshot(request).await;
    response.map(Body::http_body_unsync)
}
