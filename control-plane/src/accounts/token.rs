//! Random tokens that say whose they are. Only their digests are stored.

use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
use postern_policy::UserId;
use serde::{Deserialize, Serialize};
use sha2::{Digest as _, Sha256};
use subtle::ConstantTimeEq;
use uuid::Uuid;

const SECRET_BYTES: usize = 32;

/// A user's id, to find the record, and 256 random bits.
pub struct Token {
    pub user: UserId,
    secret: [u8; SECRET_BYTES],
}

/// SHA-256, which is enough for secrets that are too long to guess.
#[derive(Clone, Eq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Digest(String);

impl Token {
    pub fn generate(user: UserId) -> Self {
        Self { user, secret: rand::random() }
    }

    pub fn parse(text: &str) -> Option<Self> {
        let bytes = URL_SAFE_NO_PAD.decode(text.trim()).ok()?;
        let (user, secret) = bytes.split_first_chunk()?;
        Some(Self { user: UserId(Uuid::from_bytes(*user)), secret: secret.try_into().ok()? })
    }

    pub fn expose(&self) -> String {
        URL_SAFE_NO_PAD.encode([self.user.0.as_bytes().as_slice(), &self.secret].concat())
    }

    pub fn digest(&self) -> Digest {
        Digest::of(self.secret)
    }
}

impl Digest {
    pub fn of(secret: impl AsRef<[u8]>) -> Self {
        Self(hex::encode(Sha256::digest(secret)))
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl PartialEq for Digest {
    fn eq(&self, other: &Self) -> bool {
        self.0.as_bytes().ct_eq(other.0.as_bytes()).into()
    }
}
