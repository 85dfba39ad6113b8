//! Asking the log for records.

use std::{fmt, str::FromStr};

use postern_policy::{TenantId, Timestamp, UserId};
use uuid::Uuid;

use super::{Category, Event, Outcome, Record, RequestId, codec::Input};

/// The most records that one query returns.
pub const MAX_PAGE: usize = 1000;

/// A record must meet every condition that is set.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Filter {
    /// At or after this time.
    pub from: Option<Timestamp>,
    /// Before this time.
    pub to: Option<Timestamp>,
    pub user_id: Option<UserId>,
    pub tenant_id: Option<TenantId>,
    /// The name that the client used.
    pub bucket: Option<String>,
    pub category: Option<Category>,
    pub action: Option<String>,
    pub outcome: Option<Outcome>,
    pub request_id: Option<RequestId>,
}

impl Filter {
    pub(super) fn matches(&self, event: &Event<'_>) -> bool {
        self.from.is_none_or(|from| event.time >= from)
            && self.to.is_none_or(|to| event.time < to)
            && self.user_id.is_none_or(|id| event.user_id == Some(id))
            && self.tenant_id.is_none_or(|id| event.tenant_id == Some(id))
            && self.bucket.as_ref().is_none_or(|bucket| event.bucket == bucket)
            && self.category.is_none_or(|category| event.category == category)
            && self.action.as_ref().is_none_or(|action| event.action == action)
            && self.outcome.is_none_or(|outcome| event.outcome == outcome)
            && self.request_id.is_none_or(|id| event.request_id == id)
    }
}

/// Records, newest first.
#[derive(Clone, Debug, Default)]
pub struct Page {
    pub records: Vec<Record>,
    /// `None` when no more records match.
    pub next: Option<Cursor>,
}

impl Page {
    /// `records` holds one more than `limit` if there is a next page.
    pub(super) fn new(mut records: Vec<Record>, limit: usize) -> Self {
        let has_more = records.len() > limit;
        records.truncate(limit);
        let next = records.last().filter(|_| has_more).map(|last| Cursor {
            micros: last.time.timestamp_micros(),
            sequence: last.sequence,
            node: last.node.as_ref().and_then(|node| node.parse().ok()).unwrap_or_default(),
        });
        Self { records, next }
    }
}

/// Where a page ended. It grants nothing: the next query brings its own filter.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Cursor {
    pub(super) micros: i64,
    pub(super) sequence: u64,
    pub(super) node: Uuid,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("this is not a cursor that the audit log gave out")]
pub struct MalformedCursor;

impl fmt::Display for Cursor {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{:016x}{:016x}{}", self.micros, self.sequence, self.node.simple())
    }
}

impl FromStr for Cursor {
    type Err = MalformedCursor;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let parse = || {
            let mut bytes = [0; 32];
            hex::decode_to_slice(text, &mut bytes).ok()?;
            let mut input = Input(&bytes);
            Some(Self {
                micros: i64::from_be_bytes(input.array()?),
                sequence: u64::from_be_bytes(input.array()?),
                node: Uuid::from_bytes(input.array()?),
            })
        };
        parse().ok_or(MalformedCursor)
    }
}
