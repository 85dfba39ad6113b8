//! `postern retention`

use anyhow::{Result, bail};
use clap::{Args, Subcommand};
use serde_json::{Value, json};

use super::{
    Client, Output, Run,
    client::text,
    output::{self, Columns, printable},
    time, user,
};

const RULE_COLUMNS: &Columns = &[
    ("Id", "/id"),
    ("Prefix", "/prefix"),
    ("Enabled", "/enabled"),
    ("Expire after days", "/expireAfterDays"),
    ("Abort uploads after days", "/abortUploadsAfterDays"),
];

const DUE_COLUMNS: &Columns =
    &[("Key", "/key"), ("Kind", "/kind"), ("Size", "/size"), ("Due", "/dueAt"), ("Rule", "/ruleId")];

#[derive(Subcommand)]
pub enum Command {
    /// Show a bucket's rules and its last sweep
    Show(Which),
    /// Add a rule, or replace the one with this id
    #[command(mut_group("Ages", |ages| ages.required(true)))]
    Set {
        #[command(flatten)]
        which: Which,
        /// The rule's id [default: rule-1 and so on]
        #[arg(long)]
        id: Option<String>,
        /// How keys start [default: the whole bucket]
        #[arg(long)]
        prefix: Option<String>,
        #[command(flatten)]
        ages: Ages,
        /// Keep the rule, but do not carry it out
        #[arg(long)]
        disabled: bool,
    },
    /// Remove a rule, or all of them
    Remove {
        #[command(flatten)]
        which: Which,
        /// The rule's id
        #[arg(long, required_unless_present = "all")]
        id: Option<String>,
        #[arg(long, conflicts_with = "id")]
        all: bool,
    },
    /// Show what the rules in force, or the rule given here, would delete
    Preview {
        #[command(flatten)]
        which: Which,
        /// How keys start, for the rule given here
        #[arg(long, requires = "Ages")]
        prefix: Option<String>,
        #[command(flatten)]
        ages: Ages,
        /// Look ahead to a date, a time, or by a span such as 30d
        #[arg(long, value_parser = time::ahead, value_name = "WHEN")]
        at: Option<String>,
    },
}

#[derive(Args)]
pub struct Which {
    /// An id or a name
    bucket: String,
    /// The user who sees the bucket, and as whom its objects are deleted
    #[arg(long)]
    user: String,
}

#[derive(Args)]
pub struct Ages {
    /// Delete objects this many days after they were written
    #[arg(long, value_name = "DAYS")]
    expire_after: Option<u32>,
    /// Abort multipart uploads this many days after they began
    #[arg(long, value_name = "DAYS")]
    abort_uploads_after: Option<u32>,
}

impl Run for Command {
    async fn run(self, api: &Client, output: Output) -> Result<()> {
        let retention = match self {
            Self::Show(which) => api.get(&which.path(api).await?).await?,
            Self::Set { which, id, prefix, ages, disabled } => {
                let path = which.path(api).await?;
                let (mut rules, mut rule) = (rules_of(&api.get(&path).await?), ages.rule(prefix));
                (rule["id"], rule["enabled"]) = (id.into(), (!disabled).into());
                match rules.iter_mut().find(|other| other["id"] == rule["id"]) {
                    Some(same) => *same = rule,
                    None => rules.push(rule),
                }
                api.put(&path, json!({"rules": rules})).await?
            }
            Self::Remove { which, id, .. } => {
                let path = which.path(api).await?;
                let mut rules = rules_of(&api.get(&path).await?);
                if let Some(id) = id.as_ref().filter(|id| rules.iter().all(|rule| rule["id"] != **id)) {
                    bail!("there is no rule {id:?}; `postern retention show` lists them");
                }
                rules.retain(|rule| id.as_ref().is_some_and(|id| rule["id"] != *id));
                api.put(&path, json!({"rules": rules})).await?
            }
            Self::Preview { which, prefix, ages, at } => {
                let rules = ages.expire_after.or(ages.abort_uploads_after).map(|_| [ages.rule(prefix)]);
                let path = format!("{}/preview", which.path(api).await?);
                return print_preview(output, &api.post(&path, json!({"rules": rules, "at": at})).await?);
            }
        };
        print_retention(output, &retention)
    }
}

fn rules_of(retention: &Value) -> Vec<Value> {
    retention["rules"].as_array().cloned().unwrap_or_default()
}

fn print_retention(output: Output, retention: &Value) -> Result<()> {
    if output.json {
        return output::print_json(retention);
    }
    match (rules_of(retention), &retention["defaultRule"]) {
        (rules, _) if !rules.is_empty() => output.table(rules, RULE_COLUMNS)?,
        (_, Value::Null) => return output::print("No rules: nothing expires."),
        (_, default) => {
            output::print("No rules of its own, so the operator's default applies.")?;
            output.table(vec![default.clone()], RULE_COLUMNS)?;
        }
    }
    let sweep = &retention["lastSweep"];
    if sweep.is_null() {
        return Ok(());
    }
    let (day, objects, uploads) =
        (text(sweep, "at").get(..10), &sweep["objectsDeleted"], &sweep["uploadsAborted"]);
    let (day, error) = (day.unwrap_or_default(), printable(text(sweep, "error")));
    output::print(
        format!("\nLast sweep, {day}: {objects} objects deleted, {uploads} uploads aborted. {error}")
            .trim_end(),
    )
}

fn print_preview(output: Output, preview: &Value) -> Result<()> {
    let items = preview["items"].as_array().cloned().unwrap_or_default();
    if !output.json && !items.is_empty() {
        output.table(items, DUE_COLUMNS)?;
    }
    let [objects, bytes, uploads] = ["objects", "bytes", "uploads"].map(|field| &preview[field]);
    let lead = if preview["complete"] == true { "Due" } else { "Due in the part that could be read in time" };
    output.either(
        preview,
        &format!("{lead}: {objects} objects ({bytes} bytes) and {uploads} uploads. Nothing was deleted."),
    )
}

impl Which {
    async fn path(&self, api: &Client) -> Result<String> {
        let buckets = format!("{}/buckets", user::path(api, &self.user).await?);
        Ok(format!("{buckets}/{}/retention", api.resolve("bucket", &buckets, &self.bucket, &["name"]).await?))
    }
}

impl Ages {
    fn rule(&self, prefix: Option<String>) -> Value {
        json!({"prefix": prefix, "expireAfterDays": self.expire_after, "abortUploadsAfterDays": self.abort_uploads_after})
    }
}
