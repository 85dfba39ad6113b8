//! Errors as RFC 9457 problem documents.

use std::{borrow::Cow, fmt::Display, time::Duration};

use axum::{
    Json,
    response::{IntoResponse, Response},
};
use http::{
    HeaderValue, StatusCode,
    header::{CONTENT_TYPE, RETRY_AFTER, WWW_AUTHENTICATE},
};
use postern_policy::Denial;
use postern_storage::{catalog::PlacementError, control::StoreError, vault::VaultError};
use serde::Serialize;
use utoipa::ToSchema;

pub const MEDIA_TYPE: &str = "application/problem+json";

pub type Reply<T> = Result<T, Problem>;

/// Why a request failed.
#[derive(Clone, Debug, Serialize, ToSchema, thiserror::Error)]
#[serde(rename_all = "camelCase")]
#[error("{detail}")]
pub struct Problem {
    /// The status code's standard phrase.
    pub title: &'static str,
    pub status: u16,
    /// A stable name for the cause, such as `invalidField` or `lastAdministrator`.
    #[schema(value_type = String)]
    pub code: Cow<'static, str>,
    /// The cause in words. It starts with the field's name where there is one.
    pub detail: String,
    /// The input at fault, such as `connection.endpoint`.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    pub field: Option<String>,
    #[serde(skip)]
    retry_after_seconds: Option<u64>,
}

impl Problem {
    pub fn new(status: StatusCode, code: impl Into<Cow<'static, str>>, detail: impl Display) -> Self {
        Self {
            title: status.canonical_reason().unwrap_or("Error"),
            status: status.as_u16(),
            code: code.into(),
            detail: detail.to_string(),
            field: None,
            retry_after_seconds: None,
        }
    }

    pub fn invalid(field: &str, detail: impl Display) -> Self {
        Self::new(StatusCode::BAD_REQUEST, "invalidField", detail).in_field(field)
    }

    pub fn unauthenticated(code: &'static str, detail: impl Display) -> Self {
        Self::new(StatusCode::UNAUTHORIZED, code, detail)
    }

    pub fn forbidden(detail: impl Display) -> Self {
        Self::new(StatusCode::FORBIDDEN, "forbidden", detail)
    }

    /// Also the answer for someone else's things, so that it does not show what exists.
    pub fn not_found(thing: &str) -> Self {
        Self::new(StatusCode::NOT_FOUND, "notFound", format_args!("there is no such {thing}"))
    }

    pub fn conflict(code: &'static str, detail: impl Display) -> Self {
        Self::new(StatusCode::CONFLICT, code, detail)
    }

    /// The cause goes to the log; the client learns only which part is down.
    pub fn unavailable(part: &str, cause: impl Display) -> Self {
        tracing::error!(%cause, "{part} is unavailable");
        Self::new(StatusCode::SERVICE_UNAVAILABLE, "unavailable", format_args!("{part} is unavailable"))
            .retry_after(Duration::from_secs(1))
    }

    pub fn internal(cause: impl Display) -> Self {
        tracing::error!(%cause, "an API request failed");
        Self::new(StatusCode::INTERNAL_SERVER_ERROR, "internal", "the server failed; its log has the cause")
    }

    /// Names the field at fault, or the object that holds the field already named.
    pub fn in_field(mut self, field: &str) -> Self {
        let joint = if self.field.is_some() { "." } else { ": " };
        self.detail = format!("{field}{joint}{}", self.detail);
        self.field = Some(self.field.map_or_else(|| field.to_owned(), |inner| format!("{field}.{inner}")));
        self
    }

    pub fn retry_after(mut self, wait: Duration) -> Self {
        self.retry_after_seconds = Some(wait.as_secs() + u64::from(wait.subsec_nanos() > 0));
        self
    }
}

impl IntoResponse for Problem {
    fn into_response(self) -> Response {
        let status = StatusCode::from_u16(self.status).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR);
        let mut response = (status, [(CONTENT_TYPE, MEDIA_TYPE)], Json(&self)).into_response();
        if let Some(seconds) = self.retry_after_seconds {
            response.headers_mut().insert(RETRY_AFTER, seconds.max(1).into());
        }
        if status == StatusCode::UNAUTHORIZED {
            response.headers_mut().insert(WWW_AUTHENTICATE, HeaderValue::from_static("Bearer"));
        }
        // The audit record takes its cause from here.
        response.extensions_mut().insert(self);
        response
    }
}

impl From<StoreError> for Problem {
    fn from(error: StoreError) -> Self {
        match error {
            StoreError::Conflict { .. } => {
                Self::conflict("concurrentChange", format_args!("{error}; try again"))
            }
            error => Self::unavailable("the control store", error),
        }
    }
}

impl From<VaultError> for Problem {
    fn from(error: VaultError) -> Self {
        Self::internal(error)
    }
}

impl From<PlacementError> for Problem {
    fn from(error: PlacementError) -> Self {
        match error {
            PlacementError::NameTaken => Self::conflict("nameTaken", error).in_field("name"),
            PlacementError::ForeignConnection => Self::invalid("connectionId", error),
            PlacementError::TooMany | PlacementError::TooManyVolumes => Self::conflict("limitReached", error),
            PlacementError::BeingErased => Self::conflict("beingErased", error),
            _ => Self::conflict("prefixOverlaps", error).in_field("prefix"),
        }
    }
}

impl From<Denial> for Problem {
    fn from(denial: Denial) -> Self {
        Self::forbidden(denial)
    }
}
