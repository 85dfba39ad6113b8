//! A control plane on real stores in a temporary folder, with a clock that tests set.

use std::{ops::Deref, sync::Arc, time::Duration};

use chrono::Utc;
use http::HeaderMap;
use parking_lot::Mutex;
use postern_gateway::{Gateway, ListQuery, ListedObject, Parts, Session};
use postern_policy::{
    Bucket, BucketName, ChangePermit, Connection, ConnectionId, Principal, Target, Tenant, TenantId,
    Timestamp, User,
};
use postern_storage::{
    audit::{AuditLog, ChainKey},
    catalog::{Catalog, Entry, Placer},
    control::{Record, Records, RedbStore},
    embedded::EmbeddedStore,
    vault::{MasterKey, Vault},
};
use tempfile::TempDir;

use crate::{Clock, ControlPlane, Settings};

pub struct TestPlane {
    plane: ControlPlane,
    time: Arc<Mutex<Timestamp>>,
    _folder: TempDir,
}

/// One user's view of one bucket.
pub struct Shelf {
    pub user: Arc<User>,
    pub bucket: Bucket,
    pub session: Session,
}

impl TestPlane {
    pub async fn start(configure: impl FnOnce(&mut Settings)) -> Self {
        let (folder, time) = (tempfile::tempdir().unwrap(), Arc::new(Mutex::new(Utc::now())));
        let records = Records::new(Arc::new(RedbStore::open(&folder.path().join("control")).unwrap()));
        let catalog =
            Catalog::open(records, Connection::managed(Target::Embedded, false, Utc::now())).await.unwrap();
        let audit = AuditLog::open(&folder.path().join("audit"), ChainKey::generate()).await.unwrap();
        let vault = Arc::new(Vault::new(&MasterKey::generate()));
        let gateway = Gateway::new(Parts {
            settings: postern_gateway::Settings { spool_dir: folder.path().to_owned(), ..Default::default() },
            catalog: catalog.clone(),
            vault: vault.clone(),
            audit: audit.clone(),
            embedded: Some(EmbeddedStore::open(&folder.path().join("objects")).unwrap()),
        });
        let (mut settings, read) = (Settings::new("http://s3.test", "http://control.test"), time.clone());
        settings.clock = Clock::new(move || *read.lock());
        configure(&mut settings);
        Self {
            plane: ControlPlane::new(settings, catalog, vault, audit, gateway.unwrap()),
            time,
            _folder: folder,
        }
    }

    pub fn set_time(&self, time: Timestamp) {
        *self.time.lock() = time;
    }

    pub async fn put<E: Entry + Clone>(&self, entry: &E) {
        let put = self.change(&ChangePermit::OWN_WORK, |_, edit| {
            edit.put(entry.clone());
            Ok(())
        });
        put.await.unwrap();
    }

    pub async fn user_in(&self, tenant: TenantId) -> User {
        let user = User::service_account("app".to_owned(), tenant, Utc::now());
        self.put(&user).await;
        user
    }

    /// A new tenant's managed bucket.
    pub async fn shelf(&self) -> Shelf {
        let tenant = Tenant::new("tenant".to_owned(), Utc::now());
        self.put(&tenant).await;
        let user = self.user_in(tenant.id).await;
        let bucket = Bucket::managed(BucketName::parse("data").unwrap(), &user, Utc::now());
        self.shelf_of(&user, &self.place(bucket).await)
    }

    /// As an administrator would, on the managed connection.
    pub async fn place(&self, bucket: Bucket) -> Bucket {
        let managed = self.directory().connection(ConnectionId::MANAGED).unwrap();
        let placing = self.catalog.change(|directory, edit| {
            Ok::<_, crate::Problem>(edit.place_bucket(
                directory,
                bucket.clone(),
                &managed,
                Placer::Administrator,
            )?)
        });
        placing.await.unwrap()
    }

    pub fn shelf_of(&self, user: &User, bucket: &Bucket) -> Shelf {
        let user = Arc::new(user.clone());
        Shelf {
            session: self.job_session(Principal::user(user.clone()), "test", String::new()),
            user,
            bucket: bucket.clone(),
        }
    }

    pub async fn count<R: Record>(&self) -> usize {
        self.records().all::<R>("").await.unwrap().len()
    }
}

impl Deref for TestPlane {
    type Target = ControlPlane;

    fn deref(&self) -> &ControlPlane {
        &self.plane
    }
}

impl Shelf {
    pub async fn write(&self, key: &str, text: &str) {
        let (body, length) = (text.to_owned().into(), Some(text.len() as u64));
        self.session.upload(&self.bucket, key, HeaderMap::new(), body, length).await.unwrap();
    }

    pub async fn list(&self, prefix: &str) -> Vec<ListedObject> {
        let query = ListQuery { prefix, limit: 1000, ..Default::default() };
        self.session.list(&self.bucket, query).await.unwrap().objects
    }

    pub async fn keys(&self, prefix: &str) -> Vec<String> {
        self.list(prefix).await.into_iter().map(|object| object.key).collect()
    }
}

/// Waits for a condition, long enough for the lease of a holder that died to run out.
pub async fn eventually(holds: impl AsyncFn() -> bool) {
    let poll = async {
        while !holds().await {
            tokio::time::sleep(Duration::from_millis(10)).await;
        }
    };
    tokio::time::timeout(Duration::from_mins(1), poll).await.expect("the condition never held");
}
