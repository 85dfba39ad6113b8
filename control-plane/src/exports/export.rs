//! An export as it is stored, and the two indexes of exports.

use std::fmt;

use postern_policy::{BucketId, Proof, TenantId, Timestamp, User, UserId};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use uuid::Uuid;

use super::schedule::Schedule;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(transparent)]
pub struct ExportId(pub Uuid);

/// Names an export. The id of each record that belongs to it starts with this, and so with its user's id.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Handle {
    pub user_id: UserId,
    pub tenant_id: TenantId,
    pub id: ExportId,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Export {
    pub handle: Handle,
    pub name: String,
    pub plan: Plan,
    /// Counts changes of plan. What an earlier plan delivered does not count.
    pub generation: u32,
    pub schedule: Schedule,
    pub paused: bool,
    pub created_at: Timestamp,
    /// The schedule's next time that no run has covered. It may have passed.
    pub next_slot: Option<Timestamp>,
    /// Runs are numbered from 1, and end in order.
    pub runs_made: u64,
    pub runs_ended: u64,
    /// When the first run that has not ended is to be attempted.
    pub attempt_at: Timestamp,
    /// The number of the last run that succeeded, or 0.
    pub last_success: u64,
    pub consecutive_failures: u32,
    /// The owner has been told of those failures.
    pub alerted: bool,
    /// That of whoever chose its source and destination. It runs only while this stands.
    #[serde(default, skip_serializing_if = "Proof::is_direct")]
    pub proof: Proof,
}

/// What is copied where, and how.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Plan {
    pub source: Place,
    pub destination: Place,
    pub compression: Compression,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Place {
    pub bucket_id: BucketId,
    /// Empty, or ends in `/`.
    pub prefix: String,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub enum Compression {
    #[default]
    None,
    Gzip,
}

/// When an export next needs a node. Ids sort by time, so the scheduler reads only what is due.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Due {
    pub at: Timestamp,
    pub export: Handle,
}

/// Marks an export whose owner has been told that it keeps failing.
#[derive(Serialize, Deserialize)]
pub struct Failing {
    pub export: Handle,
}

impl Handle {
    pub fn new(user: &User, id: ExportId) -> Self {
        Self { user_id: user.id, tenant_id: user.tenant_id, id }
    }
}

impl fmt::Display for Handle {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{}/{}", self.user_id, self.id.0)
    }
}

impl Export {
    pub fn new(user: &User, name: String, plan: Plan, now: Timestamp) -> Self {
        Self {
            handle: Handle::new(user, ExportId(Uuid::new_v4())),
            name,
            plan,
            generation: 0,
            schedule: Schedule::default(),
            paused: false,
            created_at: now,
            next_slot: None,
            runs_made: 0,
            runs_ended: 0,
            attempt_at: now,
            last_success: 0,
            consecutive_failures: 0,
            alerted: false,
            proof: Proof::Direct,
        }
    }

    /// Looks ahead from `now`, which drops every slot that has passed.
    pub fn skip_to(&mut self, now: Timestamp) {
        self.next_slot = if self.paused { None } else { self.schedule.next_after(now) };
    }

    pub fn due(&self) -> Option<Due> {
        let at = if self.runs_made > self.runs_ended { self.attempt_at } else { self.next_slot? };
        Some(Due { at, export: self.handle })
    }
}

/// Implements [`Record`] for something that belongs to the export whose handle is in `$handle`.
macro_rules! export_record {
    ($type:ty, $kind:literal, $handle:ident, |$record:ident| $id:expr) => {
        impl postern_storage::control::Record for $type {
            const KIND: &'static str = $kind;

            fn id(&self) -> String {
                let $record = self;
                $id
            }

            fn tenant(&self) -> Option<postern_policy::TenantId> {
                Some(self.$handle.tenant_id)
            }
        }
    };
}
pub(super) use export_record;

export_record!(Export, "export", handle, |export| export.handle.to_string());
export_record!(Failing, "export-failing", export, |failing| failing.export.to_string());
export_record!(Due, "export-due", export, |due| format!(
    "{:016}/{}",
    due.at.timestamp_millis(),
    due.export.id.0
));
