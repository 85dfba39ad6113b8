//! Tasks: long work that someone asked for, with progress, which survives a crash.
//!
//! A feature implements [`Kind`] for the task's input, and `jobs` lists it in [`Kinds`]. Its route makes a
//! [`Task`], enqueues it in the commit that makes it necessary, and replies with [`accepted`]:
//!
//! ```text
//! let task = Task::new(&plane, &EraseVolume { id }, Some(tenant_id))?;
//! plane.change(&permit, |directory, edit| { …; task.enqueue(edit.batch()); Ok(()) }).await?;
//! Ok(tasks::accepted(&plane, &trail, task))
//! ```

mod context;
mod routes;
mod task;
#[cfg(test)]
mod tests;
mod worker;

use serde::{Serialize, de::DeserializeOwned};

use crate::{ControlPlane, failure::Failure};
pub use context::Context;
pub use routes::{Accepted, TaskView, accepted, routes};
pub use task::{Task, TaskId};
pub use worker::Kinds;

/// The input of one kind of task.
pub trait Kind: Serialize + DeserializeOwned + Send + 'static {
    /// Stored and shown, in camel case: `volumeErasure`.
    const NAME: &'static str;

    /// Does the work, and returns the task's `result`.
    ///
    /// After a crash, a stop or a passing failure it is called again, perhaps on another node, with what
    /// it last saved. So whatever it does between two saves must bear repeating.
    fn run(
        self,
        plane: &ControlPlane,
        context: &Context,
    ) -> impl Future<Output = Result<serde_json::Value, Failure>> + Send;
}
