//! The allow-list of request headers, in groups that operations forward or leave behind.

use http::{HeaderMap, HeaderValue, header::CONTENT_ENCODING};

use crate::{
    error::{Error, Result, refusal},
    request::{Head, text},
};

/// Where a backend keeps no checksums, the gateway keeps one in this metadata.
pub(crate) const STORED_CHECKSUM: &str = "x-amz-meta-postern-checksum";
/// Where a backend drops a multipart upload's tags, they wait for its completion in this metadata.
pub(crate) const PENDING_TAGS: &str = "x-amz-meta-postern-tags";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Group {
    /// Stored with an object and sent back with it.
    Metadata,
    /// Storage class and website redirect: set on a write, never inherited by a copy.
    Placement,
    Tagging,
    Lock,
    /// SSE-S3 and SSE-KMS.
    Encryption,
    /// SSE-C.
    CustomerKey,
    /// `If-Match` and `If-None-Match`.
    EtagCondition,
    DateCondition,
    DeleteCondition,
    Range,
    ChecksumMode,
    /// The algorithm and type of a multipart upload's or a copy's checksum.
    ChecksumChoice,
    CopyDirective,
    CopyCondition,
    CopyCustomerKey,
    Attributes,
    /// Understood and used up by the gateway.
    Local,
}

fn group(name: &str) -> Option<Group> {
    let Some(name) = name.strip_prefix("x-amz-") else {
        return Some(match name {
            "content-type"
            | "content-encoding"
            | "content-language"
            | "content-disposition"
            | "cache-control"
            | "expires" => Group::Metadata,
            "if-match" | "if-none-match" => Group::EtagCondition,
            "if-modified-since" | "if-unmodified-since" => Group::DateCondition,
            "range" | "if-range" => Group::Range,
            _ => Group::Local,
        });
    };
    let is_customer_key = |rest: &str| {
        matches!(rest.strip_prefix("server-side-encryption-customer-"), Some("algorithm" | "key" | "key-md5"))
    };
    Some(match name {
        "date"
        | "content-sha256"
        | "security-token"
        | "user-agent"
        | "api-version"
        | "te"
        | "request-payer"
        | "decoded-content-length"
        | "trailer"
        | "sdk-checksum-algorithm"
        | "checksum-crc32"
        | "checksum-crc32c"
        | "checksum-crc64nvme"
        | "checksum-sha1"
        | "checksum-sha256"
        | "mp-object-size"
        | "acl"
        | "bypass-governance-retention"
        | "object-ownership"
        | "bucket-object-lock-enabled"
        | "expected-bucket-owner"
        | "source-expected-bucket-owner"
        | "optional-object-attributes"
        | "transition-default-minimum-object-size"
        | "copy-source"
        | "copy-source-range" => Group::Local,
        "storage-class" | "website-redirect-location" => Group::Placement,
        "tagging" => Group::Tagging,
        "object-lock-mode" | "object-lock-retain-until-date" | "object-lock-legal-hold" => Group::Lock,
        "server-side-encryption"
        | "server-side-encryption-aws-kms-key-id"
        | "server-side-encryption-context"
        | "server-side-encryption-bucket-key-enabled" => Group::Encryption,
        "if-match-last-modified-time" | "if-match-size" | "if-match-initiated-time" => Group::DeleteCondition,
        "checksum-mode" => Group::ChecksumMode,
        "checksum-algorithm" | "checksum-type" => Group::ChecksumChoice,
        "metadata-directive" | "tagging-directive" => Group::CopyDirective,
        "copy-source-if-match"
        | "copy-source-if-none-match"
        | "copy-source-if-modified-since"
        | "copy-source-if-unmodified-since" => Group::CopyCondition,
        "object-attributes" | "max-parts" | "part-number-marker" => Group::Attributes,
        _ if name.starts_with("meta-") => Group::Metadata,
        _ if is_customer_key(name) => Group::CustomerKey,
        _ if name.strip_prefix("copy-source-").is_some_and(is_customer_key) => Group::CopyCustomerKey,
        _ => return None,
    })
}

/// Refuses a header that would change what the request means, were it ignored.
pub(super) fn check(head: &Head) -> Result<()> {
    for (name, value) in &head.headers {
        let name = name.as_str();
        let is_private = || matches!(value.as_bytes(), b"" | b"private" | b"bucket-owner-full-control");
        if name.starts_with("x-amz-grant-") || (name == "x-amz-acl" && !is_private()) {
            return Err(acls_unsupported());
        }
        if name == STORED_CHECKSUM || name == PENDING_TAGS {
            return Err(refusal!(InvalidArgument, "The metadata name {name} is reserved."));
        }
        if group(name).is_none() {
            return Err(refusal!(NotImplemented, "The header {name} is not implemented."));
        }
    }
    Ok(())
}

pub(crate) fn acls_unsupported() -> Error {
    refusal!(
        AccessControlListNotSupported,
        "The bucket does not allow ACLs other than private and bucket-owner-full-control."
    )
}

pub(crate) fn has_any(headers: &HeaderMap, wanted: Group) -> bool {
    headers.keys().any(|name| group(name.as_str()) == Some(wanted))
}

/// The headers of these groups, ready to forward.
pub(crate) fn select(headers: &HeaderMap, groups: &[Group]) -> HeaderMap {
    let mut selected = HeaderMap::new();
    for (name, value) in headers {
        if group(name.as_str()).is_some_and(|group| groups.contains(&group)) {
            selected.append(name, value.clone());
        }
    }
    if !selected.is_empty() && selected.contains_key(CONTENT_ENCODING) {
        drop_transfer_coding(&mut selected);
    }
    selected
}

/// `aws-chunked` describes the request, not the object.
fn drop_transfer_coding(headers: &mut HeaderMap) {
    let values: Vec<_> =
        headers.get_all(CONTENT_ENCODING).iter().filter_map(|value| value.to_str().ok()).collect();
    let joined = values.join(",");
    let kept: Vec<_> =
        joined.split(',').filter(|coding| !coding.trim().eq_ignore_ascii_case("aws-chunked")).collect();
    match HeaderValue::from_str(kept.join(",").trim()) {
        Ok(value) if !value.is_empty() => headers.insert(CONTENT_ENCODING, value),
        _ => headers.remove(CONTENT_ENCODING),
    };
}

pub(crate) fn is_true(headers: &HeaderMap, name: &str) -> bool {
    text(headers, name).is_some_and(|value| value.eq_ignore_ascii_case("true"))
}
