//! CopyObject and UploadPartCopy. The backend copies where it can do so exactly; otherwise the bytes
//! stream through the gateway.

use std::pin::pin;

use http::{
    HeaderMap, HeaderName, HeaderValue, Method, StatusCode,
    header::{CONTENT_LENGTH, ETAG, RANGE},
};
use postern_policy::{Action, ObjectKey};

use super::{
    Reply, lost_tags,
    measure::{self, Measured},
    multipart, object_settings,
    read::describe,
    reply::{self, is_checksum_element},
    versions::version_id,
    write,
};
use crate::{
    authorize::{Call, for_version},
    backend::{Feature, Outgoing, rejection::client_error},
    classify::headers::{self, Group},
    error::{Code, Error, Result, refusal},
    limits::{Change, meter},
    payload::{Payload, RawBody},
    request::{Query, encoding, header_value, text},
    reroot::Object,
    xml::{Document, Writer},
};

const SOURCE: &str = "x-amz-copy-source";
const SOURCE_RANGE: &str = "x-amz-copy-source-range";
const TAGGING_DIRECTIVE: &str = "x-amz-tagging-directive";
const SOURCE_GROUPS: [Group; 2] = [Group::CopyCondition, Group::CopyCustomerKey];

struct Source {
    object: Object,
    version: Option<String>,
    /// Known where the target counts against a quota.
    measured: Option<Measured>,
}

pub(super) async fn object(mut call: Call<'_>) -> Reply {
    let named = name_source(&mut call);
    let target = call.permit_object().await?;
    let source = permit_source(&call, named?, &target).await?;
    copy_object(&mut call, &source, &target).await.map_err(|error| call.hide_absence(&source.object, error))
}

async fn copy_object(call: &mut Call<'_>, source: &Source, target: &Object) -> Reply {
    let (request, backend) = (&call.head.headers, &target.scope.backend);
    let (keeps_metadata, keeps_tags) =
        (keeps(request, "x-amz-metadata-directive")?, keeps(request, TAGGING_DIRECTIVE)?);
    let is_given = |group: &Group| {
        !(*group == Group::Metadata && keeps_metadata || *group == Group::Tagging && keeps_tags)
    };
    let mut described =
        headers::select(request, &write::OBJECT_GROUPS.into_iter().filter(is_given).collect::<Vec<_>>());
    let drops_tags = keeps_tags && !source.may_pass_on_tags(call, target);
    let keeps_tags = keeps_tags && !drops_tags;
    call.trail.expect_slow_backend();

    let is_conditional = headers::has_any(request, Group::EtagCondition);
    if backend_can_copy(source, target, request).await?
        && (!is_conditional || backend.has(Feature::ConditionalCopy).await?)
        && lost_tags::survive_copy(
            &source.object,
            source.version.clone(),
            &described,
            (keeps_metadata, keeps_tags),
        )
        .await?
        && !source.could_pass_on_forbidden_lock(call, target).await?
    {
        write::prepare(target, &mut described).await?;
        described.extend(write::conditions(backend, request, Feature::ConditionalCopy).await?);
        described.extend(headers::select(request, &[Group::CopyDirective]));
        if drops_tags && backend.has(Feature::Tagging).await? {
            described.insert(TAGGING_DIRECTIVE, HeaderValue::from_static("REPLACE"));
        }
        if backend.has(Feature::Checksums).await? {
            described.extend(headers::select(request, &[Group::ChecksumChoice]));
        }
        let copy = Outgoing::object(Method::PUT, &target.real).headers(described);
        let copied = pin!(copy_on_backend(source, copy, request, "CopyObjectResult"));
        return meter(target, Change::Put { size: source.size(None) }, copied).await;
    }

    let (original, content) = source.open(call, None).await?;
    if keeps_metadata {
        described.extend(headers::select(&reply::object_headers(original.clone()), &[Group::Metadata]));
    }
    if keeps_tags && lost_tags::has_tags(&original) {
        let tags = object_settings::fetch_tags(&source.object, source.version.clone()).await?;
        described.insert("x-amz-tagging", header_value("A tag", &tags)?);
    }
    call.trail.upload = Some(content.progress().clone());
    let stored = write::store(call, target, described, content).await?;
    Ok(streamed_result("CopyObjectResult", stored, &original))
}

pub(super) async fn part(mut call: Call<'_>) -> Reply {
    let named = name_source(&mut call);
    let (target, upload_id) = multipart::permit_upload(&mut call).await?;
    let source = permit_source(&call, named?, &target).await?;
    let copied = copy_part(&mut call, &source, &target, &upload_id).await;
    copied.map_err(|error| call.hide_absence(&source.object, error))
}

