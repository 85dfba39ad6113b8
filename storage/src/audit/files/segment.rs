//! A segment file: a header that says where in the chain it starts, then blocks.

use std::{
    fs::File,
    io::{self, Read},
    path::Path,
};

use super::{
    block::{self, Block, Header, TAG_BYTES},
    index::OpenIndex,
};
use crate::audit::{
    AuditError, ChainKey,
    chain::{Link, describe_break},
    codec::Input,
};

const MAGIC: &[u8; 7] = b"PSTNAUD";
const FORMAT: u8 = 1;
pub(super) const HEADER_BYTES: usize = 32;
const READ_AHEAD: usize = 256 << 10;

pub(super) fn header(start: Link) -> Vec<u8> {
    let mut header = [MAGIC.as_slice(), &[FORMAT]].concat();
    start.put(&mut header);
    header
}

/// Where the segment says it starts; `None` if its header is damaged.
pub(super) fn read_start(path: &Path) -> Result<Option<Link>, AuditError> {
    let mut header = Vec::new();
    File::open(path)?.take(HEADER_BYTES as u64).read_to_end(&mut header)?;
    match header.strip_prefix(MAGIC) {
        Some([FORMAT, rest @ ..]) => Ok(Link::read(&mut Input(rest))),
        Some([format, ..]) if *format > FORMAT => Err(AuditError::NewerFormat(*format)),
        _ => Ok(None),
    }
}

/// What reading a whole segment found.
pub(super) struct Scan {
    pub start: Link,
    pub end: Link,
    pub records: u64,
    pub index: OpenIndex,
    /// Breaks that have good blocks after them.
    pub breaks: Vec<String>,
    /// Where the last good block ends, and how many bytes follow it.
    pub good_bytes: u64,
    pub trailing_bytes: u64,
    /// Whether the chain passes through the link that was looked for.
    pub has_landmark: bool,
}

pub(super) fn scan(path: &Path, first: u64, key: &ChainKey, landmark: Link) -> Result<Scan, AuditError> {
    scan_with(path, first, key, landmark, |_, _| {})
}

/// Also shows each good run of events, with its first number.
pub(super) fn scan_with(
    path: &Path,
    first: u64,
    key: &ChainKey,
    landmark: Link,
    mut visit: impl FnMut(u64, &[u8]),
) -> Result<Scan, AuditError> {
    let claimed = read_start(path)?.filter(|start| start.next == first);
    let start = claimed.unwrap_or(Link { next: first, ..Link::default() });
    let mut scan = Scan {
        start,
        end: start,
        records: 0,
        index: OpenIndex::default(),
        breaks: claimed.is_none().then(|| "the header is damaged".to_owned()).into_iter().collect(),
        good_bytes: HEADER_BYTES as u64,
        trailing_bytes: 0,
        has_landmark: start == landmark,
    };
    let mut window = Window { file: File::open(path)?, bytes: Vec::new(), offset: 0 };
    let (mut offset, mut span, mut is_span_whole) = (scan.good_bytes, Vec::new(), false);
    while let Some(lead) = window.get(offset, block::HEADER_BYTES)? {
        let bytes = match Header::read(&lead[TAG_BYTES..]) {
            Some(header) => window.get(offset, header.block_bytes())?,
            None => None,
        };
        let Some(block) = bytes.and_then(|bytes| Block::check(key, bytes)) else {
            offset += 1;
            continue;
        };
        if offset != scan.good_bytes || block.header.first != scan.end.next {
            scan.breaks.push(describe_break(scan.end.next, block.header.first));
            is_span_whole = false;
        }
        is_span_whole |= block.header.starts_span;
        if let Some(run) = is_span_whole.then(|| block.unpack(&mut span)).flatten() {
            scan.index.add(offset, &block.header, run);
            visit(block.header.first, run);
        }
        offset += block.header.block_bytes() as u64;
        scan.records += u64::from(block.header.count);
        scan.has_landmark |= block.end == landmark;
        (scan.end, scan.good_bytes) = (block.end, offset);
    }
    scan.trailing_bytes = (window.offset + window.bytes.len() as u64).saturating_sub(scan.good_bytes);
    Ok(scan)
}

/// The part of a file around a position that only moves forward.
struct Window {
    file: File,
    bytes: Vec<u8>,
    offset: u64,
}

impl Window {
    /// `length` bytes at `offset`, led by the tag before them. `None` if the file ends sooner.
    fn get(&mut self, offset: u64, length: usize) -> io::Result<Option<&[u8]>> {
        let (mut start, length) = ((offset - self.offset) as usize - TAG_BYTES, TAG_BYTES + length);
        if start + length > self.bytes.len() {
            let passed = start.min(self.bytes.len());
            self.bytes.drain(..passed);
            self.offset += passed as u64;
            start -= passed;
            (&self.file).take((start + length + READ_AHEAD) as u64).read_to_end(&mut self.bytes)?;
        }
        Ok(self.bytes.get(start..start + length))
    }
}
