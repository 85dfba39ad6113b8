//! Quotas on bytes and objects.
//!
//! A write asks the backend what its key holds, reserves its growth in the tenant's [`ledger`], goes
//! ahead, and settles. The ledger is saved to the tenant's [`account`] every second. A listing
//! ([`census`]) makes the first count, and corrects it after a crash or a change behind the gateway.

mod account;
mod amount;
mod census;
mod claim;
mod fullness;
mod keeper;
mod ledger;
mod warning;

pub(super) use account::erase;
pub(crate) use amount::Amount;
pub use census::Storage;
pub(super) use census::{recount_if_due, storage};
pub(crate) use claim::{Change, meter, meter_deletions};
pub use fullness::Fullness;
pub(crate) use keeper::doubt;
pub(super) use keeper::{Ledgers, close_ledgers, open_ledger};
pub use warning::QuotaWarning;
pub(super) use warning::warn;
