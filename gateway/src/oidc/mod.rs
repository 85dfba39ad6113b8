//! OpenID Connect: tokens of the issuers that the operator lists, and the users that they stand for.

mod claims;
mod code_flow;
mod keys;
mod provider;
mod settings;
mod subjects;

use std::{fmt, sync::Arc};

use postern_policy::{Identity, Timestamp};
use postern_storage::control::StoreError;

use claims::Claims;
pub use code_flow::Attempt;
pub use settings::{IssuerError, IssuerSettings, Provider};
pub use subjects::Arrival;

/// STS's limit.
const MAX_TOKEN_BYTES: usize = 20_000;

#[derive(Clone, Debug, Default)]
pub struct Issuers(Vec<Arc<Issuer>>);

pub struct Issuer {
    settings: IssuerSettings,
    client: reqwest::Client,
    cache: keys::KeyCache,
}

/// What a verified token says.
pub struct WebIdentity {
    issuer: Arc<Issuer>,
    identity: Identity,
    client: Option<String>,
    name: String,
    verified_email: Option<String>,
}

#[derive(Debug, thiserror::Error)]
pub enum OidcError {
    #[error("the token is not valid: {0}")]
    Invalid(&'static str),
    #[error("the token has expired")]
    Expired,
    #[error("the identity provider cannot be reached; try again shortly")]
    Unreachable,
    #[error("this identity has no account here; ask an administrator for one")]
    UnknownSubject,
    #[error("the account is not active")]
    InactiveUser,
    #[error("this identity provider is not set up for signing in to the console")]
    NoCodeFlow,
    #[error("the identity provider refused the sign-in; start again")]
    CodeRefused,
    #[error(transparent)]
    Store(#[from] StoreError),
}

const MALFORMED: OidcError = OidcError::Invalid("it is not a signed JSON Web Token");
const UNLISTED: OidcError = OidcError::Invalid("its issuer is not one that this server trusts");

impl Issuers {
    /// Contacts nobody: an issuer that is down must not stop start-up.
    pub fn from_json(json: &str) -> Result<Self, IssuerError> {
        let mut issuers = Self::default();
        for settings in settings::parse_list(json)? {
            let refuse = |problem: &str| IssuerError::Unsound {
                issuer: settings.issuer.clone(),
                problem: problem.into(),
            };
            settings.check().map_err(refuse)?;
            if issuers.named(&settings.issuer).is_some() {
                return Err(refuse("is listed twice"));
            }
            if settings.client_id.is_some() && issuers.for_console(&settings.id).is_some() {
                return Err(refuse("needs an id of its own, since another issuer has a client_id too"));
            }
            let client = provider::client(&settings)
                .map_err(|error| refuse(&format!("needs the system's CA certificates ({error})")))?;
            issuers.0.push(Arc::new(Issuer { settings, client, cache: keys::KeyCache::default() }));
        }
        Ok(issuers)
    }

    /// Those that the console signs in with.
    pub fn all_for_console(&self) -> impl Iterator<Item = &Arc<Issuer>> {
        self.0.iter().filter(|issuer| issuer.settings.client_id.is_some())
    }

    pub fn for_console(&self, id: &str) -> Option<&Arc<Issuer>> {
        self.all_for_console().find(|issuer| issuer.settings.id == id)
    }

    fn named(&self, issuer: &str) -> Option<&Arc<Issuer>> {
        self.0.iter().find(|listed| listed.settings.issuer == issuer)
    }

    /// Whether the token says that it is from a listed issuer. That proves nothing yet.
    pub fn recognizes(&self, token: &str) -> bool {
        !self.0.is_empty() && unverified(token).is_ok_and(|claims| self.named(&claims.iss).is_some())
    }

    pub async fn verify(&self, token: &str, now: Timestamp) -> Result<WebIdentity, OidcError> {
        // A token file usually ends in a newline, and SDKs send the file as it is.
        let token = token.trim_start_matches('\u{feff}').trim();
        let issuer = self.named(&unverified(token)?.iss).ok_or(UNLISTED)?;
        Ok(issuer.verify(token, now).await?.0)
    }
}

impl Issuer {
    pub fn settings(&self) -> &IssuerSettings {
        &self.settings
    }

    async fn verify(
        self: &Arc<Self>,
        token: &str,
        now: Timestamp,
    ) -> Result<(WebIdentity, Claims), OidcError> {
        let claims = unverified(token)?;
        if claims.iss != self.settings.issuer {
            return Err(UNLISTED);
        }
        self.check_signature(token, &jsonwebtoken::decode_header(token).map_err(|_| MALFORMED)?).await?;
        let identity = WebIdentity {
            issuer: self.clone(),
            client: claims.check(&self.settings, now)?.map(str::to_owned),
            identity: Identity { issuer: claims.iss.clone(), subject: claims.sub.clone() },
            name: claims.display_name(),
            verified_email: claims.verified_email(),
        };
        Ok((identity, claims))
    }
}

impl fmt::Debug for Issuer {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.settings.fmt(formatter)
    }
}

impl WebIdentity {
    pub fn identity(&self) -> &Identity {
        &self.identity
    }

    /// The client that the token was issued to.
    pub fn client(&self) -> Option<&str> {
        self.client.as_deref()
    }
}

fn unverified(token: &str) -> Result<Claims, OidcError> {
    if token.len() > MAX_TOKEN_BYTES {
        return Err(OidcError::Invalid("it has more than 20,000 bytes"));
    }
    jsonwebtoken::dangerous::insecure_decode_claims(token).map_err(|_| MALFORMED)
}
