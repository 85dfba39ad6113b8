//! A segment's index: for each span, its place, its times and a Bloom filter of its terms.
//!
//! On disk the filters are stored turned on their side, a row for each bit with a column for each
//! span. A query reads only the few rows of its terms.

use std::{fs::File, io, ops::Range, os::unix::fs::FileExt, path::Path};

use super::{
    block::Header,
    terms::{self, Term},
};
use crate::audit::{
    Filter,
    codec::{self, Input},
};

const MAGIC: &[u8; 8] = b"PSTNIDX\x01";
const HEADER_BYTES: usize = 56;
const SPAN_ENTRY_BYTES: usize = 40;
const FILTER_WORDS: usize = 512;

/// The earliest and latest of some records' times, in Unix microseconds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Times {
    pub earliest: i64,
    pub latest: i64,
}

impl Times {
    const NONE: Self = Self { earliest: i64::MAX, latest: i64::MIN };

    fn join(self, other: Self) -> Self {
        Self { earliest: self.earliest.min(other.earliest), latest: self.latest.max(other.latest) }
    }

    pub(super) fn may_match(self, filter: &Filter) -> bool {
        filter.from.is_none_or(|from| self.latest >= from.timestamp_micros())
            && filter.to.is_none_or(|to| self.earliest <= to.timestamp_micros())
    }

    fn read(input: &mut Input<'_>) -> Option<Self> {
        Some(Self { earliest: input.u64()? as i64, latest: input.u64()? as i64 })
    }
}

#[derive(Clone, Debug)]
pub(super) struct Span {
    pub first: u64,
    pub bytes: Range<u64>,
    pub times: Times,
}

/// All that is kept in memory about a finished segment.
#[derive(Clone, Copy, Debug)]
pub(super) struct Summary {
    pub first: u64,
    pub records: u64,
    pub times: Times,
    spans: usize,
    filter_bits: usize,
}

impl Summary {
    /// `None` if the file is not a whole index.
    pub(super) fn read(path: &Path) -> Option<Self> {
        let (file, mut header) = (File::open(path).ok()?, [0; HEADER_BYTES]);
        file.read_exact_at(&mut header, 0).ok()?;
        let mut input = Input(header.strip_prefix(MAGIC)?);
        let summary = Self {
            first: input.u64()?,
            records: input.u64()?,
            times: Times::read(&mut input)?,
            spans: u32::try_from(input.u64()?).ok()? as usize,
            filter_bits: input.u64().filter(|bits| bits.is_power_of_two() && *bits <= 1 << 20)? as usize,
        };
        (file.metadata().ok()?.len() == summary.index_bytes()).then_some(summary)
    }

    pub(super) fn index_bytes(&self) -> u64 {
        self.row_offset(self.filter_bits) as u64
    }

    fn row_offset(&self, bit: usize) -> usize {
        HEADER_BYTES + self.spans * SPAN_ENTRY_BYTES + bit * self.spans.div_ceil(8)
    }

    /// The spans that may hold the terms, oldest first.
    pub(super) fn search(&self, index: &File, alternatives: &[Vec<Term>]) -> io::Result<Vec<Span>> {
        let chosen = choose(self.spans, self.filter_bits, alternatives, |bit, row| {
            index.read_exact_at(row, self.row_offset(bit) as u64)
        })?;
        if chosen.is_empty() {
            return Ok(Vec::new());
        }
        let mut table = vec![0; self.spans * SPAN_ENTRY_BYTES];
        index.read_exact_at(&mut table, HEADER_BYTES as u64)?;
        let read_span = |span: usize| {
            let mut input = Input(table.get(span * SPAN_ENTRY_BYTES..)?);
            Some(Span {
                first: input.u64()?,
                bytes: input.u64()?..input.u64()?,
                times: Times::read(&mut input)?,
            })
        };
        Ok(chosen.into_iter().filter_map(read_span).collect())
    }
}

/// The index of a segment that is still being written or read.
#[derive(Default)]
pub(super) struct OpenIndex {
    spans: Vec<(Span, Vec<u64>)>,
    records: u64,
}

