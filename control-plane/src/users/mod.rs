//! Rules about people and service accounts that several features go by.

pub mod demotion;
pub mod identities;

use std::sync::Arc;

use postern_policy::{User, UserId};
use postern_storage::catalog::Directory;

use crate::Problem;

pub fn find(directory: &Directory, id: UserId) -> Result<Arc<User>, Problem> {
    directory.user(id).ok_or_else(|| Problem::not_found("user"))
}

/// Refuses to let `leaving` stop being an active administrator if nobody else is one.
pub fn keep_an_administrator(directory: &Directory, leaving: &User) -> Result<(), Problem> {
    let is_successor = |other: &Arc<User>| other.id != leaving.id && other.is_active_administrator();
    if leaving.is_active_administrator() && !directory.users().iter().any(is_successor) {
        return Err(Problem::conflict(
            "lastAdministrator",
            "this is the last administrator; make someone else an administrator first",
        ));
    }
    Ok(())
}
