//! Postern's HTTP API, sign-in, mail and scheduled jobs.
//!
//! Each feature is a module with its own routes. `api` holds what they share, and says how to add one.
//!
//! Modules import one way: this root, `jobs` and `guard` know the features; the features know `api`;
//! `api` knows `plane`; and `plane` knows only `settings`, `runner` and `problem`.

mod accounts;
mod api;
mod audit;
mod backup;
mod buckets;
mod claims;
mod clock;
mod connections;
mod console;
mod diagnosis;
mod expiry;
mod exports;
mod failure;
mod files;
mod guard;
mod installation;
mod jobs;
mod key_uses;
mod keys;
mod links;
mod mail;
mod mailer;
mod managed_storage;
mod monitoring;
mod outbound;
mod plane;
mod policies;
mod problem;
mod random;
mod resealing;
mod retention;
mod runner;
mod settings;
mod starter;
mod tasks;
mod tenants;
#[cfg(test)]
mod test_plane;
mod usage;
mod user_admin;
mod users;
mod volumes;

use std::sync::LazyLock;

use axum::Json;
use serde_json::Value;
use utoipa::OpenApi;
use utoipa_axum::routes;

pub use audit::{AuditStream, Destination, StreamCounts, Webhook, WebhookError};
pub use clock::Clock;
pub use diagnosis::{Check, Diagnosis, Health};
pub use exports::ExportFigures;
pub use links::LINK_PREFIX;
pub use mailer::{Mail, MailSettingError};
pub use managed_storage::{FormerStorage, StorageError};
pub use monitoring::Monitoring;
pub use outbound::is_in_the_clear;
pub use plane::{ControlPlane, Services};
pub use problem::Problem;
pub use resealing::reseal;
pub use settings::{ArchivePlace, ExportSettings, RetentionSettings, Settings, SignInLimits};
pub use starter::Starter;

fn routes() -> api::Routes {
    api::Routes::with_openapi(api::document::Base::openapi())
        .routes(routes!(get_openapi))
        .merge(installation::routes())
        .merge(accounts::routes())
        .merge(user_admin::routes())
        .merge(tenants::routes())
        .merge(connections::routes())
        .merge(buckets::routes())
        .merge(volumes::routes())
        .merge(keys::routes())
        .merge(policies::routes())
        .merge(usage::routes())
        .merge(files::routes())
        .merge(links::routes())
        .merge(exports::routes())
        .merge(retention::routes())
        .merge(tasks::routes())
        .merge(audit::routes())
        .merge(backup::routes())
        .merge(diagnosis::routes())
}

/// The OpenAPI document of every route.
pub fn openapi() -> Value {
    api::document::complete(api::document::draft(routes().get_openapi()))
}

/// Get this document
#[utoipa::path(get, path = "/api/openapi.json", tag = "installation", responses((status = 200, body = Object)))]
async fn get_openapi() -> Json<&'static Value> {
    static DOCUMENT: LazyLock<Value> = LazyLock::new(openapi);
    Json(&DOCUMENT)
}

impl ControlPlane {
    /// The API and the console. The listener adds a [`postern_policy::Origin`] to each request.
    pub fn router(&self) -> axum::Router {
        guard::router(self.clone(), routes()).fallback(console::serve)
    }
}
