//! Sends through Resend's HTTP API.

use std::time::Duration;

use async_trait::async_trait;
use http::{HeaderValue, StatusCode, header};
use lettre::message::Mailbox;
use postern_policy::Secret;
use serde::Deserialize;
use sha2::{Digest, Sha256};
use url::Url;

use super::{MailSettingError, Mailer, Message, Retry, SEND_TIMEOUT, SendError};
use crate::outbound::{self, causes};

const DEFAULT_URL: &str = "https://api.resend.com";
/// Resend takes two requests a second.
const PAUSE: Duration = Duration::from_millis(550);
const MAX_RETRY_AFTER: Duration = Duration::from_hours(1);
const MAX_REPLY_BYTES: usize = 16 << 10;

pub(super) struct Resend {
    client: reqwest::Client,
    url: Url,
    api_key: Secret,
    from: Mailbox,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct Refusal {
    name: String,
    message: String,
}

impl Resend {
    pub fn new(api_key: &Secret, url: Option<&str>, from: Mailbox) -> Result<Self, MailSettingError> {
        let url = emails_url(url.unwrap_or(DEFAULT_URL)).ok_or(MailSettingError::ResendUrl)?;
        let api_key = Secret::new(api_key.expose().trim());
        if api_key.expose().is_empty() || HeaderValue::from_str(api_key.expose()).is_err() {
            return Err(MailSettingError::ResendApiKey);
        }
        let client =
            outbound::client(&url, SEND_TIMEOUT).map_err(|error| MailSettingError::Client(causes(&error)))?;
        Ok(Self { client, url, api_key, from })
    }
}

#[async_trait]
impl Mailer for Resend {
    async fn send(&self, message: &Message) -> Result<(), SendError> {
        let Message { id, to, subject, text, html } = message;
        let body = serde_json::json!({"from": self.from.to_string(), "to": [to], "subject": subject, "text": text, "html": html});
        // The key must change with the body, and the sender can change between attempts.
        let key = format!("{id}-{}", hex::encode(&Sha256::digest(self.from.to_string())[..8]));
        let request = self.client.post(self.url.clone()).bearer_auth(self.api_key.expose());
        let mut response = (request.header("idempotency-key", key).json(&body).send().await)
            .map_err(|error| SendError { cause: causes(&error.without_url()), retry: Retry::WithBackOff })?;
        let status = response.status();
        if status.is_success() {
            return Ok(());
        }
        let wait =
            response.headers().get(header::RETRY_AFTER).and_then(|value| value.to_str().ok()?.parse().ok());
        let mut reply = Vec::new();
        while reply.len() < MAX_REPLY_BYTES
            && let Ok(Some(chunk)) = response.chunk().await
        {
            reply.extend(chunk);
        }
        let Refusal { name, message } = serde_json::from_slice(&reply).unwrap_or_default();
        let cause = format!("Resend answered {} {name} {message}", status.as_u16())
            .replace(self.api_key.expose(), "…");
        Err(SendError {
            cause: cause.trim_end().to_owned(),
            retry: retry(status, &name, wait.map(Duration::from_secs)),
        })
    }

    fn pause(&self) -> Duration {
        PAUSE
    }
}

/// Plain HTTP may be meant for the operator's own relay, but never for Resend itself.
fn emails_url(root: &str) -> Option<Url> {
    let url = Url::parse(&format!("{}/emails", root.trim().trim_end_matches('/'))).ok()?;
    let is_resends = format!(".{}", url.host_str()?.trim_end_matches('.')).ends_with(".resend.com");
    (url.scheme() == "https" || (url.scheme() == "http" && !is_resends)).then_some(url)
}

fn retry(status: StatusCode, name: &str, wait: Option<Duration>) -> Retry {
    let is_passing = match status {
        StatusCode::TOO_MANY_REQUESTS => !name.ends_with("quota_exceeded"),
        StatusCode::CONFLICT => name == "concurrent_idempotent_requests",
        _ => status.is_server_error() || status == StatusCode::REQUEST_TIMEOUT,
    };
    match wait {
        _ if !is_passing => Retry::Never,
        Some(wait) => Retry::After(wait.min(MAX_RETRY_AFTER)),
        None => Retry::WithBackOff,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn resends_own_address_is_taken_only_with_tls() {
        assert!(emails_url(DEFAULT_URL).is_some() && emails_url("http://relay.example/").is_some());
        assert_eq!(emails_url(&DEFAULT_URL.replace("https", "http")), None);
    }
}
