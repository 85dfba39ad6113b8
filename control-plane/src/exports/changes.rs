//! Which of the source's files are new or changed.
//!
//! Times cannot tell: they are coarse, and a multipart upload has the time at which it began. So each
//! delivered file has a record, and the listing is compared with those, a page of each at a time.

use std::collections::BTreeMap;

use futures::{Stream, TryStreamExt, stream};
use postern_gateway::{ListQuery, ListedObject};
use postern_storage::control::{Batch, Record, Stored};
use serde::{Deserialize, Serialize};

use super::{
    attempt::Attempt,
    export::{Handle, export_record},
};
use crate::failure::Failure;

const PAGE: usize = 1000;

/// What an export last delivered of one file.
#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Delivered {
    pub export: Handle,
    /// The key below the source's prefix.
    pub name: String,
    pub generation: u32,
    pub run: u64,
    pub version: Version,
    pub bytes_written: u64,
    /// The run that did not find it where it belongs in the listing.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub missed_in: Option<u64>,
}

/// Tells one content of a file from another.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Version {
    pub etag: String,
    pub size: u64,
}

pub struct File {
    pub name: String,
    pub version: Version,
    pub delivered: Option<Delivered>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Standing {
    /// A successful run delivered it as it is.
    Unchanged,
    /// An earlier attempt of this run did.
    Copied,
    Pending,
}

struct Walk<'a> {
    attempt: &'a Attempt<'a>,
    forgets_missing: bool,
    cursor: Option<String>,
    has_ended: bool,
    /// The records up to this name have been read.
    read_to: String,
}

export_record!(Delivered, "export-file", export, |file| format!("{}/{}", file.export, file.name));

impl Version {
    pub fn new(etag: &str, size: u64) -> Self {
        Self { etag: etag.trim_matches('"').to_owned(), size }
    }
}

impl Attempt<'_> {
    /// Every file of the source. With `forgets_missing`, the records of deleted files go on the way.
    pub fn files(&self, forgets_missing: bool) -> impl Stream<Item = Result<File, Failure>> + Send {
        let walk =
            Walk { attempt: self, forgets_missing, cursor: None, has_ended: false, read_to: String::new() };
        let pages = stream::try_unfold(walk, |mut walk| async move {
            if walk.has_ended {
                return Ok::<_, Failure>(None);
            }
            let files = walk.next_page().await?;
            Ok(Some((stream::iter(files.into_values().map(Ok)), walk)))
        });
        pages.try_flatten()
    }

    pub fn standing(&self, file: &File) -> Standing {
        let is_current = |delivered: &&Delivered| {
            delivered.generation == self.export.generation
                && delivered.version == file.version
                && !file.version.etag.is_empty()
                && delivered.missed_in.is_none_or(|run| run == self.run.number)
        };
        match file.delivered.as_ref().filter(is_current).map(|delivered| delivered.run) {
            Some(run) if run == self.run.number => Standing::Copied,
            Some(run) if run <= self.export.last_success => Standing::Unchanged,
            _ => Standing::Pending,
        }
    }
}

impl Walk<'_> {
    async fn next_page(&mut self) -> Result<BTreeMap<String, File>, Failure> {
        let Attempt { session, ends, export, .. } = self.attempt;
        let prefix = export.plan.source.prefix.as_str();
        let query =
            ListQuery { prefix, cursor: self.cursor.as_deref(), limit: PAGE as u32, ..Default::default() };
        let page = session.list(&ends.source, query).await;
        let page = page.map_err(|error| Failure::from(error).during("Listing the source"))?;
        (self.has_ended, self.cursor) = (page.next_cursor.is_none(), page.next_cursor);

        let file = |object: ListedObject| {
            let name = object.key.strip_prefix(prefix)?.to_owned();
            let is_folder = name.is_empty() || (name.ends_with('/') && object.size == 0);
            let version = Version::new(&object.etag, object.size);
            (!is_folder).then(|| (name.clone(), File { name, version, delivered: None }))
        };
        let mut files = page.objects.into_iter().filter_map(file).collect();
        self.look_back(&mut files).await?;
        self.read_on(&mut files).await?;
        Ok(files)
    }

    /// Not every backend lists in byte order, so a file's record may have been passed, and marked.
    async fn look_back(&self, files: &mut BTreeMap<String, File>) -> Result<(), Failure> {
        let Attempt { plane, export, run, .. } = self.attempt;
        let mut batch = Batch::new();
        for file in files.values_mut().take_while(|file| file.name <= self.read_to) {
            let stored =
                plane.records().get::<Delivered>(&format!("{}/{}", export.handle, file.name)).await?;
            let Some(mut stored) = stored else { continue };
            if stored.record.missed_in.take_if(|missed_in| *missed_in == run.number).is_some() {
                batch.update(&stored);
            }
            file.delivered = Some(stored.record);
        }
        self.commit(batch).await
    }

    /// Reads the records as far as this page's last file, or after the last page to their end.
    async fn read_on(&mut self, files: &mut BTreeMap<String, File>) -> Result<(), Failure> {
        let Attempt { plane, export, run, .. } = self.attempt;
        let (prefix, last) =
            (format!("{}/", export.handle), files.keys().next_back().cloned().unwrap_or_default());
        let mut after = format!("{prefix}{}", self.read_to);
        loop {
            let mut page = plane.records().page::<Delivered>(&prefix, &after, PAGE).await?;
            page.retain(|stored| self.has_ended || stored.record.name <= last);
            let next = page.get(PAGE - 1).map(|stored| stored.record.id());
            let mut batch = Batch::new();
            for stored in page {
                match files.get_mut(&stored.record.name) {
                    Some(file) => file.delivered = Some(stored.record),
                    None if self.forgets_missing => note_missing(&mut batch, stored, run.number),
                    None => {}
                }
            }
            self.commit(batch).await?;
            let Some(next) = next else { break };
            after = next;
        }
        self.read_to = last.max(std::mem::take(&mut self.read_to));
        Ok(())
    }

    async fn commit(&self, batch: Batch) -> Result<(), Failure> {
        if !batch.is_empty() {
            self.attempt.ledger.save(batch).await?;
        }
        Ok(())
    }
}

/// A record goes when a second run misses its file too.
fn note_missing(batch: &mut Batch, mut stored: Stored<Delivered>, run: u64) {
    match stored.record.missed_in.replace(run) {
        None => batch.update(&stored),
        Some(earlier) if earlier < run => batch.take(&stored),
        Some(_) => batch,
    };
}
