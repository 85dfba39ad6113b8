//! Keeps the certificates and keys that Postern makes or fetches.

use std::{
    fs::{self, DirBuilder, OpenOptions},
    io::{self, Write},
    os::unix::fs::{DirBuilderExt, OpenOptionsExt},
    path::Path,
};

use crate::{CertificateError, Identity};

/// A chain and its key share a file, so that no crash can part them.
pub(crate) fn load(path: &Path) -> Option<Identity> {
    Identity::read(path, path).ok()
}

pub(crate) fn store(path: &Path, chain: &str, key: &str) -> Result<Identity, CertificateError> {
    write(path, &format!("{chain}\n{key}"))?;
    Identity::read(path, path)
}

/// Replaces a private file, whole or not at all.
pub(crate) fn write(path: &Path, text: &str) -> Result<(), CertificateError> {
    let replace = || -> io::Result<()> {
        DirBuilder::new().recursive(true).mode(0o700).create(path.parent().unwrap_or(path))?;
        let draft = path.with_extension("draft");
        let mut file = OpenOptions::new().write(true).create(true).truncate(true).mode(0o600).open(&draft)?;
        file.write_all(text.as_bytes())?;
        file.sync_all()?;
        fs::rename(draft, path)
    };
    replace().map_err(|cause| CertificateError::Io { path: path.to_owned(), cause })
}
