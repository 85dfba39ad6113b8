//! `postern key`

use anyhow::{Context, Result};
use clap::{Subcommand, ValueEnum};
use serde_json::{Value, json};

use super::{
    Client, Output, Run,
    client::text,
    output::{self, Columns},
    policy, time, user,
};

const COLUMNS: &Columns = &[
    ("Access key id", "/accessKeyId"),
    ("Name", "/name"),
    ("User", "/userId"),
    ("Created", "/createdAt"),
    ("Expires", "/expiresAt"),
    ("Last used", "/lastUsedAt"),
];

const CREATED: &Columns = &[
    ("Access key id", "/accessKeyId"),
    ("Secret access key", "/secretAccessKey"),
    ("Endpoint", "/endpoint"),
    ("Expires", "/expiresAt"),
];

/// Postern takes any region, but clients insist on having one.
const REGION: &str = "us-east-1";

#[derive(Subcommand)]
pub enum Command {
    /// List keys
    List {
        /// Only this user's
        #[arg(long)]
        user: Option<String>,
    },
    /// Create a key; its secret is shown this once
    Create {
        /// The owner's id, email or name
        #[arg(long)]
        user: String,
        #[arg(long)]
        name: Option<String>,
        /// A date, a time, or a span such as 30d
        #[arg(long, value_parser = time::ahead, value_name = "WHEN")]
        expires: Option<String>,
        /// A JSON file, `-` for standard input, or a preset such as read-only
        #[arg(long)]
        policy: Option<String>,
        /// Print it as a client's configuration
        #[arg(long, conflicts_with = "json")]
        format: Option<Format>,
        /// The name of the aws profile or rclone remote
        #[arg(long, default_value = "postern", value_name = "NAME")]
        profile: String,
    },
    /// Change a key's name
    Rename { access_key_id: String, name: String },
    /// Set when a key expires
    Expire {
        access_key_id: String,
        /// A date, a time, or a span such as 30d
        #[arg(long, value_parser = time::ahead, value_name = "WHEN", required_unless_present = "never")]
        at: Option<String>,
        #[arg(long, conflicts_with = "at")]
        never: bool,
    },
    /// Revoke a key; its next request fails
    Revoke { access_key_id: String },
}

#[derive(Clone, Copy, ValueEnum)]
pub enum Format {
    /// A profile for ~/.aws/config
    Aws,
    /// A remote for rclone.conf
    Rclone,
    /// Lines for a shell to source
    Env,
}

impl Run for Command {
    async fn run(self, api: &Client, output: Output) -> Result<()> {
        match self {
            Self::List { user: None } => output.table(api.list("keys", &[]).await?, COLUMNS),
            Self::List { user: Some(user) } => output
                .table(api.list(&format!("{}/keys", user::path(api, &user).await?), &[]).await?, COLUMNS),
            Self::Create { user, name, expires, policy, format, profile } => {
                let policy = policy.as_deref().map(policy::read).transpose()?;
                let body = json!({"name": name, "expiresAt": expires, "policy": policy});
                let key = api.post(&format!("{}/keys", user::path(api, &user).await?), body).await?;
                match format {
                    Some(format) => output::print(&format.render(&key, &profile)),
                    None => output.item(&key, CREATED),
                }
            }
            Self::Rename { access_key_id, name } => output
                .item(&api.patch(&path(api, &access_key_id).await?, json!({"name": name})).await?, COLUMNS),
            Self::Expire { access_key_id, at, .. } => output.item(
                &api.patch(&path(api, &access_key_id).await?, json!({"expiresAt": at})).await?,
                COLUMNS,
            ),
            Self::Revoke { access_key_id } => {
                api.delete(&path(api, &access_key_id).await?).await?;
                output.done(&format!("Revoked {access_key_id}."))
            }
        }
    }
}

impl Format {
    fn render(self, key: &Value, profile: &str) -> String {
        let [id, secret, endpoint] =
            ["accessKeyId", "secretAccessKey", "endpoint"].map(|field| text(key, field));
        match self {
            Self::Aws => format!(
                "[profile {profile}]\naws_access_key_id = {id}\naws_secret_access_key = {secret}\n\
                 endpoint_url = {endpoint}\nregion = {REGION}"
            ),
            Self::Rclone => format!(
                "[{profile}]\ntype = s3\nprovider = Other\naccess_key_id = {id}\nsecret_access_key = {secret}\n\
                 endpoint = {endpoint}\nregion = {REGION}"
            ),
            Self::Env => format!(
                "export AWS_ACCESS_KEY_ID={id}\nexport AWS_SECRET_ACCESS_KEY={secret}\n\
                 export AWS_ENDPOINT_URL={endpoint}\nexport AWS_DEFAULT_REGION={REGION}\nexport AWS_REGION={REGION}"
            ),
        }
    }
}

/// The API path of a key, which names its owner.
pub async fn path(api: &Client, id: &str) -> Result<String> {
    Ok(format!("users/{}/keys/{}", text(&find(api, id).await?, "userId"), id.trim()))
}

pub async fn find(api: &Client, id: &str) -> Result<Value> {
    let keys = api.list("keys", &[("accessKeyId", Some(id))]).await?;
    (keys.into_iter().find(|key| text(key, "accessKeyId") == id.trim()))
        .with_context(|| format!("there is no key {id:?}; `postern key list` shows them"))
}
