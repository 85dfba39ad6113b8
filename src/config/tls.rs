//! Which certificate the listeners use, and the addresses that follow from it.

use std::{
    collections::BTreeSet,
    net::SocketAddr,
    path::{Path, PathBuf},
};

use anyhow::{Result, bail, ensure};
use postern_certs::{Acme, SelfSigned, Source};
use postern_gateway::listener;
use url::Url;

use super::{BaseUrl, Config};

const FOLDER: &str = "certificates";

/// The public addresses of the two listeners.
pub struct Urls {
    pub s3: String,
    pub control: String,
}

impl Config {
    pub(super) fn check_listeners(&self) -> Result<()> {
        let is_protected = self.certificate_source()?.is_some() || self.behind_tls_proxy;
        for (name, address) in [("S3", self.s3_listen), ("CONTROL", self.control_listen)] {
            ensure!(
                is_protected || address.ip().to_canonical().is_loopback(),
                "POSTERN_{name}_LISTEN is {address}, where plain HTTP would cross the network; set POSTERN_TLS_CERT \
                 and POSTERN_TLS_KEY, POSTERN_ACME_DOMAINS or POSTERN_TLS_SELF_SIGNED=true, or \
                 POSTERN_BEHIND_TLS_PROXY=true if a proxy in front does TLS"
            );
        }
        ensure!(
            self.s3_listen != self.control_listen || self.s3_listen.port() == 0,
            "POSTERN_S3_LISTEN and POSTERN_CONTROL_LISTEN are both {}; give them different ports",
            self.s3_listen
        );
        Ok(())
    }

    pub fn certificate_source(&self) -> Result<Option<Source>> {
        let files = match (self.tls_cert.clone(), self.tls_key.clone()) {
            (Some(chain), Some(key)) => Some(Source::Files { chain, key }),
            (None, None) => None,
            _ => bail!("POSTERN_TLS_CERT and POSTERN_TLS_KEY go together; set both or neither"),
        };
        let self_signed = self.tls_self_signed.then(|| {
            Source::SelfSigned(SelfSigned { folder: self.data_dir.join(FOLDER), names: self.own_names() })
        });
        let mut sources = [files, self_signed, self.acme()?].into_iter().flatten();
        let source = sources.next();
        ensure!(
            sources.next().is_none(),
            "POSTERN_TLS_CERT, POSTERN_TLS_SELF_SIGNED and POSTERN_ACME_DOMAINS each give the certificate; keep one"
        );
        Ok(source)
    }

    /// `s3` and `control` are the addresses as bound.
    pub fn urls(&self, s3: SocketAddr, control: SocketAddr) -> Urls {
        let url = |given: &Option<BaseUrl>, address| {
            given.as_ref().map_or_else(|| self.default_url(address), |url| url.0.clone())
        };
        Urls { s3: url(&self.s3_url, s3), control: url(&self.control_url, control) }
    }

    /// For work without listeners.
    pub fn configured_urls(&self) -> Urls {
        self.urls(self.s3_listen, self.control_listen)
    }

    /// The hosts in the public addresses that the operator gave.
    pub fn public_hosts(&self) -> impl Iterator<Item = String> {
        let host =
            |url: &BaseUrl| Some(Url::parse(&url.0).ok()?.host_str()?.trim_matches(['[', ']']).to_owned());
        self.s3_url.iter().chain(&self.control_url).filter_map(host)
    }

    /// How this machine reaches a listener.
    pub fn local_url(&self, address: SocketAddr) -> String {
        let scheme = if matches!(self.certificate_source(), Ok(Some(_))) { "https" } else { "http" };
        format!("{scheme}://{}", listener::reachable(address))
    }

    fn default_url(&self, address: SocketAddr) -> String {
        match (self.acme_domains.first(), address.port()) {
            (Some(domain), 443) => format!("https://{}", domain.0),
            (Some(domain), port) => format!("https://{}:{port}", domain.0),
            (None, _) => self.local_url(address),
        }
    }

    fn acme(&self) -> Result<Option<Source>> {
        if self.acme_domains.is_empty() {
            return Ok(None);
        }
        ensure!(
            Url::parse(&self.acme_directory).is_ok_and(|url| url.scheme() == "https"),
            "POSTERN_ACME_DIRECTORY is {:?}: expected an https:// address",
            self.acme_directory
        );
        ensure!(
            self.database_url.is_none(),
            "an ACME challenge may reach any node of a cluster; end TLS at the load balancer, or use POSTERN_TLS_CERT"
        );
        Ok(Some(Source::Acme(Acme {
            folder: self.data_dir.join(FOLDER),
            domains: self.acme_domains.iter().map(|domain| domain.0.clone()).collect(),
            email: self.acme_email.clone(),
            directory: self.acme_directory.clone(),
            ca_file: self.acme_ca_file.clone(),
        })))
    }

    fn own_names(&self) -> Vec<String> {
        let mut names = BTreeSet::from(["localhost", "127.0.0.1", "::1"].map(str::to_owned));
        names.extend(
            [self.s3_listen, self.control_listen]
                .map(|address| listener::reachable(address).ip().to_string()),
        );
        names.extend(self.public_hosts());
        for domain in &self.domains {
            // No client takes a wildcard right below the top level.
            names.extend(domain.0.contains('.').then(|| format!("*.{}", domain.0)));
            names.insert(domain.0.clone());
        }
        names.into_iter().collect()
    }
}

/// What clients of a self-signed server must trust.
pub fn self_signed_root(data_dir: &Path) -> PathBuf {
    SelfSigned::root_file(&data_dir.join(FOLDER))
}
