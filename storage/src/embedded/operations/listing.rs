//! Listings of objects, versions and uploads.

use std::sync::Arc;

use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use redb::ReadableTable;
use s3s::{
    S3Result,
    dto::{self, *},
    s3_error,
};
use serde::de::IgnoredAny;
use uuid::Uuid;

use super::{Reply, page_size, reply};
use crate::embedded::{
    BUCKET,
    checksum::{Checksum, algorithm_of, type_of},
    envelope::{Envelope, check_version},
    failure::Failure,
    index::{OBJECTS, Snapshot, UPLOADS},
    records::{Object, Upload, UploadId, class_name, strong},
    store::Store,
    walk::{Page, Window},
};

const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_').remove(b'.').remove(b'~').remove(b'/');

/// The four inputs name their prefix and delimiter alike.
macro_rules! window {
    ($input:ident, $marker:expr, $limit:ident) => {
        Window {
            prefix: $input.prefix.clone().unwrap_or_default(),
            delimiter: $input.delimiter.clone().unwrap_or_default(),
            marker: $marker.unwrap_or_default(),
            limit: page_size($input.$limit)?,
        }
    };
}

/// And the four outputs echo them alike.
macro_rules! output {
    ($output:ident { $($field:ident: $value:expr,)* }, $input:ident, $page:ident, $encoding:ident) => {
        reply($output {
            is_truncated: Some($page.next_marker.is_some()),
            prefix: Some($encoding.apply($input.prefix.as_deref().unwrap_or_default())),
            delimiter: $encoding.optional(&$input.delimiter),
            common_prefixes: Some($encoding.prefixes(&$page.prefixes)),
            $($field: $value,)*
            encoding_type: $input.encoding_type,
            ..Default::default()
        })
    };
}

pub(super) async fn objects(
    store: &Store,
    _: Arc<Envelope>,
    input: ListObjectsInput,
) -> Reply<ListObjectsOutput> {
    let (encoding, window) =
        (Encoding::new(&input.encoding_type)?, window!(input, input.marker.clone(), max_keys));
    let (limit, page) = (window.limit as i32, page_of_objects(store, window).await?);
    output!(
        ListObjectsOutput {
            name: Some(BUCKET.to_owned()),
            max_keys: Some(limit),
            marker: Some(encoding.optional(&input.marker).unwrap_or_default()),
            next_marker: encoding.optional(&page.next_marker),
            contents: Some(encoding.contents(&page).collect()),
        },
        input,
        page,
        encoding
    )
}

pub(super) async fn objects_v2(
    store: &Store,
    _: Arc<Envelope>,
    input: ListObjectsV2Input,
) -> Reply<ListObjectsV2Output> {
    let resumed = input.continuation_token.as_ref().filter(|token| !token.is_empty()).map(|token| {
        (URL_SAFE_NO_PAD.decode(token).ok().and_then(|marker| String::from_utf8(marker).ok()))
            .ok_or_else(|| s3_error!(InvalidArgument, "The continuation token is not this store's."))
    });
    let window = window!(input, resumed.transpose()?.or(input.start_after.clone()), max_keys);
    let encoding = Encoding::new(&input.encoding_type)?;
    let (limit, page) = (window.limit as i32, page_of_objects(store, window).await?);
    output!(
        ListObjectsV2Output {
            name: Some(BUCKET.to_owned()),
            max_keys: Some(limit),
            key_count: Some((page.entries.len() + page.prefixes.len()) as i32),
            start_after: encoding.optional(&input.start_after),
            continuation_token: input.continuation_token,
            next_continuation_token: page.next_marker.as_ref().map(|marker| URL_SAFE_NO_PAD.encode(marker)),
            contents: Some(encoding.contents(&page).collect()),
        },
        input,
        page,
        encoding
    )
}

pub(super) async fn versions(
    store: &Store,
    _: Arc<Envelope>,
    input: ListObjectVersionsInput,
) -> Reply<ListObjectVersionsOutput> {
    check_version(input.version_id_marker.as_deref().filter(|marker| !marker.is_empty()))?;
    let (encoding, window) =
        (Encoding::new(&input.encoding_type)?, window!(input, input.key_marker.clone(), max_keys));
    let (limit, page) = (window.limit as i32, page_of_objects(store, window).await?);
    let versions = encoding.contents(&page).map(|object| ObjectVersion {
        checksum_algorithm: object.checksum_algorithm,
        checksum_type: object.checksum_type,
        e_tag: object.e_tag,
        is_latest: Some(true),
        key: object.key,
        last_modified: object.last_modified,
        size: object.size,
        storage_class: object.storage_class.map(|class| class.as_str().to_owned().into()),
        version_id: Some("null".to_owned()),
        ..Default::default()
    });
    output!(
        ListObjectVersionsOutput {
            name: Some(BUCKET.to_owned()),
            max_keys: Some(limit),
            key_marker: Some(encoding.optional(&input.key_marker).unwrap_or_default()),
            version_id_marker: Some(input.version_id_marker.unwrap_or_default()),
            next_key_marker: encoding.optional(&page.next_marker),
            next_version_id_marker: entry_at_marker(&page).map(|_| "null".to_owned()),
            versions: Some(versions.collect()),
        },
        input,
        page,
        encoding
    )
}

