//! The OpenID Connect identities that an administrator ties to a user.

use postern_policy::{Identity, User};
use postern_storage::catalog::Directory;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::Problem;

const MAX_IDENTITIES: usize = 16;
const MAX_TEXT_BYTES: usize = 255;

/// Who a user is to an OpenID Connect provider.
#[derive(Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(as = Identity)]
pub struct IdentityView {
    /// A token's `iss`.
    issuer: String,
    /// A token's `sub`.
    subject: String,
}

pub fn view(user: &User) -> Vec<IdentityView> {
    let view = |Identity { issuer, subject }| IdentityView { issuer, subject };
    user.identities.iter().cloned().map(view).collect()
}

/// Checks a body's `identities`.
pub fn checked(directory: &Directory, user: &User, given: &[IdentityView]) -> Result<Vec<Identity>, Problem> {
    let invalid = |detail: &str| Problem::invalid("identities", detail);
    if given.len() > MAX_IDENTITIES {
        return Err(invalid(&format!("a user can have at most {MAX_IDENTITIES}")));
    }
    let mut identities = Vec::new();
    for IdentityView { issuer, subject } in given {
        let identity = Identity { issuer: issuer.trim().to_owned(), subject: subject.trim().to_owned() };
        let is_plain =
            |text: &str| (1..=MAX_TEXT_BYTES).contains(&text.len()) && !text.contains(char::is_control);
        if !is_plain(&identity.issuer) || !is_plain(&identity.subject) {
            return Err(invalid(&format!(
                "an issuer and a subject have 1 to {MAX_TEXT_BYTES} printable bytes"
            )));
        }
        if directory.user_by_identity(&identity).is_some_and(|holder| holder.id != user.id) {
            return Err(
                Problem::conflict("identityTaken", "one belongs to another user").in_field("identities")
            );
        }
        if !identities.contains(&identity) {
            identities.push(identity);
        }
    }
    Ok(identities)
}
