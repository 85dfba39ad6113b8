//! Asks a backend whether a prefix holds anything.

use http::Method;
use postern_policy::{KeyFragment, ObjectKey};

use super::{listing::Pages, reply};
use crate::{
    backend::{Feature, Outgoing},
    error::Result,
    request::encoding::decode_component,
    reroot::Scope,
    tokens::Tokens,
    xml::{Document, Element},
};

/// A listing of uploads stops once it has this many.
pub(super) const MAX_UPLOADS: usize = 10_000;

/// Objects, old versions or unfinished uploads.
pub(crate) async fn has_anything(scope: &Scope, tokens: &Tokens) -> Result<bool> {
    Ok(has_objects(scope).await?
        || has_versions(scope, tokens).await?
        || has_entries(Pages::uploads(scope, tokens, KeyFragment::default())).await?)
}

/// A folder marker for the root itself is not the user's object.
pub(super) async fn has_objects(scope: &Scope) -> Result<bool> {
    let root = scope.fragment(&KeyFragment::default());
    let request =
        Outgoing::bucket(Method::GET).parameter("list-type", "2").parameter("prefix", root.as_str());
    let (_, page) = scope
        .backend
        .send_for_document(request.parameter("max-keys", "2").parameter("encoding-type", "url"))
        .await?;
    let page = Document::from_backend(&page)?;
    let page = reply::expect_root(page.root(), "ListBucketResult")?;
    let is_root = |entry: Element<'_>| {
        entry.get("Key").is_some_and(|key| decode_component(&key).is_ok_and(|key| key == root.as_str()))
    };
    Ok(page.is_true("IsTruncated") || !page.all("Contents").all(is_root))
}

pub(super) async fn has_versions(scope: &Scope, tokens: &Tokens) -> Result<bool> {
    Ok(scope.backend.has(Feature::Versions).await? && has_entries(Pages::versions(scope, tokens)).await?)
}

/// Each upload's key and the backend's id for it.
pub(super) async fn uploads(
    scope: &Scope,
    tokens: &Tokens,
    prefix: KeyFragment,
) -> Result<Vec<(ObjectKey, String)>> {
    let (mut pages, mut found) = (Pages::uploads(scope, tokens, prefix), Vec::new());
    while found.len() < MAX_UPLOADS
        && let Some(page) = pages.next().await?
    {
        for entry in Document::from_backend(&page)?.root().all("Upload") {
            let key = entry.require("Key")?;
            let id = scope.open_upload_id(tokens, &key, &entry.require("UploadId")?)?;
            found.push((ObjectKey::parse(key)?, id));
        }
    }
    Ok(found)
}

async fn has_entries(mut pages: Pages<'_>) -> Result<bool> {
    while let Some(page) = pages.next().await? {
        if Document::from_backend(&page)?.root().has_children() {
            return Ok(true);
        }
    }
    Ok(false)
}
