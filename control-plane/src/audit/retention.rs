//! Applies the audit log's retention, and archives what expires.

use std::{path::Path, time::Duration};

use async_trait::async_trait;
use chrono::Utc;
use futures::TryStreamExt;
use http::HeaderMap;
use http_body::Frame;
use http_body_util::StreamBody;
use postern_gateway::{Body, Caller};
use postern_policy::{Origin, Principal};
use postern_storage::audit::Archive;
use tokio_util::io::ReaderStream;

use crate::{
    ArchivePlace, ControlPlane,
    runner::{Job, Stop},
};

const PERIOD: Duration = Duration::from_secs(10);
const SHORTEST_PERIOD: Duration = Duration::from_millis(250);
/// Each failed upload is a record too, in a log that is already over its limit.
const PERIODS_AFTER_FAILURE: u32 = 6;
const READ_BYTES: usize = 256 << 10;

/// Needs no lease: in a cluster, the log lets one node at a time expire records.
pub fn job(plane: &ControlPlane) -> Option<Job> {
    (plane.settings.audit_retention != Default::default())
        .then(|| Job::chore("audit retention", plane, apply))
}

async fn apply(plane: ControlPlane, _: Stop) -> Duration {
    let retention = plane.settings.audit_retention;
    let period = retention.max_age.map_or(PERIOD, |age| (age / 8).clamp(SHORTEST_PERIOD, PERIOD));
    let archive = plane.settings.audit_archive.as_ref().map(|place| BucketArchive { plane: &plane, place });
    match plane.audit.expire(retention, Utc::now(), archive.as_ref().map(|archive| archive as _)).await {
        Ok(_) => period,
        Err(error) => {
            tracing::error!(%error, "old audit records were not removed");
            period * PERIODS_AFTER_FAILURE
        }
    }
}

struct BucketArchive<'a> {
    plane: &'a ControlPlane,
    place: &'a ArchivePlace,
}

#[async_trait]
impl Archive for BucketArchive<'_> {
    async fn store(&self, name: &str, file: &Path) -> Result<(), String> {
        let (user, bucket) = self.place.find(self.plane.directory())?;
        crate::retention::protect_archive(self.plane).await.map_err(|error| error.to_string())?;
        let file = tokio::fs::File::open(file).await.map_err(|error| error.to_string())?;
        let length = file.metadata().await.map_err(|error| error.to_string())?.len();
        let body = StreamBody::new(ReaderStream::with_capacity(file, READ_BYTES).map_ok(Frame::data));

        let session = self.plane.gateway.session(Caller {
            principal: Principal::user(user),
            origin: Origin { address: None, secure: true },
            user_agent: String::new(),
            via: "audit archive",
        });
        let key = format!("{}{name}", self.place.prefix);
        let stored =
            session.upload(&bucket, &key, HeaderMap::new(), Body::http_body_unsync(body), Some(length)).await;
        stored.map(drop).map_err(|error| error.message().to_owned())
    }
}
