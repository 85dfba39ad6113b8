//! ListMultipartUploads for a backend whose own has no order, delimiter or key marker: all of the
//! uploads are gathered, and the page is cut here.

use std::collections::BTreeMap;

use http::Method;

use super::{
    entries::{Page, Translator},
    window::{MAX_PAGE, Position},
};
use crate::{
    backend::{Feature, Outgoing},
    error::{Error, Result},
    operations::reply::expect_root,
    xml::{Document, Writer},
};

const MAX_BACKEND_PAGES: usize = 100;

/// By real key or folder, then by the backend's upload id, which is empty for a folder.
type Entries = BTreeMap<(String, String), Writer>;

pub(super) async fn uploads(translator: &Translator<'_>, start: &Position) -> Result<Page> {
    let Translator { scope, window, .. } = translator;
    let prefix = scope.backend.has(Feature::UploadPrefixes).await?.then(|| scope.fragment(&window.prefix));
    let (mut entries, mut markers) = (Entries::new(), [None::<String>, None]);
    for _ in 0..MAX_BACKEND_PAGES {
        let [key_marker, id_marker] = markers;
        let request = (Outgoing::bucket(Method::GET).parameter("uploads", ""))
            .parameter("max-uploads", MAX_PAGE.to_string())
            .optional("prefix", prefix.as_ref().map(|prefix| prefix.as_str()))
            .optional("key-marker", key_marker)
            .optional("upload-id-marker", id_marker);
        let (_, xml) = scope.backend.send_for_document(request).await?;
        let document = Document::from_backend(&xml)?;
        let root = expect_root(document.root(), "ListMultipartUploadsResult")?;
        for upload in root.all("Upload") {
            let (real, id) =
                upload.get("Key").zip(upload.get("UploadId")).ok_or_else(Error::garbled_reply)?;
            let Some(key) = scope.reveal(&real, &window.prefix) else { continue };
            let (mut written, root_length) = (Writer::default(), real.len() - key.len());
            let place = match window.folder_of(key) {
                Some(folder) => {
                    translator.write_folder(&mut written, folder);
                    (real[..root_length + folder.len()].to_owned(), String::new())
                }
                None => {
                    translator.write_entry(&mut written, upload, key);
                    (real.to_string(), id.into_owned())
                }
            };
            if place.0 > start.key
                || (place.0 == start.key && start.id.as_ref().is_some_and(|id| place.1 > *id))
            {
                entries.insert(place, written);
            }
            // One more than a page shows whether there is a next.
            if entries.len() > window.limit as usize + 1 {
                entries.pop_last();
            }
        }
        if !root.is_true("IsTruncated") {
            return Ok(cut_page(entries, window.limit as usize));
        }
        markers = ["NextKeyMarker", "NextUploadIdMarker"]
            .map(|name| root.get(name).filter(|marker| !marker.is_empty()).map(String::from));
    }
    Err(Error::backend_unavailable("the backend has over 100,000 unfinished uploads to sort"))
}

fn cut_page(entries: Entries, limit: usize) -> Page {
    let (mut page, is_truncated) = (Page::default(), entries.len() > limit);
    for ((key, id), written) in entries.into_iter().take(limit) {
        page.entries.append(&written);
        page.count += 1;
        page.next =
            is_truncated.then(|| Position { key, id: Some(id).filter(|id| !id.is_empty()), token: None });
    }
    page
}
