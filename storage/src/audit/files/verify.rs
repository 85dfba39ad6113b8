//! Checks a folder of segments against the chain's key.

use std::{fs, path::Path};

use super::{
    checkpoint::Checkpoint,
    folder::{Folder, if_present, segment_name},
    segment,
};
use crate::audit::{AuditError, ChainKey, Verification, chain::describe_break};

/// Checks a log's folder without changing it. This blocks.
pub fn verify_folder(folder: &Path, key: &ChainKey) -> Result<Verification, AuditError> {
    let folder = Folder(folder.to_owned());
    let checkpoint = Checkpoint::read(&folder, key)?;
    let mut verification = verify(&folder, key, checkpoint)?;
    if checkpoint.is_none() {
        verification.problems.insert(0, "the checkpoint was edited or removed".to_owned());
    }
    Ok(verification)
}

/// Checks archived segments, which must follow one another but may start and end anywhere. This blocks.
pub fn verify_archive(folder: &Path, key: &ChainKey) -> Result<Verification, AuditError> {
    let mut verification = verify(&Folder(folder.to_owned()), key, None)?;
    if verification.chains.is_empty() {
        verification.report("there are no segments in this folder".to_owned());
    }
    Ok(verification)
}

fn verify(
    folder: &Folder,
    key: &ChainKey,
    checkpoint: Option<Checkpoint>,
) -> Result<Verification, AuditError> {
    let mut verification = Verification::default();
    let mut segments = folder.segments()?;
    let Checkpoint { start: kept_from, end: promised } = checkpoint.unwrap_or_default();
    segments.retain(|first| *first >= kept_from.next);
    let mut start = checkpoint.map(|checkpoint| checkpoint.start);
    let (mut end, mut is_promise_kept) = (start, checkpoint.is_none());
    for &first in &segments {
        let scan = segment::scan(&folder.segment(first), first, key, promised)?;
        let is_open = checkpoint.is_some() && segments.last() == Some(&first);
        let mut problems = scan.breaks;
        // Segments archived from a database each start with their node's id instead of the tag before.
        let restarts = checkpoint.is_none() && start.is_some_and(|start| start.tag == scan.start.tag);
        if let Some(end) = end.filter(|end| end.next != first || (end.tag != scan.start.tag && !restarts)) {
            problems.insert(0, describe_break(end.next, first));
        }
        // The open segment may end in a write that is under way, or that a crash cut off.
        if !is_open && scan.trailing_bytes > 0 {
            problems
                .push(format!("what follows record {} was edited or added", scan.end.next.saturating_sub(1)));
        }
        if !is_open
            && problems.is_empty()
            && if_present(fs::read(folder.index(first)))?
                .is_some_and(|index| index != scan.index.to_file(first).1)
        {
            problems
                .push("its index does not match it; delete the index and restart to rebuild it".to_owned());
        }
        for problem in problems {
            verification.report(format!("{}: {problem}", segment_name(first)));
        }
        verification.records += scan.records;
        is_promise_kept |= scan.has_landmark;
        start.get_or_insert(scan.start);
        end = Some(scan.end);
    }
    if let Some((start, end)) = start.zip(end) {
        if !is_promise_kept && (end.next < promised.next || verification.is_intact()) {
            verification
                .report(format!("at the end of the log, {}", describe_break(end.next, promised.next)));
        }
        verification.add_chain(None, start, end);
    }
    Ok(verification)
}
