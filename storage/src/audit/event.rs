//! What is recorded: a borrowed [`Event`] on the way in, an owned [`Record`] on the way out.

use std::{fmt, net::IpAddr, str::FromStr, time::Duration};

use postern_policy::{BucketId, ConnectionId, TenantId, Timestamp, UserId};
use serde::{Deserialize, Serialize};

use super::RequestId;

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("must be one of {}", .0.join(", "))]
pub struct UnknownName(&'static [&'static str]);

/// A variant's position is stored, so new ones go last.
macro_rules! named_enum {
    ($(#[$doc:meta])* $name:ident { $($variant:ident = $text:literal),+ }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
        pub enum $name {
            $(#[serde(rename = $text)] $variant),+
        }

        impl $name {
            pub const ALL: &[Self] = &[$(Self::$variant),+];
            const NAMES: &[&str] = &[$($text),+];

            pub fn as_str(self) -> &'static str {
                Self::NAMES[self as usize]
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
                formatter.write_str(self.as_str())
            }
        }

        impl FromStr for $name {
            type Err = UnknownName;

            fn from_str(text: &str) -> Result<Self, Self::Err> {
                let named = Self::ALL.iter().find(|each| each.as_str().eq_ignore_ascii_case(text.trim()));
                named.copied().ok_or(UnknownName(Self::NAMES))
            }
        }
    };
}

named_enum! {
    /// The family of an action; `operation` in the API.
    Category {
        Upload = "upload", Download = "download", Delete = "delete", List = "list",
        Auth = "auth", Admin = "admin", Other = "other"
    }
}

named_enum! {
    /// `Denied` is a refusal of who asked; `Failed` is any other error.
    Outcome { Ok = "ok", Denied = "denied", Failed = "failed" }
}

/// One operation. An empty text is an absent one, and an over-long one is cut when recorded.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Event<'a> {
    /// When the operation ended, so that records are in order of time. Kept to the microsecond.
    pub time: Timestamp,
    pub request_id: RequestId,
    pub tenant_id: Option<TenantId>,
    pub user_id: Option<UserId>,
    pub user_email: &'a str,
    pub access_key_id: &'a str,
    pub bucket: &'a str,
    pub bucket_id: Option<BucketId>,
    pub connection_id: Option<ConnectionId>,
    pub endpoint: &'a str,
    pub key: &'a str,
    pub source_bucket: &'a str,
    pub source_key: &'a str,
    pub category: Category,
    pub action: &'a str,
    pub outcome: Outcome,
    pub status: u16,
    pub error_code: &'a str,
    pub bytes_in: u64,
    pub bytes_out: u64,
    pub duration: Duration,
    pub address: Option<IpAddr>,
    pub user_agent: &'a str,
    pub detail: &'a str,
    /// How many requests this stands for: 1, except in the summary of a flood.
    pub count: u64,
}

impl<'a> Event<'a> {
    pub fn new(request_id: RequestId, category: Category, action: &'a str, outcome: Outcome) -> Self {
        Self {
            time: chrono::Utc::now(),
            request_id,
            tenant_id: None,
            user_id: None,
            user_email: "",
            access_key_id: "",
            bucket: "",
            bucket_id: None,
            connection_id: None,
            endpoint: "",
            key: "",
            source_bucket: "",
            source_key: "",
            category,
            action,
            outcome,
            status: 0,
            error_code: "",
            bytes_in: 0,
            bytes_out: 0,
            duration: Duration::ZERO,
            address: None,
            user_agent: "",
            detail: "",
            count: 1,
        }
    }
}

/// An event as read from the log. Its JSON form is the one that exports and streams use.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Record {
    /// The record's place in its chain.
    pub sequence: u64,
    /// Names the chain in a cluster.
    pub node: Option<String>,
    pub time: Timestamp,
    pub request_id: RequestId,
    pub tenant_id: Option<TenantId>,
    pub user_id: Option<UserId>,
    pub user_email: Option<String>,
    pub access_key_id: Option<String>,
    pub bucket: Option<String>,
    pub bucket_id: Option<BucketId>,
    pub connection_id: Option<ConnectionId>,
    pub endpoint: Option<String>,
    pub key: Option<String>,
    pub source_bucket: Option<String>,
    pub source_key: Option<String>,
    #[serde(rename = "operation")]
    pub category: Category,
    pub action: String,
    pub outcome: Outcome,
    pub status: u16,
    pub error_code: Option<String>,
    pub bytes_in: u64,
    pub bytes_out: u64,
    pub duration_ms: f64,
    pub address: Option<IpAddr>,
    pub user_agent: Option<String>,
    pub detail: Option<String>,
    pub count: u64,
}

impl Record {
    pub(super) fn new(node: Option<&str>, sequence: u64, event: &Event<'_>) -> Self {
        let present = |text: &str| (!text.is_empty()).then(|| text.to_owned());
        Self {
            sequence,
            node: node.map(str::to_owned),
            time: event.time,
            request_id: event.request_id,
            tenant_id: event.tenant_id,
            user_id: event.user_id,
            user_email: present(event.user_email),
            access_key_id: present(event.access_key_id),
            bucket: present(event.bucket),
            bucket_id: event.bucket_id,
            connection_id: event.connection_id,
            endpoint: present(event.endpoint),
            key: present(event.key),
            source_bucket: present(event.source_bucket),
            source_key: present(event.source_key),
            category: event.category,
            action: event.action.to_owned(),
            outcome: event.outcome,
            status: event.status,
            error_code: present(event.error_code),
            bytes_in: event.bytes_in,
            bytes_out: event.bytes_out,
            duration_ms: event.duration.as_micros() as f64 / 1000.0,
            address: event.address,
            user_agent: present(event.user_agent),
            detail: present(event.detail),
            count: event.count,
        }
    }
}
