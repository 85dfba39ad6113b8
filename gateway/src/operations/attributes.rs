//! GetObjectAttributes, answered from a HEAD where the backend does not have it.

use http::{
    HeaderMap, HeaderValue, Method,
    header::{CONTENT_LENGTH, ETAG, LAST_MODIFIED},
};

use super::{
    Reply,
    read::{describe, parts_count, stored_checksum},
    reply::{self, is_checksum_element},
    versions::version_id,
};
use crate::{
    authorize::Call,
    backend::{Feature, Outgoing},
    classify::headers::{self, Group},
    error::{Error, refusal},
    payload::Algorithm,
    request::text,
    reroot::Object,
    xml::{Document, Writer},
};

const ATTRIBUTES: [&str; 5] = ["ETag", "Checksum", "ObjectParts", "StorageClass", "ObjectSize"];
const PART_ELEMENTS: [&str; 8] = [
    "PartsCount",
    "PartNumberMarker",
    "NextPartNumberMarker",
    "MaxParts",
    "IsTruncated",
    "Part",
    "PartNumber",
    "Size",
];

pub(super) async fn get(mut call: Call<'_>) -> Reply {
    let object = call.permit_object().await?;
    answer(&call, &object).await.map_err(|error| call.hide_absence(&object, error))
}

async fn answer(call: &Call<'_>, object: &Object) -> Reply {
    let (request, backend) = (&call.head.headers, &object.scope.backend);
    let lists =
        request.get_all("x-amz-object-attributes").into_iter().map(|list| list.to_str().unwrap_or_default());
    let wanted: Vec<_> = lists.flat_map(|list| list.split(',')).map(str::trim).collect();
    if wanted.is_empty() || !wanted.iter().all(|name| ATTRIBUTES.contains(name)) {
        return Err(refusal!(
            InvalidArgument,
            "x-amz-object-attributes must list some of {}.",
            ATTRIBUTES.join(", ")
        ));
    }
    let version = version_id(backend, call.head.query.get("versionId")).await?;

    let mut xml = Writer::new("GetObjectAttributesResponse");
    let headers = if backend.has(Feature::ObjectAttributes).await? && !object.is_ambiguous().await? {
        let request = Outgoing::object(Method::GET, &object.real)
            .headers(headers::select(request, &[Group::Attributes, Group::CustomerKey]));
        let (headers, reply) = backend
            .send_for_document(request.parameter("attributes", "").optional("versionId", version.clone()))
            .await?;
        let document = Document::from_backend(&reply)?;
        if !document.root().name().starts_with("GetObjectAttributes") {
            return Err(Error::garbled_reply());
        }
        // This is the one reply in which S3 leaves an ETag unquoted.
        xml.optional("ETag", document.root().get("ETag").as_deref().map(|etag| etag.trim_matches('"')));
        xml.copy_children(document.root(), &|name| {
            name != "ETag"
                && (ATTRIBUTES.contains(&name) || PART_ELEMENTS.contains(&name) || is_checksum_element(name))
        });
        // SeaweedFS keeps checksums but leaves them out here.
        if wanted.contains(&"Checksum") && document.root().child("Checksum").is_none() {
            let mut head = Outgoing::object(Method::HEAD, &object.real)
                .headers(headers::select(&call.head.headers, &[Group::CustomerKey]));
            head.headers.insert("x-amz-checksum-mode", HeaderValue::from_static("ENABLED"));
            write_checksum(&mut xml, &backend.send_for_headers(head.optional("versionId", version)).await?);
        }
        headers
    } else {
        let headers = describe(object, request, version).await?;
        write_from_head(&mut xml, &headers, &wanted);
        headers
    };
    let mut response = xml.into_response();
    response
        .headers_mut()
        .extend(reply::keep(headers, |name| name == LAST_MODIFIED || name == "x-amz-version-id"));
    Ok(response)
}

fn write_checksum(xml: &mut Writer, headers: &HeaderMap) {
    let own = || {
        Algorithm::ALL
            .into_iter()
            .find_map(|algorithm| Some((algorithm, text(headers, algorithm.header())?.to_owned())))
    };
    if let Some((algorithm, value)) =
        stored_checksum(headers).map(|stored| (stored.algorithm, stored.to_base64())).or_else(own)
    {
        // Here S3 gives a composite checksum without its count of parts.
        let (value, kind) =
            value.split_once('-').map_or((value.as_str(), "FULL_OBJECT"), |(value, _)| (value, "COMPOSITE"));
        xml.open("Checksum").leaf(algorithm.element(), value).leaf("ChecksumType", kind).close("Checksum");
    }
}

fn write_from_head(xml: &mut Writer, headers: &HeaderMap, wanted: &[&str]) {
    let wants = |name: &str| wanted.contains(&name);
    xml.optional("ETag", text(headers, ETAG).map(|etag| etag.trim_matches('"')).filter(|_| wants("ETag")));
    if wants("Checksum") {
        write_checksum(xml, headers);
    }
    if let Some(count) = parts_count(headers).filter(|_| wants("ObjectParts")) {
        xml.open("ObjectParts").value("PartsCount", count).close("ObjectParts");
    }
    xml.optional(
        "StorageClass",
        wants("StorageClass").then(|| text(headers, "x-amz-storage-class").unwrap_or("STANDARD")),
    );
    xml.optional("ObjectSize", text(headers, CONTENT_LENGTH).filter(|_| wants("ObjectSize")));
}
