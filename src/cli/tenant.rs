//! `postern tenant`

use anyhow::Result;
use clap::{Args, Subcommand};
use serde_json::{Value, json};

use super::{Client, Output, Run, output::Columns, volume::Erasure};

const COLUMNS: &Columns = &[
    ("Id", "/id"),
    ("Name", "/name"),
    ("Users", "/userCount"),
    ("Quota bytes", "/quotaBytes"),
    ("Quota objects", "/quotaObjects"),
    ("Requests/s", "/requestsPerSecond"),
    ("Bytes/s", "/bytesPerSecond"),
    ("Created", "/createdAt"),
];

/// Wherever a tenant is asked for, give an id or a name.
#[derive(Subcommand)]
pub enum Command {
    /// List tenants
    List,
    /// Show one tenant
    Show { tenant: String },
    /// Create a tenant, for several users to join
    Create { name: String },
    /// Change a tenant's name
    Rename { tenant: String, name: String },
    /// Set quotas and rates: a number, a size such as 10GiB, or `none`
    Limit {
        tenant: String,
        #[command(flatten)]
        limits: Limits,
    },
    /// Delete a tenant that has no users; its objects stay
    Delete { tenant: String },
    /// Erase a tenant: its users, keys and rules, and its objects in the operator's storage
    Erase {
        tenant: String,
        #[command(flatten)]
        erasure: Erasure,
    },
}

#[derive(Args)]
#[group(required = true, multiple = true)]
pub struct Limits {
    #[arg(long, value_parser = limit, value_name = "SIZE")]
    quota_bytes: Option<Value>,
    #[arg(long, value_parser = limit, value_name = "COUNT")]
    quota_objects: Option<Value>,
    #[arg(long, value_parser = limit, value_name = "COUNT")]
    requests_per_second: Option<Value>,
    #[arg(long, value_parser = limit, value_name = "SIZE")]
    bytes_per_second: Option<Value>,
}

impl Run for Command {
    async fn run(self, api: &Client, output: Output) -> Result<()> {
        let tenant = match self {
            Self::List => return output.table(api.list("tenants", &[]).await?, COLUMNS),
            Self::Show { tenant } => api.get(&path(api, &tenant).await?).await?,
            Self::Create { name } => api.post("tenants", json!({"name": name})).await?,
            Self::Rename { tenant, name } => {
                api.patch(&path(api, &tenant).await?, json!({"name": name})).await?
            }
            Self::Limit { tenant, limits } => {
                api.patch(&path(api, &tenant).await?, limits.into_change()).await?
            }
            Self::Erase { tenant, erasure } => {
                return erasure.run(api, output, &path(api, &tenant).await?).await;
            }
            Self::Delete { tenant } => {
                api.delete(&path(api, &tenant).await?).await?;
                return output.done(&format!("Deleted {tenant}. Its objects and audit records stay."));
            }
        };
        output.item(&tenant, COLUMNS)
    }
}

impl Limits {
    fn into_change(self) -> Value {
        let fields = [
            ("quotaBytes", self.quota_bytes),
            ("quotaObjects", self.quota_objects),
            ("requestsPerSecond", self.requests_per_second),
            ("bytesPerSecond", self.bytes_per_second),
        ];
        fields.into_iter().filter_map(|(field, value)| Some((field, value?))).collect()
    }
}

pub async fn path(api: &Client, tenant: &str) -> Result<String> {
    Ok(format!("tenants/{}", api.tenant_id(tenant).await?))
}

fn limit(text: &str) -> Result<Value, &'static str> {
    let text = text.trim().to_ascii_lowercase();
    if text == "none" {
        return Ok(Value::Null);
    }
    crate::config::Size::read(&text)
        .map(|size| Value::from(size.0))
        .ok_or("expected a whole number, a size such as 10GiB or 500MB, or `none`")
}
