//! Sends one message, through Resend or SMTP.

mod resend;
mod smtp;

use std::{fmt, sync::Arc, time::Duration};

use async_trait::async_trait;
use lettre::message::Mailbox;
use postern_policy::Secret;
use serde::{Deserialize, Serialize};
use uuid::Uuid;

const SEND_TIMEOUT: Duration = Duration::from_secs(30);

/// A checked way to send mail.
#[derive(Clone)]
pub struct Mail(Arc<dyn Mailer>);

#[derive(Debug, thiserror::Error)]
pub enum MailSettingError {
    #[error("expected a sender such as postern@example.com or \"Postern <postern@example.com>\"")]
    From,
    #[error("expected an address such as https://api.resend.com; http:// is only for a relay of your own")]
    ResendUrl,
    #[error("a Resend API key is one word that starts with re_")]
    ResendApiKey,
    #[error(
        "expected smtps://user:password@host or smtp://host:port, with special characters percent-encoded"
    )]
    SmtpUrl,
    #[error("the only parameter is one of tls=required (STARTTLS), tls=opportunistic and tls=off")]
    SmtpParameter,
    #[error("the HTTPS client for Resend did not start: {0}")]
    Client(String),
}

#[derive(Serialize, Deserialize)]
pub struct Message {
    /// The same for every attempt, so that the receiving side can drop repeats.
    pub id: Uuid,
    pub to: String,
    pub subject: String,
    pub text: String,
    pub html: String,
}

#[async_trait]
trait Mailer: Send + Sync {
    async fn send(&self, message: &Message) -> Result<(), SendError>;

    /// The least time between two messages.
    fn pause(&self) -> Duration {
        Duration::ZERO
    }
}

#[derive(Debug)]
pub struct SendError {
    pub cause: String,
    pub retry: Retry,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Retry {
    Never,
    WithBackOff,
    /// The service wants no mail at all until then.
    After(Duration),
}

impl Mail {
    /// `url` is the API's root; Resend's own unless given.
    pub fn resend(api_key: &Secret, url: Option<&str>, from: &str) -> Result<Self, MailSettingError> {
        Ok(Self(Arc::new(resend::Resend::new(api_key, url, sender(from)?)?)))
    }

    pub fn smtp(url: &Secret, from: &str) -> Result<Self, MailSettingError> {
        Ok(Self(Arc::new(smtp::Smtp::new(url, sender(from)?)?)))
    }

    pub(crate) async fn send(&self, message: &Message) -> Result<(), SendError> {
        self.0.send(message).await
    }

    pub(crate) fn pause(&self) -> Duration {
        self.0.pause()
    }
}

impl fmt::Debug for Mail {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("Mail(..)")
    }
}

fn sender(from: &str) -> Result<Mailbox, MailSettingError> {
    from.trim().parse().map_err(|_| MailSettingError::From)
}
