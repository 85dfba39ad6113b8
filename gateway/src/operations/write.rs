//! PutObject, and the sending of a checked body that parts, forms and copies share.

use std::pin::pin;

use http::{
    HeaderMap, Method, StatusCode,
    header::{ETAG, IF_MATCH, IF_NONE_MATCH},
};

use super::{
    Reply,
    encryption::{self, AES256, SSE},
    reply, spool,
};
use crate::{
    Body,
    authorize::Call,
    backend::{Backend, Content, Feature, Outgoing, WithTrailer},
    classify::headers::{self, Group, STORED_CHECKSUM},
    error::{Error, Result, refusal},
    limits::{Change, meter},
    payload::{Checksum, ChecksumClaim, MAX_PUT_BYTES, Payload},
    request::{header_value, text},
    reroot::Object,
};

/// A body this small is checked whole before the backend sees it, and can be sent again.
pub(super) const SMALL_BODY_BYTES: usize = 64 << 10;
const MAX_METADATA_BYTES: usize = 2048;

/// The headers that say what a new object is.
pub(super) const OBJECT_GROUPS: [Group; 6] =
    [Group::Metadata, Group::Placement, Group::Tagging, Group::Lock, Group::Encryption, Group::CustomerKey];

pub(super) async fn put(mut call: Call<'_>) -> Reply {
    let object = call.permit_object().await?;
    let payload = call.payload()?;
    let described = headers::select(&call.head.headers, &OBJECT_GROUPS);
    let stored = store(&call, &object, described, payload).await?;
    Ok(reply::empty(StatusCode::OK, stored))
}

/// Makes `payload` the object, under the call's conditions. Returns the headers of the reply.
pub(super) async fn store(
    call: &Call<'_>,
    object: &Object,
    mut described: HeaderMap,
    payload: Payload,
) -> Result<HeaderMap> {
    prepare(object, &mut described).await?;
    if payload.claims().length.is_none_or(|length| length > MAX_PUT_BYTES) {
        return Box::pin(spool::store(call, object, described, payload)).await;
    }
    store_whole(object, described, &call.head.headers, payload).await
}

pub(super) async fn store_whole(
    object: &Object,
    mut described: HeaderMap,
    request: &HeaderMap,
    payload: Payload,
) -> Result<HeaderMap> {
    let backend = &object.scope.backend;
    described.extend(conditions(backend, request, Feature::ConditionalPut).await?);
    let change = Change::Put { size: payload.claims().length.unwrap_or(0) };
    let request = Outgoing::object(Method::PUT, &object.real).headers(described);
    meter(object, change, pin!(transfer(backend, request, payload))).await
}

/// Refuses what the backend would drop silently, and adds the encryption that the connection requires.
pub(super) async fn prepare(object: &Object, described: &mut HeaderMap) -> Result<()> {
    let backend = &object.scope.backend;
    if backend.connection.require_sse {
        encryption::require_choice(described)?;
    }
    for (group, feature, description) in [
        (Group::Tagging, Feature::Tagging, "object tags"),
        (Group::Lock, Feature::ObjectLock, "object lock"),
        (Group::Encryption, Feature::Encryption, "server-side encryption"),
        (Group::CustomerKey, Feature::Encryption, "server-side encryption"),
    ] {
        if headers::has_any(described, group) {
            backend.require(feature, description).await?;
        }
    }
    if described.get(SSE).is_some_and(|kind| kind == AES256) {
        Box::pin(encryption::require_applied(object)).await?;
    }
    Ok(())
}

/// The request's `If-Match` and `If-None-Match`, for a backend that is known to enforce them.
pub(super) async fn conditions(
    backend: &Backend,
    request: &HeaderMap,
    feature: Feature,
) -> Result<HeaderMap> {
    let mut conditions = headers::select(request, &[Group::EtagCondition]);
    if conditions.is_empty() {
        return Ok(conditions);
    }
    if text(&conditions, IF_NONE_MATCH).is_some_and(|value| value != "*")
        && !backend.has(Feature::EtagInIfNoneMatch).await?
    {
        return Err(refusal!(NotImplemented, "If-None-Match on a write can only be *."));
    }
    backend.require(feature, "this conditional write").await?;
    if backend.has(Feature::UnquotedIfMatch).await?
        && let Some(etag) = text(request, IF_MATCH)
    {
        conditions.insert(IF_MATCH, header_value("If-Match", etag.trim_matches('"'))?);
    }
    Ok(conditions)
}

