//! Gets and renews a certificate over ACME, answering TLS-ALPN-01 challenges on the listeners themselves.

use std::{fs, path::PathBuf, sync::Arc, time::Duration};

use chrono::Utc;
use instant_acme::{
    Account, AuthorizationStatus, ChallengeType, Identifier, KeyAuthorization, NewAccount, NewOrder, Order,
    OrderStatus, RetryPolicy,
};
use rcgen::{CertificateParams, CustomExtension, KeyPair};
use rustls::{crypto::ring::sign::any_supported_type, pki_types::PrivatePkcs8KeyDer, sign::CertifiedKey};
use tokio::time::{sleep, timeout};

use crate::{CertificateError, Identity, identity, resolver::Resolver, shelf};

/// Let's Encrypt allows five failed challenges an hour, so the pause grows quickly.
const FIRST_PAUSE: Duration = Duration::from_secs(2);
const PAUSE_GROWTH: u32 = 6;
/// Also how often the clock is read again, since it moves on while a machine is suspended.
const LONGEST_PAUSE: Duration = Duration::from_hours(1);
const ORDER_TIME: Duration = Duration::from_mins(5);
const POLLING: RetryPolicy = RetryPolicy::new().backoff(1.5).timeout(Duration::from_mins(2));

type Result<T> = std::result::Result<T, CertificateError>;

#[derive(Clone, Debug)]
pub struct Acme {
    pub folder: PathBuf,
    pub domains: Vec<String>,
    pub email: Option<String>,
    /// The authority's directory URL.
    pub directory: String,
    /// The root of the directory's own certificate, for a private authority.
    pub ca_file: Option<PathBuf>,
}

impl Acme {
    pub(crate) fn stored(&self) -> Result<Option<Identity>> {
        self.ca_file.as_deref().map(identity::read_certificates).transpose()?;
        Ok(shelf::load(&self.file("certificate.pem")))
    }

    pub(crate) async fn renew_forever(&self, resolver: &Resolver) {
        let mut pause = FIRST_PAUSE;
        loop {
            if let Some(wait) = resolver.current().and_then(|current| self.time_until_due(&current)) {
                pause = FIRST_PAUSE;
                sleep(wait.min(LONGEST_PAUSE)).await;
                continue;
            }
            let fetched = timeout(ORDER_TIME, self.fetch(resolver)).await;
            resolver.challenges.lock().clear();
            match fetched.unwrap_or_else(|_| Err(CertificateError::Refused("it did not answer".to_owned()))) {
                Ok(identity) => {
                    tracing::info!(until = %identity.not_after, "got a TLS certificate over ACME");
                    resolver.present(identity);
                }
                Err(error) => tracing::error!(
                    directory = self.directory,
                    retry_in = ?pause,
                    "no TLS certificate over ACME: {error}; port 443 of each domain must reach Postern"
                ),
            }
            // Also after a success, lest a wrong clock order certificates without end.
            sleep(pause).await;
            pause = (pause * PAUSE_GROWTH).min(LONGEST_PAUSE);
        }
    }

    /// `None` if a new certificate is due now.
    fn time_until_due(&self, current: &Identity) -> Option<Duration> {
        let covers_all = self.domains.iter().all(|domain| current.covers(domain));
        (current.renewal_time() - Utc::now()).to_std().ok().filter(|_| covers_all)
    }

    async fn fetch(&self, resolver: &Resolver) -> Result<Identity> {
        let identifiers: Vec<_> = self.domains.iter().cloned().map(Identifier::Dns).collect();
        let request = NewOrder::new(&identifiers);
        let mut order = match self.account(true).await?.new_order(&request).await {
            Err(error) if is_unknown_account(&error) => {
                self.account(false).await?.new_order(&request).await?
            }
            order => order?,
        };
        answer_challenges(&mut order, resolver).await?;
        if !matches!(order.poll_ready(&POLLING).await, Ok(OrderStatus::Ready)) {
            return Err(CertificateError::Refused(reasons(&mut order).await));
        }
        let key = order.finalize().await?;
        let chain = order.poll_certificate(&POLLING).await?;
        let path = self.file("certificate.pem");
        blocking(move || shelf::store(&path, &chain, &key)).await
    }

