//! Where in a real bucket a virtual bucket lives.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::{BucketName, NameError, ObjectKey, TenantId, UserId, VolumeId};

const TENANT: &str = "${tenant_id}";
const USER: &str = "${user_id}";
const UUID_SHAPE: &[u8] = b"xxxxxxxx-xxxx-xxxx-xxxx-xxxxxxxxxxxx";
/// Leaves at least half of a backend's 1,024 bytes to the key.
const MAX_PREFIX_BYTES: usize = 512;

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum PrefixError {
    #[error("a prefix knows only the variables ${{tenant_id}} and ${{user_id}}")]
    UnknownVariable,
    #[error("a prefix cannot hold an empty segment, a backslash or a control character")]
    Character,
    #[error("a prefix can have at most 512 bytes")]
    TooLong,
    #[error(transparent)]
    Key(#[from] NameError),
}

/// A prefix that is empty or ends in `/`, and may hold `${tenant_id}` and `${user_id}`.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String")]
pub struct PrefixTemplate(String);

/// Who could reach the same keys through two prefixes in one real bucket.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Overlap {
    None,
    /// Only where both are filled in for one tenant.
    WithinTenant,
    Any,
}

impl PrefixTemplate {
    /// Drops spaces and slashes at either end, then adds the closing slash.
    pub fn parse(text: &str) -> Result<Self, PrefixError> {
        let text = text.trim().trim_matches('/');
        if text.is_empty() {
            return Ok(Self::default());
        }
        let sample = TenantId(uuid::Uuid::nil()).to_string();
        let filled = text.replace(TENANT, &sample).replace(USER, &sample);
        if filled.contains("${") {
            return Err(PrefixError::UnknownVariable);
        }
        if filled.contains("//") || filled.contains(|c: char| c == '\\' || c.is_control()) {
            return Err(PrefixError::Character);
        }
        if filled.len() >= MAX_PREFIX_BYTES {
            return Err(PrefixError::TooLong);
        }
        ObjectKey::parse(filled)?;
        Ok(Self(format!("{text}/")))
    }

    pub fn managed(name: &BucketName) -> Self {
        Self(format!("{TENANT}/{name}/"))
    }

    /// A place that no bucket's name can spell, since none has an underscore.
    pub fn managed_apart(name: &BucketName, volume: VolumeId) -> Self {
        Self(format!("{TENANT}/{name}_{:012x}/", volume.0.as_u128() & 0xffff_ffff_ffff))
    }

    /// The prefix that holds every managed bucket.
    pub fn managed_area() -> Self {
        Self(format!("{TENANT}/"))
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }

    pub fn names_user(&self) -> bool {
        self.0.contains(USER)
    }

    pub fn names_tenant(&self) -> bool {
        self.0.contains(TENANT)
    }

    pub fn has_variables(&self) -> bool {
        self.0.contains("${")
    }

    /// Whether it could reach any tenant's part, were it in managed storage.
    pub fn reaches_into_managed_area(&self) -> bool {
        self.overlap(&Self::managed_area()) == Overlap::Any
    }

    /// How many segments it has.
    pub fn depth(&self) -> usize {
        self.0.matches('/').count()
    }

    /// With the ids filled in that are given.
    pub fn fill(&self, tenant: Option<TenantId>, user: Option<UserId>) -> Self {
        let text = tenant.map_or_else(|| self.0.clone(), |id| self.0.replace(TENANT, &id.to_string()));
        Self(user.map(|id| text.replace(USER, &id.to_string())).unwrap_or(text))
    }

    /// With the variable in place of a leading `tenant`.
    pub fn naming(&self, tenant: TenantId) -> Self {
        let rest = self.0.strip_prefix(&tenant.to_string());
        rest.map_or_else(|| self.clone(), |rest| Self(format!("{TENANT}{rest}")))
    }

    /// The ids that `other` spells out where this has its variables.
    pub(crate) fn values_in(&self, other: &Self) -> (Option<TenantId>, Option<UserId>) {
        let value = |wanted| {
            let at =
                self.symbols().position(|symbol| matches!(symbol, Symbol::Digit(it, 0) if it == wanted))?;
            let byte = |symbol| if let Symbol::Byte(byte) = symbol { Some(byte) } else { None };
            let text: Option<Vec<_>> = other.symbols().skip(at).take(UUID_SHAPE.len()).map(byte).collect();
            uuid::Uuid::try_parse_ascii(&text.filter(|text| text.len() == UUID_SHAPE.len())?).ok()
        };
        (value(Variable::Tenant).map(TenantId), value(Variable::User).map(UserId))
    }

    pub fn resolve(&self, tenant: TenantId, user: UserId) -> String {
        let mut resolved = String::with_capacity(self.0.len() + 2 * UUID_SHAPE.len());
        let mut buffer = uuid::Uuid::encode_buffer();
        for piece in self.pieces() {
            resolved.push_str(match piece {
                Piece::Text(text) => text,
                Piece::Variable(Variable::Tenant) => tenant.0.hyphenated().encode_lower(&mut buffer),
                Piece::Variable(Variable::User) => user.0.hyphenated().encode_lower(&mut buffer),
            });
        }
        resolved
    }

