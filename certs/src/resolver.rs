//! Picks the certificate for a handshake.

use std::sync::Arc;

use arc_swap::ArcSwapOption;
use rustls::{
    server::{ClientHello, ResolvesServerCert},
    sign::CertifiedKey,
};

use crate::identity::Identity;

#[derive(Debug, Default)]
pub(crate) struct Resolver {
    current: ArcSwapOption<CertifiedKey>,
}

impl Resolver {
    pub fn present(&self, identity: Identity) {
        self.current.store(Some(identity.certified));
    }

    pub fn presents(&self, identity: &Identity) -> bool {
        self.current.load().as_ref().is_some_and(|current| current.cert == identity.certified.cert)
    }
}

impl ResolvesServerCert for Resolver {
    fn resolve(&self, _hello: ClientHello<'_>) -> Option<Arc<CertifiedKey>> {
        self.current.load_full()
    }
}
