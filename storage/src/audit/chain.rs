//! The keyed hash chain, and the report of checking it.

use postern_policy::{Sealed, Secret, TenantId};
use secrecy::zeroize::Zeroizing;
use serde::{Deserialize, Serialize};

use super::{AuditError, codec::Input};
use crate::{
    control::{Batch, Record, Records, StoreError},
    vault::{Binding, Vault, VaultError},
};

const MAX_PROBLEMS: usize = 100;
const KEY_ID: &str = "chain";
const BINDING: Binding<'static> = Binding { owner: None, kind: StoredKey::KIND, id: KEY_ID };

/// Keyed BLAKE3, cut to 128 bits.
pub(super) type Tag = [u8; 16];

/// A place in a chain: the number of the next record, and the tag that covers all before it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Link {
    pub next: u64,
    pub tag: Tag,
}

impl Link {
    pub(super) fn put(self, out: &mut Vec<u8>) {
        out.extend_from_slice(&self.next.to_le_bytes());
        out.extend_from_slice(&self.tag);
    }

    pub(super) fn read(input: &mut Input<'_>) -> Option<Self> {
        Some(Self { next: input.u64()?, tag: input.array()? })
    }
}

/// The chain's key. It is random and stored sealed, so that the chain outlives a master key.
#[derive(Clone)]
pub struct ChainKey(Zeroizing<[u8; 32]>);

#[derive(Serialize, Deserialize)]
struct StoredKey {
    sealed: Sealed,
}

impl Record for StoredKey {
    const KIND: &'static str = "audit-key";

    fn id(&self) -> String {
        KEY_ID.to_owned()
    }

    fn tenant(&self) -> Option<TenantId> {
        None
    }
}

impl ChainKey {
    /// A key that is stored nowhere.
    pub fn generate() -> Self {
        Self(Zeroizing::new(rand::random()))
    }

    /// The installation's key, made on first use.
    pub async fn load(records: &Records, vault: &Vault) -> Result<Self, AuditError> {
        loop {
            if let Some(key) = Self::find(records, vault).await? {
                return Ok(key);
            }
            let mut batch = Batch::new();
            batch.insert(&StoredKey { sealed: Self::generate().seal(vault) });
            match records.commit(batch).await {
                Ok(_) | Err(StoreError::Conflict { .. }) => {}
                Err(error) => return Err(error.into()),
            }
        }
    }

    /// The installation's key, if it has one yet.
    pub async fn find(records: &Records, vault: &Vault) -> Result<Option<Self>, AuditError> {
        let stored = records.get::<StoredKey>(KEY_ID).await?;
        stored.map(|stored| Self::open(vault, &stored.record.sealed)).transpose()
    }

    /// Adds the write that stores this key under another master key.
    pub fn reseal(&self, vault: &Vault, batch: &mut Batch) {
        batch.put(&StoredKey { sealed: self.seal(vault) });
    }

    pub fn seal(&self, vault: &Vault) -> Sealed {
        vault.seal(BINDING, &Secret::new(hex::encode(self.0.as_ref())))
    }

    pub fn open(vault: &Vault, sealed: &Sealed) -> Result<Self, AuditError> {
        let (text, mut key) = (vault.open(BINDING, sealed)?, Zeroizing::new([0; 32]));
        hex::decode_to_slice(text.expose(), key.as_mut()).map_err(|_| VaultError::Damaged)?;
        Ok(Self(key))
    }

    pub(super) fn tag(&self, bytes: &[u8]) -> Tag {
        let mut tag = Tag::default();
        tag.copy_from_slice(&blake3::keyed_hash(&self.0, bytes).as_bytes()[..size_of::<Tag>()]);
        tag
    }
}

/// What checking the log found.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Verification {
    /// How many records passed.
    pub records: u64,
    pub chains: Vec<ChainSummary>,
    /// A sentence for each break, up to 100. Empty when the log is intact.
    pub problems: Vec<String>,
}

/// The extent of one chain. Noted elsewhere, it shows later that the log was not rolled back.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct ChainSummary {
    pub node: Option<String>,
    /// Records before this one have expired.
    pub first_sequence: u64,
    pub next_sequence: u64,
    /// The newest tag, in hexadecimal.
    pub head: String,
}

impl Verification {
    pub fn is_intact(&self) -> bool {
        self.problems.is_empty()
    }

    pub(super) fn report(&mut self, problem: String) {
        if self.problems.len() < MAX_PROBLEMS {
            self.problems.push(problem);
        }
    }

    pub(super) fn add_chain(&mut self, node: Option<String>, start: Link, end: Link) {
        let head = hex::encode(end.tag);
        self.chains.push(ChainSummary { node, first_sequence: start.next, next_sequence: end.next, head });
    }
}

/// Describes a break between the last good record and the next one that can be trusted.
pub(super) fn describe_break(expected: u64, found: u64) -> String {
    match found.checked_sub(expected) {
        Some(1) => format!("record {expected} was edited, removed or moved"),
        Some(2..) => format!("records {expected} to {} were edited, removed or moved", found - 1),
        _ => format!("records were edited, added or moved at record {expected}"),
    }
}
