//! An object's tags.

use std::sync::Arc;

use s3s::{S3Result, dto::*, s3_error};

use super::{Reply, read::existing, reply};
use crate::embedded::{
    description::{Tags, check_tags},
    envelope::{Envelope, check_version},
    store::Store,
};

pub(super) async fn get(
    store: &Store,
    request: Arc<Envelope>,
    input: GetObjectTaggingInput,
) -> Reply<GetObjectTaggingOutput> {
    check_version(input.version_id.as_deref())?;
    let object = store.read(move |snapshot, _| existing(snapshot, &request.key)).await?;
    let tags =
        object.description.tags.into_iter().map(|(key, value)| Tag { key: Some(key), value: Some(value) });
    reply(GetObjectTaggingOutput { tag_set: tags.collect(), version_id: None })
}

pub(super) async fn put(
    store: &Store,
    request: Arc<Envelope>,
    input: PutObjectTaggingInput,
) -> Reply<PutObjectTaggingOutput> {
    let pair = |tag: Tag| (tag.key.unwrap_or_default(), tag.value.unwrap_or_default());
    let tags = check_tags(input.tagging.tag_set.into_iter().map(pair).collect())?;
    replace(store, request, input.version_id, tags).await?;
    reply(PutObjectTaggingOutput::default())
}

pub(super) async fn delete(
    store: &Store,
    request: Arc<Envelope>,
    input: DeleteObjectTaggingInput,
) -> Reply<DeleteObjectTaggingOutput> {
    replace(store, request, input.version_id, Tags::new()).await?;
    reply(DeleteObjectTaggingOutput::default())
}

async fn replace(store: &Store, request: Arc<Envelope>, version: Option<String>, tags: Tags) -> S3Result<()> {
    check_version(version.as_deref())?;
    let replaced = store.write(move |change| {
        let mut object = change.object(&request.key)?.ok_or_else(|| s3_error!(NoSuchKey))?;
        object.description.tags = tags;
        Ok(change.set_object(&request.key, Some(&object))?)
    });
    replaced.await
}
