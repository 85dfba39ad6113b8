//! Stores an upload whose length is unknown, or too great for one PUT.
//!
//! A backend needs each length beforehand, so one part at a time waits in a nameless temporary file.
//! The object appears only once the whole payload has passed its checks.

use std::io::SeekFrom;

use bytes::Bytes;
use futures::TryStreamExt;
use http::{HeaderMap, header::ETAG};
use http_body::Frame;
use http_body_util::StreamBody;
use tokio::{
    fs::File,
    io::{AsyncSeekExt, AsyncWriteExt},
};
use tokio_util::io::ReaderStream;

use super::{
    complete, multipart, reply,
    write::{self, SMALL_BODY_BYTES},
};
use crate::{
    Body, Core,
    authorize::Call,
    backend::Feature,
    classify::headers::{self, Group},
    error::{Error, Result, refusal},
    payload::{Gathered, Payload, RawBody},
    request::text,
    reroot::Object,
    xml::Writer,
};

/// With the part size, this bounds the disk that spooling takes.
pub(crate) const MAX_SPOOLS: usize = 256;
const PART_BYTES: u64 = 32 << 20;

pub(super) async fn store(
    call: &Call<'_>,
    object: &Object,
    described: HeaderMap,
    payload: Payload,
) -> Result<HeaderMap> {
    let (core, request) = (call.core, &call.head.headers);
    let busy = || Error::busy("Too many uploads of unknown length are under way. Try again.");
    let _share = core.spools.take(call.principal.user.tenant_id).ok_or_else(busy)?;
    let part_bytes =
        PART_BYTES.max(payload.claims().length.unwrap_or(0).div_ceil(multipart::MAX_PARTS.into()));
    let mut parts = Parts { core, payload, part_bytes, pending: Bytes::new(), has_ended: false };

    let first = parts.next().await?;
    if parts.has_ended {
        let mut claims = HeaderMap::new();
        parts.payload.progress().checksum().into_iter().for_each(|checksum| checksum.set_on(&mut claims));
        return write::store_whole(
            object,
            described,
            request,
            first.open(&claims, core.settings.backend_timeout)?,
        )
        .await;
    }

    let conditions = write::conditions(&object.scope.backend, request, Feature::ConditionalComplete).await?;
    let customer_key = headers::select(&described, &[Group::CustomerKey]);
    let (upload_id, _) = multipart::begin(object, described).await?;
    let stored = store_parts(object, &upload_id, first, parts, customer_key, conditions).await;
    if stored.is_err()
        && let Err(error) = multipart::discard(object, &upload_id, HeaderMap::new()).await
    {
        tracing::warn!(cause = error.detail(), "the parts of a failed upload are left on the backend");
    }
    stored
}

async fn store_parts(
    object: &Object,
    upload_id: &str,
    first: RawBody,
    mut parts: Parts<'_>,
    customer_key: HeaderMap,
    mut conditions: HeaderMap,
) -> Result<HeaderMap> {
    let mut manifest = Writer::new(complete::MANIFEST);
    let mut part = first;
    for number in 1..=multipart::MAX_PARTS {
        let content = part.open(&HeaderMap::new(), parts.core.settings.backend_timeout)?;
        let stored = multipart::store_part(object, upload_id, number, customer_key.clone(), content).await?;
        manifest.open("Part").value("PartNumber", number).optional("ETag", text(&stored, ETAG)).close("Part");
        if parts.has_ended {
            conditions.extend(customer_key);
            return Ok(reply::outcome_headers(
                complete::send(object, upload_id, conditions, manifest).await?.0,
            ));
        }
        part = parts.next().await?;
    }
    Err(refusal!(
        EntityTooLarge,
        "An upload of unknown length can have at most 312 GiB. Give its Content-Length."
    ))
}

struct Parts<'a> {
    core: &'a Core,
    payload: Payload,
    part_bytes: u64,
    /// Read past the end of the previous part.
    pending: Bytes,
    /// The payload has passed its checks, and the last part has been handed out.
    has_ended: bool,
}

impl Parts<'_> {
    async fn next(&mut self) -> Result<RawBody> {
        let (mut small, mut file, mut length) = (Gathered::default(), None, 0);
        while let Some(piece) = self.piece(self.part_bytes - length).await? {
            length += piece.len() as u64;
            small.push(piece);
            if small.len() > SMALL_BODY_BYTES {
                file = Some(self.append(file, std::mem::take(&mut small).into_bytes()).await?);
            }
        }
        if file.is_none() {
            return Ok(RawBody::internal(small.into_bytes().into(), Some(length)));
        }
        let mut file = self.append(file, small.into_bytes()).await?;
        file.flush().await.map_err(no_room)?;
        file.seek(SeekFrom::Start(0)).await.map_err(no_room)?;
        let frames = ReaderStream::with_capacity(file, SMALL_BODY_BYTES).map_ok(Frame::data).map_err(no_room);
        Ok(RawBody::internal(Body::http_body(StreamBody::new(frames)), Some(length)))
    }

    /// `None` at the end of the part. It reads ahead, so that a last part that is full is known as the last.
    async fn piece(&mut self, room: u64) -> Result<Option<Bytes>> {
        if self.pending.is_empty() {
            let next = self.payload.next().await?;
            self.has_ended = next.is_none();
            self.pending = next.unwrap_or_default();
        }
        let length = self.pending.len().min(usize::try_from(room).unwrap_or(usize::MAX));
        Ok((length > 0).then(|| self.pending.split_to(length)))
    }

    async fn append(&self, file: Option<File>, data: Bytes) -> Result<File> {
        let mut file = match file {
            Some(file) => file,
            None => {
                let folder = self.core.settings.spool_dir.clone();
                let made = tokio::task::spawn_blocking(move || tempfile::tempfile_in(folder)).await;
                File::from_std(made.map_err(Error::internal)?.map_err(no_room)?)
            }
        };
        file.write_all(&data).await.map_err(no_room)?;
        Ok(file)
    }
}

fn no_room(cause: std::io::Error) -> Error {
    tracing::error!(%cause, "an upload could not be spooled");
    Error::unavailable("The gateway could not hold the upload. Try again.")
}
