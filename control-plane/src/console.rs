//! The web console: the bundle in `console/dist`, served from the binary.

use std::{
    collections::HashMap,
    io::Write,
    sync::{LazyLock, OnceLock},
};

use axum::response::{IntoResponse, Response};
use bytes::Bytes;
use flate2::{Compression, write::GzEncoder};
use http::{HeaderMap, HeaderName, HeaderValue, Method, StatusCode, Uri, header};
use rust_embed::Embed;

use crate::api::Problem;

const PAGE: &str = "index.html";
/// The first segments of the console's own addresses. Others get the page too, with a 404.
const SECTIONS: [&str; 8] = ["", "sign-in", "invite", "welcome", "buckets", "exports", "settings", "admin"];

const CONTENT_SECURITY_POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; \
    img-src 'self'; font-src 'self'; connect-src 'self'; base-uri 'none'; form-action 'none'; \
    frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'";

const ON_EVERY_FILE: [(HeaderName, &str); 6] = [
    (header::CONTENT_SECURITY_POLICY, CONTENT_SECURITY_POLICY),
    (header::X_FRAME_OPTIONS, "DENY"),
    (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
    // An invitation's address holds its token.
    (header::REFERRER_POLICY, "no-referrer"),
    (HeaderName::from_static("cross-origin-resource-policy"), "same-origin"),
    (header::VARY, "accept-encoding"),
];

#[derive(Embed)]
#[folder = "console/dist"]
struct Bundle;

static FILES: LazyLock<HashMap<String, File>> = LazyLock::new(|| {
    Bundle::iter().filter_map(|name| Some((name.to_string(), File::load(&name)?))).collect()
});

struct File {
    content: Bytes,
    media_type: String,
    caching: &'static str,
    etag: String,
    gzipped: OnceLock<Option<Bytes>>,
}

/// Answers whatever no route of the control listener takes.
pub async fn serve(method: Method, uri: Uri, request: HeaderMap) -> Response {
    let path = uri.path().trim_start_matches('/');
    let section = path.split('/').next().unwrap_or_default();
    let is_read = method == Method::GET || method == Method::HEAD;
    let (status, file) = match FILES.get(path) {
        Some(file) => (StatusCode::OK, Some(file)),
        None if SECTIONS.contains(&section) => (StatusCode::OK, FILES.get(PAGE)),
        None => (StatusCode::NOT_FOUND, FILES.get(PAGE).filter(|_| !["api", "assets"].contains(&section))),
    };
    match file.filter(|_| is_read) {
        Some(file) => file.reply(status, &request).await,
        None => Problem::not_found("route").into_response(),
    }
}

impl File {
    fn load(name: &str) -> Option<Self> {
        let embedded = Bundle::get(name)?;
        let media_type = mime_guess::from_path(name).first_or_octet_stream();
        let charset = if media_type.type_() == "text" { "; charset=utf-8" } else { "" };
        Some(Self {
            media_type: format!("{media_type}{charset}"),
            // These have their content's hash in their names.
            caching: if name.starts_with("assets/") {
                "public, max-age=31536000, immutable"
            } else {
                "no-cache"
            },
            etag: format!("W/\"{}\"", hex::encode(&embedded.metadata.sha256_hash()[..16])),
            content: Bytes::from_owner(embedded.data),
            gzipped: OnceLock::new(),
        })
    }

    async fn reply(&'static self, status: StatusCode, request: &HeaderMap) -> Response {
        let headers = (ON_EVERY_FILE, [(header::CACHE_CONTROL, self.caching), (header::ETAG, &self.etag)]);
        if status == StatusCode::OK && listed(request, header::IF_NONE_MATCH).any(|tag| tag == self.etag) {
            return (StatusCode::NOT_MODIFIED, headers).into_response();
        }
        let gzipped = if takes_gzip(request) { self.gzipped().await } else { None };
        let encoding =
            gzipped.as_ref().map(|_| [(header::CONTENT_ENCODING, HeaderValue::from_static("gzip"))]);
        let media_type = [(header::CONTENT_TYPE, self.media_type.as_str())];
        (status, headers, media_type, encoding, gzipped.unwrap_or_else(|| self.content.clone()))
            .into_response()
    }

    /// Made at the first request, so that a server whose console is not used pays nothing.
    async fn gzipped(&'static self) -> Option<Bytes> {
        let compress = || {
            let mut encoder = GzEncoder::new(Vec::new(), Compression::default());
            encoder.write_all(&self.content).ok()?;
            encoder.finish().ok().filter(|gzipped| gzipped.len() < self.content.len()).map(Bytes::from)
        };
        tokio::task::spawn_blocking(move || self.gzipped.get_or_init(compress).clone()).await.ok()?
    }
}

fn takes_gzip(request: &HeaderMap) -> bool {
    listed(request, header::ACCEPT_ENCODING).any(|entry| {
        let (coding, weight) = entry.split_once(';').unwrap_or((entry, "q=1"));
        coding.trim() == "gzip" && weight.trim().trim_start_matches("q=").parse().is_ok_and(|q: f32| q > 0.0)
    })
}

fn listed(request: &HeaderMap, name: HeaderName) -> impl Iterator<Item = &str> {
    let lines = request.get_all(name).into_iter().filter_map(|line| line.to_str().ok());
    lines.flat_map(|line| line.split(',')).map(str::trim)
}
