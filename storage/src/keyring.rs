//! Finds the master key that the control store was sealed under.

use std::path::{Path, PathBuf};

use crate::{
    audit::{AuditError, ChainKey},
    control::{Records, StoreError},
    folder::{self, DataFolder, FolderError},
    vault::{MasterKey, Vault, VaultError},
};

pub const MASTER_KEY: &str = "master-key";

#[derive(Debug, thiserror::Error)]
pub enum KeyringError {
    #[error(
        "wrong master key: the data was sealed under another than the one in {0}; give the key that it was made with"
    )]
    Wrong(String),
    #[error("the master key is missing: put {} back, or set POSTERN_MASTER_KEY", .0.display())]
    Missing(PathBuf),
    #[error("{} is damaged: a master key is 32 bytes in base64; put it back from your copy", .0.display())]
    Malformed(PathBuf),
    #[error(transparent)]
    Folder(#[from] FolderError),
    #[error(transparent)]
    Store(#[from] StoreError),
    #[error(transparent)]
    Audit(#[from] AuditError),
}

/// Takes the given key, or else the folder's. A key is made only for a store that is still empty.
pub async fn unlock(
    folder: &DataFolder,
    records: &Records,
    given: Option<MasterKey>,
) -> Result<(Vault, ChainKey), KeyringError> {
    if let Some(key) = given {
        return try_key(records, &key)
            .await?
            .ok_or_else(|| KeyringError::Wrong("POSTERN_MASTER_KEY".to_owned()));
    }
    let path = folder.path().join(MASTER_KEY);
    let key = match read_key(&path)? {
        Some(key) => key,
        None if records.store().kinds().await?.is_empty() => {
            let key = MasterKey::generate();
            folder.write_secret(MASTER_KEY, &key.to_base64())?;
            key
        }
        None => return Err(KeyringError::Missing(path)),
    };
    try_key(records, &key).await?.ok_or_else(|| KeyringError::Wrong(path.display().to_string()))
}

/// The audit chain's key is the first thing that an installation seals, so it tells the right master key.
async fn try_key(records: &Records, key: &MasterKey) -> Result<Option<(Vault, ChainKey)>, KeyringError> {
    let vault = Vault::new(key);
    match ChainKey::load(records, &vault).await {
        Ok(chain_key) => Ok(Some((vault, chain_key))),
        Err(AuditError::Key(VaultError::OtherMasterKey)) => Ok(None),
        Err(error) => Err(error.into()),
    }
}

pub fn read_key(path: &Path) -> Result<Option<MasterKey>, KeyringError> {
    let key = folder::read_line(path)?.map(|text| MasterKey::from_base64(text.expose()));
    key.transpose().map_err(|_| KeyringError::Malformed(path.to_owned()))
}
