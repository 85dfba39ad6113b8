//! What every reply on the wire gets: a request id, CORS headers, and an error's document.

use std::sync::{
    Arc, OnceLock,
    atomic::{AtomicBool, Ordering::Relaxed},
};

use http::{
    HeaderName, HeaderValue, Method, Response,
    header::{CONNECTION, EXPECT, RETRY_AFTER},
    request::Parts,
};
use http_body::Body as _;
use postern_policy::Bucket;
use postern_storage::audit::RequestId;

use crate::{
    Body, Core,
    cors::CrossOrigin,
    error::{Error, Result},
    request::Head,
    sts,
    xml::Writer,
};

const REQUEST_ID: HeaderName = HeaderName::from_static("x-amz-request-id");

pub(crate) struct Envelope {
    pub request_id: RequestId,
    expects_continue: bool,
    has_body: bool,
    is_sts: bool,
    cross_origin: Option<Box<CrossOrigin>>,
    /// Only for the few requests that need them.
    pub hints: Option<Arc<Hints>>,
}

/// What a request in progress tells its envelope.
#[derive(Default)]
pub(crate) struct Hints {
    pub bucket: OnceLock<Arc<Bucket>>,
    /// The request has passed every check, and now waits for a backend that may take minutes.
    is_slow: AtomicBool,
}

impl Hints {
    pub fn mark_slow(&self) {
        self.is_slow.store(true, Relaxed);
    }

    pub fn is_slow(&self) -> bool {
        self.is_slow.load(Relaxed)
    }
}

impl Envelope {
    pub fn new(request: &Parts, body: &Body) -> Self {
        Self {
            request_id: RequestId::generate(),
            expects_continue: !request.method.is_safe() && request.headers.contains_key(EXPECT),
            has_body: !body.is_end_stream(),
            is_sts: false,
            cross_origin: None,
            hints: None,
        }
    }

    pub fn watch(&mut self, head: &Head) -> Option<Arc<Hints>> {
        self.is_sts = sts::is_call(head);
        self.cross_origin = CrossOrigin::of(head).filter(|_| !self.is_sts).map(Box::new);
        let may_be_slow = head.method == Method::POST || (head.method == Method::PUT && !self.has_body);
        self.hints = (may_be_slow || self.cross_origin.is_some()).then(Arc::default);
        self.hints.clone()
    }

    pub fn seal(&self, core: &Core, result: Result<Response<Body>>) -> Response<Body> {
        // Without a "100 Continue", the client and the server would disagree on where the next request starts.
        let must_close = self.expects_continue && (result.is_err() || !self.has_body);
        let failure = if self.is_sts { sts::failure } else { error_reply };
        let mut response = result.unwrap_or_else(|error| failure(&error, self.request_id));
        let headers = response.headers_mut();
        if let Ok(id) = HeaderValue::from_bytes(self.request_id.to_ascii().as_ref()) {
            headers.insert(REQUEST_ID, id);
        }
        if must_close {
            headers.insert(CONNECTION, HeaderValue::from_static("close"));
        }
        if let Some(cross_origin) = &self.cross_origin {
            cross_origin.answer(core, self.hints.as_ref().and_then(|hints| hints.bucket.get()), headers);
        }
        response
    }
}

pub(crate) fn error_reply(error: &Error, request_id: RequestId) -> Response<Body> {
    let mut xml = Writer::new("Error");
    xml.leaf("Code", error.code()).leaf("Message", error.message()).value("RequestId", request_id);
    let mut response = xml.into_response();
    *response.status_mut() = error.status();
    response.headers_mut().extend(error.headers().clone());
    if error.status() == http::StatusCode::SERVICE_UNAVAILABLE {
        response.headers_mut().entry(RETRY_AFTER).or_insert(HeaderValue::from_static("1"));
    }
    response
}
