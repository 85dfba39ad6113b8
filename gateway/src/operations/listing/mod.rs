//! The four listings of a bucket: objects (in two versions), object versions and multipart uploads.
//!
//! The reply is written afresh. Of the backend's page only the entries are used, each checked against
//! the prefix, so nothing that the backend echoes can reach the client.

mod entries;
mod gathered;
mod pages;
mod window;

use std::borrow::Cow;

use super::{Reply, reply};
use crate::{
    authorize::Call,
    backend::Feature,
    error::{Error, Result},
    reroot::{Scope, has_empty_segment},
    xml::{Document, Writer},
};
use entries::{Page, Translator};
pub(super) use pages::Pages;
use window::{Kind, Position, Window};

/// How many pages with nothing to show are skipped before giving up on finding a position to report.
const MAX_SKIPPED_PAGES: usize = 32;

pub(super) async fn list(mut call: Call<'_>) -> Reply {
    let scope = call.permit_bucket()?;
    let window = Window::parse(&call)?;
    let start = window.start(&call, &scope).await?;
    let page = if window.limit == 0 { Page::default() } else { fetch(&call, &scope, &window, start).await? };

    let mut xml = write_header(&call, &window);
    xml.value("IsTruncated", page.next.is_some());
    if window.kind == Kind::ObjectsV2 {
        xml.value("KeyCount", page.count);
    }
    if let Some(next) = &page.next {
        write_position(&mut xml, &call, &scope, &window, next);
    }
    xml.append(&page.entries);
    Ok(xml.into_response())
}

async fn fetch(call: &Call<'_>, scope: &Scope, window: &Window, mut position: Position) -> Result<Page> {
    // Where there are no versions, each object is its own one version.
    let asked = if window.kind == Kind::Versions && !scope.backend.has(Feature::Versions).await? {
        Kind::Objects
    } else {
        window.kind
    };
    let translator =
        Translator { scope, window, asked, tokens: &call.core.tokens, owner: reply::owner_fields(call) };
    for _ in 0..MAX_SKIPPED_PAGES {
        let page = fetch_page(&translator, &position).await?;
        match page.next {
            Some(next) if page.count == 0 => position = next,
            _ => return Ok(page),
        }
    }
    // A sealed token can stand for a position that the client may not see, but a marker cannot.
    let can_resume = position.token.is_some() || scope.reveal(&position.key, &window.prefix).is_some();
    let too_sparse = || Error::backend_unavailable("the backend keeps listing keys outside the prefix");
    can_resume.then(|| Page { next: Some(position), ..Page::default() }).ok_or_else(too_sparse)
}

async fn fetch_page(translator: &Translator<'_>, position: &Position) -> Result<Page> {
    let Translator { scope, window, asked, .. } = translator;
    // No key can match, and SeaweedFS would answer with folders made of pieces of real keys.
    if has_empty_segment(window.prefix.as_str()) && !scope.backend.has(Feature::EmptySegments).await? {
        return Ok(Page::default());
    }
    if *asked == Kind::Uploads && !scope.backend.has(Feature::OrderedUploads).await? {
        return gathered::uploads(translator, position).await;
    }
    let (_, xml) = scope.backend.send_for_document(window.request(*asked, scope, position)).await?;
    translator.translate(Document::from_backend(&xml)?.root(), position, xml.len())
}

/// Repeats what the client asked for.
fn write_header(call: &Call<'_>, window: &Window) -> Writer {
    let asked = |name: &str| call.head.query.get(name);
    let asked_key = |name: &str| window.encode(asked(name).unwrap_or_default());
    let (root, bucket, limit) = match window.kind {
        Kind::Objects | Kind::ObjectsV2 => ("ListBucketResult", "Name", "MaxKeys"),
        Kind::Versions => ("ListVersionsResult", "Name", "MaxKeys"),
        Kind::Uploads => ("ListMultipartUploadsResult", "Bucket", "MaxUploads"),
    };
    let mut xml = Writer::new(root);
    xml.leaf(bucket, &call.head.bucket).leaf("Prefix", &window.encode_prefix()).value(limit, window.limit);
    xml.optional("Delimiter", Some(asked_key("delimiter")).filter(|delimiter| !delimiter.is_empty()));
    xml.optional("EncodingType", window.is_encoded.then_some("url"));
    match window.kind {
        Kind::Objects => xml.leaf("Marker", &asked_key("marker")),
        Kind::ObjectsV2 => (xml.optional("ContinuationToken", asked("continuation-token")))
            .optional("StartAfter", asked("start-after").map(|key| window.encode(key))),
        Kind::Versions => xml
            .leaf("KeyMarker", &asked_key("key-marker"))
            .leaf("VersionIdMarker", asked("version-id-marker").unwrap_or_default()),
        Kind::Uploads => xml
            .leaf("KeyMarker", &asked_key("key-marker"))
            .leaf("UploadIdMarker", asked("upload-id-marker").unwrap_or_default()),
    };
    xml
}

fn write_position(xml: &mut Writer, call: &Call<'_>, scope: &Scope, window: &Window, next: &Position) {
    let (tokens, key) = (&call.core.tokens, scope.reveal(&next.key, &window.prefix).unwrap_or_default());
    let marker: Cow<'_, str> = window.encode(key);
    match window.kind {
        Kind::Objects => xml.leaf("NextMarker", &marker),
        Kind::ObjectsV2 => xml.optional(
            "NextContinuationToken",
            next.token.as_ref().map(|token| scope.seal_continuation(tokens, token)),
        ),
        Kind::Versions => {
            xml.leaf("NextKeyMarker", &marker).optional("NextVersionIdMarker", next.id.as_ref())
        }
        Kind::Uploads => (xml.leaf("NextKeyMarker", &marker))
            .optional("NextUploadIdMarker", next.id.as_ref().map(|id| scope.seal_upload_id(tokens, key, id))),
    };
}
