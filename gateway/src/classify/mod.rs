//! Step two: which operation is this, and do we understand all of it?

pub(crate) mod headers;
mod operation;

use http::{HeaderName, Method};
use postern_policy::Principal;

use crate::{
    authenticate::Authenticated,
    error::{Result, refusal},
    payload::RawBody,
    record::Trail,
    request::Head,
};
use operation::Level;
pub(crate) use operation::Operation;

/// Parameters that refine an operation rather than select one.
const ARGUMENTS: [&str; 20] = [
    "prefix",
    "delimiter",
    "marker",
    "max-keys",
    "encoding-type",
    "continuation-token",
    "start-after",
    "fetch-owner",
    "key-marker",
    "version-id-marker",
    "upload-id-marker",
    "max-uploads",
    "max-parts",
    "part-number-marker",
    "partNumber",
    "versionId",
    "max-buckets",
    "bucket-region",
    "AWSAccessKeyId",
    "Expires",
];

/// A request for a known operation, with no header or parameter that would be ignored wrongly.
pub(crate) struct Classified {
    operation: Operation,
    request: Authenticated,
}

impl Classified {
    pub fn into_parts(self) -> (Operation, Principal, Box<Head>, RawBody) {
        let (principal, head, body) = self.request.into_parts();
        (self.operation, principal, head, body)
    }
}

pub(crate) fn request(request: Authenticated, trail: &mut Trail) -> Result<Classified> {
    let operation = identify(request.head())?;
    trail.note_operation(operation);
    headers::check(request.head())?;
    Ok(Classified { operation, request })
}

/// `list-type` picks between two forms of one listing, so it is not a subresource.
pub(crate) fn is_subresource(name: &str) -> bool {
    name != "list-type" && Operation::is_selector(name)
}

pub(crate) fn identify(head: &Head) -> Result<Operation> {
    let level = match (head.bucket.is_empty(), head.key.is_empty()) {
        (true, _) => Level::Service,
        (false, true) => Level::Bucket,
        (false, false) => Level::Object,
    };
    let is_copy = head.method == Method::PUT
        && head.headers.contains_key(const { HeaderName::from_static("x-amz-copy-source") });
    let named = selector(head)?;
    let selector = match named {
        "" if is_copy => "+copy",
        "uploadId" if is_copy => "uploadId+copy",
        other => other,
    };
    if named.is_empty() && head.method == Method::PUT && head.query.has("partNumber") {
        return Err(refusal!(InvalidArgument, "partNumber needs an uploadId."));
    }
    Operation::find(head.method.as_str(), level, selector).ok_or_else(|| match named {
        "" => refusal!(MethodNotAllowed, "The specified method is not allowed against this resource."),
        _ => refusal!(NotImplemented, "{} ?{named} is not implemented.", head.method),
    })
}

fn selector(head: &Head) -> Result<&str> {
    let is_read = matches!(head.method, Method::GET | Method::HEAD);
    let mut selector = "";
    for (name, value) in head.query.iter() {
        if ARGUMENTS.contains(&name) || name == "Signature" || name.starts_with("response-") {
            continue;
        }
        // As on S3, `x-` parameters are the client's own. So is a read's cache-buster.
        let is_own = name.get(..2).is_some_and(|start| start.eq_ignore_ascii_case("x-"))
            || (is_read && !value.is_empty());
        if Operation::is_selector(name) && !name.contains('+') {
            if !std::mem::replace(&mut selector, name).is_empty() {
                return Err(refusal!(InvalidArgument, "The query names more than one operation."));
            }
        } else if !is_own {
            return Err(refusal!(NotImplemented, "{} ?{name} is not implemented.", head.method));
        }
    }
    Ok(selector)
}
