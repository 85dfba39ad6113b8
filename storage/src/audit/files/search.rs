//! Answers a query from the newest segment backwards.

use std::{fs::File, io, os::unix::fs::FileExt};

use super::{
    FileSink,
    block::{Block, TAG_BYTES},
    folder::{if_present, segment_name},
    index::{Span, Summary},
    terms,
};
use crate::audit::{Cursor, Filter, Page, Record, codec};

/// No span that was written is this long.
const MAX_SPAN_BYTES: u64 = 1 << 20;

struct Search<'a> {
    sink: &'a FileSink,
    filter: &'a Filter,
    before: u64,
    limit: usize,
    found: Vec<Record>,
    stored: Vec<u8>,
    run: Vec<u8>,
}

pub(super) fn search(
    sink: &FileSink,
    filter: &Filter,
    cursor: Option<Cursor>,
    limit: usize,
) -> io::Result<Page> {
    let alternatives = terms::alternatives(filter);
    let before = cursor.map_or(u64::MAX, |cursor| cursor.sequence);
    let (open_first, open_spans, finished) = {
        let view = sink.view.read();
        let summaries = view.finished.iter().map(|segment| segment.summary);
        let finished: Vec<Summary> =
            summaries.filter(|summary| summary.first < before && summary.times.may_match(filter)).collect();
        (view.open_first, view.open_index.search(&alternatives), finished)
    };
    let mut search =
        Search { sink, filter, before, limit, found: Vec::new(), stored: Vec::new(), run: Vec::new() };
    search.read_segment(open_first, open_spans)?;
    for summary in finished.iter().rev() {
        if search.is_done() {
            break;
        }
        // A file that is gone has expired since the query began.
        if let Some(index) = if_present(File::open(sink.folder.index(summary.first)))? {
            search.read_segment(summary.first, summary.search(&index, &alternatives)?)?;
        }
    }
    Ok(Page::new(search.found, limit))
}

impl Search<'_> {
    fn is_done(&self) -> bool {
        self.found.len() > self.limit
    }

    fn read_segment(&mut self, first: u64, mut spans: Vec<Span>) -> io::Result<()> {
        spans.retain(|span| span.first < self.before && span.times.may_match(self.filter));
        if spans.is_empty() {
            return Ok(());
        }
        let Some(file) = if_present(File::open(self.sink.folder.segment(first)))? else { return Ok(()) };
        while let Some(span) = spans.pop().filter(|_| !self.is_done()) {
            if !self.unpack(&file, &span)? {
                let segment = segment_name(first);
                tracing::error!(
                    segment,
                    "a query left out damaged audit records; run `postern audit verify`"
                );
            }
            let already = self.found.len();
            for (sequence, event) in (span.first..self.before).zip(codec::events(&self.run)) {
                if self.filter.matches(&event) {
                    self.found.push(Record::new(None, sequence, &event));
                }
            }
            self.found[already..].reverse();
        }
        Ok(())
    }

    /// Puts the span's events in `run`. False if damage ended them early.
    fn unpack(&mut self, file: &File, span: &Span) -> io::Result<bool> {
        self.run.clear();
        let start = span.bytes.start.saturating_sub(TAG_BYTES as u64);
        self.stored.resize(span.bytes.end.saturating_sub(start).min(MAX_SPAN_BYTES) as usize, 0);
        match file.read_exact_at(&mut self.stored, start) {
            Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => return Ok(false),
            other => other?,
        }
        let mut rest = self.stored.as_slice();
        while rest.len() > TAG_BYTES {
            match Block::check(&self.sink.key, rest) {
                Some(block) if block.unpack(&mut self.run).is_some() => {
                    rest = &rest[block.header.block_bytes()..]
                }
                _ => return Ok(false),
            }
        }
        Ok(true)
    }
}
