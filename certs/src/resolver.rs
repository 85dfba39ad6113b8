//! Picks the certificate for a handshake.

use std::{collections::HashMap, sync::Arc};

use arc_swap::ArcSwapOption;
use parking_lot::Mutex;
use rustls::{
    server::{ClientHello, ResolvesServerCert},
    sign::CertifiedKey,
};

use crate::Identity;

pub(crate) const ACME_PROTOCOL: &[u8] = b"acme-tls/1";

#[derive(Debug, Default)]
pub(crate) struct Resolver {
    current: ArcSwapOption<Identity>,
    /// Answers to TLS-ALPN-01 challenges, by domain.
    pub challenges: Mutex<HashMap<String, Arc<CertifiedKey>>>,
}

impl Resolver {
    pub fn present(&self, identity: Identity) {
        self.current.store(Some(Arc::new(identity)));
    }

    pub fn current(&self) -> Option<Arc<Identity>> {
        self.current.load_full()
    }

    pub fn presents(&self, identity: &Identity) -> bool {
        self.current().is_some_and(|current| current.certified.cert == identity.certified.cert)
    }
}

impl ResolvesServerCert for Resolver {
    fn resolve(&self, hello: ClientHello<'_>) -> Option<Arc<CertifiedKey>> {
        if hello.alpn().is_some_and(|protocols| protocols.eq([ACME_PROTOCOL])) {
            return self.challenges.lock().get(hello.server_name()?).cloned();
        }
        self.current().map(|identity| identity.certified.clone())
    }
}
