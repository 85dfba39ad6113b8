//! Opens a log's folder. What a crash left is repaired; other damage is kept for verification to find.

use std::fs::{self, OpenOptions};

use super::{
    FileSink, Finished, Tail, View,
    block::Packer,
    checkpoint::Checkpoint,
    folder::{Folder, segment_name},
    index::{OpenIndex, Summary},
    segment::{self, Scan},
};
use crate::audit::{AuditError, ChainKey, chain::Link};

/// Also describes any damage to the end of the log.
pub(super) fn open(folder: Folder, key: ChainKey) -> Result<(FileSink, Option<String>), AuditError> {
    let mut segments = folder.segments()?;
    let last = segments.last().copied();
    let is_new = last.is_none() && !folder.checkpoint().exists();
    let found = if is_new { Some(Checkpoint::default()) } else { Checkpoint::read(&folder, &key)? };
    let Checkpoint { start, end: promised } = found.unwrap_or_default();
    // This comes before any change, because it refuses a newer format.
    let scan = last.map(|first| segment::scan(&folder.segment(first), first, &key, promised)).transpose()?;
    if is_new || found.is_none() {
        folder.write(&folder.checkpoint(), &Checkpoint::default().to_bytes(&key))?;
    }

    let damage = match &scan {
        _ if found.is_none() => Some("its checkpoint was edited or removed".to_owned()),
        Some(scan) if !scan.breaks.is_empty() => {
            Some(format!("{} was changed", segment_name(scan.start.next)))
        }
        _ if scan.as_ref().map_or(0, |scan| scan.end.next) < promised.next => {
            Some(format!("records before number {} were cut from its end", promised.next))
        }
        _ => None,
    };
    let (first, length, end, index) = match scan {
        Some(scan) if damage.is_none() => (scan.start.next, scan.good_bytes, scan.end, scan.index),
        scan => {
            let end = scan.map_or(promised, |scan| resume_after(&scan, found));
            folder.write(&folder.segment(end.next), &segment::header(end))?;
            (end.next, segment::HEADER_BYTES as u64, end, OpenIndex::default())
        }
    };
    let file = OpenOptions::new().write(true).open(folder.segment(first))?;
    file.set_len(length)?;
    // Blocks that a killed process wrote but did not sync must not be promised before they are durable.
    file.sync_data()?;

    for expired in segments.extract_if(.., |each| *each < start.next) {
        folder.remove_segment(expired)?;
    }
    segments.retain(|each| *each < first);
    let finished =
        segments.into_iter().map(|each| finished(&folder, &key, each)).collect::<Result<_, _>>()?;
    let checkpoint = OpenOptions::new().write(true).open(folder.checkpoint())?;
    let tail = Tail {
        file,
        length,
        start,
        end,
        checkpoint,
        packer: Packer::default(),
        is_torn: false,
        must_roll: false,
    };
    let view = View { finished, open_first: first, open_index: index };
    Ok((FileSink { folder, key, tail: tail.into(), view: view.into() }, damage))
}

/// Where a new segment starts after a damaged one, so that no number is used twice.
fn resume_after(scan: &Scan, checkpoint: Option<Checkpoint>) -> Link {
    let end = match checkpoint {
        Some(checkpoint) if checkpoint.end.next >= scan.end.next => checkpoint.end,
        // Each unreadable record takes more than a byte.
        _ => Link { next: scan.end.next + scan.trailing_bytes, ..scan.end },
    };
    let is_empty = scan.records == 0 && scan.trailing_bytes == 0;
    Link { next: end.next.max(scan.start.next + u64::from(!is_empty)), ..end }
}

fn finished(folder: &Folder, key: &ChainKey, first: u64) -> Result<Finished, AuditError> {
    let summary = match Summary::read(&folder.index(first)).filter(|summary| summary.first == first) {
        Some(summary) => summary,
        None => {
            let scan = segment::scan(&folder.segment(first), first, key, Link::default())?;
            let (summary, index) = scan.index.to_file(first);
            folder.write(&folder.index(first), &index)?;
            summary
        }
    };
    Ok(Finished { summary, bytes: fs::metadata(folder.segment(first))?.len() + summary.index_bytes() })
}
