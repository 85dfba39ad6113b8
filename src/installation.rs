//! Opens the stores and builds the services on them.

use std::sync::Arc;

use anyhow::{Context, Result};
use postern_control_plane::ControlPlane;
use postern_gateway::{Gateway, Parts};
use postern_storage::{
    audit::{AuditLog, ChainKey},
    catalog::Catalog,
    control::{Records, RedbStore},
    folder::DataFolder,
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
}

impl Stores {
    pub async fn open(config: &Config, folder: DataFolder) -> Result<Self> {
        let file = folder.control_store();
        let store = RedbStore::open(&file).with_context(|| format!("cannot open {}", file.display()))?;
        let records = Records::new(Arc::new(store));
        let (vault, chain_key) = keyring::unlock(&folder, &records, config.given_master_key()?).await?;
        Ok(Self { folder, records, vault: Arc::new(vault), chain_key })
    }
}

impl Installation {
    pub async fn open(config: &Config, folder: DataFolder, urls: &Urls) -> Result<Self> {
        let Stores { folder, records, vault, chain_key } = Stores::open(config, folder).await?;
        let catalog = Catalog::open(records, config.managed_connection(&vault)?).await?;
        let audit = AuditLog::open(&folder.audit(), chain_key).await?;
        let gateway = Gateway::new(Parts {
            settings: config.gateway_settings(&folder)?,
            catalog: catalog.clone(),
            vault: vault.clone(),
            audit: audit.clone(),
            embedded: None,
        })?;
        let settings = config.control_settings(urls, &folder)?;
        let plane = ControlPlane::new(settings, catalog, vault, audit.clone(), gateway.clone());
        Ok(Self { folder, audit, gateway, plane })
    }

    /// Saves what is only in memory. Call it once nothing sends requests any more.
    pub async fn close(&self) -> Result<()> {
        self.gateway.drain().await;
        self.plane.save_key_uses().await;
        self.audit.shutdown().await.context("the last audit records were not saved")
    }
}
