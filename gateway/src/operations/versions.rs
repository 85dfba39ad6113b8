//! Versions and object lock belong to the real bucket: a tenant can use them, but not configure them.

use http::Method;

use super::{Reply, reply::expect_root};
use crate::{
    authorize::Call,
    backend::{Backend, Feature, Outgoing, rejection::client_error},
    classify::Operation,
    error::{Result, refusal},
    xml::{Document, Writer},
};

const MAX_VERSION_ID_BYTES: usize = 1024;

/// The version id to send on. Without versioning, every object is the version `null`.
pub(super) async fn version_id(backend: &Backend, asked: Option<&str>) -> Result<Option<String>> {
    let Some(id) = asked else { return Ok(None) };
    // Some backends make a path of it.
    let is_plain = id.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"._-+=".contains(&byte));
    if !is_plain || matches!(id, "" | "." | "..") || id.len() > MAX_VERSION_ID_BYTES {
        return Err(refusal!(InvalidArgument, "Invalid version id specified"));
    }
    if backend.has(Feature::Versions).await? {
        Ok(Some(id.to_owned()))
    } else if id == "null" {
        Ok(None)
    } else {
        Err(refusal!(InvalidArgument, "Invalid version id specified: this bucket's only version is null."))
    }
}

pub(super) async fn bucket_state(mut call: Call<'_>) -> Reply {
    let backend = call.permit_bucket()?.backend;
    let (feature, subresource, root, elements): (_, _, _, &[&str]) = match call.operation {
        Operation::GetBucketVersioning => {
            (Feature::Versions, "versioning", "VersioningConfiguration", &["Status"])
        }
        _ => (
            Feature::ObjectLock,
            "object-lock",
            "ObjectLockConfiguration",
            &["ObjectLockEnabled", "Rule", "DefaultRetention", "Mode", "Days", "Years"],
        ),
    };
    let mut xml = Writer::new(root);
    if backend.has(feature).await? {
        let (_, state) =
            backend.send_for_document(Outgoing::bucket(Method::GET).parameter(subresource, "")).await?;
        xml.copy_children(expect_root(Document::from_backend(&state)?.root(), root)?, &|name| {
            elements.contains(&name)
        });
    } else if feature == Feature::ObjectLock {
        return Err(client_error("ObjectLockConfigurationNotFoundError"));
    }
    Ok(xml.into_response())
}
