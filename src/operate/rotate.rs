//! `postern rotate-master-key`
//!
//! The new key is on disk before the one commit that needs it, so after a crash one of the two keys opens
//! everything.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use postern_storage::{
    control::Batch,
    folder::DataFolder,
    keyring::{self, KeyringError},
    rotation,
    vault::{MasterKey, Vault},
};

use crate::{config::Config, installation::Stores};

pub async fn run(mut config: Config, new_key_file: Option<PathBuf>) -> Result<()> {
    let keeps_key = config.master_key.is_none() && config.database_url.is_none();
    ensure!(
        keeps_key || new_key_file.is_some(),
        "the master key comes from the settings, so say where the new one goes with --new-key-file"
    );
    let given = new_key_file.as_deref().map(keyring::read_key).transpose()?.flatten();
    let stores = match (open(&config).await, &given) {
        (Err(error), Some(new)) if matches!(error.downcast_ref(), Some(KeyringError::Wrong(_))) => {
            config.master_key = Some(new.to_base64());
            open(&config).await.map_err(|_| error)?
        }
        (opened, _) => opened?,
    };
    let key = match (given, &new_key_file) {
        (Some(key), _) => key,
        (None, Some(file)) => {
            keyring::create_key(file).with_context(|| format!("cannot write {}", file.display()))?
        }
        (None, None) => MasterKey::generate(),
    };
    if Vault::new(&key).fingerprint() == stores.vault.fingerprint() {
        println!("Every secret is already sealed under that key.");
    } else {
        rotate(&stores, &key, keeps_key).await?;
        println!(
            "Every secret is now sealed under the new key. Keep the old one for as long as its backups."
        );
    }
    report_place(&config, new_key_file.as_deref().filter(|_| !keeps_key));
    Ok(())
}

async fn open(config: &Config) -> Result<Stores> {
    let open_folder =
        if config.database_url.is_some() { DataFolder::open } else { DataFolder::open_existing };
    let stores = Stores::open(config, open_folder(&config.data_dir)?).await?;
    if let Some(database) = stores.records.store().database() {
        let nodes = database.running_nodes().await?;
        ensure!(nodes == 0, "{nodes} nodes were running a moment ago; stop every node, then try again");
    }
    Ok(stores)
}

async fn rotate(stores: &Stores, key: &MasterKey, keeps_key: bool) -> Result<()> {
    let (Stores { folder, records, vault: old, chain_key }, new) = (stores, Vault::new(key));
    let mut batch = Batch::new();
    rotation::reseal(records, chain_key, old, &new, &mut batch).await?;
    postern_control_plane::reseal(records, old, &new, &mut batch).await?;
    rotation::check_complete(records, old, &batch).await?;

    let log = stores.open_audit_log().await?;
    let detail = format!("from {} to {}", old.fingerprint(), new.fingerprint());
    super::record(&log, "BeginMasterKeyRotation", &detail).await?;
    if keeps_key {
        keyring::stage(folder, key)?;
    }
    records.commit(batch).await.context("the rotation may not have happened; run the same command again")?;
    if keeps_key {
        keyring::promote(folder)?;
    }
    super::record(&log, "RotateMasterKey", &detail).await?;
    Ok(log.shutdown().await?)
}

fn report_place(config: &Config, file: Option<&Path>) {
    match file {
        Some(file) => println!("Give every node the key in {} as POSTERN_MASTER_KEY.", file.display()),
        None => println!(
            "It is in {}; keep a copy elsewhere.",
            config.data_dir.join(keyring::MASTER_KEY).display()
        ),
    }
}
