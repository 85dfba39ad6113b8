//! `postern bucket`

use anyhow::{Result, bail};
use clap::{Args, Subcommand};
use serde_json::json;

use super::{Client, Output, Run, connection, output::Columns, tenant, user};

const COLUMNS: &Columns = &[
    ("Id", "/id"),
    ("Name", "/name"),
    ("Audience", "/audience"),
    ("User", "/userId"),
    ("Managed", "/managed"),
    ("Connection", "/location/connectionName"),
    ("Prefix", "/location/prefix"),
];

#[derive(Subcommand)]
pub enum Command {
    /// List buckets
    List {
        #[command(flatten)]
        whose: Whose,
    },
    /// Create a bucket: a managed one, unless a connection is named
    Create {
        name: String,
        #[command(flatten)]
        whose: Whose,
        /// Every user sees it
        #[arg(long, conflicts_with = "Whose")]
        everyone: bool,
        /// A connection's id or name; `managed` is the operator's default one
        #[arg(long)]
        connection: Option<String>,
        /// Where in the real bucket; it may hold ${tenant_id} and ${user_id}
        #[arg(long, requires = "connection")]
        prefix: Option<String>,
        /// Let other tenants reach the same objects
        #[arg(long, requires = "connection")]
        shared: bool,
    },
    /// Remove a bucket's mapping; its objects stay
    Delete {
        /// An id or a name
        bucket: String,
        #[command(flatten)]
        whose: Whose,
    },
}

#[derive(Args)]
#[group(multiple = false)]
pub struct Whose {
    /// A user's id, email or name
    #[arg(long)]
    user: Option<String>,
    /// A tenant's id or name
    #[arg(long)]
    tenant: Option<String>,
}

impl Run for Command {
    async fn run(self, api: &Client, output: Output) -> Result<()> {
        match self {
            Self::List { whose } => output.table(api.list(&whose.path(api).await?, &[]).await?, COLUMNS),
            Self::Create { name, whose, everyone, connection, prefix, shared } => {
                if whose.user.is_none() && whose.tenant.is_none() && !everyone {
                    bail!("say who sees the bucket, with --user, --tenant or --everyone");
                }
                let body = match connection {
                    None => json!({"name": name, "managed": true}),
                    Some(connection) => {
                        let connection = connection::id(api, &connection).await?;
                        json!({"name": name, "connectionId": connection, "prefix": prefix, "shared": shared})
                    }
                };
                output.item(&api.post(&whose.path(api).await?, body).await?, COLUMNS)
            }
            Self::Delete { bucket, whose } => {
                let id = api.resolve("bucket", &whose.path(api).await?, &bucket, &["name"]).await?;
                // A user's list also has the buckets of their tenant and of everyone; this path does not.
                let owner = if whose.user.is_some() { whose.path(api).await? } else { "buckets".to_owned() };
                api.delete(&format!("{owner}/{id}")).await?;
                output.done(&format!("Removed {bucket}. Its objects stay."))
            }
        }
    }
}

impl Whose {
    async fn path(&self, api: &Client) -> Result<String> {
        Ok(match (&self.user, &self.tenant) {
            (Some(user), _) => format!("{}/buckets", user::path(api, user).await?),
            (_, Some(tenant)) => format!("{}/buckets", tenant::path(api, tenant).await?),
            _ => "buckets".to_owned(),
        })
    }
}
