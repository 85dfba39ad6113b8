//! Keeps tags on a backend that takes them only with PutObject. Ceph 16 drops those of a multipart upload,
//! and on a copy it treats tags as metadata that cannot be given.

use http::{HeaderMap, Method};

use super::{object_settings::header_as_tags, read::describe};
use crate::{
    backend::{Feature, Outgoing},
    classify::headers::PENDING_TAGS,
    error::Result,
    request::text,
    reroot::Object,
};

const TAGGING: &str = "x-amz-tagging";

/// Lets a new upload's tags wait in its metadata, which needs no state in the gateway.
pub(super) async fn set_aside(object: &Object, described: &mut HeaderMap) -> Result<()> {
    if let Some(tags) = described.get(TAGGING).filter(|tags| !tags.is_empty()).cloned()
        && object.scope.backend.has(Feature::TagsOnlyOnPut).await?
    {
        header_as_tags(tags.as_bytes())?;
        described.insert(PENDING_TAGS, tags);
    }
    Ok(())
}

/// Tags a completed upload. `stored` is the object's headers.
pub(super) async fn apply(object: &Object, stored: &HeaderMap) -> Result<()> {
    let Some(tags) = stored.get(PENDING_TAGS).filter(|_| !has_tags(stored)) else { return Ok(()) };
    let request = Outgoing::object(Method::PUT, &object.real).parameter("tagging", "");
    object.scope.backend.send(request.document(header_as_tags(tags.as_bytes())?)).await.map(drop)
}

/// Whether the backend's own copy would end with the right tags.
pub(super) async fn survive_copy(
    source: &Object,
    version: Option<String>,
    described: &HeaderMap,
    (keeps_metadata, keeps_tags): (bool, bool),
) -> Result<bool> {
    if (keeps_metadata && keeps_tags) || !source.scope.backend.has(Feature::TagsOnlyOnPut).await? {
        return Ok(true);
    }
    if described.get(TAGGING).is_some_and(|tags| !tags.is_empty()) {
        return Ok(false);
    }
    Ok(!(keeps_metadata || keeps_tags) || !has_tags(&describe(source, &HeaderMap::new(), version).await?))
}

pub(super) fn has_tags(stored: &HeaderMap) -> bool {
    text(stored, "x-amz-tagging-count").is_some_and(|count| count != "0")
}
