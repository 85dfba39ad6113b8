//! Asks a backend how much it holds, for quotas.

use http::{
    HeaderValue, Method, StatusCode,
    header::{CONTENT_LENGTH, ETAG},
};
use postern_policy::KeyFragment;

use super::{complete, listing::Pages};
use crate::{
    backend::{Backend, Feature, Outgoing},
    error::{Error, Fault, Result},
    limits::Amount,
    request::text,
    reroot::{BackendKey, Object, Scope},
    tokens::Tokens,
    xml::{Document, Element},
};

/// An object's size, and the ETag for which it holds.
pub(super) struct Measured {
    pub size: u64,
    pub etag: HeaderValue,
}

pub(super) async fn head(object: &Object, version: Option<&str>) -> Result<Measured> {
    let request = Outgoing::object(Method::HEAD, &object.real).optional("versionId", version);
    let mut headers = object.scope.backend.send_for_headers(request).await?;
    let size = text(&headers, CONTENT_LENGTH).and_then(|size| size.parse().ok());
    size.zip(headers.remove(ETAG))
        .map(|(size, etag)| Measured { size, etag })
        .ok_or_else(Error::garbled_reply)
}

pub(crate) async fn object(object: &Object, tokens: &Tokens) -> Result<Amount> {
    // A backend with real directories answers a HEAD of `a/` for the directory, or for the file `a`.
    if object.key.as_str().ends_with('/') && !object.scope.backend.has(Feature::EmptySegments).await? {
        return by_listing(object, tokens).await;
    }
    match head(object, None).await {
        Ok(measured) => Ok(Amount::object(measured.size)),
        Err(error) if is_absence(&error) => Ok(Amount::NOTHING),
        Err(error) if error.status() == StatusCode::SERVICE_UNAVAILABLE => Err(error),
        // As for an object under a customer's key.
        Err(_) => by_listing(object, tokens).await,
    }
}

/// A listing by a key as its prefix starts with the key itself.
async fn by_listing(object: &Object, tokens: &Tokens) -> Result<Amount> {
    let mut pages = Pages::objects(&object.scope, tokens, KeyFragment::parse(object.key.as_str())?);
    let page = pages.next().await?.unwrap_or_default();
    let page = Document::from_backend(&page)?;
    let is_it = |entry: &Element<'_>| entry.get("Key").is_some_and(|key| key == object.key.as_str());
    page.root().all("Contents").find(is_it).map_or(Ok(Amount::NOTHING), listed)
}

pub(crate) async fn part(object: &Object, upload_id: &str, number: u16) -> Result<Amount> {
    let request = Outgoing::object(Method::GET, &object.real)
        .parameter("uploadId", upload_id)
        .parameter("part-number-marker", (number - 1).to_string())
        .parameter("max-parts", "1");
    let page = match object.scope.backend.send_for_document(request).await {
        Err(error) if error.fault() == Fault::Client => return Ok(Amount::NOTHING),
        reply => reply?.1,
    };
    let page = Document::from_backend(&page)?;
    let is_it =
        |part: &Element<'_>| part.get("PartNumber").is_some_and(|listed| listed.parse() == Ok(number));
    page.root().all("Part").find(is_it).map_or(Ok(Amount::NOTHING), |part| size(part).map(Amount::part))
}

/// All the parts of an upload.
pub(crate) async fn upload(backend: &Backend, key: &BackendKey, upload_id: &str) -> Result<Amount> {
    match complete::uploaded_parts(backend, key, upload_id).await {
        Ok(sizes) => Ok(sizes.into_values().fold(Amount::NOTHING, |sum, size| sum + Amount::part(size))),
        Err(error) if is_absence(&error) => Ok(Amount::NOTHING),
        Err(error) => Err(error),
    }
}

/// Every object and every unfinished upload in the scope, and how many requests it took to list them.
/// What lies under one of `except` is left out.
pub(crate) async fn everything(scope: &Scope, tokens: &Tokens, except: &[&str]) -> Result<(Amount, u64)> {
    let (mut total, mut requests) = (Amount::NOTHING, 0);
    let counts = |entry: &Element<'_>| {
        entry.get("Key").is_none_or(|key| !except.iter().any(|prefix| key.starts_with(prefix)))
    };
    for mut pages in
        [Pages::uploads, Pages::objects].map(|pages| pages(scope, tokens, KeyFragment::default()))
    {
        while let Some(page) = pages.next().await? {
            requests += 1;
            let page = Document::from_backend(&page)?;
            for entry in page.root().all("Contents").filter(counts) {
                total += listed(entry)?;
            }
            for entry in page.root().all("Upload").filter(counts) {
                let key = entry.require("Key")?;
                let upload_id = scope.open_upload_id(tokens, &key, &entry.require("UploadId")?)?;
                total +=
                    upload(&scope.backend, &scope.fragment(&KeyFragment::parse(key)?), &upload_id).await?;
                requests += 1;
            }
        }
    }
    Ok((total, requests))
}

fn listed(entry: Element<'_>) -> Result<Amount> {
    size(entry).map(Amount::object)
}

fn size(entry: Element<'_>) -> Result<u64> {
    entry.get("Size").and_then(|size| size.parse().ok()).ok_or_else(Error::garbled_reply)
}

fn is_absence(error: &Error) -> bool {
    error.fault() == Fault::Client && error.status() == StatusCode::NOT_FOUND
}
