//! GetObject and HeadObject.

use http::{
    HeaderMap, HeaderName, HeaderValue, Method, Response, StatusCode,
    header::{CONTENT_LENGTH, CONTENT_RANGE, ETAG, RANGE, TRANSFER_ENCODING},
};
use http_body::Body as _;
use postern_policy::Action;

use super::{Reply, multipart::part_number, reply, versions::version_id};
use crate::{
    Body,
    authorize::{Call, for_version},
    backend::{Feature, Outgoing},
    classify::headers::{self, Group, STORED_CHECKSUM},
    error::{Error, Result, refusal},
    payload::{Algorithm, Checksum},
    request::{Query, header_value, text},
    reroot::Object,
};

/// A body this small is read first and then sent with its headers in one write.
const SMALL_BODY_BYTES: u64 = 32 << 10;
const CHECKSUM_MODE: &str = "x-amz-checksum-mode";
const PARTS_COUNT: &str = "x-amz-mp-parts-count";
const OVERRIDABLE: [&str; 6] = [
    "content-type",
    "content-language",
    "expires",
    "cache-control",
    "content-disposition",
    "content-encoding",
];

pub(super) async fn object(mut call: Call<'_>) -> Reply {
    let object = call.permit_object().await?;
    let (head, backend) = (&call.head, &object.scope.backend);
    let overrides = overrides(&head.query)?;
    let part = head.query.get("partNumber").map(part_number).transpose()?;
    if part.is_some() && head.headers.contains_key(RANGE) {
        return Err(refusal!(
            InvalidRequest,
            "Cannot specify both Range header and partNumber query parameter."
        ));
    }
    let version = version_id(backend, head.query.get("versionId")).await?;

    let groups =
        [Group::EtagCondition, Group::DateCondition, Group::Range, Group::CustomerKey, Group::ChecksumMode];
    let mut forwarded = headers::select(&head.headers, &groups);
    let wants_checksum =
        text(&forwarded, CHECKSUM_MODE).is_some_and(|mode| mode.eq_ignore_ascii_case("enabled"));
    if wants_checksum && !backend.has(Feature::Checksums).await? {
        forwarded.remove(CHECKSUM_MODE);
    }
    let request = Outgoing::object(head.method.clone(), &object.real)
        .headers(forwarded)
        .optional("versionId", version.clone());
    let sent = backend.send(request.optional("partNumber", part.map(|part| part.to_string()))).await;
    let (mut reply, body) = sent.map_err(|error| call.hide_absence(&object, error))?.into_parts();

    if reply.status == StatusCode::NOT_MODIFIED {
        return Box::pin(not_modified(&object, &head.headers, version, reply.headers)).await;
    }
    if let Some(part) = part {
        check_part(part, reply.status, &mut reply.headers)?;
    }
    let body = if head.method == Method::HEAD {
        Body::empty()
    } else {
        let body = content(&object, &reply.headers, body).await?;
        match &call.trail.allowance {
            Some(allowance) => allowance.shape_download(body),
            None => body,
        }
    };
    let is_range = part.is_none()
        && (reply.status == StatusCode::PARTIAL_CONTENT || reply.headers.contains_key(CONTENT_RANGE));
    let stored = stored_checksum(&reply.headers).filter(|_| wants_checksum && reply.status == StatusCode::OK);
    let mut headers = reply::object_headers(reply.headers);
    withhold_settings(&call, &object, &mut headers);
    if is_range {
        // A client would hold the range to the whole object's checksum.
        headers = reply::keep(headers, |name| !name.starts_with("x-amz-checksum-"));
    } else if let Some(checksum) = stored {
        checksum.set_on(&mut headers);
        headers.insert("x-amz-checksum-type", HeaderValue::from_static("FULL_OBJECT"));
    }
    headers.extend(overrides);
    let mut response = Response::new(body);
    (*response.status_mut(), *response.headers_mut()) = (reply.status, headers);
    Ok(response)
}

