//! Signs requests with a backend's credentials.

use std::{
    sync::Arc,
    time::{Duration, SystemTime},
};

use arc_swap::ArcSwapOption;
use aws_config::{default_provider::credentials::DefaultCredentialsChain, provider_config::ProviderConfig};
use aws_credential_types::provider::ProvideCredentials;
use aws_smithy_http_client::tls::{Provider, rustls_provider::CryptoMode};
use bytes::Bytes;
use http::{HeaderMap, HeaderName, HeaderValue, Method, header::AUTHORIZATION};
use postern_policy::{Secret, Timestamp};
use postern_storage::vault::BackendKeyPair;
use tokio::sync::Mutex;

use crate::{
    error::{Error, Result},
    signature::{ALGORITHM, Canonical, DATE_HEADER, PAYLOAD_HEADER, SigningKey, TOKEN_HEADER},
};

/// Role credentials are renewed this long before they expire.
const RENEWAL_MARGIN: Duration = Duration::from_secs(5 * 60);
const RENEWAL_PAUSE: Duration = Duration::from_secs(10);
/// Room for the signed headers' names and the signature.
const USUAL_AUTHORIZATION_TAIL: usize = 192;

pub(crate) struct Signer {
    region: String,
    source: Source,
    current: ArcSwapOption<Stamp>,
}

enum Source {
    Static(BackendKeyPair),
    Role(Box<Mutex<Role>>),
}

#[derive(Default)]
struct Role {
    chain: Option<DefaultCredentialsChain>,
    credentials: Option<aws_credential_types::Credentials>,
    next_attempt: Option<SystemTime>,
}

/// All that signing needs, valid for one second.
pub(crate) struct Stamp {
    second: i64,
    timestamp: HeaderValue,
    key: SigningKey,
    /// The Authorization header up to its list of signed headers.
    preamble: String,
    token: Option<HeaderValue>,
}

impl Signer {
    pub fn with_key(region: &str, pair: BackendKeyPair) -> Self {
        Self { region: region.to_owned(), source: Source::Static(pair), current: ArcSwapOption::empty() }
    }

    pub fn with_role(region: &str) -> Self {
        Self {
            region: region.to_owned(),
            source: Source::Role(Box::default()),
            current: ArcSwapOption::empty(),
        }
    }

    pub async fn stamp(&self, now: Timestamp) -> Result<Arc<Stamp>> {
        if let Some(stamp) = self.current.load_full().filter(|stamp| stamp.second == now.timestamp()) {
            return Ok(stamp);
        }
        let stamp = Arc::new(match &self.source {
            Source::Static(pair) => {
                self.new_stamp(pair.access_key_id.expose(), &pair.secret_access_key, None, now)?
            }
            Source::Role(role) => {
                // Boxed, to keep the SDK's large future out of every request's.
                let role = Box::pin(async { role.lock().await.credentials(&self.region).await }).await?;
                self.new_stamp(
                    role.access_key_id(),
                    &Secret::new(role.secret_access_key()),
                    role.session_token(),
                    now,
                )?
            }
        });
        self.current.store(Some(stamp.clone()));
        Ok(stamp)
    }

    fn new_stamp(
        &self,
        access_key_id: &str,
        secret: &Secret,
        token: Option<&str>,
        now: Timestamp,
    ) -> Result<Stamp> {
        let scope = format!("{}/{}/s3/aws4_request", now.format("%Y%m%d"), self.region);
        Ok(Stamp {
            second: now.timestamp(),
            timestamp: header(now.format("%Y%m%dT%H%M%SZ").to_string())?,
            key: SigningKey::derive(secret, &scope),
            preamble: format!("{ALGORITHM} Credential={access_key_id}/{scope}, SignedHeaders="),
            token: token.map(|token| header(token.to_owned())).transpose()?,
        })
    }
}

impl Stamp {
    /// Signs few headers, because a proxy in front of the backend may rewrite the others.
    pub fn sign(
        &self,
        method: &Method,
        path: &str,
        query: &str,
        headers: &mut HeaderMap,
        payload: &HeaderValue,
    ) -> Result<()> {
        headers.insert(DATE_HEADER, self.timestamp.clone());
        headers.insert(PAYLOAD_HEADER, payload.clone());
        if let Some(token) = &self.token {
            headers.insert(TOKEN_HEADER, token.clone());
        }
        let is_signed = |name: &str| {
            name.starts_with("x-amz-") || matches!(name, "host" | "content-md5" | "content-type")
        };
        let mut names: Vec<&HeaderName> = headers.keys().filter(|name| is_signed(name.as_str())).collect();
        names.sort_unstable_by_key(|name| name.as_str());
        let mut authorization = String::with_capacity(self.preamble.len() + USUAL_AUTHORIZATION_TAIL);
        authorization.push_str(&self.preamble);
        names.iter().for_each(|name| authorization.extend([name.as_str(), ";"]));
        authorization.pop();

        let signed_headers = authorization.get(self.preamble.len()..).unwrap_or_default();
        let payload = payload.to_str().unwrap_or_default();
        let request = Canonical { method, path, query, headers, signed_headers, payload };
        let signature =
            self.key.sign_request(self.timestamp.to_str().unwrap_or_default(), &request, names.into_iter());
        authorization.extend([", Signature=", signature.as_str()]);
        let mut authorization = header(authorization)?;
        authorization.set_sensitive(true);
        headers.insert(AUTHORIZATION, authorization);
        Ok(())
    }
}

impl Role {
    async fn credentials(&mut self, region: &str) -> Result<aws_credential_types::Credentials> {
        let now = SystemTime::now();
        let lasts = |role: &Self, margin| {
            role.credentials.clone().filter(|held| held.expiry().is_none_or(|expiry| expiry > now + margin))
        };
        if lasts(self, RENEWAL_MARGIN).is_none() && self.next_attempt.is_none_or(|next| next <= now) {
            let chain = match self.chain.take() {
                Some(chain) => chain,
                None => default_chain(region).await,
            };
            match self.chain.insert(chain).provide_credentials().await {
                Ok(fresh) => self.credentials = Some(fresh),
                Err(error) => tracing::warn!(%error, "could not get AWS role credentials"),
            }
            self.next_attempt = Some(SystemTime::now() + RENEWAL_PAUSE);
        }
        lasts(self, Duration::ZERO)
            .ok_or_else(|| Error::backend_unavailable("no AWS role credentials are available"))
    }
}

async fn default_chain(region: &str) -> DefaultCredentialsChain {
    let client =
        aws_smithy_http_client::Builder::new().tls_provider(Provider::Rustls(CryptoMode::Ring)).build_https();
    let region = aws_config::Region::new(region.to_owned());
    let config = ProviderConfig::without_region().with_http_client(client);
    DefaultCredentialsChain::builder().configure(config).region(region).build().await
}

fn header(text: String) -> Result<HeaderValue> {
    HeaderValue::from_maybe_shared(Bytes::from(text))
        .map_err(|_| Error::bad_backend("The connection's key id or region holds a control character."))
}
