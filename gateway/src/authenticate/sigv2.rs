//! Verifies Signature Version 2 in presigned URLs and forms, which boto3 makes by default.

use std::collections::BTreeMap;

use base64::{Engine, engine::general_purpose::STANDARD};
use hmac::{Hmac, Mac};
use postern_policy::{Principal, Timestamp};
use sha1::Sha1;

use super::{Credentials, MAX_EXPIRY_SECONDS, MAX_SKEW_SECONDS, credentials::Identity, sigv4::mismatch};
use crate::{
    classify::is_subresource,
    error::{Result, refusal},
    form::Fields,
    request::Head,
    signature::keyed,
};

const TOKEN: &str = "x-amz-security-token";

pub(super) fn verify_url(credentials: &Credentials, head: &Head, now: Timestamp) -> Result<Principal> {
    let parameter = |name: &str| {
        head.query.get(name).ok_or_else(|| refusal!(AccessDenied, "The presigned URL has no {name}."))
    };
    let expires = parameter("Expires")?;
    let deadline: i64 = expires
        .parse()
        .map_err(|_| refusal!(AccessDenied, "Expires must be a time in seconds since 1970."))?;
    if deadline < now.timestamp() {
        return Err(refusal!(AccessDenied, "Request has expired"));
    }
    if deadline - now.timestamp() > MAX_EXPIRY_SECONDS + MAX_SKEW_SECONDS {
        return Err(refusal!(
            AuthorizationQueryParametersError,
            "Expires can be at most a week (604800 seconds) away."
        ));
    }
    let identity =
        Identity { access_key_id: parameter("AWSAccessKeyId")?, session_token: head.query.get(TOKEN) };
    verify(credentials, identity, &strings_to_sign(head, expires)?, parameter("Signature")?, now)
}

pub(super) fn verify_form(credentials: &Credentials, fields: &Fields, now: Timestamp) -> Result<Principal> {
    let identity =
        Identity { access_key_id: fields.required("awsaccesskeyid")?, session_token: fields.get(TOKEN) };
    verify(credentials, identity, &[fields.required("policy")?.into()], fields.required("signature")?, now)
}

pub(super) fn is_header_in_query(name: &str) -> bool {
    name.get(..6).is_some_and(|start| start.eq_ignore_ascii_case("x-amz-"))
        || matches!(name, "content-type" | "content-md5")
}

fn verify(
    credentials: &Credentials,
    identity: Identity<'_>,
    candidates: &[Vec<u8>],
    signature: &str,
    now: Timestamp,
) -> Result<Principal> {
    let (principal, secret) = credentials.secret(identity)?;
    // An unescaped plus sign in the URL has been read as a space.
    let signature = STANDARD.decode(signature.replace(' ', "+")).map_err(|_| mismatch())?;
    let mac: Hmac<Sha1> = keyed(secret.expose().as_bytes());
    if !candidates.iter().any(|text| mac.clone().chain_update(text).verify_slice(&signature).is_ok()) {
        return Err(mismatch());
    }
    credentials.note_use(&principal, None, now);
    Ok(principal)
}

/// One string for an object. A bucket has two, since clients differ on its closing slash.
fn strings_to_sign(head: &Head, expires: &str) -> Result<Vec<Vec<u8>>> {
    let mut headers: BTreeMap<String, Vec<u8>> = BTreeMap::new();
    for name in head.headers.keys().filter(|name| is_header_in_query(name.as_str())) {
        let values: Vec<_> =
            head.headers.get_all(name).iter().map(|value| value.as_bytes().trim_ascii()).collect();
        headers.insert(name.to_string(), values.join(&b','));
    }
    // The query's value wins here as it does afterwards, when it becomes the header.
    for (name, value) in head.query.iter().filter(|(name, _)| is_header_in_query(name)) {
        headers.insert(name.to_ascii_lowercase(), value.trim().into());
    }

    let mut start = Vec::new();
    let (md5, content_type) = (headers.remove("content-md5"), headers.remove("content-type"));
    for line in [
        head.method.as_str().as_bytes(),
        &md5.unwrap_or_default(),
        &content_type.unwrap_or_default(),
        expires.as_bytes(),
    ] {
        start.extend([line, b"\n"].concat());
    }
    for (name, value) in headers {
        start.extend([name.as_bytes(), b":", &value, b"\n"].concat());
    }

    let host_part = if head.virtual_host { format!("/{}", head.bucket) } else { String::new() };
    let resource = format!("{host_part}{}", head.uri.path());
    let mut resources = vec![resource.clone()];
    if head.key.is_empty() && !head.bucket.is_empty() {
        resources.push(resource.strip_suffix('/').map_or_else(|| format!("{resource}/"), str::to_owned));
    }
    let query = signed_query(head)?;
    Ok(resources.iter().map(|resource| [&start, resource.as_bytes(), query.as_bytes()].concat()).collect())
}

/// Every parameter that selects an operation counts, also those newer than this signature version:
/// otherwise a link to read an object could be stretched to another operation on it.
fn signed_query(head: &Head) -> Result<String> {
    let counts = |name: &str| {
        is_subresource(name) || matches!(name, "partNumber" | "versionId") || name.starts_with("response-")
    };
    let signed: BTreeMap<_, _> = head.query.iter().filter(|(name, _)| counts(name)).collect();
    let mut text = String::new();
    for (name, value) in signed {
        // Values are signed unescaped, so one could pose as several parameters.
        if value.split('&').skip(1).any(|rest| counts(rest.split('=').next().unwrap_or_default())) {
            return Err(refusal!(
                InvalidArgument,
                "The value of {name} is ambiguous under Signature Version 2."
            ));
        }
        text.extend([
            if text.is_empty() { "?" } else { "&" },
            name,
            if value.is_empty() { "" } else { "=" },
            value,
        ]);
    }
    Ok(text)
}
