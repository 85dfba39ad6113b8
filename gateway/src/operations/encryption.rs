//! Makes sure that a backend which is asked for SSE-S3 applies it. Ceph 16 takes the header and stores
//! the object in the clear.

use http::{HeaderMap, HeaderValue, Method};

use super::multipart;
use crate::{
    backend::{Feature, Outgoing},
    classify::headers::{self, Group},
    error::{Error, Result, refusal},
    reroot::Object,
};

pub(super) const SSE: &str = "x-amz-server-side-encryption";
pub(super) const AES256: HeaderValue = HeaderValue::from_static("AES256");
const SSE_C: &str = "x-amz-server-side-encryption-customer-algorithm";

/// Chooses AES256 where the client chose nothing. A backend may store in the clear what comes with an
/// empty, unknown or partial choice.
pub(super) fn require_choice(described: &mut HeaderMap) -> Result<()> {
    let chosen = |name| described.get_all(name).iter().map(HeaderValue::as_bytes).collect::<Vec<_>>();
    let has_customer_key = headers::has_any(described, Group::CustomerKey);
    match (&chosen(SSE)[..], &chosen(SSE_C)[..]) {
        ([], []) if !has_customer_key => _ = described.insert(SSE, AES256),
        ([b"AES256" | b"aws:kms" | b"aws:kms:dsse"], []) | ([], [b"AES256"]) => {}
        _ => {
            return Err(refusal!(
                InvalidArgument,
                "This bucket requires encryption: AES256, aws:kms, aws:kms:dsse, or a customer key with AES256."
            ));
        }
    }
    Ok(())
}

/// Starts and aborts an upload, once for each backend: its reply shows the answer, and no object changes.
pub(super) async fn require_applied(object: &Object) -> Result<()> {
    let backend = &object.scope.backend;
    if !backend.has(Feature::MayIgnoreEncryption).await? {
        return Ok(());
    }
    let try_out = || async {
        let (upload_id, reply) = multipart::begin(
            object,
            HeaderMap::from_iter([(const { http::HeaderName::from_static(SSE) }, AES256)]),
        )
        .await?;
        backend.send(Outgoing::object(Method::DELETE, &object.real).parameter("uploadId", upload_id)).await?;
        Ok::<_, Error>(reply.contains_key(SSE))
    };
    let is_applied = *backend.applies_encryption.get_or_try_init(try_out).await?;
    is_applied
        .then_some(())
        .ok_or_else(|| Error::backend_lacks("server-side encryption with its own keys (AES256)"))
}
