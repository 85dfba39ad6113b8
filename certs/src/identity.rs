//! A certificate chain with its key.

use std::{fs, path::Path, sync::Arc};

use rustls::{
    crypto::ring::sign::any_supported_type,
    pki_types::{CertificateDer, PrivateKeyDer, pem::PemObject},
    sign::CertifiedKey,
};

use crate::CertificateError;

pub(crate) struct Identity {
    pub certified: Arc<CertifiedKey>,
}

impl Identity {
    /// The chain and the key may be in one file.
    pub fn read(chain: &Path, key: &Path) -> Result<Self, CertificateError> {
        let certificates =
            CertificateDer::pem_slice_iter(read_pem(chain)?.as_bytes()).collect::<Result<Vec<_>, _>>();
        let certificates = certificates.ok().filter(|certificates| !certificates.is_empty());
        let certificates = certificates.ok_or_else(|| CertificateError::NoCertificate(chain.to_owned()))?;
        let signer = PrivateKeyDer::from_pem_slice(read_pem(key)?.as_bytes()).ok();
        let signer = signer.and_then(|der| any_supported_type(&der).ok());
        let certified =
            CertifiedKey::new(certificates, signer.ok_or_else(|| CertificateError::NoKey(key.to_owned()))?);
        certified.keys_match().map_err(|error| match error {
            rustls::Error::InconsistentKeys(_) => {
                CertificateError::Mismatch { chain: chain.to_owned(), key: key.to_owned() }
            }
            _ => CertificateError::NoCertificate(chain.to_owned()),
        })?;
        Ok(Self { certified: Arc::new(certified) })
    }
}

/// Drops what editors and pasting add: byte-order marks, carriage returns and indentation.
fn read_pem(path: &Path) -> Result<String, CertificateError> {
    let bytes = fs::read(path).map_err(|cause| CertificateError::Io { path: path.to_owned(), cause })?;
    let text = String::from_utf8_lossy(&bytes).replace('\u{feff}', "");
    Ok(text.lines().flat_map(|line| [line.trim(), "\n"]).collect())
}
