//! What load balancers and monitoring ask.

use axum::{Router, extract::State, routing::get};
use http::StatusCode;

use crate::ControlPlane;

impl ControlPlane {
    /// `/healthz` and `/readyz`.
    pub fn monitoring_router(&self) -> Router {
        Router::new().route("/healthz", get("ok\n")).route("/readyz", get(readiness)).with_state(self.clone())
    }
}

/// Backends do not count: one that is down is down for every node, and others may be up.
async fn readiness(State(plane): State<ControlPlane>) -> (StatusCode, &'static str) {
    if plane.audit.stats().writable {
        (StatusCode::OK, "ready\n")
    } else {
        (StatusCode::SERVICE_UNAVAILABLE, "the audit log cannot be written\n")
    }
}
