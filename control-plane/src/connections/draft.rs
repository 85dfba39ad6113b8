//! Turns what people type and paste into a connection.

use chrono::Utc;
use postern_policy::{Actor, Connection, ConnectionId, Endpoint, Provider, Remote, Secret, Target, User};
use postern_storage::vault::{BackendKeyPair, Vault};
use serde::Deserialize;
use utoipa::ToSchema;

use crate::{
    ControlPlane,
    api::{Problem, display_name, optional_name, schemas::ProviderSchema},
};

const MAX_ENDPOINT_BYTES: usize = 300;
const MAX_WORD_BYTES: usize = 255;
const MAX_CREDENTIAL_BYTES: usize = 1024;

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct NewConnection {
    /// For people; the real bucket's name unless given.
    name: Option<String>,
    /// Without a scheme it is HTTPS.
    endpoint: String,
    /// Guessed from the endpoint unless given, as are `pathStyle` and `provider`.
    region: Option<String>,
    /// The real bucket.
    bucket: String,
    #[schema(value_type = String)]
    access_key_id: Secret,
    #[schema(value_type = String, format = Password)]
    secret_access_key: Secret,
    path_style: Option<bool>,
    #[schema(value_type = Option<ProviderSchema>)]
    provider: Option<Provider>,
    /// Asks the backend to encrypt every object that is written.
    require_sse: Option<bool>,
}

/// A field that is left out stays as it is. The endpoint and the real bucket never change.
#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct ConnectionChange {
    name: Option<String>,
    region: Option<String>,
    /// Give it with `secretAccessKey` to rotate the credentials.
    #[schema(value_type = Option<String>)]
    access_key_id: Option<Secret>,
    #[schema(value_type = Option<String>, format = Password)]
    secret_access_key: Option<Secret>,
    path_style: Option<bool>,
    #[schema(value_type = Option<ProviderSchema>)]
    provider: Option<Provider>,
    require_sse: Option<bool>,
}

impl NewConnection {
    /// Checks and seals. Nothing is stored, and the backend is not contacted.
    pub fn build(
        &self,
        plane: &ControlPlane,
        owner: Option<&User>,
        actor: &Actor,
    ) -> Result<Connection, Problem> {
        if self.endpoint.len() > MAX_ENDPOINT_BYTES {
            return Err(Problem::invalid("endpoint", "is too long for a host name"));
        }
        let endpoint =
            Endpoint::parse(&self.endpoint).map_err(|error| Problem::invalid("endpoint", error))?;
        let public_only = !actor.is_administrator();
        if public_only {
            check_public(plane, &endpoint)?;
        }
        let provider = self.provider.unwrap_or_else(|| Provider::guess(&endpoint));
        let bucket = word("bucket", &self.bucket)?;
        let region = match self.region.as_deref().map(str::trim) {
            None | Some("") => provider.default_region(&endpoint),
            Some(region) => word("region", region)?,
        };
        let pair = key_pair(&self.access_key_id, &self.secret_access_key)?;
        let (id, owner_id) = (ConnectionId::random(), owner.map(|owner| owner.id));
        Ok(Connection {
            id,
            owner: owner_id,
            tenant_id: owner.map(|owner| owner.tenant_id),
            name: optional_name("name", self.name.as_deref())?.unwrap_or_else(|| bucket.clone()),
            target: Target::Remote(Remote {
                path_style: self.path_style.unwrap_or_else(|| provider.default_path_style(&bucket)),
                credentials: plane.vault.seal_backend_key(owner_id, id, &pair),
                endpoint,
                region,
                bucket,
                provider,
                public_only,
            }),
            require_sse: self.require_sse.unwrap_or(false),
            created_at: Utc::now(),
            verified_at: None,
        })
    }
}

impl ConnectionChange {
    pub fn rotates(&self) -> bool {
        self.secret_access_key.is_some()
    }

    pub fn applied_to(&self, connection: &Connection, vault: &Vault) -> Result<Connection, Problem> {
        let mut changed = connection.clone();
        if let Some(name) = &self.name {
            changed.name = display_name("name", name)?;
        }
        changed.require_sse = self.require_sse.unwrap_or(changed.require_sse);
        let Target::Remote(remote) = &mut changed.target else { return Ok(changed) };
        let addressing = (remote.region.clone(), remote.path_style, remote.provider);
        if let Some(region) = &self.region {
            remote.region = word("region", region)?;
        }
        remote.path_style = self.path_style.unwrap_or(remote.path_style);
        remote.provider = self.provider.unwrap_or(remote.provider);
        match (&self.access_key_id, &self.secret_access_key) {
            (Some(id), Some(secret)) => {
                remote.credentials =
                    vault.seal_backend_key(changed.owner, changed.id, &key_pair(id, secret)?);
            }
            (Some(_), None) => {
                return Err(Problem::invalid("secretAccessKey", "is required with accessKeyId"));
            }
            (None, Some(_)) => {
                return Err(Problem::invalid("accessKeyId", "is required with secretAccessKey"));
            }
            (None, None) => {}
        }
        if self.rotates() || addressing != (remote.region.clone(), remote.path_style, remote.provider) {
            changed.verified_at = None;
        }
        Ok(changed)
    }
}

/// Refuses early what can be seen from the text. Names are checked by the gateway, at each connect.
fn check_public(plane: &ControlPlane, endpoint: &Endpoint) -> Result<(), Problem> {
    if !endpoint.is_secure() {
        return Err(Problem::invalid("endpoint", "must be an https:// address"));
    }
    if endpoint
        .host()
        .trim_matches(['[', ']'])
        .parse()
        .is_ok_and(|address| !plane.gateway.permits_address(address))
    {
        return Err(Problem::invalid("endpoint", "must be a public address"));
    }
    Ok(())
}

/// A real bucket or a region: it goes into host names, paths and signatures as it is.
fn word(field: &str, text: &str) -> Result<String, Problem> {
    let text = text.trim();
    let valid = text.len() <= MAX_WORD_BYTES
        && text.starts_with(|first: char| first.is_ascii_alphanumeric())
        && text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte));
    let rule = "must be a name of letters, digits, hyphens, underscores and dots, without a slash";
    valid.then(|| text.to_owned()).ok_or_else(|| Problem::invalid(field, rule))
}

fn key_pair(id: &Secret, secret: &Secret) -> Result<BackendKeyPair, Problem> {
    let trimmed = |field: &str, secret: &Secret, allowed: fn(char) -> bool| match secret.expose().trim() {
        "" => Err(Problem::invalid(field, "cannot be empty")),
        text if text.len() > MAX_CREDENTIAL_BYTES => Err(Problem::invalid(field, "is too long for a key")),
        text if !text.chars().all(allowed) => {
            Err(Problem::invalid(field, "holds a character that no key has"))
        }
        text => Ok(Secret::new(text)),
    };
    Ok(BackendKeyPair {
        access_key_id: trimmed("accessKeyId", id, |letter| letter.is_ascii_graphic() && letter != ',')?,
        secret_access_key: trimmed("secretAccessKey", secret, |letter| !letter.is_control())?,
    })
}
