//! Downloads. Each is an attachment, so that a stored page cannot run on Postern's origin.

use axum::{
    body::Body,
    response::{IntoResponse, Response},
};
use http::{HeaderMap, HeaderName, HeaderValue, Method, StatusCode, header};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use postern_gateway::SessionRequest;
use postern_policy::{BucketId, ObjectKey};

use super::{Files, base_name, object_key};
use crate::api::{PathParams, Problem, Reply, schemas::Binary};

const ASKED: &[HeaderName] = &[
    header::RANGE,
    header::IF_MATCH,
    header::IF_NONE_MATCH,
    header::IF_MODIFIED_SINCE,
    header::IF_UNMODIFIED_SINCE,
];
/// Without `Content-Encoding`, so that a browser saves the bytes that are stored.
const ANSWERED: &[HeaderName] = &[
    header::CONTENT_TYPE,
    header::CONTENT_LENGTH,
    header::CONTENT_RANGE,
    header::ETAG,
    header::LAST_MODIFIED,
];
const RESERVED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_');

/// Download a file
///
/// The key's slashes may be left as they are. `Range` and conditions work.
#[utoipa::path(get, path = "/api/me/buckets/{id}/files/{*key}", tag = "files", responses(
    (status = 200, body = Binary, content_type = "*/*"),
    (status = 206, body = Binary, content_type = "*/*"),
    (status = 304),
))]
pub async fn download_file(
    files: Files,
    PathParams((_bucket, key)): PathParams<(BucketId, String)>,
    method: Method,
    request: HeaderMap,
) -> Reply<Response> {
    files.download(&object_key("key", key)?, method, &request).await
}

impl Files {
    /// Answers a GET or HEAD whose headers are `request`.
    pub async fn download(&self, key: &ObjectKey, method: Method, request: &HeaderMap) -> Reply<Response> {
        let send = async |headers| {
            let request = SessionRequest {
                method: method.clone(),
                key: key.as_str().to_owned(),
                headers,
                ..Default::default()
            };
            self.session.send(&self.bucket, request).await
        };
        let mut headers = only(request, ASKED);
        let mut answer = None;
        // S3 has no If-Range, without which a resumed download could join two versions of the file.
        if let Some(validator) = request.get(header::IF_RANGE).filter(|_| headers.contains_key(header::RANGE))
        {
            let mut strict = headers.clone();
            let is_etag = validator.as_bytes().ends_with(b"\"");
            strict.insert(
                if is_etag { header::IF_MATCH } else { header::IF_UNMODIFIED_SINCE },
                validator.clone(),
            );
            let has_changed =
                |error: &postern_gateway::Error| error.status() == StatusCode::PRECONDITION_FAILED;
            answer = Some(send(strict).await).filter(|answer| !answer.as_ref().is_err_and(has_changed));
            headers.remove(header::RANGE);
        }
        let answer = match answer {
            Some(answer) => answer,
            None => send(headers).await,
        };
        let (head, body) = match answer {
            Ok(reply) => reply.into_parts(),
            Err(error) => {
                return Ok(
                    (only(error.headers(), &[header::CONTENT_RANGE]), Problem::from(error)).into_response()
                );
            }
        };
        let mut headers = only(&head.headers, ANSWERED);
        headers.insert(header::ACCEPT_RANGES, HeaderValue::from_static("bytes"));
        Ok((head.status, headers, attachment(base_name(key.as_str())), Body::new(body)).into_response())
    }
}

/// Headers that make a browser save the reply under `name`.
pub fn attachment(name: &str) -> [(HeaderName, String); 2] {
    let is_plain = |letter: char| letter.is_ascii_alphanumeric() || " -_.,()".contains(letter);
    let name = if name.is_empty() { "download" } else { name };
    let fallback = name.replace(|letter| !is_plain(letter), "_");
    [
        (
            header::CONTENT_DISPOSITION,
            format!("attachment; filename=\"{fallback}\"; filename*=UTF-8''{}", encode_name(name)),
        ),
        (header::CONTENT_SECURITY_POLICY, "default-src 'none'; sandbox".to_owned()),
    ]
}

pub fn encode_name(name: &str) -> String {
    utf8_percent_encode(name, RESERVED).to_string()
}

pub(super) fn only(headers: &HeaderMap, names: &[HeaderName]) -> HeaderMap {
    names.iter().filter_map(|name| Some((name.clone(), headers.get(name)?.clone()))).collect()
}
