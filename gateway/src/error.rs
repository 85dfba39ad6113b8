//! A failed request: S3's code, a message for the client, and whose fault it was.

use std::{borrow::Cow, fmt};

use http::{HeaderMap, StatusCode};
use postern_policy::{Denial, NameError};
use postern_storage::control::StoreError;
pub use s3s::S3ErrorCode as Code;

pub(crate) type Result<T, E = Error> = std::result::Result<T, E>;

/// An error that is the client's fault: `refusal!(NoSuchKey, "…")`.
macro_rules! refusal {
    ($code:ident, $($message:tt)+) => {
        $crate::error::Error::client($crate::error::Code::$code, format!($($message)+))
    };
}
pub(crate) use refusal;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fault {
    Client,
    Backend,
    Gateway,
}

#[derive(Clone, Debug)]
pub struct Error(Box<Inner>);

#[derive(Clone, Debug)]
struct Inner {
    code: Code,
    status: StatusCode,
    fault: Fault,
    message: Cow<'static, str>,
    detail: String,
    headers: HeaderMap,
}

impl Error {
    pub(crate) fn new(fault: Fault, code: Code, message: impl Into<Cow<'static, str>>) -> Self {
        let status = code.status_code().unwrap_or(StatusCode::BAD_REQUEST);
        let (message, detail, headers) = (message.into(), String::new(), HeaderMap::new());
        Self(Box::new(Inner { code, status, fault, message, detail, headers }))
    }

    pub(crate) fn client(code: Code, message: impl Into<Cow<'static, str>>) -> Self {
        Self::new(Fault::Client, code, message)
    }

    /// A refusal with a code that [`Code`] does not list.
    pub(crate) fn custom(
        code: &'static str,
        status: StatusCode,
        message: impl Into<Cow<'static, str>>,
    ) -> Self {
        Self::client(Code::Custom(code.into()), message).with_status(status)
    }

    /// The backend did not answer, and may next time.
    pub(crate) fn backend_unavailable(detail: impl Into<String>) -> Self {
        Self::new(
            Fault::Backend,
            Code::ServiceUnavailable,
            "The storage backend is not answering. Try again.",
        )
        .with_detail(detail)
    }

    /// The backend answered with something that cannot be passed on.
    pub(crate) fn bad_backend(message: &'static str) -> Self {
        Self::new(Fault::Backend, Code::InternalError, message).with_status(StatusCode::BAD_GATEWAY)
    }

    pub(crate) fn garbled_reply() -> Self {
        Self::bad_backend("The storage backend sent a reply that makes no sense. Try again.")
    }

    pub(crate) fn unavailable(message: &'static str) -> Self {
        Self::new(Fault::Gateway, Code::ServiceUnavailable, message)
    }

    pub(crate) fn busy(message: &'static str) -> Self {
        Self::new(Fault::Gateway, Code::SlowDown, message)
    }

    pub(crate) fn internal(cause: impl fmt::Display) -> Self {
        tracing::error!(%cause, "a request failed inside the gateway");
        Self::new(Fault::Gateway, Code::InternalError, "The gateway failed. Try again.")
    }

    pub(crate) fn backend_lacks(feature: &str) -> Self {
        refusal!(NotImplemented, "This bucket's storage backend does not support {feature}.")
    }

    pub(crate) fn with_status(mut self, status: StatusCode) -> Self {
        self.0.status = status;
        self
    }

    /// Adds to the audit record what the client is not told.
    pub(crate) fn with_detail(mut self, detail: impl Into<String>) -> Self {
        self.0.detail = detail.into();
        self
    }

    pub(crate) fn with_headers(mut self, headers: HeaderMap) -> Self {
        self.0.headers = headers;
        self
    }

    pub(crate) fn is(&self, code: &Code) -> bool {
        self.0.code == *code
    }

    /// Whether more requests to the same backend would only wait or be turned away too.
    pub(crate) fn is_outage(&self) -> bool {
        self.0.fault == Fault::Backend && self.0.status == StatusCode::SERVICE_UNAVAILABLE
    }

    /// S3's name for the error, such as `NoSuchKey`.
    pub fn code(&self) -> &str {
        self.0.code.as_str()
    }

    pub fn status(&self) -> StatusCode {
        self.0.status
    }

    pub fn fault(&self) -> Fault {
        self.0.fault
    }

    /// Safe to show to the client: it holds nothing of the backend.
    pub fn message(&self) -> &str {
        &self.0.message
    }

    /// Headers that belong on the reply, such as a refused range's `Content-Range`.
    pub fn headers(&self) -> &HeaderMap {
        &self.0.headers
    }

    pub(crate) fn detail(&self) -> &str {
        if self.0.detail.is_empty() { &self.0.message } else { &self.0.detail }
    }
}

impl fmt::Display for Error {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{}: {}", self.code(), self.message())
    }
}

impl std::error::Error for Error {}

impl From<NameError> for Error {
    fn from(error: NameError) -> Self {
        let code = match error {
            NameError::Bucket => Code::InvalidBucketName,
            NameError::LongKey => Code::KeyTooLongError,
            NameError::EmptyKey | NameError::DotSegment | NameError::Nul => Code::InvalidArgument,
        };
        Self::client(code, format!("Not accepted: {error}."))
    }
}

impl From<Denial> for Error {
    fn from(denial: Denial) -> Self {
        match denial {
            Denial::ExpiredSession => {
                Self::client(Code::ExpiredToken, "The temporary credentials have expired.")
            }
            Denial::ExpiredKey => Self::client(Code::AccessDenied, "Access Denied: the key has expired."),
            _ => Self::client(Code::AccessDenied, "Access Denied"),
        }
        .with_detail(denial.to_string())
    }
}

impl From<StoreError> for Error {
    fn from(error: StoreError) -> Self {
        tracing::error!(%error, "the control store refused a change");
        Self::unavailable("The change could not be stored. Try again.")
    }
}
