//! `postern export`

use anyhow::{Result, bail};
use clap::{Args, Subcommand};
use serde_json::{Value, json};

use super::{
    Client, Output, Run,
    client::text,
    output::{Columns, printable},
    user, waiting,
};

const COLUMNS: &Columns = &[
    ("Id", "/id"),
    ("Name", "/name"),
    ("From", "/from"),
    ("To", "/to"),
    ("Compression", "/compression"),
    ("Schedule", "/description"),
    ("Paused", "/paused"),
    ("Next run", "/nextRuns/0/inWords"),
    ("Last run", "/lastRun/status"),
];
const MORE_FIELDS: &Columns =
    &[("Last error", "/lastRun/error"), ("Cron", "/cron"), ("Later runs", "/laterRuns")];

const RUN_COLUMNS: &Columns = &[
    ("Id", "/id"),
    ("Run", "/number"),
    ("Status", "/status"),
    ("Trigger", "/trigger"),
    ("Started", "/startedAt"),
    ("Finished", "/finishedAt"),
    ("Progress", "/progress"),
    ("Error", "/error"),
];

#[derive(Subcommand)]
pub enum Command {
    /// List a user's exports
    List {
        /// The owner's id, email or name
        #[arg(long)]
        user: String,
    },
    /// Show an export and its next runs
    Show(Which),
    /// Create an export
    #[command(mut_arg("from", |from| from.required(true)), mut_arg("to", |to| to.required(true)))]
    Create {
        name: String,
        /// The owner's id, email or name
        #[arg(long)]
        user: String,
        #[command(flatten)]
        options: Options,
    },
    /// Change an export
    Edit {
        #[command(flatten)]
        which: Which,
        /// A new name
        #[arg(long)]
        name: Option<String>,
        #[command(flatten)]
        options: Options,
    },
    /// Stop the schedule; it can still be run on demand
    Pause(Which),
    /// Take the schedule up again, from now
    Resume(Which),
    /// Remove an export and its history; what it delivered stays
    Remove(Which),
    /// Run an export now
    Run {
        #[command(flatten)]
        which: Which,
        /// Show progress until the run ends, and exit with 1 if it fails
        #[arg(long)]
        wait: bool,
    },
    /// List an export's runs, newest first
    History {
        #[command(flatten)]
        which: Which,
        #[arg(long, default_value_t = 20)]
        limit: usize,
    },
    /// Print a 30-minute link to what a run delivered
    Download {
        #[command(flatten)]
        which: Which,
        /// The run's number [default: the latest that delivered something]
        #[arg(long, value_name = "NUMBER")]
        run: Option<u64>,
    },
}

#[derive(Args)]
pub struct Which {
    /// An id or a name
    export: String,
    /// The owner's id, email or name
    #[arg(long)]
    user: String,
}

#[derive(Args)]
pub struct Options {
    /// The source
    #[arg(long, value_name = "BUCKET[/FOLDER]")]
    from: Option<String>,
    /// The destination
    #[arg(long, value_name = "BUCKET[/FOLDER]")]
    to: Option<String>,
    /// When it runs, as in "30 2 * * MON-FRI" or @daily; "" is on demand only
    #[arg(long)]
    cron: Option<String>,
    /// The schedule's IANA time zone, as in Europe/Berlin; a new export's is UTC
    #[arg(long, value_name = "ZONE")]
    time_zone: Option<String>,
    #[arg(long, value_parser = ["none", "gzip"])]
    compression: Option<String>,
}

impl Run for Command {
    async fn run(self, api: &Client, output: Output) -> Result<()> {
        let export = match self {
            Self::List { user } => {
                let exports = api.list(&format!("{}/exports", user::path(api, &user).await?), &[]).await?;
                return output.table(exports.into_iter().map(|it| describe(it, output)).collect(), COLUMNS);
            }
            Self::Show(which) => api.get(&which.paths(api).await?.1).await?,
            Self::Create { name, user, options } => {
                let owner = user::path(api, &user).await?;
                api.post(&format!("{owner}/exports"), options.body(api, &owner, Some(name)).await?).await?
            }
            Self::Edit { which, name, options } => {
                let (owner, path) = which.paths(api).await?;
                api.patch(&path, options.body(api, &owner, name).await?).await?
            }
            Self::Pause(which) => api.patch(&which.paths(api).await?.1, json!({"paused": true})).await?,
            Self::Resume(which) => api.patch(&which.paths(api).await?.1, json!({"paused": false})).await?,
            Self::Remove(which) => {
                api.delete(&which.paths(api).await?.1).await?;
                return output.done(&format!("Removed {}. What it delivered stays.", which.export));
            }
            Self::Run { which, wait } => return run_now(api, output, &which, wait).await,
            Self::History { which, limit } => {
                let runs = api.list_up_to(&format!("{}/runs", which.paths(api).await?.1), &[], limit).await?;
                return output
                    .table(runs.into_iter().map(|run| with_progress(run, output)).collect(), RUN_COLUMNS);
            }
            Self::Download { which, run } => return download(api, output, &which, run).await,
        };
        output.item(&describe(export, output), &[COLUMNS, MORE_FIELDS].concat())
    }
}

