//! Where the chain starts and ends, under the chain's key.
//!
//! Without it, records cut from either end would look expired or never written. It is smaller than a
//! disk sector and overwritten in place, so it cannot tear and needs no free space.

use std::{fs, io};

use super::folder::{Folder, if_present};
use crate::audit::{ChainKey, chain::Link, codec::Input};

const MAGIC: &[u8; 8] = b"PSTNCHK\x01";

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Checkpoint {
    pub start: Link,
    /// After a power cut the log may reach further.
    pub end: Link,
}

impl Checkpoint {
    /// `None` if it is missing or was not made with this key.
    pub(super) fn read(folder: &Folder, key: &ChainKey) -> io::Result<Option<Self>> {
        let parse = |bytes: Vec<u8>| {
            let mut input = Input(bytes.strip_prefix(MAGIC)?);
            let checkpoint = Self { start: Link::read(&mut input)?, end: Link::read(&mut input)? };
            (checkpoint.to_bytes(key) == bytes).then_some(checkpoint)
        };
        // A read can overlap the writer's update.
        for _ in 0..3 {
            if let Some(checkpoint) = if_present(fs::read(folder.checkpoint()))?.and_then(parse) {
                return Ok(Some(checkpoint));
            }
        }
        Ok(None)
    }

    pub(super) fn to_bytes(self, key: &ChainKey) -> Vec<u8> {
        let mut bytes = MAGIC.to_vec();
        self.start.put(&mut bytes);
        self.end.put(&mut bytes);
        let tag = key.tag(&bytes);
        bytes.extend_from_slice(&tag);
        bytes
    }
}
