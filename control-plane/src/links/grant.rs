//! What a link's token holds.

use postern_policy::{Appointment, BucketId, Proof, Sealed, Secret, Timestamp, UserId};
use postern_storage::vault::{Binding, Vault};
use serde::{Deserialize, Serialize};

use crate::{api::caller::LoginId, exports::RunId, files::selection::Selection};

/// The names are short because they end up in an address.
#[derive(Serialize, Deserialize)]
pub struct Grant {
    #[serde(rename = "l")]
    pub login: Option<LoginId>,
    #[serde(rename = "p", default, skip_serializing_if = "Proof::is_direct")]
    pub proof: Proof,
    /// The administrator who made it for the user. The login is then theirs.
    #[serde(rename = "d", default, skip_serializing_if = "Option::is_none")]
    pub deputy: Option<Appointment>,
    #[serde(rename = "b")]
    pub bucket: BucketId,
    #[serde(rename = "t")]
    pub target: Target,
    #[serde(rename = "i", with = "chrono::serde::ts_microseconds")]
    pub issued_at: Timestamp,
    #[serde(rename = "e", with = "chrono::serde::ts_milliseconds")]
    pub expires_at: Timestamp,
}

#[derive(Serialize, Deserialize)]
pub enum Target {
    #[serde(rename = "o")]
    Object(String),
    #[serde(rename = "a")]
    Archive(Selection),
    /// The number of one of the maker's stored selections.
    #[serde(rename = "s")]
    StoredArchive(u64),
    #[serde(rename = "r")]
    Run(RunId),
}

impl Grant {
    /// `<user id>.<sealed grant>`, in characters that an address can hold.
    pub fn seal(&self, vault: &Vault, maker: UserId) -> String {
        let Sealed(sealed) = vault.seal(binding(maker), &Secret::new(serde_json::json!(self).to_string()));
        format!("{}.{}", maker.0.simple(), sealed.replace('+', "-").replace('/', "_").replace('=', "~"))
    }

    pub fn open(vault: &Vault, token: &str) -> Option<(UserId, Self)> {
        let (maker, sealed) = token.split_once('.')?;
        let (maker, sealed) =
            (maker.parse().ok()?, sealed.replace('-', "+").replace('_', "/").replace('~', "="));
        let json = vault.open(binding(maker), &Sealed(sealed)).ok()?;
        Some((maker, serde_json::from_str(json.expose()).ok()?))
    }
}

/// The id is the format's version.
fn binding(maker: UserId) -> Binding<'static> {
    Binding { owner: Some(maker), kind: "link", id: "1" }
}
