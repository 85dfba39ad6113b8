//! What a client says about an object: headers, metadata, tags and storage class.

use std::collections::BTreeMap;

use http::{HeaderMap, HeaderName, HeaderValue, header::CONTENT_TYPE};
use percent_encoding::percent_decode_str;
use s3s::{S3Result, s3_error};
use serde::{Deserialize, Serialize};

use super::envelope::Envelope;

const METADATA_PREFIX: &str = "x-amz-meta-";
const MAX_METADATA_BYTES: usize = 2048;
const MAX_HEADER_BYTES: usize = 8192;
const MAX_TAGS: usize = 10;
const STANDARD_HEADERS: [&str; 7] = [
    "cache-control",
    "content-disposition",
    "content-encoding",
    "content-language",
    "content-type",
    "expires",
    "x-amz-website-redirect-location",
];
const OTHER_CLASSES: [&str; 7] = [
    "REDUCED_REDUNDANCY",
    "STANDARD_IA",
    "ONEZONE_IA",
    "INTELLIGENT_TIERING",
    "GLACIER",
    "GLACIER_IR",
    "DEEP_ARCHIVE",
];

pub(super) type Tags = BTreeMap<String, String>;
/// Each character of a value stands for one byte, since a header need not be UTF-8.
type Headers = BTreeMap<String, String>;

#[derive(Default, Serialize, Deserialize)]
pub(super) struct Description {
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub headers: Headers,
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub tags: Tags,
}

impl Description {
    pub fn of(request: &Envelope) -> S3Result<Self> {
        Ok(Self { headers: headers_of(request)?, tags: tags_of(request)? })
    }

    pub fn to_headers(&self) -> HeaderMap {
        let restore = |(name, value): (&String, &String)| {
            let bytes: Vec<_> = value.chars().map(|byte| byte as u8).collect();
            Some((HeaderName::try_from(name).ok()?, HeaderValue::try_from(bytes).ok()?))
        };
        let mut headers: HeaderMap = self.headers.iter().filter_map(restore).collect();
        headers.entry(CONTENT_TYPE).or_insert(HeaderValue::from_static("binary/octet-stream"));
        if !self.tags.is_empty() {
            headers.insert("x-amz-tagging-count", self.tags.len().into());
        }
        headers
    }
}

pub(super) fn headers_of(request: &Envelope) -> S3Result<Headers> {
    let (mut headers, mut metadata_bytes, mut all_bytes) = (Headers::new(), 0, 0);
    for (name, value) in &request.headers {
        match name.as_str().strip_prefix(METADATA_PREFIX) {
            Some(own_name) => metadata_bytes += own_name.len() + value.len(),
            None if STANDARD_HEADERS.contains(&name.as_str()) => {}
            None => continue,
        }
        all_bytes += value.len();
        let stored = headers.entry(name.to_string()).and_modify(|earlier| earlier.push(',')).or_default();
        stored.extend(value.as_bytes().iter().copied().map(char::from));
    }
    if metadata_bytes > MAX_METADATA_BYTES || all_bytes > MAX_HEADER_BYTES {
        return Err(s3_error!(MetadataTooLarge));
    }
    Ok(headers)
}

pub(super) fn tags_of(request: &Envelope) -> S3Result<Tags> {
    let decode = |text: &str| {
        let spaced = text.replace('+', " ");
        percent_decode_str(&spaced).decode_utf8().map(String::from).map_err(|_| s3_error!(InvalidTag))
    };
    let header = request.headers.get("x-amz-tagging").map(|value| str::from_utf8(value.as_bytes()));
    let header = header.transpose().map_err(|_| s3_error!(InvalidTag))?.unwrap_or_default();
    let pairs = header.split('&').filter(|pair| !pair.is_empty()).map(|pair| {
        let (key, value) = pair.split_once('=').unwrap_or((pair, ""));
        Ok((decode(key)?, decode(value)?))
    });
    check_tags(pairs.collect::<S3Result<_>>()?)
}

pub(super) fn check_tags(pairs: Vec<(String, String)>) -> S3Result<Tags> {
    let units = |text: &str| text.encode_utf16().count();
    let mut tags = Tags::new();
    for (key, value) in pairs {
        let fits = (1..=128).contains(&units(&key)) && units(&value) <= 256 && tags.len() < MAX_TAGS;
        if !fits || tags.insert(key, value).is_some() {
            return Err(s3_error!(InvalidTag));
        }
    }
    Ok(tags)
}

/// A class is a label only: every object can be read at once.
pub(super) fn class_of(request: &Envelope) -> S3Result<Option<String>> {
    match request.header("x-amz-storage-class") {
        None | Some("STANDARD") => Ok(None),
        Some(class) if OTHER_CLASSES.contains(&class) => Ok(Some(class.to_owned())),
        Some(_) => Err(s3_error!(InvalidStorageClass)),
    }
}
