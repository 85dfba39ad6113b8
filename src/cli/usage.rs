//! `postern usage`

use anyhow::Result;
use clap::{Args, Subcommand};
use serde_json::{Value, json};

use super::{
    Client, Output, Run,
    output::{self, Columns},
    tenant, time,
};

const STORED: &Columns =
    &[("Bytes", "/bytes"), ("Objects", "/objects"), ("Listed", "/countedAt"), ("Still listing", "/counting")];
const QUOTAS: &Columns = &[("Quota bytes", "/quotaBytes"), ("Quota objects", "/quotaObjects")];
const COUNTS: &Columns =
    &[("Requests", "/requests"), ("Errors", "/errors"), ("Bytes in", "/bytesIn"), ("Bytes out", "/bytesOut")];

#[derive(Subcommand)]
pub enum Command {
    /// What a tenant stores, and its traffic by user and day
    Show {
        /// An id or a name
        tenant: String,
        #[command(flatten)]
        period: Period,
    },
    /// Everyone's traffic over time and by tenant
    Overview {
        #[arg(long, default_value = "day", value_parser = ["hour", "day"])]
        interval: String,
        #[command(flatten)]
        period: Period,
    },
    /// Count a tenant's storage again by listing it
    Recount {
        /// An id or a name
        tenant: String,
    },
}

#[derive(Args)]
pub struct Period {
    /// A date, a time, or a span before now such as 7d
    #[arg(long, value_parser = time::ago, value_name = "WHEN")]
    from: Option<String>,
    #[arg(long, value_parser = time::ago, value_name = "WHEN")]
    to: Option<String>,
}

impl Run for Command {
    async fn run(self, api: &Client, output: Output) -> Result<()> {
        match self {
            Self::Show { tenant, period } => {
                let usage =
                    period.every_page(api, &format!("{}/usage", tenant::path(api, &tenant).await?)).await?;
                if output.json {
                    return output::print_json(&usage);
                }
                output.item(&usage["stored"], STORED)?;
                output.item(&usage, QUOTAS)?;
                traffic(
                    output,
                    &usage["days"],
                    &[("Day", "/day"), ("User", "/userId"), ("Name", "/userName")],
                )
            }
            Self::Overview { interval, period } => {
                let overview = period.get(api, "usage", ("interval", Some(&interval))).await?;
                if output.json {
                    return output::print_json(&overview);
                }
                traffic(output, &overview["series"], &[("Time", "/time")])?;
                traffic(output, &overview["tenants"], &[("Tenant", "/tenantId"), ("Name", "/name")])
            }
            Self::Recount { tenant } => {
                let path = format!("{}/recount", tenant::path(api, &tenant).await?);
                output.item(&api.post(&path, json!({})).await?, STORED)
            }
        }
    }
}

impl Period {
    async fn get(&self, api: &Client, path: &str, more: (&str, Option<&str>)) -> Result<Value> {
        let query = [("from", self.from.as_deref()), ("to", self.to.as_deref()), more];
        Ok(api.stream(path, &query).await?.json().await?)
    }

    async fn every_page(&self, api: &Client, path: &str) -> Result<Value> {
        let (mut days, mut cursor) = (Vec::new(), Value::Null);
        loop {
            let mut page = self.get(api, path, ("cursor", cursor.as_str())).await?;
            days.extend(page["days"].as_array().cloned().unwrap_or_default());
            cursor = page["nextCursor"].take();
            if cursor.is_null() {
                page["days"] = days.into();
                return Ok(page);
            }
        }
    }
}

fn traffic(output: Output, rows: &Value, names: &Columns<'_>) -> Result<()> {
    output::print("")?;
    output.table(rows.as_array().cloned().unwrap_or_default(), &[names, COUNTS].concat())
}
