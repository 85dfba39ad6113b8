//! Postern's model and every access decision. Nothing here does I/O or reads a clock.

mod access;
mod action;
mod actor;
mod endpoint;
mod explain;
mod ids;
mod language;
mod mandate;
mod model;
mod names;
mod prefix;
mod proof;
mod secret;

pub use access::{
    Ask, Denial, Holder, Origin, Permit, Principal, Temporary, authorize, authorize_account, authorize_sts,
    check_not_denied,
};
pub use action::{Action, StsAction};
pub use actor::{Act, Actor, ChangePermit};
pub use endpoint::{Endpoint, EndpointError};
pub use explain::{Explanation, PolicyFindings, explain};
pub use ids::{AccessKeyId, BucketId, ConnectionId, TenantId, UserId, VolumeId};
pub use language::{
    Finding, MAX_POLICY_BYTES, Miss, Notice, Policy, PolicyError, Preset, StatementName, Verdict,
};
pub use mandate::Mandate;
pub use model::*;
pub use names::{BucketName, KeyFragment, MAX_KEY_BYTES, NameError, ObjectKey};
pub use prefix::{Overlap, PrefixError, PrefixTemplate};
pub use proof::{Appointment, Linkage, Proof};
pub use secret::{Sealed, Secret};

/// An instant in UTC.
pub type Timestamp = chrono::DateTime<chrono::Utc>;
