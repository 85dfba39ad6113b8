//! Postern's HTTP API, sign-in, mail and scheduled jobs.
//!
//! Each feature is a module with its own routes. `api` holds what they share, and says how to add one.

mod accounts;
mod api;
mod audit;
mod backup;
mod buckets;
mod clock;
mod connections;
mod console;
mod diagnosis;
mod expiry;
mod exports;
mod failure;
mod files;
mod installation;
mod jobs;
mod key_uses;
mod keys;
mod links;
mod mail;
mod monitoring;
mod outbound;
mod policies;
mod random;
mod resealing;
mod retention;
mod runner;
mod settings;
mod starter;
#[allow(dead_code, unused_imports, reason = "no kind of task is listed in `jobs` yet")]
mod tasks;
mod tenants;
#[cfg(test)]
mod test_plane;
mod usage;
mod users;

use std::{ops::Deref, sync::Arc};

use postern_gateway::Gateway;
use postern_policy::ChangePermit;
use postern_storage::{
    audit::AuditLog,
    catalog::{Catalog, Directory, Edit},
    control::{RecordReader, Records},
    vault::Vault,
};
use utoipa::OpenApi;

pub use api::Problem;
pub use audit::{AuditStream, Destination, StreamCounts, Webhook, WebhookError, retention::ArchivePlace};
pub use clock::Clock;
pub use diagnosis::{Check, Diagnosis, Health};
pub use exports::{ExportFigures, ExportSettings};
pub use links::LINK_PREFIX;
pub use mail::{Mail, MailSettingError};
pub use monitoring::Monitoring;
pub use outbound::is_in_the_clear;
pub use resealing::reseal;
pub use retention::RetentionSettings;
pub use settings::{Settings, SignInLimits};
pub use starter::Starter;

fn routes() -> api::Routes {
    api::Routes::with_openapi(api::document::Base::openapi())
        .merge(installation::routes())
        .merge(accounts::routes())
        .merge(users::routes())
        .merge(tenants::routes())
        .merge(connections::routes())
        .merge(buckets::routes())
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
pub fn openapi() -> serde_json::Value {
    api::document::complete(api::document::draft(routes().get_openapi()))
}

/// A cheap handle to everything that handlers and jobs work with.
#[derive(Clone)]
pub struct ControlPlane(Arc<Services>);

pub struct Services {
    settings: Settings,
    catalog: Catalog,
    records: Records,
    vault: Arc<Vault>,
    audit: AuditLog,
    gateway: Gateway,
    runner: runner::Runner,
    exports: exports::Activity,
}

impl ControlPlane {
    pub fn new(
        settings: Settings,
        catalog: Catalog,
        vault: Arc<Vault>,
        audit: AuditLog,
        gateway: Gateway,
    ) -> Self {
        let records = api::confinement::follow(catalog.records());
        let runner = runner::Runner::new(catalog.records().clone());
        Self(Arc::new(Services {
            settings,
            catalog,
            records,
            vault,
            audit,
            gateway,
            runner,
            exports: exports::Activity::default(),
        }))
    }

    /// The API and the console. The listener adds a [`postern_policy::Origin`] to each request.
    pub fn router(&self) -> axum::Router {
        api::router(self.clone(), routes()).fallback(console::serve)
    }

    fn directory(&self) -> &Directory {
        self.catalog.directory()
    }

    /// On a user's own routes, only their tenant's. The catalog's are never confined.
    fn records(&self) -> &RecordReader {
        &self.records
    }

    /// The same records, to write to.
    fn records_for(&self, _: &ChangePermit) -> &Records {
        &self.records
    }

    /// [`Catalog::change`] for plans that fail with a problem. A revocation that got in first stops it.
    async fn change<T>(
        &self,
        permit: &ChangePermit,
        mut plan: impl FnMut(&Directory, &mut Edit) -> api::Reply<T>,
    ) -> api::Reply<T> {
        let plan = |directory: &Directory, edit: &mut Edit| {
            permit.check_current(|id| directory.user(id))?;
            plan(directory, edit)
        };
        match api::confinement::tenant() {
            Some(tenant) => self.catalog.within(tenant).change(plan).await,
            None => self.catalog.change(plan).await,
        }
    }
}

impl Deref for ControlPlane {
    type Target = Services;

    fn deref(&self) -> &Services {
        &self.0
    }
}
