//! Copies audit records, as they are committed, to standard output or a webhook.

use std::{
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    time::Duration,
};

use bytes::Bytes;
use futures::FutureExt;
use http::{HeaderValue, header::CONTENT_TYPE};
use postern_policy::Secret;
use postern_storage::audit::{AuditLog, Followed, Follower, MAX_PAGE};
use reqwest::{Client, Url};
use tokio::{io::AsyncWriteExt, time::sleep};

use crate::outbound;

const SEND_TIMEOUT: Duration = Duration::from_secs(15);
const FIRST_PAUSE: Duration = Duration::from_millis(250);
const LONGEST_PAUSE: Duration = Duration::from_secs(30);

/// Where records go, as JSON Lines.
pub enum Destination {
    Stdout,
    Webhook(Webhook),
}

pub struct Webhook {
    client: Client,
    url: Url,
    token: Option<Secret>,
}

#[derive(Debug, thiserror::Error)]
pub enum WebhookError {
    #[error("POSTERN_AUDIT_WEBHOOK_URL: expected an http:// or https:// address")]
    Url,
    #[error("POSTERN_AUDIT_WEBHOOK_TOKEN: expected one line of ASCII")]
    Token,
    #[error("the HTTP client for the audit webhook did not start")]
    Client(#[from] reqwest::Error),
}

#[derive(Debug)]
pub struct StreamCounts {
    pub(crate) name: &'static str,
    pub(crate) sent: AtomicU64,
    pub(crate) missed: AtomicU64,
}

pub struct AuditStream {
    destination: Destination,
    follower: Follower,
    counts: Arc<StreamCounts>,
}

impl Webhook {
    pub fn new(url: &Secret, token: Option<Secret>) -> Result<Self, WebhookError> {
        let url = Url::parse(url.expose()).ok().filter(|url| matches!(url.scheme(), "http" | "https"));
        if token.as_ref().is_some_and(|token| HeaderValue::from_str(token.expose()).is_err()) {
            return Err(WebhookError::Token);
        }
        let url = url.ok_or(WebhookError::Url)?;
        Ok(Self { client: outbound::client(&url, SEND_TIMEOUT)?, url, token })
    }

    async fn post(&self, lines: Bytes) -> Result<(), String> {
        let mut request =
            self.client.post(self.url.clone()).header(CONTENT_TYPE, "application/x-ndjson").body(lines);
        if let Some(token) = &self.token {
            request = request.bearer_auth(token.expose());
        }
        // A webhook's address is often its password.
        let reply = request.send().await.map_err(|error| outbound::causes(&error.without_url()))?;
        reply.status().is_success().then_some(()).ok_or_else(|| format!("it answered {}", reply.status()))
    }
}

impl AuditStream {
    /// Takes the records that are committed from now on.
    pub fn new(log: &AuditLog, destination: Destination) -> Self {
        let name = if matches!(destination, Destination::Stdout) { "stdout" } else { "webhook" };
        let counts = Arc::new(StreamCounts { name, sent: 0.into(), missed: 0.into() });
        Self { destination, follower: log.follow(), counts }
    }

    pub fn counts(&self) -> Arc<StreamCounts> {
        self.counts.clone()
    }

    /// Ends when the log has shut down and everything is delivered.
    pub async fn run(mut self) {
        while let Some(Followed { records, missed }) = self.next_batch().await {
            if missed > 0 {
                self.counts.missed.fetch_add(missed, Relaxed);
                tracing::warn!(
                    stream = self.counts.name,
                    missed,
                    "an audit stream fell behind; the log has the records"
                );
            }
            let lines = records.iter().filter_map(|record| serde_json::to_string(record).ok());
            self.deliver(lines.map(|line| line + "\n").collect::<String>().into()).await;
            self.counts.sent.fetch_add(records.len() as u64, Relaxed);
        }
    }

    /// Joins what has piled up, so that a distant receiver keeps pace with many small commits.
    async fn next_batch(&mut self) -> Option<Followed> {
        let mut batch = self.follower.next().await?;
        while batch.records.len() < MAX_PAGE
            && let Some(Some(more)) = self.follower.next().now_or_never()
        {
            batch.records.extend(more.records);
            batch.missed += more.missed;
        }
        Some(batch)
    }

    async fn deliver(&self, lines: Bytes) {
        let mut pause = FIRST_PAUSE;
        while let Err(cause) = self.destination.take(lines.clone()).await {
            tracing::warn!(stream = self.counts.name, cause, retry_in = ?pause, "audit records were not delivered");
            sleep(pause).await;
            pause = (pause * 2).min(LONGEST_PAUSE);
        }
    }
}

impl Destination {
    async fn take(&self, lines: Bytes) -> Result<(), String> {
        match self {
            Self::Webhook(webhook) => webhook.post(lines).await,
            Self::Stdout => {
                let mut stdout = tokio::io::stdout();
                let written = stdout.write_all(&lines).await;
                written.and(stdout.flush().await).map_err(|error| error.to_string())
            }
        }
    }
}
