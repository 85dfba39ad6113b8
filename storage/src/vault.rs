//! Seals secrets under keys derived from the master key.

use aes_gcm::{
    Aes256Gcm, KeyInit,
    aead::{Aead, Payload},
};
use base64::{Engine, engine::general_purpose::STANDARD};
use hkdf::Hkdf;
use postern_policy::{
    AccessKeyId, BackendCredentials, Connection, ConnectionId, Key, Sealed, Secret, Target, UserId,
};
use secrecy::{ExposeSecret, SecretBox, zeroize::Zeroizing};
use sha2::Sha256;

const NONCE_BYTES: usize = 12;
const SHOWN_ID_CHARACTERS: usize = 4;

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum VaultError {
    #[error("a master key is 32 bytes in base64; make one with `openssl rand -base64 32`")]
    MalformedMasterKey,
    #[error("the secret was sealed under another master key")]
    OtherMasterKey,
    #[error("the sealed secret is damaged or belongs to another record")]
    Damaged,
}

/// The root of every sealing and signing key.
pub struct MasterKey(SecretBox<[u8; 32]>);

impl MasterKey {
    pub fn generate() -> Self {
        Self(SecretBox::new(Box::new(rand::random())))
    }

    pub fn from_base64(text: &str) -> Result<Self, VaultError> {
        let bytes = Zeroizing::new(STANDARD.decode(text.trim()).map_err(|_| VaultError::MalformedMasterKey)?);
        let bytes = <[u8; 32]>::try_from(bytes.as_slice()).map_err(|_| VaultError::MalformedMasterKey)?;
        Ok(Self(SecretBox::new(Box::new(bytes))))
    }

    pub fn to_base64(&self) -> Secret {
        Secret::new(STANDARD.encode(self.0.expose_secret()))
    }
}

/// Ties a sealed secret to its place, so that it does not open when copied to another record.
#[derive(Clone, Copy, Debug)]
pub struct Binding<'a> {
    /// Selects the key. `None` is the operator.
    pub owner: Option<UserId>,
    pub kind: &'a str,
    pub id: &'a str,
}

/// A backend's access key in the clear.
#[derive(Clone, Debug)]
pub struct BackendKeyPair {
    pub access_key_id: Secret,
    pub secret_access_key: Secret,
}

pub struct Vault {
    master: Hkdf<Sha256>,
    fingerprint: String,
}

impl Vault {
    pub fn new(master_key: &MasterKey) -> Self {
        let master = Hkdf::<Sha256>::new(Some(b"postern"), master_key.0.expose_secret());
        let mut vault = Self { master, fingerprint: String::new() };
        vault.fingerprint = hex::encode(&vault.derive("fingerprint")[..4]);
        vault
    }

    /// Names the master key without revealing it.
    pub fn fingerprint(&self) -> &str {
        &self.fingerprint
    }

    /// A key for one purpose, such as `audit-chain`. Different purposes give unrelated keys.
    pub fn derive(&self, purpose: &str) -> Zeroizing<[u8; 32]> {
        let mut key = Zeroizing::new([0; 32]);
        self.master.expand(purpose.as_bytes(), key.as_mut()).expect("32 bytes is within HKDF's limit");
        key
    }

    /// The form is `<fingerprint>.<base64 of nonce, ciphertext and tag>`, under AES-256-GCM.
    pub fn seal(&self, binding: Binding<'_>, secret: &Secret) -> Sealed {
        let nonce: [u8; NONCE_BYTES] = rand::random();
        let payload = Payload { msg: secret.expose().as_bytes(), aad: &associated_data(binding) };
        let ciphertext =
            self.cipher(binding).encrypt(&nonce.into(), payload).expect("a secret is far below GCM's 64 GiB");
        Sealed(format!("{}.{}", self.fingerprint, STANDARD.encode([&nonce, ciphertext.as_slice()].concat())))
    }

    pub fn open(&self, binding: Binding<'_>, sealed: &Sealed) -> Result<Secret, VaultError> {
        let (fingerprint, encoded) = sealed.0.split_once('.').ok_or(VaultError::Damaged)?;
        if fingerprint != self.fingerprint {
            return Err(VaultError::OtherMasterKey);
        }
        let bytes = STANDARD.decode(encoded).map_err(|_| VaultError::Damaged)?;
        let (nonce, ciphertext) = bytes.split_first_chunk::<NONCE_BYTES>().ok_or(VaultError::Damaged)?;
        let payload = Payload { msg: ciphertext, aad: &associated_data(binding) };
        let plain = self.cipher(binding).decrypt(nonce.into(), payload).map_err(|_| VaultError::Damaged)?;
        String::from_utf8(plain).map(Secret::new).map_err(|_| VaultError::Damaged)
    }

