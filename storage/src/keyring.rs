//! Finds the master key that the control store was sealed under.

use std::{
    fs,
    io::Write,
    path::{Path, PathBuf},
};

use crate::{
    audit::{AuditError, ChainKey},
    control::{Records, StoreError},
    folder::{self, DataFolder, FolderError},
    vault::{MasterKey, Vault, VaultError},
};

pub const MASTER_KEY: &str = "master-key";
/// The new key, during a rotation.
const STAGED_KEY: &str = "master-key.next";

#[derive(Debug, thiserror::Error)]
pub enum KeyringError {
    #[error(
        "wrong master key: the data was sealed under another than the one in {0}; give the key that it was made with"
    )]
    Wrong(String),
    #[error("the master key is missing: put {} back, or set POSTERN_MASTER_KEY", .0.display())]
    Missing(PathBuf),
    #[error("{} is damaged: a master key is 32 bytes in base64; put the right key in it", .0.display())]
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
    // A staged key is left by a rotation that was cut short, before its commit or after.
    let staged_path = folder.path().join(STAGED_KEY);
    if let Some(unlocked) = try_key(records, &key).await? {
        _ = fs::remove_file(staged_path);
        return Ok(unlocked);
    }
    if let Some(staged) = read_key(&staged_path)?
        && let Some(unlocked) = try_key(records, &staged).await?
    {
        promote(folder)?;
        return Ok(unlocked);
    }
    Err(KeyringError::Wrong(path.display().to_string()))
}

/// Call before the commit that seals everything under `key`.
pub fn stage(folder: &DataFolder, key: &MasterKey) -> Result<(), FolderError> {
    folder.write_secret(STAGED_KEY, &key.to_base64())
}

/// Call after that commit.
pub fn promote(folder: &DataFolder) -> Result<(), FolderError> {
    folder.rename(STAGED_KEY, MASTER_KEY)
}

/// Makes a key in a private file, durably.
pub fn create_key(path: &Path) -> std::io::Result<MasterKey> {
    let key = MasterKey::generate();
    let written = folder::private_file().truncate(true).open(path).and_then(|mut file| {
        writeln!(file, "{}", key.to_base64().expose())?;
        file.sync_all()?;
        folder::sync_parent(path)
    });
    written.map(|()| key)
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
