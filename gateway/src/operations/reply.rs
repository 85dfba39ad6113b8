//! What of a backend's reply a client gets to see.

use std::borrow::Cow;

use chrono::SecondsFormat;
use http::{HeaderMap, Response, StatusCode, header::HOST};
use postern_policy::{Origin, Timestamp};

use crate::{
    Body,
    authorize::Call,
    classify::headers::{PENDING_TAGS, STORED_CHECKSUM},
    error::{Error, Result},
    request::{Head, encoding::encode_path},
    xml::{Element, Writer},
};

/// Describes the object that was read, rather than the exchange.
fn describes_object(name: &str) -> bool {
    match name.strip_prefix("x-amz-") {
        None => matches!(
            name,
            "content-length"
                | "content-type"
                | "content-encoding"
                | "content-language"
                | "content-disposition"
                | "content-range"
                | "cache-control"
                | "expires"
                | "last-modified"
                | "accept-ranges"
        ),
        Some(rest) => {
            (rest.starts_with("meta-") && name != STORED_CHECKSUM && name != PENDING_TAGS)
                || rest.starts_with("object-lock-")
                || matches!(
                    rest,
                    "storage-class"
                        | "tagging-count"
                        | "mp-parts-count"
                        | "website-redirect-location"
                        | "restore"
                        | "missing-meta"
                )
        }
    }
}

fn describes_outcome(name: &str) -> bool {
    let is_amz_outcome = |rest: &str| {
        matches!(rest, "version-id" | "delete-marker" | "copy-source-version-id")
            || rest.starts_with("checksum-")
            || (rest.starts_with("server-side-encryption") && !rest.ends_with("customer-key"))
    };
    name == "etag" || name.strip_prefix("x-amz-").is_some_and(is_amz_outcome)
}

pub(super) fn object_headers(from_backend: HeaderMap) -> HeaderMap {
    keep(from_backend, |name| describes_object(name) || describes_outcome(name))
}

pub(super) fn outcome_headers(from_backend: HeaderMap) -> HeaderMap {
    keep(from_backend, describes_outcome)
}

pub(super) fn keep(headers: HeaderMap, is_wanted: impl Fn(&str) -> bool) -> HeaderMap {
    let mut kept = HeaderMap::with_capacity(headers.len() + 1);
    let mut current = None;
    // A name comes only with the first of its values.
    for (name, value) in headers {
        if let Some(name) = name {
            current = is_wanted(name.as_str()).then_some(name);
        }
        if let Some(name) = &current {
            kept.append(name, value);
        }
    }
    kept
}

pub(super) fn empty(status: StatusCode, headers: HeaderMap) -> Response<Body> {
    let mut response = Response::new(Body::empty());
    (*response.status_mut(), *response.headers_mut()) = (status, headers);
    response
}

pub(super) fn document(xml: Writer, from_backend: HeaderMap) -> Response<Body> {
    let mut response = xml.into_response();
    response.headers_mut().extend(outcome_headers(from_backend));
    response
}

pub(super) fn expect_root<'a>(root: Element<'a>, name: &str) -> Result<Element<'a>> {
    (root.name() == name)
        .then_some(root)
        .ok_or_else(|| Error::garbled_reply().with_detail(format!("the backend did not send a {name}")))
}

/// Some backends leave the quotes off in documents, though not in headers.
pub(super) fn quoted_etag(result: Element<'_>) -> Result<Cow<'_, str>> {
    let etag = result.get("ETag").filter(|etag| !etag.is_empty()).ok_or_else(Error::garbled_reply)?;
    Ok(if etag.starts_with('"') { etag } else { format!("\"{etag}\"").into() })
}

pub(super) fn is_checksum_element(name: &str) -> bool {
    name.starts_with("Checksum") && name.bytes().all(|byte| byte.is_ascii_alphanumeric())
}

pub(super) fn timestamp(time: Timestamp) -> String {
    time.to_rfc3339_opts(SecondsFormat::Millis, true)
}

/// The owner of all that a user sees is the user's tenant.
pub(super) fn owner_fields(call: &Call<'_>) -> Writer {
    let id = call.principal.user.tenant_id;
    let mut fields = Writer::fragment(128);
    fields.value("ID", id).optional(
        "DisplayName",
        call.core.catalog.directory().tenant(id).as_ref().map(|tenant| &tenant.name),
    );
    fields
}

/// The object's address on the gateway, as this client reaches it.
pub(crate) fn object_url(head: &Head, key: &str, origin: Origin) -> String {
    let scheme = if origin.secure { "https" } else { "http" };
    let bucket = if head.virtual_host { String::new() } else { format!("/{}", encode_path(&head.bucket)) };
    format!("{scheme}://{}{bucket}/{}", head.header(HOST).unwrap_or_default(), encode_path(key))
}