async fn copy_part(call: &mut Call<'_>, source: &Source, target: &Object, upload_id: &str) -> Reply {
    let (request, backend) = (&call.head.headers, &target.scope.backend);
    let number = multipart::part_number(call.head.query.get("partNumber").unwrap_or_default())?;
    let range = text(request, SOURCE_RANGE).map(parse_range).transpose()?;
    let mut copy = multipart::part_request(target, upload_id, number)
        .headers(headers::select(request, &[Group::CustomerKey]));
    call.trail.expect_slow_backend();

    if backend_can_copy(source, target, request).await? && backend.has(Feature::PartCopy).await? {
        copy.headers.extend(
            request.get(SOURCE_RANGE).map(|range| (HeaderName::from_static(SOURCE_RANGE), range.clone())),
        );
        let change = Change::PutPart { upload_id, number, size: source.size(range) };
        return meter(target, change, pin!(copy_on_backend(source, copy, request, "CopyPartResult"))).await;
    }
    let (original, content) = source.open(call, range).await?;
    call.trail.upload = Some(content.progress().clone());
    Ok(streamed_result(
        "CopyPartResult",
        multipart::store_part(target, upload_id, number, copy.headers, content).await?,
        &original,
    ))
}

/// Bucket, key and version. It is read before any permit, so that a denied copy's record has its source.
fn name_source(call: &mut Call<'_>) -> Result<(String, String, Option<String>)> {
    let header = call.head.header(SOURCE).unwrap_or_default();
    let (path, query) = header.split_once('?').unwrap_or((header, ""));
    let (path, query) = (encoding::decode_path(path)?, Query::parse(query)?);
    let named = path
        .strip_prefix('/')
        .unwrap_or(&path)
        .split_once('/')
        .filter(|_| query.iter().all(|(name, _)| name == "versionId"));
    let (bucket, key) = named.ok_or_else(|| {
        refusal!(
            InvalidArgument,
            "{SOURCE} must be <bucket>/<percent-encoded key>, with no query but versionId."
        )
    })?;
    call.trail.source = Some((bucket.to_owned(), key.to_owned()));
    Ok((bucket.to_owned(), key.to_owned(), query.get("versionId").map(str::to_owned)))
}

async fn permit_source(
    call: &Call<'_>,
    (bucket, key, version): (String, String, Option<String>),
    target: &Object,
) -> Result<Source> {
    let key = ObjectKey::parse(key)?;
    let scope = call.permit_key(
        &call.bucket_named(&bucket)?,
        &key,
        for_version(Action::GetObject, version.is_some()),
    )?;
    let version = version_id(&scope.backend, version.as_deref()).await?;
    let object = scope.object(key).await?;
    let measured =
        if target.is_metered() { measure::head(&object, version.as_deref()).await.ok() } else { None };
    Ok(Source { object, version, measured })
}

async fn backend_can_copy(source: &Source, target: &Object, request: &HeaderMap) -> Result<bool> {
    let backend = &target.scope.backend;
    if source.object.scope.backend.connection.id != backend.connection.id
        || source.object.is_ambiguous().await?
    {
        return Ok(false);
    }
    let profile = backend.profile().await?;
    let uses = |group| headers::has_any(request, group);
    // A quota needs the size beforehand, so the copy is tied to the ETag that was measured.
    if target.is_metered() && (source.measured.is_none() || uses(Group::CopyCondition)) {
        return Ok(false);
    }
    let needs = [
        // Decoded twice, `%2e%2e` would become a dot segment.
        (source.object.real.as_str().contains(['%', '?']), Feature::ExactCopySource),
        (uses(Group::CopyCondition) || source.measured.is_some(), Feature::CopySourceConditions),
        (uses(Group::CustomerKey) || uses(Group::CopyCustomerKey), Feature::CustomerKeyCopy),
    ];
    Ok(needs.into_iter().all(|(is_needed, feature)| !is_needed || profile.has(feature)))
}

async fn copy_on_backend(
    source: &Source,
    mut copy: Outgoing<'_>,
    request: &HeaderMap,
    root: &'static str,
) -> Reply {
    let backend = &source.object.scope.backend;
    let version = source
        .version
        .as_ref()
        .map(|id| format!("?versionId={}", encoding::encode_component(id)))
        .unwrap_or_default();
    let path = format!(
        "/{}/{}{version}",
        encoding::encode_component(&backend.real_bucket),
        encoding::encode_path(source.object.real.as_str())
    );
    copy.headers.insert(SOURCE, header_value(SOURCE, &path)?);
    copy.headers.extend(headers::select(request, &SOURCE_GROUPS));
    let pinned = source.measured.as_ref().map(|measured| measured.etag.clone());
    copy.headers.extend(pinned.map(|etag| (HeaderName::from_static("x-amz-copy-source-if-match"), etag)));

    let (headers, result) = match backend.send_for_document(copy.slow()).await {
        Err(error)
            if source.measured.is_some()
                && error.is(&Code::PreconditionFailed)
                && !headers::has_any(request, Group::EtagCondition) =>
        {
            return Err(Error::unavailable("The source changed as the copy began. Try again."));
        }
        copied => copied?,
    };
    let result = Document::from_backend(&result)?;
    let mut xml = Writer::new(root);
    xml.leaf("ETag", &reply::quoted_etag(result.root())?);
    xml.copy_children(result.root(), &|name| name == "LastModified" || is_checksum_element(name));
    Ok(reply::document(xml, headers))
}

