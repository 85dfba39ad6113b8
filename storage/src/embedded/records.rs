//! What the index holds. These types, as JSON, are part of the stored format.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use s3s::{S3Result, dto, s3_error};
use serde::{Deserialize, Serialize};
use uuid::Uuid;

use super::{
    bodies::BodyId,
    checksum::{Checksum, Scheme},
    description::Description,
};

/// Listings read it with `D` as `IgnoredAny`.
#[derive(Serialize, Deserialize)]
pub(super) struct Object<D = Description> {
    pub size: u64,
    pub etag: String,
    pub modified: Moment,
    pub content: Content,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub checksum: Option<Checksum>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub class: Option<String>,
    pub description: D,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Content {
    Empty,
    Whole(BodyId),
    /// The upload's parts stay in the parts table, numbered from 1 to `count`.
    Parts {
        upload: UploadId,
        count: u16,
    },
}

#[derive(Serialize, Deserialize)]
pub(super) struct Upload {
    pub initiated: Moment,
    pub scheme: Option<Scheme>,
    pub class: Option<String>,
    pub description: Description,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Part {
    /// `None` for an empty part.
    pub body: Option<BodyId>,
    pub size: u64,
    /// Where it starts in the object, once the upload is complete.
    pub offset: u64,
    pub etag: String,
    pub modified: Moment,
    pub checksum: Option<Checksum>,
}

/// Ids sort by the time they were made, which is the order that listings need.
#[derive(Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(super) struct UploadId(pub Uuid);

impl UploadId {
    pub fn generate() -> Self {
        Self(Uuid::now_v7())
    }

    pub fn parse(text: &str) -> S3Result<Self> {
        text.parse().map(Self).map_err(|_| s3_error!(NoSuchUpload))
    }

    pub fn number(self) -> u128 {
        self.0.as_u128()
    }

    pub fn text(self) -> String {
        self.0.simple().to_string()
    }
}

/// Whole seconds since 1970, so that headers and listings show the same time, as in S3.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) struct Moment(u64);

impl Moment {
    pub fn now() -> Self {
        Self(SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default().as_secs())
    }

    pub fn timestamp(self) -> dto::Timestamp {
        (UNIX_EPOCH + Duration::from_secs(self.0)).into()
    }
}

pub(super) fn strong(etag: &str) -> Option<dto::ETag> {
    Some(dto::ETag::Strong(etag.to_owned()))
}

/// Only a class other than the default is stored.
pub(super) fn class_name<T: From<String>>(class: &Option<String>) -> Option<T> {
    Some(class.as_deref().unwrap_or("STANDARD").to_owned().into())
}