/// A header that shows what an operation of its own would needs that operation's action.
fn withhold_settings(call: &Call<'_>, object: &Object, headers: &mut HeaderMap) {
    let action = |name: &str| match name.strip_prefix("x-amz-")? {
        "tagging-count" => Some(for_version(Action::GetObjectTagging, call.head.query.has("versionId"))),
        "object-lock-legal-hold" => Some(Action::GetObjectLegalHold),
        rest => rest.starts_with("object-lock-").then_some(Action::GetObjectRetention),
    };
    let is_withheld =
        |name: &&HeaderName| action(name.as_str()).is_some_and(|action| !call.may(action, object));
    for name in headers.keys().filter(is_withheld).cloned().collect::<Vec<_>>() {
        headers.remove(name);
    }
}

async fn content(object: &Object, headers: &HeaderMap, body: Body) -> Result<Body> {
    match body.size_hint().exact() {
        Some(..=SMALL_BODY_BYTES) => {
            Ok(object.scope.backend.watch(body).collect(SMALL_BODY_BYTES as usize).await?.into())
        }
        None if !headers.contains_key(CONTENT_LENGTH) && !headers.contains_key(TRANSFER_ENCODING) => {
            Err(Error::garbled_reply()
                .with_detail("the backend's reply has no length, so a cut would not show"))
        }
        _ => Ok(body),
    }
}

/// HTTP wants the ETag on a 304, and caches rely on it; Ceph leaves it out.
async fn not_modified(
    object: &Object,
    request: &HeaderMap,
    version: Option<String>,
    mut headers: HeaderMap,
) -> Reply {
    if !headers.contains_key(ETAG) {
        headers = describe(object, request, version).await?;
    }
    let is_validator = |name: &str| {
        matches!(name, "etag" | "last-modified" | "cache-control" | "expires" | "x-amz-version-id")
    };
    Ok(reply::empty(StatusCode::NOT_MODIFIED, reply::keep(headers, is_validator)))
}

/// The backend's own headers for the object, unfiltered.
pub(super) async fn describe(
    object: &Object,
    request: &HeaderMap,
    version: Option<String>,
) -> Result<HeaderMap> {
    let head =
        Outgoing::object(Method::HEAD, &object.real).headers(headers::select(request, &[Group::CustomerKey]));
    object.scope.backend.send_for_headers(head.optional("versionId", version)).await
}

/// A backend that does not know `partNumber` sends the whole object, which is right only for one part.
fn check_part(part: u16, status: StatusCode, headers: &mut HeaderMap) -> Result<()> {
    if status == StatusCode::PARTIAL_CONTENT || headers.contains_key(PARTS_COUNT) {
        return Ok(());
    }
    match parts_count(headers) {
        count if part > count.unwrap_or(1) => Err(refusal!(InvalidPart, "The object has no part {part}.")),
        Some(2..) => Err(Error::backend_lacks("reading an object by part; use Range")),
        count => {
            headers.extend(count.map(|count| (HeaderName::from_static(PARTS_COUNT), count.into())));
            Ok(())
        }
    }
}

/// The ETag of a multipart object ends in its number of parts.
pub(super) fn parts_count(headers: &HeaderMap) -> Option<u16> {
    text(headers, ETAG)?.trim_matches('"').rsplit_once('-')?.1.parse().ok()
}

pub(super) fn stored_checksum(headers: &HeaderMap) -> Option<Checksum> {
    let (algorithm, value) =
        text(headers, const { HeaderName::from_static(STORED_CHECKSUM) })?.split_once(':')?;
    Checksum::parse(Algorithm::from_name(algorithm).ok()?, value).ok()
}

fn overrides(query: &Query) -> Result<HeaderMap> {
    let mut headers = HeaderMap::new();
    for (parameter, value) in query.iter() {
        if let Some(asked) = parameter.strip_prefix("response-") {
            let name = OVERRIDABLE.into_iter().find(|name| *name == asked);
            let name = name.ok_or_else(|| {
                refusal!(InvalidArgument, "{parameter} is not one of the six response overrides.")
            })?;
            headers.insert(name, header_value(parameter, value)?);
        }
    }
    Ok(headers)
}
