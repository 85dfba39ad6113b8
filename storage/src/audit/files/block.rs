//! A block: some records, compressed, and the tag that chains them to all before.
//!
//! The tag covers the block and the 16 bytes before it, which are the tag of the block before. So any
//! block can be checked where it lies, and a reader can find its footing again after damage.
//!
//! Consecutive blocks form a span, the unit that the index points to. Each is compressed with the span
//! so far as its dictionary, which keeps a block of one record small.

use std::io;

use subtle::ConstantTimeEq;

use crate::audit::{
    ChainKey,
    chain::{Link, Tag},
    codec::{self, Input},
};

pub(super) const TAG_BYTES: usize = size_of::<Tag>();
pub(super) const HEADER_BYTES: usize = 21;
const MAGIC: [u8; 2] = [0xb1, 0x0c];
const SPAN_RECORDS: usize = 256;
const SPAN_BYTES: usize = 128 << 10;
const MAX_BLOCK_BYTES: usize = 2 * SPAN_BYTES;
/// Preparing a dictionary takes time in proportion to its length, for every block.
const DICTIONARY_BYTES: usize = 4 << 10;

#[derive(Clone, Copy, Debug)]
pub(super) struct Header {
    pub starts_span: bool,
    pub first: u64,
    pub count: u16,
    raw_bytes: usize,
    stored_bytes: usize,
}

impl Header {
    pub(super) fn read(bytes: &[u8]) -> Option<Self> {
        let mut input = Input(bytes.strip_prefix(&MAGIC)?);
        let header = Self {
            starts_span: input.array()? == [1],
            first: input.u64()?,
            count: u16::from_le_bytes(input.array()?),
            raw_bytes: u32::from_le_bytes(input.array()?) as usize,
            stored_bytes: u32::from_le_bytes(input.array()?) as usize,
        };
        (header.raw_bytes.max(header.stored_bytes) <= MAX_BLOCK_BYTES).then_some(header)
    }

    fn put(&self, out: &mut Vec<u8>) {
        out.extend_from_slice(&MAGIC);
        out.push(self.starts_span.into());
        out.extend_from_slice(&self.first.to_le_bytes());
        out.extend_from_slice(&self.count.to_le_bytes());
        out.extend_from_slice(&(self.raw_bytes as u32).to_le_bytes());
        out.extend_from_slice(&(self.stored_bytes as u32).to_le_bytes());
    }

    pub(super) fn block_bytes(&self) -> usize {
        HEADER_BYTES + self.stored_bytes + TAG_BYTES
    }
}

/// A block whose tag is right.
pub(super) struct Block<'a> {
    pub header: Header,
    pub end: Link,
    stored: &'a [u8],
}

impl<'a> Block<'a> {
    /// `bytes` starts with the tag before the block.
    pub(super) fn check(key: &ChainKey, bytes: &'a [u8]) -> Option<Self> {
        let header = Header::read(bytes.get(TAG_BYTES..)?)?;
        let (covered, rest) = bytes.split_at_checked(header.block_bytes())?;
        let tag: Tag = *rest.first_chunk()?;
        bool::from(key.tag(covered).ct_eq(&tag)).then(|| Self {
            header,
            end: Link { next: header.first + u64::from(header.count), tag },
            stored: &covered[TAG_BYTES + HEADER_BYTES..],
        })
    }

    /// Adds the block's events to `span`, which holds those of its span so far, and returns them.
    pub(super) fn unpack<'s>(&self, span: &'s mut Vec<u8>) -> Option<&'s [u8]> {
        if self.header.starts_span {
            span.clear();
        }
        let start = span.len();
        span.resize(start + self.header.raw_bytes, 0);
        let (dictionary, run) = span.split_at_mut(start);
        let unpacked = match dictionary {
            [] => lz4_flex::block::decompress_into(self.stored, run),
            _ => lz4_flex::block::decompress_into_with_dict(self.stored, run, dictionary),
        };
        if unpacked.ok() != Some(run.len()) {
            span.truncate(start);
            return None;
        }
        Some(&span[start..])
    }
}

/// Turns runs of events into blocks. A new one starts a new span.
#[derive(Default)]
pub(super) struct Packer {
    dictionary: Vec<u8>,
    span_records: usize,
    span_bytes: usize,
    compressed: Vec<u8>,
}

pub(super) struct Packed<'a> {
    /// The blocks, after the tag that precedes them.
    chained: Vec<u8>,
    pub blocks: Vec<(Header, &'a [u8])>,
    pub end: Link,
}

impl Packed<'_> {
    pub(super) fn bytes(&self) -> &[u8] {
        &self.chained[TAG_BYTES..]
    }
}

impl Packer {
    pub(super) fn pack<'a>(
        &mut self,
        key: &ChainKey,
        start: Link,
        mut rest: &'a [u8],
    ) -> io::Result<Packed<'a>> {
        let mut packed =
            Packed { chained: Vec::with_capacity(rest.len() / 2), blocks: Vec::new(), end: start };
        packed.chained.extend_from_slice(&start.tag);
        while let Some((run, count)) =
            codec::take(&mut rest, SPAN_RECORDS - self.span_records, SPAN_BYTES - self.span_bytes)
        {
            let header = Header {
                starts_span: self.span_records == 0,
                first: packed.end.next,
                count: count as u16,
                raw_bytes: run.len(),
                stored_bytes: self.compress(run)?,
            };
            let covered_from = packed.chained.len() - TAG_BYTES;
            header.put(&mut packed.chained);
            packed.chained.extend_from_slice(&self.compressed[..header.stored_bytes]);
            packed.end =
                Link { next: header.first + count as u64, tag: key.tag(&packed.chained[covered_from..]) };
            packed.chained.extend_from_slice(&packed.end.tag);
            packed.blocks.push((header, run));
            self.extend_span(run, count);
        }
        Ok(packed)
    }

    fn compress(&mut self, run: &[u8]) -> io::Result<usize> {
        let room = lz4_flex::block::get_maximum_output_size(run.len());
        self.compressed.resize(room.max(self.compressed.len()), 0);
        let dictionary = &self.dictionary[self.dictionary.len().saturating_sub(DICTIONARY_BYTES)..];
        match dictionary {
            [] => lz4_flex::block::compress_into(run, &mut self.compressed),
            _ => lz4_flex::block::compress_into_with_dict(run, &mut self.compressed, dictionary),
        }
        .map_err(io::Error::other)
    }

    fn extend_span(&mut self, run: &[u8], count: usize) {
        self.span_records += count;
        self.span_bytes += run.len();
        if self.span_records >= SPAN_RECORDS || self.span_bytes >= SPAN_BYTES {
            (self.span_records, self.span_bytes) = (0, 0);
            self.dictionary.clear();
        } else {
            self.dictionary.extend_from_slice(&run[run.len().saturating_sub(DICTIONARY_BYTES)..]);
        }
    }
}
