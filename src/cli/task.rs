//! `postern task`, `postern pause` and `postern resume`, and `--wait` for commands that start a task.

use anyhow::{Context, Result, bail};
use clap::{Args, Subcommand};
use serde_json::{Value, json};

use super::{Client, Output, Run, client::text, output::Columns, printable, waiting};

const COLUMNS: &Columns = &[
    ("Id", "/id"),
    ("Kind", "/kind"),
    ("Status", "/status"),
    ("Queued", "/queuedAt"),
    ("Finished", "/finishedAt"),
    ("Progress", "/progress"),
];
const MORE_FIELDS: &Columns =
    &[("Tenant", "/tenantId"), ("Attempts", "/attempts"), ("Result", "/result"), ("Error", "/error")];

#[derive(Subcommand)]
pub enum Command {
    /// List tasks, newest first
    List {
        #[arg(long, value_parser = ["queued", "running", "succeeded", "failed"])]
        status: Option<String>,
        /// Only those about this tenant: an id or a name
        #[arg(long)]
        tenant: Option<String>,
        #[arg(long, default_value_t = 100)]
        limit: usize,
    },
    /// Show one task
    Show { id: String },
    /// Follow a task's progress to its end, and fail if it does
    Wait { id: String },
}

/// Flatten it into a command that starts a task, and hand the API's reply to [`Wait::report`].
#[derive(Args)]
pub struct Wait {
    /// Follow the task's progress to its end, and fail if it does
    #[arg(long)]
    wait: bool,
}

impl Run for Command {
    async fn run(self, api: &Client, output: Output) -> Result<()> {
        match self {
            Self::List { status, tenant, limit } => {
                let tenant = api.optional_tenant_id(tenant.as_deref()).await?;
                let filter = [("status", status.as_deref()), ("tenantId", tenant.as_deref())];
                let tasks = api.list_up_to("tasks", &filter, limit).await?;
                output.table(tasks.into_iter().map(|task| describe(task, output)).collect(), COLUMNS)
            }
            Self::Show { id } => Wait { wait: false }.report(api, output, find(api, &id).await?).await,
            Self::Wait { id } => Wait { wait: true }.report(api, output, find(api, &id).await?).await,
        }
    }
}

impl Wait {
    pub async fn report(&self, api: &Client, output: Output, mut task: Value) -> Result<()> {
        if self.wait {
            task = waiting::until_finished(api, "tasks", task, progress).await?;
        }
        output.item(&describe(task.clone(), output), &[COLUMNS, MORE_FIELDS].concat())?;
        if self.wait && task["status"] == "failed" {
            bail!("the task failed: {}", printable(text(&task, "error")));
        }
        Ok(())
    }
}

pub async fn pause(api: &Client, output: Output, paused: bool) -> Result<()> {
    let jobs = api.patch("jobs", json!({"paused": paused})).await?;
    let words = if paused {
        "Tasks, exports, retention, mail and archiving are paused until `postern resume`."
    } else {
        "Background work is running."
    };
    output.either(&jobs, words)
}

async fn find(api: &Client, id: &str) -> Result<Value> {
    let id = (id.trim().parse::<uuid::Uuid>().ok())
        .with_context(|| format!("{id:?} is not a task's id; `postern task list` shows them"))?;
    api.get(&format!("tasks/{id}")).await
}

fn describe(mut task: Value, output: Output) -> Value {
    if !output.json {
        task["progress"] = progress(&task).into();
    }
    task
}

fn progress(task: &Value) -> String {
    let counters = task["progress"].as_object().into_iter().flatten();
    let counters: Vec<_> = counters.map(|(name, count)| format!("{name} {count}")).collect();
    if counters.is_empty() { "-".to_owned() } else { counters.join(", ") }
}
