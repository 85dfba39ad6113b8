//! TLS certificates for Postern's listeners.
//!
//! A new certificate is used from the next handshake on. Open connections are not touched.

mod files;
mod identity;
mod resolver;

use std::{io, path::PathBuf, sync::Arc};

use rustls::ServerConfig;

use resolver::Resolver;

/// Where the certificate comes from.
#[derive(Clone, Debug)]
pub enum Source {
    /// The operator's PEM files, reloaded when they change.
    Files { chain: PathBuf, key: PathBuf },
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
}

pub struct Certificates {
    source: Source,
    resolver: Arc<Resolver>,
}

impl Certificates {
    /// This blocks, to read the first certificate.
    pub fn open(source: Source) -> Result<Self, CertificateError> {
        let resolver = Arc::new(Resolver::default());
        match &source {
            Source::Files { chain, key } => resolver.present(identity::Identity::read(chain, key)?),
        }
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
        Ok(Arc::new(config))
    }

    /// Reloads or renews the certificate until it is dropped.
    pub async fn keep_fresh(self) {
        match self.source {
            Source::Files { chain, key } => files::follow(chain, key, &self.resolver).await,
        }
    }
}
