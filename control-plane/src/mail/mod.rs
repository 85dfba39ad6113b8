//! Mail to users, from a durable outbox.

mod letter;
mod outbox;

pub use letter::Letter;
pub use outbox::{MailState, Outgoing, enqueue, job, state, wake, withdraw};

/// The topic of the mail that someone is waiting for, which goes before all others.
pub const INVITATION: &str = "invitation";
