//! Large files go in parts, and a later attempt goes on from the last part that arrived.

use futures::{StreamExt, TryStreamExt, stream};
use postern_gateway::{OpenUpload, PartSource};
use postern_policy::{BucketId, ChangePermit, Principal};
use postern_storage::control::{Batch, Record, StoreError};
use serde::{Deserialize, Serialize};

use super::{
    attempt::Attempt,
    changes::{File, Version},
    export::{Handle, export_record},
};
use crate::{ControlPlane, failure::Failure};

pub const PART_BYTES: u64 = 16 << 20;
/// Keeps the record small. Parts grow instead, and the largest object needs parts of 5 GiB.
const MAX_PARTS: u64 = 1024;
const PARTS_AT_ONCE: usize = 2;
/// After these the parts are of no more use, so the next attempt starts afresh.
const SPOILING: [&str; 4] = ["InvalidPart", "NoSuchKey", "NoSuchUpload", "SourceChanged"];

/// A multipart upload that an export has begun, or is about to.
#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Unfinished {
    export: Handle,
    bucket_id: BucketId,
    key: String,
    /// Of the version that the parts are from.
    stamp: Option<String>,
    upload_id: Option<String>,
    etags: Vec<String>,
}

export_record!(Unfinished, "export-upload", export, |upload| format!(
    "{}/{}/{}",
    upload.export, upload.bucket_id, upload.key
));

impl Attempt<'_> {
    pub async fn copy_in_parts(&self, file: &File) -> Result<Version, Failure> {
        let ((version, headers), key) = (self.describe(file).await?, self.destination_key(file));
        let mut unfinished = self.announce(&key, Some(self.stamp(file, &version))).await?;
        let id = match unfinished.upload_id.clone() {
            Some(id) => id,
            None => self.session.begin_upload(&self.ends.destination, &key, headers).await?,
        };
        unfinished.upload_id = Some(id.clone());
        self.remember(&unfinished).await?;

        let upload = OpenUpload { key, id, initiated: None };
        let outcome = self.send_parts(file, &version, &upload, &mut unfinished).await;
        match &outcome {
            Ok(()) => self.forget(&unfinished).await?,
            Err(failure) if SPOILING.contains(&failure.code.as_str()) => {
                self.remember(&Unfinished { stamp: None, ..unfinished }).await?;
            }
            Err(_) => {}
        }
        outcome.map(|()| version)
    }

    async fn send_parts(
        &self,
        file: &File,
        version: &Version,
        upload: &OpenUpload,
        unfinished: &mut Unfinished,
    ) -> Result<(), Failure> {
        let (size, source_key) = (version.size, self.source_key(file));
        let part_bytes = PART_BYTES.max(size.div_ceil(MAX_PARTS));
        let (done, count) = (unfinished.etags.len() as u64, size.div_ceil(part_bytes));
        let mut progress = self.ledger.progress();
        progress.advance(size.min(done * part_bytes));

        let (bucket, key) = (&*self.ends.source, source_key.as_str());
        let copy = |index: u64| async move {
            let (first, end) = (index * part_bytes, size.min((index + 1).saturating_mul(part_bytes)));
            let source = PartSource { bucket, key, first, last: end - 1 };
            let etag = self.session.copy_part(&self.ends.destination, upload, index + 1, source).await?;
            Ok::<_, Failure>((etag, end - first))
        };
        let mut parts = stream::iter(done..count).map(copy).buffered(PARTS_AT_ONCE);
        while let Some((etag, bytes)) = parts.try_next().await? {
            unfinished.etags.push(etag);
            progress.advance(bytes);
            self.remember(unfinished).await?;
        }
        // Parts of two versions must never be joined.
        if self.describe(file).await?.0 != *version || count == 0 {
            return Err(Failure::passing("SourceChanged", "It changed while it was being copied."));
        }
        Ok(self.session.complete_upload(&self.ends.destination, upload, &unfinished.etags).await?)
    }

    /// Records an upload before it exists. An earlier one is taken up if it has this stamp, or else aborted.
    pub async fn announce(&self, key: &str, stamp: Option<String>) -> Result<Unfinished, Failure> {
        let (export, bucket_id) = (self.export.handle, self.ends.destination.id);
        let fresh =
            Unfinished { export, bucket_id, key: key.to_owned(), stamp, upload_id: None, etags: Vec::new() };
        if let Some(earlier) = self.plane.records().get::<Unfinished>(&fresh.id()).await? {
            let earlier = earlier.record;
            if earlier.upload_id.is_some() && earlier.stamp.is_some() && earlier.stamp == fresh.stamp {
                return Ok(earlier);
            }
            earlier.abort(self.plane).await?;
        }
        self.remember(&fresh).await?;
        Ok(fresh)
    }

    pub async fn forget(&self, unfinished: &Unfinished) -> Result<(), StoreError> {
        let mut batch = Batch::new();
        batch.delete::<Unfinished>(&unfinished.id());
        self.ledger.save(batch).await
    }

    async fn remember(&self, unfinished: &Unfinished) -> Result<(), StoreError> {
        let mut batch = Batch::new();
        batch.put(unfinished);
        self.ledger.save(batch).await
    }
}

/// Aborts what ended runs left. What a backend that is down still holds is kept for the next run.
pub async fn discard_all(plane: &ControlPlane, export: Handle) -> Result<(), StoreError> {
    let records = plane.records_for(&ChangePermit::OWN_WORK);
    while let Some(stored) = records.page::<Unfinished>(&export.to_string(), "", 1).await?.pop() {
        if stored.record.abort(plane).await.is_err() {
            break;
        }
        let mut batch = Batch::new();
        batch.take(&stored);
        records.commit(batch).await?;
    }
    Ok(())
}

impl Unfinished {
    /// Fails only if a later try may do better.
    async fn abort(&self, plane: &ControlPlane) -> Result<(), Failure> {
        match self.try_to_abort(plane).await.map_err(Failure::from) {
            Err(failure) if failure.passing && failure.code != "NoSuchUpload" => Err(failure),
            _ => Ok(()),
        }
    }

    async fn try_to_abort(&self, plane: &ControlPlane) -> Result<(), postern_gateway::Error> {
        let (owner, bucket) =
            (plane.directory().user(self.export.user_id), plane.directory().bucket(self.bucket_id));
        let Some((owner, bucket)) = owner.zip(bucket) else { return Ok(()) };
        let session = plane.job_session(
            Principal::user(owner),
            "export",
            format!("postern-export/{}", self.export.id.0),
        );
        let uploads = match self.upload_id.clone() {
            Some(id) => vec![OpenUpload { key: self.key.clone(), id, initiated: None }],
            None => session.open_uploads(&bucket, &self.key, None).await?.0,
        };
        for upload in uploads.iter().filter(|upload| upload.key == self.key) {
            session.abort_upload(&bucket, upload).await?;
        }
        Ok(())
    }
}
