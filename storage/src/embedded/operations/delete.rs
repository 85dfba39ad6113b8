//! DeleteObject and DeleteObjects.

use std::sync::Arc;

use s3s::{dto::*, s3_error};

use super::{MAX_PAGE, Reply, reply};
use crate::embedded::{
    conditions::DeleteCondition,
    envelope::{Envelope, check_version},
    failure::Stop,
    store::Store,
    writer::Change,
};

pub(super) async fn object(
    store: &Store,
    request: Arc<Envelope>,
    input: DeleteObjectInput,
) -> Reply<DeleteObjectOutput> {
    let (condition, version) = (DeleteCondition::of(&request)?, input.version_id.clone());
    store.write(move |change| remove(change, &request.key, version.as_deref(), &condition)).await?;
    reply(DeleteObjectOutput { version_id: input.version_id, ..Default::default() })
}

pub(super) async fn batch(
    store: &Store,
    _: Arc<Envelope>,
    input: DeleteObjectsInput,
) -> Reply<DeleteObjectsOutput> {
    let Delete { objects, quiet } = input.delete;
    if !(1..=MAX_PAGE).contains(&objects.len()) {
        return Err(s3_error!(MalformedXML, "A batch has from 1 to 1,000 keys."));
    }
    let output = store.write(move |change| {
        let (mut deleted, mut errors) = (Vec::new(), Vec::new());
        for ObjectIdentifier { key, version_id, e_tag, size, last_modified_time: modified } in objects {
            let condition = DeleteCondition { etag: e_tag.map(ETag::into_value), size, modified };
            match Stop::split(remove(change, &key, version_id.as_deref(), &condition))? {
                Ok(()) => deleted.push(DeletedObject { key: Some(key), version_id, ..Default::default() }),
                Err(refusal) => errors.push(Error {
                    code: Some(refusal.code().as_str().to_owned()),
                    key: Some(key),
                    message: refusal.message().map(str::to_owned),
                    version_id,
                }),
            }
        }
        let deleted = (quiet != Some(true)).then_some(deleted);
        Ok(DeleteObjectsOutput { deleted, errors: Some(errors), ..Default::default() })
    });
    reply(output.await?)
}

fn remove(
    change: &mut Change,
    key: &str,
    version: Option<&str>,
    condition: &DeleteCondition,
) -> Result<(), Stop> {
    check_version(version)?;
    condition.check(change.object(key)?.as_ref())?;
    Ok(change.set_object(key, None)?)
}
