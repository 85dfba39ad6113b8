//! Fills a data folder in a few commits; through the API, each user would cost three.

use std::{path::PathBuf, sync::Arc};

use anyhow::Result;
use postern_policy::{
    AccessKeyId, Bucket, BucketName, Connection, Key, Secret, Target, Tenant, User, Volume,
};
use postern_storage::{
    catalog::Catalog,
    control::{Records, RedbStore, StoreError},
    vault::{MasterKey, Vault},
};

const USERS_PER_COMMIT: usize = 10_000;

#[derive(clap::Args)]
pub struct Options {
    /// The data folder's control store.
    store: PathBuf,
    master_key_file: PathBuf,
    users: usize,
}

pub async fn run(options: Options) -> Result<()> {
    let vault = Vault::new(&MasterKey::from_base64(&std::fs::read_to_string(options.master_key_file)?)?);
    let (now, name) = (chrono::Utc::now(), BucketName::parse("data")?);
    let records = Records::new(Arc::new(RedbStore::open(&options.store)?));
    let catalog = Catalog::open(records, Connection::managed(Target::Embedded, false, now)).await?;
    let keys: Vec<_> = (0..options.users)
        .map(|number| (format!("PSTNBENCH{number:011}"), format!("{number:040}")))
        .collect();
    for keys in keys.chunks(USERS_PER_COMMIT) {
        let change = catalog.change(|_, edit| {
            for (id, secret) in keys {
                let tenant = Tenant::new(id.clone(), now);
                let (user, id) = (User::service_account(id.clone(), tenant.id, now), AccessKeyId::new(id));
                let secret = vault.seal_key_secret(user.id, &id, &Secret::new(secret));
                let (user_id, tenant_id) = (user.id, tenant.id);
                edit.put(Key {
                    id,
                    user_id,
                    tenant_id,
                    name: "bench".to_owned(),
                    secret,
                    created_at: now,
                    expires_at: None,
                    policy: None,
                    proof: postern_policy::Proof::Direct,
                });
                let bucket = Bucket::managed(name.clone(), &user, now);
                let volume = Volume::under(&bucket, true);
                edit.put(Bucket { volume_id: Some(volume.id), ..bucket });
                edit.put(volume);
                edit.put(tenant);
                edit.put(user);
            }
            Ok::<_, StoreError>(())
        });
        change.await?;
    }
    println!("{}", serde_json::to_string(&keys)?);
    Ok(())
}
