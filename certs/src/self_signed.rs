//! A certificate for trials.
//!
//! Some clients refuse a certificate that is its own root, so there is a root too. Its key is thrown away
//! after one signature: trusting it trusts this server's names and nothing else.

use std::path::{Path, PathBuf};

use chrono::{Datelike, Days, Utc};
use rcgen::{
    BasicConstraints, CertificateParams, CertifiedIssuer, DnType, ExtendedKeyUsagePurpose, IsCa, KeyPair,
    KeyUsagePurpose,
};

use crate::{CertificateError, Identity, shelf};

/// Apple's systems refuse more than 825 days.
const LIFE: Days = Days::new(800);

#[derive(Clone, Debug)]
pub struct SelfSigned {
    pub folder: PathBuf,
    /// Host names, wildcards and IP addresses.
    pub names: Vec<String>,
}

impl SelfSigned {
    /// What clients must trust.
    pub fn root_file(folder: &Path) -> PathBuf {
        folder.join("self-signed-ca.pem")
    }

    pub(crate) fn stored(&self) -> Option<Identity> {
        let covers_all =
            |identity: &Identity| self.names.iter().all(|name| identity.covers(&name.replace('*', "any")));
        shelf::load(&self.identity_file()).filter(covers_all)
    }

    pub(crate) fn stored_or_new(&self) -> Result<Identity, CertificateError> {
        let has_root = Self::root_file(&self.folder).exists();
        let stored = self.stored().filter(|identity| has_root && identity.renewal_time() > Utc::now());
        stored.map_or_else(|| self.make(), Ok)
    }

    fn make(&self) -> Result<Identity, CertificateError> {
        let mut root = parameters("Postern trial root", Vec::new())?;
        root.is_ca = IsCa::Ca(BasicConstraints::Constrained(0));
        root.key_usages = vec![KeyUsagePurpose::KeyCertSign];
        let root = CertifiedIssuer::self_signed(root, KeyPair::generate()?)?;

        let mut server = parameters("Postern", self.names.clone())?;
        server.extended_key_usages = vec![ExtendedKeyUsagePurpose::ServerAuth];
        server.use_authority_key_identifier_extension = true;
        let key = KeyPair::generate()?;
        let certificate = server.signed_by(&key, &root)?;

        // The old certificate goes first, so that a crash cannot leave it beside the new root.
        shelf::write(&self.identity_file(), "")?;
        shelf::write(&Self::root_file(&self.folder), &root.pem())?;
        shelf::store(&self.identity_file(), &certificate.pem(), &key.serialize_pem())
    }

    fn identity_file(&self) -> PathBuf {
        self.folder.join("self-signed.pem")
    }
}

fn parameters(common_name: &str, names: Vec<String>) -> Result<CertificateParams, rcgen::Error> {
    let mut parameters = CertificateParams::new(names)?;
    parameters.distinguished_name.push(DnType::CommonName, common_name);
    let yesterday = Utc::now() - Days::new(1);
    [parameters.not_before, parameters.not_after] = [yesterday, yesterday + LIFE]
        .map(|day| rcgen::date_time_ymd(day.year(), day.month() as u8, day.day() as u8));
    Ok(parameters)
}