impl Source {
    fn may_pass_on_tags(&self, call: &Call<'_>, target: &Object) -> bool {
        call.may(for_version(Action::GetObjectTagging, self.version.is_some()), &self.object)
            && call.may(Action::PutObjectTagging, target)
    }

    /// S3 never copies a lock, but Ceph does. A copy that streams leaves it behind.
    async fn could_pass_on_forbidden_lock(&self, call: &Call<'_>, target: &Object) -> Result<bool> {
        let rights = [
            (Action::GetObjectRetention, Action::PutObjectRetention),
            (Action::GetObjectLegalHold, Action::PutObjectLegalHold),
        ];
        if rights.into_iter().all(|(read, write)| call.may(read, &self.object) && call.may(write, target))
            || !target.scope.backend.has(Feature::ObjectLock).await?
        {
            return Ok(false);
        }
        let stored = describe(&self.object, &HeaderMap::new(), self.version.clone()).await;
        Ok(!stored.is_ok_and(|stored| !headers::has_any(&stored, Group::Lock)))
    }

    /// How much a copy takes of it, if it was measured. Some backends cut a range off at the end.
    fn size(&self, range: Option<(u64, u64)>) -> u64 {
        let size = self.measured.as_ref().map_or(0, |measured| measured.size);
        range.map_or(size, |(first, last)| size.min(last.saturating_add(1)).saturating_sub(first))
    }

    /// Starts reading. The copy's conditions become the read's, so they hold for the very bytes copied.
    async fn open(&self, call: &Call<'_>, range: Option<(u64, u64)>) -> Result<(HeaderMap, Payload)> {
        let mut read =
            Outgoing::object(Method::GET, &self.object.real).optional("versionId", self.version.clone());
        for (name, value) in &headers::select(&call.head.headers, &SOURCE_GROUPS) {
            let own_name = name.as_str().replace("x-amz-copy-source-if-", "if-").replace("copy-source-", "");
            read.headers.insert(HeaderName::try_from(own_name).map_err(Error::internal)?, value.clone());
        }
        if let Some((first, last)) = range {
            read.headers.insert(RANGE, header_value(SOURCE_RANGE, &format!("bytes={first}-{last}"))?);
        }
        let backend = &self.object.scope.backend;
        let (reply, body) = backend.send(read).await?.into_parts();
        if reply.status == StatusCode::NOT_MODIFIED {
            return Err(client_error("PreconditionFailed"));
        }
        let length: u64 = text(&reply.headers, CONTENT_LENGTH)
            .and_then(|length| length.parse().ok())
            .ok_or_else(Error::garbled_reply)?;
        if range.is_some_and(|(first, last)| length.checked_sub(1) != Some(last - first)) {
            return Err(refusal!(InvalidRange, "{SOURCE_RANGE} reaches past the source's end.")
                .with_status(StatusCode::BAD_REQUEST));
        }
        // The reply's own watch runs out first, and blames the backend.
        let patience = call.core.settings.backend_timeout * 2;
        let content = RawBody::internal(crate::Body::http_body(backend.watch(body)), Some(length));
        Ok((
            reply.headers,
            call.bind_to_bucket(content.shaped(call.trail).open(&HeaderMap::new(), patience)?),
        ))
    }
}

fn streamed_result(
    root: &'static str,
    mut stored: HeaderMap,
    original: &HeaderMap,
) -> http::Response<crate::Body> {
    let mut xml = Writer::new(root);
    xml.optional("ETag", text(&stored, ETAG)).leaf("LastModified", &reply::timestamp(chrono::Utc::now()));
    stored.remove(ETAG);
    original
        .get("x-amz-version-id")
        .map(|version| stored.insert("x-amz-copy-source-version-id", version.clone()));
    reply::document(xml, stored)
}

fn keeps(request: &HeaderMap, directive: &str) -> Result<bool> {
    match text(request, directive) {
        None | Some("COPY") => Ok(true),
        Some("REPLACE") => Ok(false),
        Some(_) => Err(refusal!(InvalidArgument, "{directive} must be COPY or REPLACE.")),
    }
}

fn parse_range(text: &str) -> Result<(u64, u64)> {
    let bounds = text.strip_prefix("bytes=").and_then(|range| range.split_once('-'));
    (bounds
        .and_then(|(first, last)| Some((first.parse().ok()?, last.parse().ok()?)))
        .filter(|(first, last)| first <= last))
    .ok_or_else(|| refusal!(InvalidArgument, "{SOURCE_RANGE} must be bytes=<first>-<last>."))
}
