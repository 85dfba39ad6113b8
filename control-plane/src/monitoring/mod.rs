//! What load balancers and monitoring ask.

mod exposition;
mod quotas;

use std::sync::Arc;

use axum::{
    Router,
    extract::State,
    response::{IntoResponse, Response},
    routing::get,
};
use http::{HeaderMap, StatusCode, header::CONTENT_TYPE};
use postern_policy::{Secret, Timestamp};

use crate::{
    ControlPlane, Problem,
    api::{Reply, caller::bearer_token},
    audit::StreamCounts,
};
use exposition::Readings;

const OPEN_METRICS: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";

/// What `/metrics` needs from outside the control plane.
pub struct Monitoring {
    /// Opens `/metrics` and nothing else. The admin token does too.
    pub token: Option<Secret>,
    pub is_public: bool,
    /// `None` without TLS.
    pub certificate_expiry: Box<dyn Fn() -> Option<Timestamp> + Send + Sync>,
    pub streams: Vec<Arc<StreamCounts>>,
}

struct Monitor {
    plane: ControlPlane,
    settings: Monitoring,
    quotas: quotas::Cache,
}

impl ControlPlane {
    /// `/healthz`, `/readyz` and `/metrics`.
    pub fn monitoring_router(&self, settings: Monitoring) -> Router {
        Router::new()
            .route("/healthz", get("ok\n"))
            .route("/readyz", get(readiness))
            .route("/metrics", get(metrics))
            .with_state(Arc::new(Monitor { plane: self.clone(), settings, quotas: Default::default() }))
    }
}

/// Backends do not count: one that is down is down for every node, and others may be up.
async fn readiness(State(monitor): State<Arc<Monitor>>) -> (StatusCode, &'static str) {
    if monitor.plane.audit.stats().writable {
        (StatusCode::OK, "ready\n")
    } else {
        (StatusCode::SERVICE_UNAVAILABLE, "the audit log cannot be written\n")
    }
}

async fn metrics(State(monitor): State<Arc<Monitor>>, headers: HeaderMap) -> Reply<Response> {
    let Monitor { plane, settings, quotas } = &*monitor;
    let mut tokens = settings.token.iter().chain(&plane.settings.admin_token);
    if !settings.is_public
        && !bearer_token(&headers).is_some_and(|given| tokens.any(|token| token.matches(given)))
    {
        return Err(Problem::unauthenticated("invalidToken", "send POSTERN_METRICS_TOKEN as a bearer token"));
    }
    let readings = Readings {
        quotas: quotas.read(plane).await,
        exports: plane.export_figures().await,
        tally: plane.gateway.tally(),
        audit: plane.audit.stats(),
        database_is_up: plane.catalog.records().store().database().map(|database| !database.is_away()),
        certificate_expiry: (settings.certificate_expiry)(),
        streams: settings.streams.clone(),
    };
    Ok(([(CONTENT_TYPE, OPEN_METRICS)], readings.into_text().map_err(Problem::internal)?).into_response())
}
