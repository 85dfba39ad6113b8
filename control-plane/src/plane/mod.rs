//! What handlers and jobs work with. It knows no feature.

pub mod confinement;

use std::{
    ops::Deref,
    sync::{Arc, atomic::AtomicU64},
};

use postern_gateway::{Caller, Gateway, Session};
use postern_policy::{ChangePermit, Origin, Principal};
use postern_storage::{
    audit::AuditLog,
    catalog::{Catalog, Directory, Edit},
    control::{RecordReader, Records},
    vault::Vault,
};

use crate::{problem::Reply, runner::Runner, settings::Settings};

/// A job's requests come from no address, and cross no network.
pub const JOB_ORIGIN: Origin = Origin { address: None, secure: true };

/// A cheap handle to everything that handlers and jobs work with.
#[derive(Clone)]
pub struct ControlPlane(Arc<Services>);

pub struct Services {
    pub(crate) settings: Settings,
    pub(crate) catalog: Catalog,
    pub(crate) records: Records,
    pub(crate) vault: Arc<Vault>,
    pub(crate) audit: AuditLog,
    pub(crate) gateway: Gateway,
    pub(crate) runner: Runner,
    pub(crate) exports: RunCounts,
}

/// The runs of exports that this node has ended.
#[derive(Default)]
pub(crate) struct RunCounts {
    pub succeeded: AtomicU64,
    pub failed: AtomicU64,
}

impl ControlPlane {
    pub fn new(
        settings: Settings,
        catalog: Catalog,
        vault: Arc<Vault>,
        audit: AuditLog,
        gateway: Gateway,
    ) -> Self {
        let records = confinement::follow(catalog.records());
        let runner = Runner::new(catalog.records().clone());
        Self(Arc::new(Services {
            settings,
            catalog,
            records,
            vault,
            audit,
            gateway,
            runner,
            exports: RunCounts::default(),
        }))
    }

    pub(crate) fn directory(&self) -> &Directory {
        self.catalog.directory()
    }

    /// On a user's own routes, only their tenant's. The catalog's are never confined.
    pub(crate) fn records(&self) -> &RecordReader {
        &self.records
    }

    /// The same records, to write to.
    pub(crate) fn records_for(&self, _: &ChangePermit) -> &Records {
        &self.records
    }

    /// [`Catalog::change`] for plans that fail with a problem. A revocation that got in first stops it.
    pub(crate) async fn change<T>(
        &self,
        permit: &ChangePermit,
        mut plan: impl FnMut(&Directory, &mut Edit) -> Reply<T>,
    ) -> Reply<T> {
        let plan = |directory: &Directory, edit: &mut Edit| {
            permit.check_current(|id| directory.user(id))?;
            plan(directory, edit)
        };
        match confinement::tenant() {
            Some(tenant) => self.catalog.within(tenant).change(plan).await,
            None => self.catalog.change(plan).await,
        }
    }

    /// `via` and `user_agent` go on each audit record.
    pub(crate) fn job_session(&self, principal: Principal, via: &'static str, user_agent: String) -> Session {
        self.gateway.session(Caller { principal, origin: JOB_ORIGIN, user_agent, via })
    }
}

impl Deref for ControlPlane {
    type Target = Services;

    fn deref(&self) -> &Services {
        &self.0
    }
}