impl OpenIndex {
    pub(super) fn add(&mut self, offset: u64, header: &Header, run: &[u8]) {
        if header.starts_span {
            let span = Span { first: header.first, bytes: offset..offset, times: Times::NONE };
            self.spans.push((span, vec![0; FILTER_WORDS]));
        }
        let Some((span, filter)) = self.spans.last_mut() else { return };
        span.bytes.end = offset + header.block_bytes() as u64;
        self.records += u64::from(header.count);
        for event in codec::events(run) {
            let time = event.time.timestamp_micros();
            span.times = span.times.join(Times { earliest: time, latest: time });
            terms::for_each_of(&event, |term| {
                term.bits(FILTER_WORDS * 64).for_each(|bit| filter[bit / 64] |= 1 << (bit % 64));
            });
        }
    }

    pub(super) fn span_count(&self) -> usize {
        self.spans.len()
    }

    pub(super) fn times(&self) -> Times {
        self.spans.iter().fold(Times::NONE, |times, (span, _)| times.join(span.times))
    }

    /// The spans that may hold the terms, oldest first.
    pub(super) fn search(&self, alternatives: &[Vec<Term>]) -> Vec<Span> {
        let may_hold = |filter: &[u64]| {
            let has =
                |term: &Term| term.bits(FILTER_WORDS * 64).all(|bit| filter[bit / 64] >> (bit % 64) & 1 == 1);
            alternatives.iter().any(|terms| terms.iter().all(has))
        };
        self.spans.iter().filter(|(_, filter)| may_hold(filter)).map(|(span, _)| span.clone()).collect()
    }

    /// The stored form, which depends on nothing but the segment.
    pub(super) fn to_file(&self, first: u64) -> (Summary, Vec<u8>) {
        let (spans, filter_bits, times) = (self.spans.len(), self.filter_bits(), self.times());
        let summary = Summary { first, records: self.records, times, spans, filter_bits };
        let mut file = Vec::with_capacity(summary.index_bytes() as usize);
        file.extend_from_slice(MAGIC);
        let mut put = |numbers: &[u64]| file.extend(numbers.iter().flat_map(|number| number.to_le_bytes()));
        put(&[
            first,
            self.records,
            times.earliest as u64,
            times.latest as u64,
            spans as u64,
            filter_bits as u64,
        ]);
        for (Span { first, bytes, times }, _) in &self.spans {
            put(&[*first, bytes.start, bytes.end, times.earliest as u64, times.latest as u64]);
        }
        file.resize(summary.index_bytes() as usize, 0);
        // Word by word, so that the rows being written stay in the cache.
        for word in 0..FILTER_WORDS {
            for (column, (_, filter)) in self.spans.iter().enumerate() {
                let mut bits = filter[word];
                while bits != 0 {
                    let bit = (word * 64 + bits.trailing_zeros() as usize) & (filter_bits - 1);
                    file[summary.row_offset(bit) + column / 8] |= 1 << (column % 8);
                    bits &= bits - 1;
                }
            }
        }
        (summary, file)
    }

    /// The filters are folded to the smallest size at which about a quarter of their bits are set.
    fn filter_bits(&self) -> usize {
        let set: usize =
            self.spans.iter().flat_map(|(_, words)| words).map(|word| word.count_ones() as usize).sum();
        (4 * set / self.spans.len().max(1)).next_power_of_two().clamp(64, FILTER_WORDS * 64)
    }
}

/// The columns that have all bits of one of the alternatives.
fn choose(
    spans: usize,
    filter_bits: usize,
    alternatives: &[Vec<Term>],
    mut read_row: impl FnMut(usize, &mut [u8]) -> io::Result<()>,
) -> io::Result<Vec<usize>> {
    let mut chosen = vec![0; spans.div_ceil(8)];
    let mut row = chosen.clone();
    for terms in alternatives {
        let mut with_all = vec![u8::MAX; chosen.len()];
        for bit in terms.iter().flat_map(|term| term.bits(filter_bits)) {
            if with_all.iter().all(|columns| *columns == 0) {
                break;
            }
            read_row(bit, &mut row)?;
            with_all.iter_mut().zip(&row).for_each(|(columns, row)| *columns &= row);
        }
        chosen.iter_mut().zip(with_all).for_each(|(columns, more)| *columns |= more);
    }
    Ok((0..spans).filter(|span| chosen[span / 8] >> (span % 8) & 1 == 1).collect())
}
