//! `postern audit`

use std::{
    io::{self, Write},
    path::PathBuf,
};

use anyhow::{Context, Result, bail};
use clap::{Args, Subcommand};
use postern_storage::audit::Verification;
use serde_json::Value;

use super::{
    Client, Output, ServerOptions,
    client::text,
    output::{Columns, printable},
    stored_audit, time,
};

const COLUMNS: &Columns = &[
    ("Time", "/time"),
    ("User", "/who"),
    ("Action", "/action"),
    ("Outcome", "/outcome"),
    ("Status", "/status"),
    ("Bucket", "/bucket"),
    ("Key", "/key"),
    ("Detail", "/detail"),
];

#[derive(Subcommand)]
pub enum Command {
    /// Show records, newest first
    List {
        #[command(flatten)]
        filter: Filter,
        /// How many at most
        #[arg(long, default_value_t = 50)]
        limit: usize,
    },
    /// Write all matching records to standard output
    Export {
        #[command(flatten)]
        filter: Filter,
        #[arg(long, default_value = "jsonl", value_parser = ["jsonl", "csv"])]
        format: String,
    },
    /// Check the hash chain; exits with 1 if a record was edited, removed or reordered
    Verify {
        /// Check this folder of archived segments instead of the log
        #[arg(long, value_name = "FOLDER")]
        archive: Option<PathBuf>,
    },
    /// Write the records in a folder of archived segments as JSON Lines, oldest first
    Read { folder: PathBuf },
}

#[derive(Args)]
pub struct Filter {
    /// Who acted: an id, an email or a name
    #[arg(long)]
    user: Option<String>,
    #[arg(long)]
    tenant: Option<String>,
    #[arg(long)]
    bucket: Option<String>,
    #[arg(long, value_parser = ["upload", "download", "delete", "list", "auth", "admin", "other"])]
    operation: Option<String>,
    /// The exact action, such as PutObject
    #[arg(long)]
    action: Option<String>,
    #[arg(long, value_parser = ["ok", "denied", "failed"])]
    outcome: Option<String>,
    /// A date, a time, or a span before now such as 2h
    #[arg(long, value_parser = time::ago, value_name = "WHEN")]
    from: Option<String>,
    /// Likewise; a date counts to its end
    #[arg(long, value_parser = time::ago, value_name = "WHEN")]
    to: Option<String>,
    /// The id in an error reply
    #[arg(long, value_name = "ID")]
    request_id: Option<String>,
}

impl Command {
    pub async fn run(self, server: &ServerOptions, output: Output) -> Result<()> {
        match self {
            Self::List { filter, limit } => {
                let api = &server.connect()?;
                let mut records =
                    api.list_up_to("audit-logs", &filter.resolved(api).await?.query(), limit).await?;
                for record in records.iter_mut().filter(|_| !output.json) {
                    let field = if record["userEmail"].is_null() { "userId" } else { "userEmail" };
                    record["who"] = record[field].clone();
                }
                output.table(records, COLUMNS)
            }
            Self::Export { filter, format } => {
                let api = &server.connect()?;
                let filter = filter.resolved(api).await?;
                let query = [&filter.query()[..], &[("format", Some(&format))]].concat();
                let mut reply = api.stream("audit-logs/export", &query).await?;
                while let Some(chunk) = reply.chunk().await.context("the export was cut off")? {
                    io::stdout().write_all(&chunk)?;
                }
                Ok(())
            }
            Self::Verify { archive: None } => report(&verify(server).await?, output),
            Self::Verify { archive: Some(folder) } => report(
                &as_reply(stored_audit::verify_archive(&server.flags().load()?, &folder).await?)?,
                output,
            ),
            Self::Read { folder } => stored_audit::print_archive(&server.flags().load()?, &folder).await,
        }
    }
}

/// Asks the server, and reads the log directly if none answers.
async fn verify(server: &ServerOptions) -> Result<Value> {
    match async { server.connect()?.get("audit-logs/verify").await }.await {
        Ok(reply) => Ok(reply),
        Err(error) => as_reply(stored_audit::verify_log(&server.flags().load()?).await?.ok_or(error)?),
    }
}

fn as_reply(verification: Verification) -> Result<Value> {
    let mut reply = serde_json::to_value(&verification)?;
    reply["intact"] = verification.is_intact().into();
    Ok(reply)
}

impl Filter {
    async fn resolved(mut self, api: &Client) -> Result<Self> {
        if let Some(user) = &self.user {
            self.user = Some(api.user_id(user).await?);
        }
        self.tenant = api.optional_tenant_id(self.tenant.as_deref()).await?;
        Ok(self)
    }

    fn query(&self) -> [(&str, Option<&str>); 9] {
        [
            ("user", &self.user),
            ("tenant", &self.tenant),
            ("bucket", &self.bucket),
            ("operation", &self.operation),
            ("action", &self.action),
            ("outcome", &self.outcome),
            ("from", &self.from),
            ("to", &self.to),
            ("requestId", &self.request_id),
        ]
        .map(|(name, value)| (name, value.as_deref()))
    }
}

fn report(verification: &Value, output: Output) -> Result<()> {
    let each = |field: &str| verification[field].as_array().into_iter().flatten();
    let mut lines: Vec<_> = each("problems").filter_map(Value::as_str).map(printable).collect();
    let intact = lines.is_empty();
    if intact {
        lines.push(format!("The audit log is intact: {} records.", verification["records"]));
    }
    for chain in each("chains") {
        let name = chain["node"].as_str().map(|node| format!(" of node {node}")).unwrap_or_default();
        lines.push(format!("Head{name} before record {}: {}", chain["nextSequence"], text(chain, "head")));
    }
    output.either(verification, &lines.join("\n"))?;
    if !intact {
        bail!("the audit log is not intact");
    }
    Ok(())
}
