//! A gateway with one user and one key, at a fixed time.

use std::sync::{Arc, LazyLock};

use postern_policy::{AccessKeyId, Connection, Key, Secret, Target, TenantId, Timestamp, User};
use postern_storage::{
    audit::{AuditLog, ChainKey},
    catalog::Catalog,
    control::{Records, RedbStore, StoreError},
    vault::{MasterKey, Vault},
};
use tokio::runtime::{Builder, Runtime};

use crate::{Gateway, Parts, Settings};

pub(super) const SECRET: &str = "example/secret+key";
const KEY_ID: &str = "PSTNEXAMPLE";
pub(super) const TIMESTAMP: &str = "20260101T000000Z";
pub(super) const NOW: Timestamp = Timestamp::from_timestamp_secs(1_767_225_600).expect("the time is valid");

pub(super) struct World {
    pub runtime: Runtime,
    pub gateway: Gateway,
    pub user: User,
}

pub(super) static WORLD: LazyLock<World> = LazyLock::new(|| {
    let runtime = Builder::new_current_thread().enable_all().build().expect("a runtime starts");
    let user = User::service_account("app".to_owned(), TenantId::random(), NOW);
    let gateway = runtime.block_on(open(&user)).expect("a gateway opens in a temporary folder");
    World { runtime, gateway, user }
});

/// The folder is removed on return: parsing writes nothing.
async fn open(user: &User) -> Result<Gateway, Box<dyn std::error::Error>> {
    let (folder, vault) = (tempfile::tempdir()?, Arc::new(Vault::new(&MasterKey::generate())));
    let records = Records::new(Arc::new(RedbStore::open(&folder.path().join("control"))?));
    let catalog = Catalog::open(records, Connection::managed(Target::Embedded, false, NOW)).await?;
    let id = AccessKeyId::new(KEY_ID);
    let key = Key {
        secret: vault.seal_key_secret(user.id, &id, &Secret::new(SECRET)),
        id,
        user_id: user.id,
        tenant_id: user.tenant_id,
        name: String::new(),
        created_at: NOW,
        expires_at: None,
        policy: None,
        proof: postern_policy::Proof::Direct,
    };
    let added = catalog.change(|_, edit| {
        edit.put(user.clone());
        edit.put(key.clone());
        Ok::<_, StoreError>(())
    });
    added.await?;
    let audit = AuditLog::open(&folder.path().join("audit"), ChainKey::generate()).await?;
    let settings = Settings { domains: vec!["s3.test".to_owned()], ..Settings::default() };
    Ok(Gateway::new(Parts { settings, catalog, vault, audit, embedded: None })?)
}