    async fn account(&self, reuse: bool) -> Result<Account> {
        let (path, ca_file) = (self.file("account.json"), self.ca_file.clone());
        let stored_at = path.clone();
        let (builder, stored) = blocking(move || {
            let builder = ca_file.map_or_else(Account::builder, Account::builder_with_root)?;
            Ok((builder, fs::read(stored_at).ok().and_then(|json| serde_json::from_slice(&json).ok())))
        })
        .await?;
        if let Some(credentials) = stored.filter(|_| reuse) {
            return Ok(builder.from_credentials(credentials).await?);
        }
        let contact = self.email.as_ref().map(|email| format!("mailto:{email}"));
        let contact = contact.as_deref();
        let new = NewAccount {
            contact: contact.as_slice(),
            terms_of_service_agreed: true,
            only_return_existing: false,
        };
        let (account, credentials) = builder.create(&new, self.directory.clone(), None).await?;
        let json = serde_json::to_string(&credentials).map_err(instant_acme::Error::from)?;
        blocking(move || shelf::write(&path, &json)).await?;
        Ok(account)
    }

    /// Each directory has its own files, so that a staging certificate is not kept in production.
    fn file(&self, name: &str) -> PathBuf {
        let directory =
            self.directory.trim_start_matches("https://").replace(|c: char| !c.is_ascii_alphanumeric(), "-");
        self.folder.join(directory).join(name)
    }
}

async fn answer_challenges(order: &mut Order, resolver: &Resolver) -> Result<()> {
    let mut authorizations = order.authorizations();
    while let Some(mut authorization) = authorizations.next().await.transpose()? {
        if authorization.status == AuthorizationStatus::Valid {
            continue;
        }
        let challenge = authorization.challenge(ChallengeType::TlsAlpn01);
        let mut challenge =
            challenge.ok_or_else(|| CertificateError::Refused("it does not offer TLS-ALPN-01".to_owned()))?;
        let domain = challenge.identifier().to_string();
        let answer = challenge_certificate(&domain, &challenge.key_authorization())?;
        resolver.challenges.lock().insert(domain, Arc::new(answer));
        challenge.set_ready().await?;
    }
    Ok(())
}

/// As RFC 8737 lays it out.
fn challenge_certificate(domain: &str, authorization: &KeyAuthorization) -> Result<CertifiedKey> {
    let mut parameters = CertificateParams::new([domain.to_owned()])?;
    parameters.custom_extensions =
        vec![CustomExtension::new_acme_identifier(authorization.digest().as_ref())];
    let key = KeyPair::generate()?;
    let certificate = parameters.self_signed(&key)?;
    let signer = any_supported_type(&PrivatePkcs8KeyDer::from(key.serialize_der()).into())?;
    Ok(CertifiedKey::new(vec![certificate.der().clone()], signer))
}

/// What the authority says went wrong with each domain.
async fn reasons(order: &mut Order) -> String {
    let mut reasons = Vec::new();
    let mut authorizations = order.authorizations();
    while let Some(Ok(mut authorization)) = authorizations.next().await {
        if let Ok(state) = authorization.refresh().await {
            reasons.extend(
                state.challenges.iter().filter_map(|challenge| challenge.error.as_ref()?.detail.clone()),
            );
        }
    }
    if reasons.is_empty() { "it gave no reason".to_owned() } else { reasons.join("; ") }
}

fn is_unknown_account(error: &instant_acme::Error) -> bool {
    let instant_acme::Error::Api(problem) = error else { return false };
    problem.r#type.as_deref() == Some("urn:ietf:params:acme:error:accountDoesNotExist")
}

async fn blocking<T: Send + 'static>(work: impl FnOnce() -> Result<T> + Send + 'static) -> Result<T> {
    tokio::task::spawn_blocking(work).await.map_err(|error| instant_acme::Error::Other(error.into()))?
}
