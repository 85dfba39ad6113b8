//! Opens the stores and builds the services on them.

use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use postern_control_plane::{ControlPlane, FormerStorage, Settings};
use postern_gateway::{Gateway, Parts};
use postern_policy::Target;
use postern_storage::{
    audit::{AuditLog, ChainKey},
    backup,
    catalog::Catalog,
    control::{PostgresStore, Records, RedbStore},
    embedded::EmbeddedStore,
    folder::{AUDIT_KEY, DataFolder},
    keyring,
    vault::Vault,
};

use crate::config::{Config, Urls};

/// The control store, under the right master key.
pub struct Stores {
    pub folder: DataFolder,
    pub records: Records,
    pub vault: Arc<Vault>,
    pub chain_key: ChainKey,
}

pub struct Installation {
    pub folder: DataFolder,
    pub audit: AuditLog,
    pub gateway: Gateway,
    pub plane: ControlPlane,
    pub former: FormerStorage,
}

impl Stores {
    pub async fn open(config: &Config, folder: DataFolder) -> Result<Self> {
        let path = folder.path().display();
        let Some(database) = config.database().await? else {
            ensure!(
                !folder.audit_spool().exists(),
                "{path} is the data folder of a cluster's node; set POSTERN_DATABASE_URL, or use another folder"
            );
            return Self::in_folder(config, folder).await;
        };
        let records = Records::new(Arc::new(PostgresStore::new(database)));
        ensure!(
            !folder.control_store().exists() || !records.store().kinds().await?.is_empty(),
            "the database is empty, but {path} holds an installation; run `postern migrate`, or use another folder"
        );
        let (vault, chain_key) =
            keyring::unlock(&folder, &records, Some(config.existing_master_key()?)).await?;
        Ok(Self { folder, records, vault: Arc::new(vault), chain_key })
    }

    /// A single node's store, whatever the settings say about a database.
    pub async fn in_folder(config: &Config, folder: DataFolder) -> Result<Self> {
        let file = folder.control_store();
        let store = RedbStore::open(&file).with_context(|| format!("cannot open {}", file.display()))?;
        let records = Records::new(Arc::new(store));
        let (vault, chain_key) = keyring::unlock(&folder, &records, config.given_master_key()?).await?;
        Ok(Self { folder, records, vault: Arc::new(vault), chain_key })
    }

    pub async fn open_audit_log(&self) -> Result<AuditLog> {
        let (folder, key) = (&self.folder, self.chain_key.clone());
        Ok(match self.records.store().database() {
            Some(database) => {
                AuditLog::open_in_database(database.clone(), &folder.audit_spool(), key).await?
            }
            None => {
                folder.write_private(AUDIT_KEY, key.seal(&self.vault).0.as_bytes())?;
                AuditLog::open(&folder.audit(), key).await?
            }
        })
    }
}

impl Installation {
    pub async fn open(config: &Config, folder: DataFolder, urls: &Urls) -> Result<Self> {
        Self::on(Stores::open(config, folder).await?, config, urls).await
    }

    pub async fn on(stores: Stores, config: &Config, urls: &Urls) -> Result<Self> {
        let audit = stores.open_audit_log().await?;
        let Stores { folder, records, vault, .. } = stores;
        let managed = config.managed_connection(&vault)?;
        let is_embedded = matches!(managed.target, Target::Embedded);
        let (is_single, catalog) = (!records.store().is_shared(), Catalog::open(records, managed).await?);
        let former = FormerStorage {
            keep: config.managed_keep.clone(),
            moved_from: config.managed_moved_from.clone(),
            has_embedded_store: is_single && folder.objects().exists(),
        };
        if is_single {
            former.check_embedded(catalog.directory())?;
        }
        let opens_embedded = is_embedded || former.has_embedded_store;
        let embedded = opens_embedded.then(|| EmbeddedStore::open(&folder.objects())).transpose()?;
        let backup = backup::Source::new(
            &folder,
            catalog.records().clone(),
            vault.clone(),
            audit.clone(),
            embedded.clone(),
        )?;
        let backup = is_single.then_some(backup);
        let gateway = Gateway::new(Parts {
            settings: config.gateway_settings(&folder)?,
            catalog: catalog.clone(),
            vault: vault.clone(),
            audit: audit.clone(),
            embedded,
        })?;
        let settings = Settings { backup, ..config.control_settings(urls, &folder)? };
        let plane = ControlPlane::new(settings, catalog, vault, audit.clone(), gateway.clone());
        Ok(Self { folder, audit, gateway, plane, former })
    }

    /// Saves what is only in memory. Call it once nothing sends requests any more.
    pub async fn close(&self) -> Result<()> {
        self.plane.stop_jobs().await;
        self.gateway.drain().await;
        self.plane.save_key_uses().await;
        self.audit.shutdown().await.context("the last audit records were not saved")
    }
}
