//! Turns a backend's error into ours. Only its code is kept: its text may name the real bucket.

use http::{HeaderMap, StatusCode};

use crate::{
    error::{Code, Error, Fault},
    xml::Document,
};

const BAD_CREDENTIALS: [&str; 6] = [
    "InvalidAccessKeyId",
    "SignatureDoesNotMatch",
    "InvalidToken",
    "ExpiredToken",
    "Unauthorized",
    "InvalidSecurity",
];
const WRONG_REGION: [&str; 5] = [
    "AuthorizationHeaderMalformed",
    "PermanentRedirect",
    "TemporaryRedirect",
    "IllegalLocationConstraintException",
    "InvalidRegionName",
];
const NOT_S3: &str = "without an S3 error document";

/// A backend's error reply.
#[derive(Debug)]
pub(crate) struct Rejection {
    pub status: StatusCode,
    /// Empty where the reply had no document, as after HEAD.
    pub code: String,
    pub headers: HeaderMap,
    /// Only from the embedded store.
    reason: Option<String>,
}

impl Rejection {
    pub fn new(status: StatusCode, headers: HeaderMap, body: &[u8]) -> Self {
        let document = Document::from_backend(body).ok();
        let code = document.as_ref().and_then(|document| document.root().get("Code")).unwrap_or_default();
        // A load balancer's "not found" page must not pass for a missing key, which a delete takes as done.
        let is_foreign = status == StatusCode::NOT_FOUND && code.is_empty() && !body.is_empty();
        Self {
            status,
            code: if is_foreign { NOT_S3 } else { plain_code(&code) }.to_owned(),
            headers,
            reason: None,
        }
    }

    /// Keeps the text of the one code that says nothing by itself.
    pub fn with_reason_from(self, body: &[u8]) -> Self {
        let document = Document::from_backend(body).ok().filter(|_| self.code == "InvalidRequest");
        Self {
            reason: document.and_then(|document| document.root().get("Message").map(String::from)),
            ..self
        }
    }

    /// For an error that came inside a successful reply.
    pub fn from_code(code: &str) -> Self {
        let status = Code::from_bytes(code.as_bytes()).and_then(|code| code.status_code());
        Self {
            status: status.unwrap_or(StatusCode::INTERNAL_SERVER_ERROR),
            code: plain_code(code).to_owned(),
            headers: HeaderMap::new(),
            reason: None,
        }
    }

    pub fn is_about_credentials(&self) -> bool {
        self.status == StatusCode::UNAUTHORIZED || BAD_CREDENTIALS.contains(&self.code.as_str())
    }

    pub fn is_about_region(&self) -> bool {
        self.status.is_redirection() || WRONG_REGION.contains(&self.code.as_str())
    }

    /// `may_be_denied` says that S3 answers such a request with 403 for reasons of the object's own:
    /// a lock, or the wrong customer key.
    pub fn into_error(self, may_be_denied: bool) -> Error {
        let detail = format!("the backend answered {} {}", self.status.as_u16(), self.code);
        let is_denial = self.status == StatusCode::FORBIDDEN && self.code != "InvalidObjectState";
        let error = match (self.status.as_u16(), self.code.as_str()) {
            (_, "QuotaExceeded") | (507, _) => Error::bad_backend("The storage backend is full."),
            _ if self.is_about_credentials()
                || self.code == "RequestTimeTooSkewed"
                || (is_denial && !may_be_denied) =>
            {
                Error::bad_backend(
                    "The storage backend refused the gateway's credentials. Your key is not at fault.",
                )
            }
            _ if self.is_about_region() => {
                Error::bad_backend("The connection's endpoint or region does not match its bucket.")
            }
            (_, NOT_S3) => Error::garbled_reply(),
            (_, "NoSuchBucket" | "InvalidBucketName") => {
                Error::bad_backend("The real bucket behind this bucket does not exist.")
            }
            (429, _) | (_, "SlowDown") => {
                Error::new(Fault::Backend, Code::SlowDown, "Please reduce your request rate.")
            }
            (501, _) | (_, "NotImplemented") => Error::backend_lacks("this request"),
            (408 | 502..=504, _) | (_, "RequestTimeout" | "IncompleteBody") => Error::backend_unavailable(""),
            (400..=499, _) => self.into_client_error(),
            _ => Error::new(Fault::Backend, Code::InternalError, "The storage backend failed. Try again."),
        };
        error.with_detail(detail)
    }

    fn into_client_error(self) -> Error {
        let code = match (self.code.as_str(), self.status.as_u16()) {
            ("", 403) => "AccessDenied",
            ("" | "NotFound", 404) => "NoSuchKey",
            ("", 405) => "MethodNotAllowed",
            ("", 412) => "PreconditionFailed",
            ("", 416) => "InvalidRange",
            ("", _) => "InvalidRequest",
            (code, _) => code,
        };
        let mut kept = HeaderMap::new();
        for name in ["content-range", "x-amz-delete-marker", "x-amz-version-id"] {
            kept.extend(
                self.headers.get(name).map(|value| (http::HeaderName::from_static(name), value.clone())),
            );
        }
        let error = self
            .reason
            .map_or_else(|| client_error(code), |reason| Error::client(Code::InvalidRequest, reason));
        error.with_status(self.status).with_headers(kept)
    }
}

/// The code if it looks like one, so that free text cannot pass as a code.
fn plain_code(code: &str) -> &str {
    let is_plain = code.len() <= 64 && code.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'.');
    if is_plain { code } else { "" }
}

pub(crate) fn client_error(code: &str) -> Error {
    let message = match code {
        "AccessDenied" => "Access Denied",
        "NoSuchKey" => "The specified key does not exist.",
        "NoSuchVersion" => "The specified version does not exist.",
        "NoSuchUpload" => {
            "The specified multipart upload does not exist. It may have been aborted or completed."
        }
        "PreconditionFailed" => "At least one of the preconditions you specified did not hold.",
        "ConditionalRequestConflict" => "Another write to this key got in between. Try again.",
        "InvalidRange" => "The requested range is not satisfiable.",
        "InvalidPart" => "A part does not exist, or its ETag or checksum does not match.",
        "InvalidPartOrder" => "The parts must be listed in ascending order.",
        "EntityTooSmall" => "Every part but the last must have at least 5 MiB.",
        "EntityTooLarge" => "The upload is larger than the backend allows.",
        "BadDigest" => "The checksum you specified did not match what was received.",
        "InvalidTag" => "An object can have 10 tags, with unique keys of 128 characters and values of 256.",
        "InvalidStorageClass" => "The backend does not have this storage class.",
        "InvalidObjectState" => "The object is archived, and must be restored first.",
        "KeyTooLongError" => "The key is too long for this bucket's backend.",
        "MetadataTooLarge" => "The metadata is larger than the backend allows.",
        "ObjectLockConfigurationNotFoundError" | "NoSuchObjectLockConfiguration" => {
            "There is no object lock configuration."
        }
        _ => "The storage backend refused the request as it was given.",
    };
    let known = Code::from_bytes(code.as_bytes()).unwrap_or(Code::InvalidRequest);
    Error::client(known, message)
}
