//! Multipart uploads: starting, adding parts, listing them and giving up.

use std::pin::pin;

use http::{HeaderMap, Method, StatusCode};

use super::{
    Reply, lost_tags,
    reply::{self, expect_root, is_checksum_element},
    write,
};
use crate::{
    authorize::Call,
    backend::{Feature, Outgoing},
    classify::headers::{self, Group},
    error::{Error, Result, refusal},
    limits::{Change, meter},
    payload::{Algorithm, Payload},
    reroot::Object,
    xml::{Document, Writer},
};

pub(super) const MAX_PARTS: u16 = 10_000;
const LISTED: [&str; 10] = [
    "PartNumberMarker",
    "NextPartNumberMarker",
    "MaxParts",
    "IsTruncated",
    "StorageClass",
    "Part",
    "PartNumber",
    "LastModified",
    "ETag",
    "Size",
];

pub(super) async fn create(mut call: Call<'_>) -> Reply {
    let object = call.permit_object().await?;
    let (head, backend) = (&call.head, &object.scope.backend);
    let mut described = headers::select(&head.headers, &write::OBJECT_GROUPS);
    write::prepare(&object, &mut described).await?;
    head.header("x-amz-checksum-algorithm").map(Algorithm::from_name).transpose()?;
    // Checksums go to the backend on this request, on every part and on completion, or on none of them.
    let choice = headers::select(&head.headers, &[Group::ChecksumChoice]);
    if !choice.is_empty() && backend.has(Feature::Checksums).await? {
        described.extend(choice.clone());
    }

    let (upload_id, mut headers) = begin(&object, described).await?;
    headers.extend(choice);
    let mut xml = Writer::new("InitiateMultipartUploadResult");
    xml.leaf("Bucket", &head.bucket).leaf("Key", object.key.as_str());
    xml.leaf("UploadId", &object.scope.seal_upload_id(&call.core.tokens, object.key.as_str(), &upload_id));
    Ok(reply::document(xml, headers))
}

/// Returns the backend's upload id and headers.
pub(super) async fn begin(object: &Object, mut described: HeaderMap) -> Result<(String, HeaderMap)> {
    lost_tags::set_aside(object, &mut described).await?;
    let request = Outgoing::object(Method::POST, &object.real).parameter("uploads", "").headers(described);
    let (headers, result) =
        meter(object, Change::BeginUpload, pin!(object.scope.backend.send_for_document(request))).await?;
    let document = Document::from_backend(&result)?;
    let upload_id =
        document.root().get("UploadId").filter(|id| !id.is_empty()).ok_or_else(Error::garbled_reply)?;
    Ok((upload_id.into_owned(), headers))
}

pub(super) async fn upload_part(mut call: Call<'_>) -> Reply {
    let (object, upload_id) = permit_upload(&mut call).await?;
    let number = part_number(call.head.query.get("partNumber").unwrap_or_default())?;
    let customer_key = headers::select(&call.head.headers, &[Group::CustomerKey]);
    let stored = store_part(&object, &upload_id, number, customer_key, call.payload()?).await?;
    Ok(reply::empty(StatusCode::OK, stored))
}

/// Returns the headers of the reply.
pub(super) async fn store_part(
    object: &Object,
    upload_id: &str,
    number: u16,
    headers: HeaderMap,
    payload: Payload,
) -> Result<HeaderMap> {
    let change = Change::PutPart { upload_id, number, size: payload.claims().length.unwrap_or(0) };
    let request = part_request(object, upload_id, number).headers(headers);
    meter(object, change, pin!(write::transfer(&object.scope.backend, request, payload))).await
}

pub(super) async fn discard(object: &Object, upload_id: &str, conditions: HeaderMap) -> Result<()> {
    let request = Outgoing::object(Method::DELETE, &object.real).parameter("uploadId", upload_id);
    let discarded = pin!(object.scope.backend.send(request.headers(conditions)));
    meter(object, Change::Abort { upload_id }, discarded).await.map(drop)
}

pub(super) async fn abort(mut call: Call<'_>) -> Reply {
    let (object, upload_id) = permit_upload(&mut call).await?;
    let conditions = super::delete::conditions(&object.scope.backend, &call.head.headers).await?;
    discard(&object, &upload_id, conditions).await?;
    Ok(reply::empty(StatusCode::NO_CONTENT, HeaderMap::new()))
}

pub(super) async fn list_parts(mut call: Call<'_>) -> Reply {
    let (object, upload_id) = permit_upload(&mut call).await?;
    let head = &call.head;
    let request = Outgoing::object(Method::GET, &object.real)
        .parameter("uploadId", upload_id)
        .optional("max-parts", head.query.number("max-parts")?.map(|limit| limit.min(1000).to_string()))
        .optional(
            "part-number-marker",
            head.query.number("part-number-marker")?.map(|marker| marker.to_string()),
        )
        .headers(headers::select(&head.headers, &[Group::CustomerKey]));
    let (_, listing) = object.scope.backend.send_for_document(request).await?;

    let (mut xml, owner) = (Writer::new("ListPartsResult"), reply::owner_fields(&call));
    xml.leaf("Bucket", &head.bucket)
        .leaf("Key", object.key.as_str())
        .optional("UploadId", head.query.get("uploadId"));
    xml.open("Initiator").append(&owner).close("Initiator").open("Owner").append(&owner).close("Owner");
    let document = Document::from_backend(&listing)?;
    xml.copy_children(expect_root(document.root(), "ListPartsResult")?, &|name| {
        LISTED.contains(&name) || is_checksum_element(name)
    });
    Ok(xml.into_response())
}

/// The object, and the backend's id for the upload that the request names.
pub(super) async fn permit_upload(call: &mut Call<'_>) -> Result<(Object, String)> {
    let object = call.permit_object().await?;
    let sealed = call.head.query.get("uploadId").unwrap_or_default();
    let upload_id = object.scope.open_upload_id(&call.core.tokens, object.key.as_str(), sealed)?;
    Ok((object, upload_id))
}

pub(super) fn part_request<'a>(object: &'a Object, upload_id: &str, number: u16) -> Outgoing<'a> {
    Outgoing::object(Method::PUT, &object.real)
        .parameter("partNumber", number.to_string())
        .parameter("uploadId", upload_id)
}

pub(super) fn part_number(text: &str) -> Result<u16> {
    (text.trim().parse().ok().filter(|number| (1..=MAX_PARTS).contains(number))).ok_or_else(|| {
        refusal!(InvalidArgument, "Part number must be an integer between 1 and {MAX_PARTS}, inclusive.")
    })
}
