//! CompleteMultipartUpload.

use std::{collections::HashMap, pin::pin};

use bytes::Bytes;
use http::{HeaderMap, Method, header::ETAG};

use super::{
    Reply, lost_tags,
    multipart::{MAX_PARTS, part_number, permit_upload},
    read::describe,
    reply::{self, expect_root, is_checksum_element},
    write,
};
use crate::{
    authorize::Call,
    backend::{Backend, Feature, Outgoing},
    classify::headers::{self, Group},
    error::{Error, Result, refusal},
    limits::{Change, meter},
    payload::{Algorithm, Checksum, Hasher},
    request::{header_value, text},
    reroot::{BackendKey, Object},
    xml::{Document, Element, Writer},
};

pub(super) const MANIFEST: &str = "CompleteMultipartUpload";
const OBJECT_SIZE: &str = "x-amz-mp-object-size";
const CHECKSUM_TYPE: &str = "x-amz-checksum-type";

pub(super) async fn upload(mut call: Call<'_>) -> Reply {
    let (object, upload_id) = permit_upload(&mut call).await?;
    let backend = &object.scope.backend;
    // Here a checksum header is the object's, not the body's.
    let mut claims = HeaderMap::new();
    for name in Algorithm::ALL.map(Algorithm::header).into_iter().chain([OBJECT_SIZE, CHECKSUM_TYPE]) {
        call.head.headers.remove(name).map(|value| claims.insert(name, value));
    }
    let source = call.document().await?;
    let document = Document::from_client(&source, MANIFEST)?;
    let parts = parse_parts(document.root())?;

    let mut forwarded = write::conditions(backend, &call.head.headers, Feature::ConditionalComplete).await?;
    forwarded.extend(headers::select(&call.head.headers, &[Group::CustomerKey]));
    let keeps_checksums = backend.has(Feature::Checksums).await?;
    let checked_here = if keeps_checksums {
        forwarded.extend(claims);
        None
    } else {
        check_claims(&object, &upload_id, &parts, &claims).await?
    };
    let mut manifest = Writer::new(MANIFEST);
    for (number, part) in &parts {
        manifest.open("Part").value("PartNumber", number);
        manifest
            .copy_children(*part, &|name| name == "ETag" || (keeps_checksums && is_checksum_element(name)))
            .close("Part");
    }

    call.trail.expect_slow_backend();
    let (mut headers, result) = send(&object, &upload_id, forwarded, manifest).await?;
    let result = Document::from_backend(&result)?;
    let mut xml = Writer::new("CompleteMultipartUploadResult");
    xml.leaf("Location", &reply::object_url(&call.head, object.key.as_str(), call.trail.origin));
    xml.leaf("Bucket", &call.head.bucket)
        .leaf("Key", object.key.as_str())
        .optional("ETag", text(&headers, ETAG));
    match checked_here {
        Some((algorithm, value)) => xml.leaf(algorithm.element(), &value),
        None => xml.copy_children(result.root(), &is_checksum_element),
    };
    headers.remove(ETAG);
    Ok(reply::document(xml, headers))
}

/// Returns the backend's headers, with the ETag among them, and its document.
pub(super) async fn send(
    object: &Object,
    upload_id: &str,
    headers: HeaderMap,
    manifest: Writer,
) -> Result<(HeaderMap, Bytes)> {
    let customer_key = headers::select(&headers, &[Group::CustomerKey]);
    let request =
        Outgoing::object(Method::POST, &object.real).parameter("uploadId", upload_id).headers(headers);
    let completed = pin!(object.scope.backend.send_for_document(request.document(manifest.finish()).slow()));
    let (mut headers, result) = meter(object, Change::Complete { upload_id }, completed).await?;
    let document = Document::from_backend(&result)?;
    let stated = reply::quoted_etag(expect_root(document.root(), "CompleteMultipartUploadResult")?);
    let mut etag = stated.ok().and_then(|etag| header_value("ETag", &etag).ok());
    // Ceph 16 leaves the ETag empty. The object is stored, so failing to look at it fails nothing.
    if (etag.is_none() || object.scope.backend.has(Feature::TagsOnlyOnPut).await?)
        && let Ok(mut stored) = describe(object, &customer_key, None).await
    {
        lost_tags::apply(object, &stored).await?;
        etag = etag.or(stored.remove(ETAG));
    }
    headers.extend(etag.map(|etag| (ETAG, etag)));
    Ok((headers, result))
}