pub(super) async fn uploads(
    store: &Store,
    _: Arc<Envelope>,
    input: ListMultipartUploadsInput,
) -> Reply<ListMultipartUploadsOutput> {
    let encoding = Encoding::new(&input.encoding_type)?;
    let window = window!(input, input.key_marker.clone(), max_uploads);
    let after = input.upload_id_marker.as_deref().filter(|id| !id.is_empty()).map(UploadId::parse);
    let after = after.transpose().map_err(|_| s3_error!(InvalidArgument, "Invalid upload id marker."))?;
    let limit = window.limit as i32;
    let page = store.read(move |snapshot, _| Ok(walk_uploads(snapshot, &window, after)?)).await?;
    let uploads = page.entries.iter().map(|(key, (id, upload))| MultipartUpload {
        checksum_algorithm: algorithm_of(upload.scheme),
        checksum_type: type_of(upload.scheme),
        initiated: Some(upload.initiated.timestamp()),
        key: Some(encoding.apply(key)),
        storage_class: class_name(&upload.class),
        upload_id: Some(id.text()),
        ..Default::default()
    });
    output!(
        ListMultipartUploadsOutput {
            bucket: Some(BUCKET.to_owned()),
            max_uploads: Some(limit),
            key_marker: Some(encoding.optional(&input.key_marker).unwrap_or_default()),
            upload_id_marker: Some(input.upload_id_marker.unwrap_or_default()),
            next_key_marker: encoding.optional(&page.next_marker),
            next_upload_id_marker: entry_at_marker(&page).map(|(id, _)| id.text()),
            uploads: Some(uploads.collect()),
        },
        input,
        page,
        encoding
    )
}

/// `None` also where the page ends in a common prefix.
fn entry_at_marker<T>(page: &Page<T>) -> Option<&T> {
    page.entries.last().filter(|(key, _)| Some(key) == page.next_marker.as_ref()).map(|(_, entry)| entry)
}

async fn page_of_objects(store: &Store, window: Window) -> S3Result<Page<Object<IgnoredAny>>> {
    store.read(move |snapshot, _| Ok(walk_objects(snapshot, &window)?)).await
}

fn walk_objects(snapshot: &Snapshot, window: &Window) -> Result<Page<Object<IgnoredAny>>, Failure> {
    let table = snapshot.0.open_table(OBJECTS)?;
    window.walk(|from| {
        let entries = table.range(from..)?.map(|entry| {
            let (key, json) = entry?;
            Ok((String::from_utf8_lossy(key.value()).into_owned(), serde_json::from_slice(json.value())?))
        });
        Ok(entries.skip_while(|entry: &Result<(String, _), _>| {
            entry.as_ref().is_ok_and(|(key, _)| *key == window.marker)
        }))
    })
}

fn walk_uploads(
    snapshot: &Snapshot,
    window: &Window,
    after: Option<UploadId>,
) -> Result<Page<(UploadId, Upload)>, Failure> {
    let table = snapshot.0.open_table(UPLOADS)?;
    window.walk(|from| {
        let next_id = after.map_or(u128::MAX, |id| id.number().saturating_add(1));
        let first_id = if from == window.marker.as_bytes() { next_id } else { 0 };
        Ok(table.range((from, first_id)..)?.map(|entry| {
            let (place, json) = entry?;
            let (key, id) = place.value();
            let upload = (UploadId(Uuid::from_u128(id)), serde_json::from_slice(json.value())?);
            Ok((String::from_utf8_lossy(key).into_owned(), upload))
        }))
    })
}

#[derive(Clone, Copy)]
enum Encoding {
    Plain,
    Url,
}

impl Encoding {
    fn new(asked: &Option<EncodingType>) -> S3Result<Self> {
        match asked.as_ref().map(EncodingType::as_str) {
            None => Ok(Self::Plain),
            Some(EncodingType::URL) => Ok(Self::Url),
            Some(_) => Err(s3_error!(InvalidArgument, "The encoding type must be url.")),
        }
    }

    fn apply(self, text: &str) -> String {
        match self {
            Self::Plain => text.to_owned(),
            Self::Url => utf8_percent_encode(text, ESCAPED).collect(),
        }
    }

    fn optional(self, text: &Option<String>) -> Option<String> {
        text.as_deref().filter(|text| !text.is_empty()).map(|text| self.apply(text))
    }

    fn prefixes(self, prefixes: &[String]) -> Vec<CommonPrefix> {
        prefixes.iter().map(|prefix| CommonPrefix { prefix: Some(self.apply(prefix)) }).collect()
    }

    fn contents(self, page: &Page<Object<IgnoredAny>>) -> impl Iterator<Item = dto::Object> {
        page.entries.iter().map(move |(key, object)| {
            let scheme = object.checksum.as_ref().map(Checksum::scheme);
            dto::Object {
                checksum_algorithm: algorithm_of(scheme).map(|algorithm| vec![algorithm]),
                checksum_type: type_of(scheme),
                e_tag: strong(&object.etag),
                key: Some(self.apply(key)),
                last_modified: Some(object.modified.timestamp()),
                size: Some(object.size as i64),
                storage_class: class_name(&object.class),
                ..Default::default()
            }
        })
    }
}