/// Sends a payload of known length as a PUT's body. Returns the headers of the reply.
pub(super) async fn transfer(
    backend: &Backend,
    mut request: Outgoing<'_>,
    mut payload: Payload,
) -> Result<HeaderMap> {
    let (claims, progress) = (payload.claims(), payload.progress().clone());
    let length = claims
        .length
        .ok_or_else(|| refusal!(MissingContentLength, "You must provide the Content-Length HTTP header."))?;
    let sha256 = claims.sha256;
    if let Some(md5) = claims.md5 {
        request.set_md5(md5);
    }

    let request = if length <= SMALL_BODY_BYTES as u64 {
        let bytes = payload.collect(SMALL_BODY_BYTES).await?;
        if let Some(checksum) = progress.checksum() {
            attach_checksum(backend, &mut request, checksum).await?;
        }
        request.content(Content::Whole(bytes), sha256)
    } else {
        Box::pin(streaming(backend, request, payload, length)).await?
    };

    let mut reply = reply::outcome_headers(backend.send_for_headers(request).await?);
    if !reply.contains_key(ETAG) {
        return Err(Error::garbled_reply().with_detail("the backend acknowledged an upload without an ETag"));
    }
    // Clients quote a part's checksum when they complete the upload.
    progress.checksum().into_iter().for_each(|checksum| checksum.set_on(&mut reply));
    Ok(reply)
}

/// Makes the payload the request's body, with its checksum in whichever form the backend takes.
async fn streaming<'a>(
    backend: &Backend,
    mut request: Outgoing<'a>,
    mut payload: Payload,
    length: u64,
) -> Result<Outgoing<'a>> {
    payload.await_start().await?;
    let (sha256, progress) = (payload.claims().sha256, payload.progress().clone());
    match payload.claims().checksum.clone() {
        Some(ChecksumClaim::Header(checksum)) => attach_checksum(backend, &mut request, &checksum).await?,
        Some(ChecksumClaim::Trailer(algorithm)) if backend.has(Feature::ChecksumTrailers).await? => {
            if !backend.has(Feature::StoresChunkedCoding).await? {
                request.name_chunked_coding();
            }
            let (body, framed_length) = WithTrailer::new(payload, length, algorithm);
            let content = Content::Stream { body: Body::http_body(body), length: framed_length, progress };
            return Ok(request.with_trailer(content, length, algorithm));
        }
        Some(ChecksumClaim::Trailer(algorithm)) if backend.is_known_to_have(Feature::OwnChecksums) => {
            request.name_checksum(algorithm)
        }
        Some(ChecksumClaim::Trailer(_)) | None => {}
    }
    Ok(request.content(Content::Stream { body: Body::http_body(payload), length, progress }, sha256))
}

/// Where the backend keeps no checksums, a whole object's goes into its metadata, if there is room.
async fn attach_checksum(backend: &Backend, request: &mut Outgoing<'_>, checksum: &Checksum) -> Result<()> {
    if backend.has(Feature::Checksums).await? {
        request.name_checksum(checksum.algorithm);
        checksum.set_on(&mut request.headers);
    } else if request.query.is_empty() {
        let stored = format!("{}:{}", checksum.algorithm.name(), checksum.to_base64());
        let metadata = request.headers.iter().filter(|(name, _)| name.as_str().starts_with("x-amz-meta-"));
        let used: usize = metadata.map(|(name, value)| name.as_str().len() + value.len()).sum();
        if used + STORED_CHECKSUM.len() + stored.len() <= MAX_METADATA_BYTES {
            request.headers.insert(STORED_CHECKSUM, header_value(STORED_CHECKSUM, &stored)?);
        }
    }
    Ok(())
}
