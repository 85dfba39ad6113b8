//! A request to a backend, before it is addressed and signed.

use std::{sync::Arc, time::Duration};

use base64::{Engine, engine::general_purpose::STANDARD};
use bytes::Bytes;
use http::{
    HeaderMap, HeaderValue, Method,
    header::{CONTENT_ENCODING, CONTENT_TYPE, IF_MATCH, IF_NONE_MATCH},
};
use md5::{Digest, Md5};

use crate::{
    Body,
    payload::{Algorithm, Progress},
    request::text,
    reroot::BackendKey,
    signature::{EMPTY_SHA256, Hex, UNSIGNED_PAYLOAD, UNSIGNED_TRAILER},
};

/// Copies and completions can take a backend minutes before its first byte.
const SLOW_OPERATION_FACTOR: u32 = 15;

pub(crate) struct Outgoing<'a> {
    pub method: Method,
    /// `None` addresses the real bucket.
    pub key: Option<&'a BackendKey>,
    pub query: Vec<(&'static str, String)>,
    pub headers: HeaderMap,
    pub content: Content,
    /// The value of `x-amz-content-sha256`.
    pub payload: HeaderValue,
    is_slow: bool,
}

pub(crate) enum Content {
    /// Can be sent again.
    Whole(Bytes),
    Stream {
        body: Body,
        length: u64,
        progress: Arc<Progress>,
    },
}

impl<'a> Outgoing<'a> {
    pub fn bucket(method: Method) -> Self {
        let (content, payload) =
            (Content::Whole(Bytes::new()), const { HeaderValue::from_static(EMPTY_SHA256) });
        Self {
            method,
            key: None,
            query: Vec::new(),
            headers: HeaderMap::new(),
            content,
            payload,
            is_slow: false,
        }
    }

    pub fn object(method: Method, key: &'a BackendKey) -> Self {
        Self { key: Some(key), ..Self::bucket(method) }
    }

    pub fn parameter(mut self, name: &'static str, value: impl Into<String>) -> Self {
        self.query.push((name, value.into()));
        self
    }

    pub fn optional(self, name: &'static str, value: Option<impl Into<String>>) -> Self {
        match value {
            Some(value) => self.parameter(name, value),
            None => self,
        }
    }

    pub fn headers(self, headers: HeaderMap) -> Self {
        Self { headers, ..self }
    }

    pub fn slow(self) -> Self {
        Self { is_slow: true, ..self }
    }

    /// How long the backend may make no progress on this request.
    pub fn patience(&self, usual: Duration) -> Duration {
        if self.is_slow { usual.saturating_mul(SLOW_OPERATION_FACTOR) } else { usual }
    }

    /// `sha256` lets the backend check the bytes too, where the hash is known at no cost.
    pub fn content(self, content: Content, sha256: Option<[u8; 32]>) -> Self {
        let hashed = sha256.and_then(|hash| HeaderValue::from_str(Hex::new(hash).as_str()).ok());
        Self {
            content,
            payload: hashed.unwrap_or(const { HeaderValue::from_static(UNSIGNED_PAYLOAD) }),
            ..self
        }
    }

    /// `content` is framed as `aws-chunked`; `decoded_length` is the data's.
    pub fn with_trailer(mut self, content: Content, decoded_length: u64, algorithm: Algorithm) -> Self {
        self.headers.insert("x-amz-decoded-content-length", decoded_length.into());
        self.headers.insert("x-amz-trailer", HeaderValue::from_static(algorithm.header()));
        self.name_checksum(algorithm);
        Self { content, payload: HeaderValue::from_static(UNSIGNED_TRAILER), ..self }
    }

    pub fn name_chunked_coding(&mut self) {
        let own_coding =
            text(&self.headers, CONTENT_ENCODING).and_then(|own| format!("{own},aws-chunked").parse().ok());
        self.headers.insert(CONTENT_ENCODING, own_coding.unwrap_or(HeaderValue::from_static("aws-chunked")));
    }

    pub fn name_checksum(&mut self, algorithm: Algorithm) {
        self.headers.insert("x-amz-sdk-checksum-algorithm", HeaderValue::from_static(algorithm.name()));
    }

    /// Sends XML that the gateway wrote, with the Content-MD5 that several operations require.
    pub fn document(mut self, xml: Bytes) -> Self {
        self.set_md5(Md5::digest(&xml).into());
        self.headers.insert(CONTENT_TYPE, HeaderValue::from_static("application/xml"));
        let sha256 = sha2::Sha256::digest(&xml).into();
        self.content(Content::Whole(xml), Some(sha256))
    }

    pub fn set_md5(&mut self, md5: [u8; 16]) {
        if let Ok(value) = HeaderValue::try_from(STANDARD.encode(md5)) {
            self.headers.insert("content-md5", value);
        }
    }

    /// Whether sending it twice does what sending it once does.
    pub fn is_replayable(&self) -> bool {
        let is_conditional =
            || self.headers.contains_key(IF_MATCH) || self.headers.contains_key(IF_NONE_MATCH);
        matches!(self.content, Content::Whole(_)) && (self.method.is_safe() || !is_conditional())
    }
}