    /// Whether any string in this JSON has the form of a secret sealed under this master key.
    pub(crate) fn has_sealed_in(&self, json: &[u8]) -> bool {
        let is_sealed = |text: &[u8]| {
            let encoded =
                text.strip_prefix(self.fingerprint.as_bytes()).and_then(|rest| rest.strip_prefix(b"."));
            encoded
                .is_some_and(|encoded| STANDARD.decode(encoded).is_ok_and(|bytes| bytes.len() > NONCE_BYTES))
        };
        json.split(|byte| *byte == b'"').any(is_sealed)
    }

    pub fn seal_key_secret(&self, user: UserId, id: &AccessKeyId, secret: &Secret) -> Sealed {
        self.seal(Binding { owner: Some(user), kind: "key", id: id.as_str() }, secret)
    }

    pub fn open_key_secret(&self, key: &Key) -> Result<Secret, VaultError> {
        self.open(Binding { owner: Some(key.user_id), kind: "key", id: key.id.as_str() }, &key.secret)
    }

    pub fn seal_backend_key(
        &self,
        owner: Option<UserId>,
        id: ConnectionId,
        pair: &BackendKeyPair,
    ) -> BackendCredentials {
        let key_id = pair.access_key_id.expose();
        let joined = Secret::new(format!("{key_id}\n{}", pair.secret_access_key.expose()));
        let length = key_id.chars().count();
        let shown: String = key_id.chars().skip(length - SHOWN_ID_CHARACTERS.min(length / 2)).collect();
        BackendCredentials::Static {
            masked_id: format!("****{shown}"),
            sealed: self.seal(Binding { owner, kind: "connection", id: &id.to_string() }, &joined),
        }
    }

    /// The connection under the id `id`, with its credentials moved from `old` to this vault.
    pub fn reseal_connection(
        &self,
        old: &Self,
        connection: &Connection,
        id: ConnectionId,
    ) -> Result<Connection, VaultError> {
        let mut moved = Connection { id, ..connection.clone() };
        if let Target::Remote(remote) = &mut moved.target
            && let BackendCredentials::Static { sealed, .. } = &remote.credentials
        {
            let pair = old.open_backend_key(connection.owner, connection.id, sealed)?;
            remote.credentials = self.seal_backend_key(connection.owner, id, &pair);
        }
        Ok(moved)
    }

    pub fn open_backend_key(
        &self,
        owner: Option<UserId>,
        id: ConnectionId,
        sealed: &Sealed,
    ) -> Result<BackendKeyPair, VaultError> {
        let joined = self.open(Binding { owner, kind: "connection", id: &id.to_string() }, sealed)?;
        let (key_id, secret) = joined.expose().split_once('\n').ok_or(VaultError::Damaged)?;
        Ok(BackendKeyPair { access_key_id: Secret::new(key_id), secret_access_key: Secret::new(secret) })
    }

    fn cipher(&self, binding: Binding<'_>) -> Aes256Gcm {
        let owner = binding.owner.map_or_else(|| "operator".to_owned(), |user| user.to_string());
        Aes256Gcm::new((&*self.derive(&format!("seal/{owner}"))).into())
    }
}

fn associated_data(binding: Binding<'_>) -> Vec<u8> {
    [binding.kind.as_bytes(), b"\0", binding.id.as_bytes()].concat()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_secret_opens_only_for_its_owner_record_and_master_key() {
        let vault = Vault::new(&MasterKey::generate());
        let binding = Binding { owner: Some(UserId::random()), kind: "key", id: "one" };
        let sealed = vault.seal(binding, &Secret::new("hunter2"));

        assert_eq!(vault.open(binding, &sealed).unwrap().expose(), "hunter2");
        for moved in [
            Binding { owner: None, ..binding },
            Binding { id: "two", ..binding },
            Binding { kind: "totp", ..binding },
        ] {
            assert_eq!(vault.open(moved, &sealed).unwrap_err(), VaultError::Damaged);
        }
        let other = Vault::new(&MasterKey::generate());
        assert_eq!(other.open(binding, &sealed).unwrap_err(), VaultError::OtherMasterKey);
    }

    #[test]
    fn a_master_key_survives_its_text_form() {
        let key = MasterKey::generate();
        let reread = MasterKey::from_base64(&format!(" {}\r\n", key.to_base64().expose())).unwrap();
        assert_eq!(Vault::new(&key).fingerprint(), Vault::new(&reread).fingerprint());
        assert!(MasterKey::from_base64("c2hvcnQ=").is_err());
    }
}
