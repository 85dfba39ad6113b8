//! Follows a task or an export's run to its end.

use std::{
    io::{IsTerminal, stderr},
    time::Duration,
};

use anyhow::Result;
use serde_json::Value;
use tokio::time::{Instant, sleep};

use super::{
    Client,
    client::{Unavailable, text},
    printable,
};

const POLL: Duration = Duration::from_millis(250);
/// The work survives a restart of the server, so waiting for it does too.
const LONGEST_OUTAGE: Duration = Duration::from_mins(1);

/// Reads `work` again from the list at `path` until it has finished. Its news goes to standard error.
pub async fn until_finished(
    api: &Client,
    path: &str,
    mut work: Value,
    progress: fn(&Value) -> String,
) -> Result<Value> {
    let path = format!("{path}/{}", text(&work, "id"));
    // A log wants fewer lines than someone who watches.
    let interval = Duration::from_secs(if stderr().is_terminal() { 1 } else { 5 });
    let (mut shown, mut shown_at, mut read_at) = (String::new(), None::<Instant>, Instant::now());
    while work["finishedAt"].is_null() {
        if shown_at.is_none_or(|at| at.elapsed() >= interval) {
            let news = news(api, &work, progress).await;
            if news != shown {
                eprintln!("{}", printable(&news));
            }
            (shown, shown_at) = (news, Some(Instant::now()));
        }
        sleep(POLL).await;
        match api.get(&path).await {
            Ok(fresh) => (work, read_at) = (fresh, Instant::now()),
            Err(error) if error.is::<Unavailable>() && read_at.elapsed() < LONGEST_OUTAGE => {}
            Err(error) => return Err(error),
        }
    }
    Ok(work)
}

async fn news(api: &Client, work: &Value, progress: fn(&Value) -> String) -> String {
    if api.get("jobs").await.is_ok_and(|jobs| jobs["paused"] == true) {
        return "paused: background work waits for `postern resume`".to_owned();
    }
    match work["error"].as_str().filter(|_| work["status"] == "queued") {
        Some(error) => format!("to be tried again: {error}"),
        None => format!("{}: {}", text(work, "status"), progress(work)),
    }
}
