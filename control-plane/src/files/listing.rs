//! One folder, a page at a time.

use axum::Json;
use postern_gateway::ListQuery;
use postern_policy::{KeyFragment, Timestamp};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::{Files, base_name};
use crate::api::{Page, Problem, QueryParams, Reply, page::MAX_LIMIT};

const DEFAULT_PAGE_SIZE: usize = 15;
const MAX_SKIPPED: usize = 100_000;
/// A backend may answer with fewer entries than were asked for, but not for ever.
const MAX_ROUNDS: usize = 2 * MAX_SKIPPED / MAX_LIMIT;

#[derive(Deserialize, IntoParams)]
#[serde(rename_all = "camelCase")]
#[into_params(parameter_in = Query)]
pub struct FileQuery {
    /// A folder, ending in `/`; or a folder and the start of a name.
    prefix: Option<String>,
    /// The `nextCursor` of the page before. It wins over `page`.
    cursor: Option<String>,
    /// Has to read the pages before it, which a cursor does not.
    #[param(minimum = 1, default = 1)]
    page: Option<usize>,
    #[param(minimum = 1, maximum = 1000, default = 15)]
    page_size: Option<usize>,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct FileEntry {
    /// A folder's ends in `/`.
    key: String,
    /// The key's last segment.
    name: String,
    r#type: EntryType,
    /// 0 for a folder.
    size: u64,
    #[schema(required, value_type = Option<String>, format = DateTime)]
    last_modified: Option<Timestamp>,
    #[schema(required)]
    etag: Option<String>,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
enum EntryType {
    File,
    Folder,
}

/// List a folder, in the order of its keys
#[utoipa::path(get, path = "/api/me/buckets/{id}/files", tag = "files", params(FileQuery),
    responses((status = 200, body = Page<FileEntry>)))]
pub async fn list_files(
    files: Files,
    QueryParams(query): QueryParams<FileQuery>,
) -> Reply<Json<Page<FileEntry>>> {
    let prefix = KeyFragment::parse(query.prefix.unwrap_or_default())
        .map_err(|error| Problem::invalid("prefix", error))?;
    let size = query.page_size.unwrap_or(DEFAULT_PAGE_SIZE);
    if !(1..=MAX_LIMIT).contains(&size) {
        return Err(Problem::invalid("pageSize", format_args!("must be from 1 to {MAX_LIMIT}")));
    }
    let before =
        query.page.unwrap_or(1).checked_sub(1).ok_or_else(|| Problem::invalid("page", "counts from 1"))?;
    let skip = if query.cursor.is_some() { 0 } else { before.saturating_mul(size) };
    if skip > MAX_SKIPPED {
        return Err(Problem::invalid(
            "page",
            format_args!("starts past entry {MAX_SKIPPED}; follow nextCursor instead"),
        ));
    }
    files.page(prefix.as_str(), query.cursor, skip, size).await.map(Json)
}

impl Files {
    async fn page(
        &self,
        prefix: &str,
        cursor: Option<String>,
        mut skip: usize,
        size: usize,
    ) -> Reply<Page<FileEntry>> {
        let mut page = Page { items: Vec::with_capacity(size), next_cursor: cursor };
        for round in 0..MAX_ROUNDS {
            let cursor = page.next_cursor.as_deref();
            let query = ListQuery {
                prefix,
                by_folder: true,
                // Leaves out the empty object that some tools keep for the folder itself.
                start_after: (cursor.is_none() && prefix.ends_with('/')).then_some(prefix),
                cursor,
                limit: (skip + size - page.items.len()).min(MAX_LIMIT) as u32,
            };
            let listed =
                self.session.list(&self.bucket, query).await.map_err(|error| match error.code() {
                    "InvalidArgument" if round == 0 && cursor.is_some() => {
                        Problem::invalid("cursor", "is not a nextCursor of this list")
                    }
                    _ => error.into(),
                })?;
            let objects =
                listed.objects.into_iter().filter(|object| !object.key.ends_with('/')).map(|object| {
                    FileEntry {
                        size: object.size,
                        last_modified: Some(object.modified),
                        etag: Some(object.etag),
                        ..FileEntry::new(object.key, EntryType::File)
                    }
                });
            let folders = listed.folders.into_iter().map(|key| FileEntry::new(key, EntryType::Folder));
            let mut entries: Vec<_> = objects.chain(folders).collect();
            entries.sort_unstable_by(|a, b| a.key.cmp(&b.key));

            let skipped = skip.min(entries.len());
            skip -= skipped;
            page.items.extend(entries.drain(skipped..));
            page.next_cursor = listed.next_cursor;
            if page.next_cursor.is_none() || page.items.len() >= size {
                break;
            }
        }
        Ok(page)
    }
}

impl FileEntry {
    fn new(key: String, r#type: EntryType) -> Self {
        // The folder `a//` has an empty name rather than its parent's.
        let name = if key.ends_with("//") { "" } else { base_name(&key) }.to_owned();
        Self { key, name, r#type, size: 0, last_modified: None, etag: None }
    }
}