    /// Whether one prefix can contain the other, for any values of the variables.
    pub fn overlap(&self, other: &Self) -> Overlap {
        if !self.has_variables() && !other.has_variables() {
            let nests = self.0.starts_with(&other.0) || other.0.starts_with(&self.0);
            return if nests { Overlap::Any } else { Overlap::None };
        }
        let mut overlap = Overlap::Any;
        for (ours, theirs) in self.symbols().zip(other.symbols()) {
            match (ours, theirs) {
                (Symbol::Digit(ours, 0), Symbol::Digit(theirs, 0)) if ours == theirs => {
                    overlap = Overlap::WithinTenant;
                }
                // Ids are random, so no user's equals a tenant's.
                (Symbol::Digit(_, 0), Symbol::Digit(_, 0)) => return Overlap::None,
                _ if !ours.can_equal(theirs) => return Overlap::None,
                _ => {}
            }
        }
        overlap
    }

    fn pieces(&self) -> impl Iterator<Item = Piece<'_>> {
        let mut rest = self.0.as_str();
        std::iter::from_fn(move || {
            let (piece, length) = if rest.starts_with(TENANT) {
                (Piece::Variable(Variable::Tenant), TENANT.len())
            } else if rest.starts_with(USER) {
                (Piece::Variable(Variable::User), USER.len())
            } else {
                let length = rest.find("${").filter(|&start| start > 0).unwrap_or(rest.len());
                (Piece::Text(&rest[..length]), length)
            };
            rest = &rest[length..];
            (length > 0).then_some(piece)
        })
    }

    fn symbols(&self) -> impl Iterator<Item = Symbol> {
        self.pieces().flat_map(|piece| -> Vec<Symbol> {
            match piece {
                Piece::Text(text) => text.bytes().map(Symbol::Byte).collect(),
                Piece::Variable(variable) => (UUID_SHAPE.iter().enumerate())
                    .map(
                        |(at, &shape)| {
                            if shape == b'-' { Symbol::Byte(b'-') } else { Symbol::Digit(variable, at) }
                        },
                    )
                    .collect(),
            }
        })
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Variable {
    Tenant,
    User,
}

enum Piece<'a> {
    Text(&'a str),
    Variable(Variable),
}

/// One byte of a filled-in prefix: known, or the hex digit at some position of an id.
#[derive(Clone, Copy)]
enum Symbol {
    Byte(u8),
    Digit(Variable, usize),
}

impl Symbol {
    fn can_equal(self, other: Self) -> bool {
        match (self, other) {
            (Self::Byte(ours), Self::Byte(theirs)) => ours == theirs,
            (Self::Byte(byte), Self::Digit(..)) | (Self::Digit(..), Self::Byte(byte)) => {
                matches!(byte, b'0'..=b'9' | b'a'..=b'f')
            }
            (Self::Digit(..), Self::Digit(..)) => true,
        }
    }
}

impl TryFrom<String> for PrefixTemplate {
    type Error = PrefixError;

    fn try_from(text: String) -> Result<Self, PrefixError> {
        // Parsing trims spaces, so a stored prefix is shielded from a second trim.
        Self::parse(&format!("/{text}"))
    }
}

impl fmt::Display for PrefixTemplate {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn prefix(text: &str) -> PrefixTemplate {
        PrefixTemplate::parse(text).unwrap()
    }

    #[test]
    fn a_prefix_ends_in_a_slash_and_fills_its_variables() {
        let (tenant, user) = (TenantId::random(), UserId::random());
        let template = prefix(" /${tenant_id}/frames/user_id=${user_id} ");
        assert_eq!(template.resolve(tenant, user), format!("{tenant}/frames/user_id={user}/"));
        assert_eq!(prefix("/").resolve(tenant, user), "");
    }

    #[test]
    fn a_stored_prefix_reads_back_unchanged() {
        let template = prefix("/ a /");
        let stored = serde_json::to_string(&template).unwrap();
        assert_eq!(serde_json::from_str::<PrefixTemplate>(&stored).unwrap(), template);
    }

    #[test]
    fn unsafe_prefixes_are_refused() {
        for text in ["a/../b", "..", "a//b", "a\\b", "${email}/", "a\nb"] {
            assert!(PrefixTemplate::parse(text).is_err(), "{text}");
        }
    }

    #[test]
    fn overlap_considers_every_value_of_a_variable() {
        let literal_id = format!("{}/x", TenantId::random());
        for (ours, theirs, expected) in [
            ("a", "a/b", Overlap::Any),
            ("", "${tenant_id}", Overlap::Any),
            ("a", "ab", Overlap::None),
            ("abc", "${tenant_id}", Overlap::None),
            (&literal_id, "${tenant_id}", Overlap::Any),
            ("${tenant_id}/a", "${tenant_id}/a/${user_id}", Overlap::WithinTenant),
            ("${tenant_id}/a", "${tenant_id}/b", Overlap::None),
            ("${user_id}", "${tenant_id}", Overlap::None),
            ("u=${user_id}", "u=${user_id}/a", Overlap::WithinTenant),
        ] {
            assert_eq!(prefix(ours).overlap(&prefix(theirs)), expected, "{ours} and {theirs}");
            assert_eq!(prefix(theirs).overlap(&prefix(ours)), expected, "{theirs} and {ours}");
        }
    }
}
