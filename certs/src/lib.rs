//! TLS certificates for Postern's listeners.
//!
//! A new certificate is used from the next handshake on. Open connections are not touched.

mod acme;
mod files;
mod identity;
mod resolver;
mod self_signed;
mod shelf;

use std::{io, path::PathBuf, sync::Arc};

use rustls::ServerConfig;

pub use acme::Acme;
pub use identity::Identity;
pub use self_signed::SelfSigned;

use resolver::Resolver;

/// Where the certificate comes from.
#[derive(Clone, Debug)]
pub enum Source {
    /// The operator's PEM files, reloaded when they change.
    Files {
        chain: PathBuf,
        key: PathBuf,
    },
    SelfSigned(SelfSigned),
    Acme(Acme),
}

#[derive(Debug, thiserror::Error)]
pub enum CertificateError {
    #[error("cannot use {}: {cause}; check the path and its permissions", path.display())]
    Io { path: PathBuf, cause: io::Error },
    #[error("{} holds no PEM certificate; give the file that starts with BEGIN CERTIFICATE", .0.display())]
    NoCertificate(PathBuf),
    #[error("{} holds no usable private key; give an RSA, ECDSA or Ed25519 key in PEM, with no passphrase", .0.display())]
    NoKey(PathBuf),
    #[error("the key in {} is not that of the first certificate in {}; give a pair that matches", key.display(), chain.display())]
    Mismatch { chain: PathBuf, key: PathBuf },
    #[error("TLS cannot be set up: {0}")]
    Tls(#[from] rustls::Error),
    #[error("a certificate cannot be made: {0}")]
    Generation(#[from] rcgen::Error),
    #[error("{0}")]
    Acme(#[from] instant_acme::Error),
    #[error("the certificate authority did not accept the challenge: {0}")]
    Refused(String),
}

#[derive(Clone)]
pub struct Certificates {
    source: Source,
    resolver: Arc<Resolver>,
}

impl Source {
    /// The certificate as it is on disk. `None` if Postern is to make or fetch it, and has not yet.
    pub fn stored(&self) -> Result<Option<Identity>, CertificateError> {
        match self {
            Self::Files { chain, key } => Identity::read(chain, key).map(Some),
            Self::SelfSigned(settings) => Ok(settings.stored()),
            Self::Acme(settings) => settings.stored(),
        }
    }
}

impl Certificates {
    /// This blocks. With ACME, handshakes fail until [`Self::keep_fresh`] has the first certificate.
    pub fn open(source: Source) -> Result<Self, CertificateError> {
        let first = match &source {
            Source::SelfSigned(settings) => Some(settings.stored_or_new()?),
            _ => source.stored()?,
        };
        let resolver = Arc::new(Resolver::default());
        first.into_iter().for_each(|identity| resolver.present(identity));
        Ok(Self { source, resolver })
    }

    pub fn server_config(&self) -> Result<Arc<ServerConfig>, CertificateError> {
        #[allow(deprecated, reason = "ring is the one provider that Postern links")]
        let provider = Arc::new(rustls::crypto::ring::default_provider());
        let mut config = ServerConfig::builder_with_provider(provider)
            .with_safe_default_protocol_versions()?
            .with_no_client_auth()
            .with_cert_resolver(self.resolver.clone());
        config.alpn_protocols = vec![b"http/1.1".to_vec(), b"http/1.0".to_vec()];
        if matches!(self.source, Source::Acme(_)) {
            config.alpn_protocols.push(resolver::ACME_PROTOCOL.to_vec());
        }
        Ok(Arc::new(config))
    }

    /// The certificate that handshakes get now.
    pub fn current(&self) -> Option<Arc<Identity>> {
        self.resolver.current()
    }

    /// Reloads or renews the certificate until it is dropped.
    pub async fn keep_fresh(self) {
        match self.source {
            Source::Files { chain, key } => files::follow(chain, key, &self.resolver).await,
            Source::Acme(settings) => settings.renew_forever(&self.resolver).await,
            Source::SelfSigned(_) => {}
        }
    }
}
