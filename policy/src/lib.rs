//! Postern's model and every access decision. Nothing here does I/O or reads a clock.

mod access;
mod action;
mod endpoint;
mod ids;
mod model;
mod names;
mod prefix;
mod secret;

pub use access::{Ask, Denial, Origin, Permit, Principal, authorize, authorize_account};
pub use action::Action;
pub use endpoint::{Endpoint, EndpointError};
pub use ids::{AccessKeyId, BucketId, ConnectionId, TenantId, UserId};
pub use model::*;
pub use names::{BucketName, KeyFragment, MAX_KEY_BYTES, NameError, ObjectKey};
pub use prefix::{Overlap, PrefixError, PrefixTemplate};
pub use secret::{Sealed, Secret};

/// An instant in UTC.
pub type Timestamp = chrono::DateTime<chrono::Utc>;