fn parse_parts(manifest: Element<'_>) -> Result<Vec<(u16, Element<'_>)>> {
    let mut parts = Vec::new();
    for part in manifest.all("Part") {
        part.require("ETag")?;
        parts.push((part_number(&part.require("PartNumber")?)?, part));
    }
    if parts.is_empty() || parts.len() > MAX_PARTS.into() {
        return Err(refusal!(MalformedXML, "The completion must list from 1 to {MAX_PARTS} parts."));
    }
    Ok(parts)
}

/// Checks the object's size and checksum for a backend that would not. Each part's own checksum was
/// checked as the part arrived.
async fn check_claims(
    object: &Object,
    upload_id: &str,
    parts: &[(u16, Element<'_>)],
    claims: &HeaderMap,
) -> Result<Option<(Algorithm, String)>> {
    let claimed =
        Algorithm::ALL.into_iter().find_map(|algorithm| Some((algorithm, text(claims, algorithm.header())?)));
    let is_composite = claimed.is_some_and(|(algorithm, value)| {
        value.contains('-')
            || text(claims, CHECKSUM_TYPE) == Some("COMPOSITE")
            || matches!(algorithm, Algorithm::Sha1 | Algorithm::Sha256)
    });
    let needs_sizes = claims.contains_key(OBJECT_SIZE) || (claimed.is_some() && !is_composite);
    let sizes = if needs_sizes { part_sizes(object, upload_id, parts).await? } else { Vec::new() };
    if text(claims, OBJECT_SIZE)
        .is_some_and(|size| size.parse() != Ok(sizes.iter().fold(0, |sum, size| size.saturating_add(sum))))
    {
        return Err(refusal!(InvalidRequest, "{OBJECT_SIZE} is not the size of the parts together."));
    }
    let Some((algorithm, value)) = claimed else { return Ok(None) };
    let (value, count) = value.split_once('-').map_or((value, None), |(value, count)| (value, Some(count)));
    let claimed = Checksum::parse(algorithm, value)?;

    let of_part = |(number, part): &(u16, Element<'_>)| {
        let missing = || {
            refusal!(
                InvalidRequest,
                "To check the object's {}, part {number} must list its own.",
                algorithm.name()
            )
        };
        Checksum::parse(algorithm, &part.get(algorithm.element()).ok_or_else(missing)?)
    };
    let checksums = parts.iter().map(of_part).collect::<Result<Vec<_>>>()?;
    let actual = if is_composite {
        let mut hasher = Hasher::new(algorithm);
        checksums.iter().for_each(|checksum| hasher.update(&checksum.bytes));
        Some(hasher.finish())
    } else {
        checksums
            .iter()
            .zip(sizes)
            .try_fold(algorithm.of(b""), |whole, (part, size)| whole.followed_by(part, size))
    };
    if actual != Some(claimed) || count.is_some_and(|count| count.parse() != Ok(parts.len())) {
        return Err(algorithm.mismatch());
    }
    Ok(Some((algorithm, if is_composite { format!("{value}-{}", parts.len()) } else { value.to_owned() })))
}

/// The size of each listed part, as the backend has it.
async fn part_sizes(object: &Object, upload_id: &str, parts: &[(u16, Element<'_>)]) -> Result<Vec<u64>> {
    let sizes = uploaded_parts(&object.scope.backend, &object.real, upload_id).await?;
    let size_of = |(number, _): &(u16, _)| {
        sizes.get(number).copied().ok_or_else(|| refusal!(InvalidPart, "Part {number} was not uploaded."))
    };
    parts.iter().map(size_of).collect()
}

/// The size of every part that the backend has, by number.
pub(super) async fn uploaded_parts(
    backend: &Backend,
    key: &BackendKey,
    upload_id: &str,
) -> Result<HashMap<u16, u64>> {
    let (mut sizes, mut after) = (HashMap::new(), 0);
    loop {
        let request = Outgoing::object(Method::GET, key).parameter("uploadId", upload_id);
        let (_, page) =
            backend.send_for_document(request.parameter("part-number-marker", after.to_string())).await?;
        let page = Document::from_backend(&page)?;
        let number_and_size = |part: Element<'_>| {
            Some((part.get("PartNumber")?.parse::<u16>().ok()?, part.get("Size")?.parse::<u64>().ok()?))
        };
        sizes.extend(
            expect_root(page.root(), "ListPartsResult")?
                .all("Part")
                .map(number_and_size)
                .collect::<Option<Vec<_>>>()
                .ok_or_else(Error::garbled_reply)?,
        );
        match sizes.keys().max() {
            Some(&last) if last > after && page.root().is_true("IsTruncated") => after = last,
            _ => return Ok(sizes),
        }
    }
}