async fn run_now(api: &Client, output: Output, which: &Which, wait: bool) -> Result<()> {
    let (owner, path) = which.paths(api).await?;
    let mut run = api.post(&format!("{path}/runs"), json!({})).await?;
    if wait {
        run = waiting::until_finished(api, &format!("{owner}/runs"), run, progress).await?;
    }
    output.item(&with_progress(run.clone(), output), RUN_COLUMNS)?;
    if run["status"] == "failed" {
        bail!("the run failed: {}", printable(text(&run, "error")));
    }
    Ok(())
}

async fn download(api: &Client, output: Output, which: &Which, number: Option<u64>) -> Result<()> {
    let (owner, path) = which.paths(api).await?;
    let runs = api.list(&format!("{path}/runs"), &[]).await?;
    let is_wanted =
        |run: &&Value| number.map_or(run["downloadable"] == true, |number| run["number"] == number);
    let Some(run) = runs.iter().find(is_wanted) else {
        bail!("there is no such run with files to download; `postern export history` shows the runs");
    };
    let link = api.get(&format!("{owner}/runs/{}/download", text(run, "id"))).await?;
    output.either(&link, text(&link, "downloadUrl"))
}

/// Adds the fields that only a table has.
fn describe(mut export: Value, output: Output) -> Value {
    if !output.json {
        let place = |place: &Value| {
            format!("{}/{}", place["bucketName"].as_str().unwrap_or("(removed)"), text(place, "prefix"))
        };
        let later =
            export["nextRuns"].as_array().into_iter().flatten().skip(1).map(|run| text(run, "inWords"));
        export["laterRuns"] = later.collect::<Vec<_>>().join("; ").into();
        export["from"] = place(&export["source"]).into();
        export["to"] = place(&export["destination"]).into();
    }
    export
}

fn with_progress(mut run: Value, output: Output) -> Value {
    if !output.json {
        run["progress"] = progress(&run).into();
    }
    run
}

fn progress(run: &Value) -> String {
    let [files, all_files, bytes, all_bytes] =
        ["filesCopied", "filesTotal", "bytesCopied", "bytesTotal"].map(|field| &run[field]);
    if all_files.is_null() {
        "-".to_owned()
    } else {
        format!("{files}/{all_files} files, {bytes}/{all_bytes} bytes")
    }
}

impl Which {
    /// The owner's, and the export's.
    async fn paths(&self, api: &Client) -> Result<(String, String)> {
        let owner = user::path(api, &self.user).await?;
        let id = api.resolve("export", &format!("{owner}/exports"), &self.export, &["name"]).await?;
        let path = format!("{owner}/exports/{id}");
        Ok((owner, path))
    }
}

impl Options {
    /// Only what was given, so that an edit leaves the rest alone.
    async fn body(self, api: &Client, owner: &str, name: Option<String>) -> Result<Value> {
        let plain = [
            ("name", name),
            ("cron", self.cron),
            ("timeZone", self.time_zone),
            ("compression", self.compression),
        ];
        let mut body: Value = plain.into_iter().filter_map(|(field, value)| Some((field, value?))).collect();
        for (field, place) in [("source", self.from), ("destination", self.to)] {
            let Some(place) = place else { continue };
            let place = place.trim().trim_start_matches("s3://");
            let (bucket, prefix) = place.split_once('/').unwrap_or((place, ""));
            let id = api.resolve("bucket", &format!("{owner}/buckets"), bucket, &["name"]).await?;
            body[field] = json!({"bucketId": id, "prefix": prefix});
        }
        Ok(body)
    }
}
