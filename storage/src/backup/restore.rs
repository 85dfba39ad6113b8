//! Turns a backup into a data folder. Everything here blocks.

use std::{
    collections::BTreeSet,
    fs::{self, File},
    io::{self, ErrorKind, Read},
    path::{Component, Path},
};

use postern_policy::Timestamp;
use tar::{Archive, Entry};

use super::{BackupError, CHECKSUM, Checksum, FORMAT, HEADER, Header};
use crate::{
    folder::{self, AUDIT, CONTROL_STORE, DataFolder, OBJECTS},
    vault::Vault,
};

const PARTS: [&str; 3] = [AUDIT, OBJECTS, CONTROL_STORE];
const STAGING: &str = "restoring";
const MAX_NOTE_BYTES: u64 = 4096;

/// Returns when the backup was made. The folder gets nothing until all of it has been checked.
pub fn restore(backup: impl Read, path: &Path, vault: &Vault) -> Result<Timestamp, BackupError> {
    if PARTS.iter().any(|part| path.join(part).exists()) {
        return Err(BackupError::NotEmpty(path.to_owned()));
    }
    let folder = DataFolder::open(path)?;
    let staging = path.join(STAGING);
    _ = fs::remove_dir_all(&staging);
    let restored = unpack(backup, &staging, vault).and_then(|created_at| {
        folder.adopt(STAGING, &PARTS)?;
        Ok(created_at)
    });
    _ = fs::remove_dir_all(&staging);
    restored
}

/// Whether the file reaches a backup's last entry. Only restoring checks the content.
pub fn is_whole(backup: File) -> io::Result<bool> {
    let last = Archive::new(backup)
        .entries_with_seek()?
        .map_while(Result::ok)
        .last()
        .map(|entry| entry.path_bytes().into_owned());
    Ok(last.is_some_and(|name| name == CHECKSUM.as_bytes()))
}

fn unpack(backup: impl Read, staging: &Path, vault: &Vault) -> Result<Timestamp, BackupError> {
    let (mut archive, mut checksum) = (Archive::new(backup), Checksum::new(vault));
    let mut entries = archive.entries()?;
    let first = entries.next().and_then(Result::ok).ok_or(BackupError::Foreign)?;
    let header = read_header(first, &mut checksum)?;
    if header.master_key_fingerprint != vault.fingerprint() {
        return Err(BackupError::WrongKey(header.created_at));
    }
    let mut folders = BTreeSet::new();
    for entry in entries {
        let entry = entry.map_err(|_| BackupError::Damaged)?;
        let name = entry.path()?.into_owned();
        if name == Path::new(CHECKSUM) {
            if read_note(entry)? != checksum.text().as_bytes() {
                break;
            }
            folders.iter().try_for_each(|folder| File::open(folder)?.sync_all())?;
            return Ok(header.created_at);
        }
        let is_plain = name.components().all(|component| matches!(component, Component::Normal(_)));
        if !is_plain || !PARTS.iter().any(|part| name.starts_with(part)) {
            break;
        }
        let path = staging.join(&name);
        let parents = path.ancestors().skip(1).take(name.components().count());
        folders.extend(parents.map(Path::to_owned));
        folder::create_private_folder(path.parent().unwrap_or(staging))?;
        let mut file = folder::private_file().open(path)?;
        io::copy(&mut checksum.over(&name, entry.size(), entry), &mut file)?;
        file.sync_all()?;
    }
    Err(BackupError::Damaged)
}

fn read_header(entry: Entry<'_, impl Read>, checksum: &mut Checksum) -> Result<Header, BackupError> {
    if *entry.path_bytes() != *HEADER.as_bytes() {
        return Err(BackupError::Foreign);
    }
    let json = read_note(checksum.over(HEADER.as_ref(), entry.size(), entry))?;
    let fields: serde_json::Value = serde_json::from_slice(&json).map_err(|_| BackupError::Damaged)?;
    match fields["format"].as_u64().and_then(|format| u32::try_from(format).ok()) {
        Some(format) if format > FORMAT => Err(BackupError::NewerFormat(format)),
        _ => serde_json::from_value(fields).map_err(|_| BackupError::Damaged),
    }
}

fn read_note(content: impl Read) -> Result<Vec<u8>, BackupError> {
    let mut note = Vec::new();
    match content.take(MAX_NOTE_BYTES).read_to_end(&mut note) {
        Err(error) if error.kind() == ErrorKind::UnexpectedEof => Err(BackupError::Damaged),
        read => Ok(read.map(|_| note)?),
    }
}
