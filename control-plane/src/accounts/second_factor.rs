//! Authenticator codes (RFC 6238) and recovery codes. Each works once.

use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use postern_policy::{Sealed, Secret, Timestamp, UserId};
use postern_storage::vault::{Binding, Vault, VaultError};
use serde::{Deserialize, Serialize};

use super::token::Digest;
use crate::random;

const STEP_SECONDS: u64 = 30;
/// Spent steps are remembered well past the drift, since nodes' clocks differ.
const REMEMBERED_STEPS: u64 = 20;
const RECOVERY_CODES: usize = 10;
/// Without the letters and digits that are mistaken for each other.
const RECOVERY_ALPHABET: &[u8] = b"abcdefghjkmnpqrstuvwxyz23456789";

#[derive(Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct SecondFactor {
    pub secret: Sealed,
    spent_steps: Vec<u64>,
    recovery_codes: Vec<Digest>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Spent {
    AuthenticatorCode,
    RecoveryCode,
}

impl SecondFactor {
    /// A new secret of 160 bits.
    pub fn generate(vault: &Vault, user: UserId) -> Self {
        let secret = vault.seal(binding(user), &Secret::new(random::text(random::BASE32, 32)));
        Self { secret, spent_steps: Vec::new(), recovery_codes: Vec::new() }
    }

    /// The manual key, in base32.
    pub fn reveal(&self, vault: &Vault, user: UserId) -> Result<Secret, VaultError> {
        vault.open(binding(user), &self.secret)
    }

    /// Uses up `code` if it is good. Spaces, hyphens and case do not matter.
    pub fn spend(
        &mut self,
        vault: &Vault,
        user: UserId,
        code: &str,
        now: Timestamp,
    ) -> Result<Option<Spent>, VaultError> {
        let code = plain(code);
        let digest = recovery_digest(user, &code);
        if let Some(at) = self.recovery_codes.iter().position(|known| *known == digest) {
            self.recovery_codes.remove(at);
            return Ok(Some(Spent::RecoveryCode));
        }
        let secret = totp_rs::Secret::try_from_base32(self.reveal(vault, user)?.expose());
        let builder = totp_rs::Builder::new().with_secret(secret.map_err(|_| VaultError::Damaged)?);
        let totp = builder.with_skew(1).with_step_duration(STEP_SECONDS).build_noncompliant();
        let step = totp.check(&code, now.timestamp().unsigned_abs());
        let Some(step) = step.filter(|step| !self.spent_steps.contains(step)) else { return Ok(None) };
        self.spent_steps.retain(|spent| spent + REMEMBERED_STEPS > step);
        self.spent_steps.push(step);
        Ok(Some(Spent::AuthenticatorCode))
    }

    /// Replaces the recovery codes with new ones of 79 bits each.
    pub fn renew_recovery_codes(&mut self, user: UserId) -> Vec<String> {
        let code = |_| [(); 4].map(|()| random::text(RECOVERY_ALPHABET, 4)).join("-");
        let codes: Vec<_> = (0..RECOVERY_CODES).map(code).collect();
        self.recovery_codes = codes.iter().map(|code| recovery_digest(user, &plain(code))).collect();
        codes
    }

    pub fn recovery_codes_left(&self) -> usize {
        self.recovery_codes.len()
    }

    pub fn reseal(&mut self, user: UserId, old: &Vault, new: &Vault) -> Result<(), VaultError> {
        self.secret = new.seal(binding(user), &self.reveal(old, user)?);
        Ok(())
    }
}

/// What the QR code holds. Not `totp_rs`'s, which refuses an account name with a colon.
pub fn enrolment_uri(email: &str, secret: &Secret) -> String {
    let account = utf8_percent_encode(email, NON_ALPHANUMERIC);
    format!("otpauth://totp/Postern:{account}?secret={}&issuer=Postern", secret.expose())
}

fn binding(user: UserId) -> Binding<'static> {
    Binding { owner: Some(user), kind: "totp", id: "" }
}

fn plain(code: &str) -> String {
    code.replace(|letter: char| letter.is_whitespace() || letter == '-', "").to_lowercase()
}

fn recovery_digest(user: UserId, code: &str) -> Digest {
    Digest::of(format!("{user}/{code}"))
}

#[cfg(test)]
mod tests {
    use postern_storage::vault::MasterKey;

    use super::*;

    /// RFC 6238's SHA-1 secret, and the last six digits of its code at 1111111109 s.
    const RFC_SECRET: &str = "GEZDGNBVGY3TQOJQGEZDGNBVGY3TQOJQ";
    const RFC_CODE: &str = "081 804";
    const RFC_TIME: i64 = 1_111_111_109;

    #[test]
    fn a_code_works_once_and_one_step_either_side_of_its_own() {
        let (vault, user) = (Vault::new(&MasterKey::generate()), UserId::random());
        for (steps, good) in [(-2, false), (-1, true), (0, true), (1, true), (2, false)] {
            let secret = vault.seal(binding(user), &Secret::new(RFC_SECRET));
            let mut factor = SecondFactor { secret, ..SecondFactor::generate(&vault, user) };
            let now = Timestamp::from_timestamp(RFC_TIME + steps * 30, 0).unwrap();
            assert_eq!(factor.spend(&vault, user, RFC_CODE, now).unwrap().is_some(), good, "{steps}");
            assert_eq!(factor.spend(&vault, user, RFC_CODE, now).unwrap(), None);
        }
    }

    #[test]
    fn a_resealed_secret_opens_under_the_new_master_key_alone() {
        let ([old, new], user) = ([(); 2].map(|()| Vault::new(&MasterKey::generate())), UserId::random());
        let mut factor = SecondFactor::generate(&old, user);
        let secret = factor.reveal(&old, user).unwrap();
        factor.reseal(user, &old, &new).unwrap();
        assert!(factor.reveal(&new, user).unwrap().matches(secret.expose()));
        assert!(factor.reveal(&old, user).is_err());
    }
}
