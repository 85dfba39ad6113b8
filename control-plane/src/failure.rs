//! Why a job failed, in words that its owner may read.

use std::fmt::Display;

use http::StatusCode;
use postern_gateway::Fault;
use postern_storage::control::StoreError;
use serde::{Deserialize, Serialize};

/// Refusals that come of a change during the job, and so may not come again.
const RACES: [&str; 6] =
    ["IncompleteBody", "InvalidPart", "InvalidRange", "NoSuchUpload", "PreconditionFailed", "RequestTimeout"];

/// It holds nothing of a backend: no endpoint, real bucket, prefix or reply.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Failure {
    pub code: String,
    pub message: String,
    /// Trying again may help, without anyone changing anything.
    pub passing: bool,
}

impl Failure {
    pub fn lasting(code: &str, message: impl Display) -> Self {
        Self { code: code.to_owned(), message: message.to_string(), passing: false }
    }

    pub fn passing(code: &str, message: impl Display) -> Self {
        Self { passing: true, ..Self::lasting(code, message) }
    }

    pub fn internal(cause: impl Display) -> Self {
        tracing::error!(%cause, "a job failed inside the server");
        Self::passing("InternalError", "The server failed; its log has the cause.")
    }

    /// Says what was being done, such as `Copying "a.csv"`.
    pub fn during(self, step: impl Display) -> Self {
        Self { message: format!("{step} failed: {}", self.message), ..self }
    }
}

impl From<postern_gateway::Error> for Failure {
    fn from(error: postern_gateway::Error) -> Self {
        let is_busy = error.status() == StatusCode::SERVICE_UNAVAILABLE;
        let passing = error.fault() != Fault::Client || is_busy || RACES.contains(&error.code());
        Self { passing, ..Self::lasting(error.code(), error.message()) }
    }
}

impl From<StoreError> for Failure {
    fn from(error: StoreError) -> Self {
        match error {
            StoreError::Conflict { .. } => {
                Self::passing("OperationAborted", "The job was changed meanwhile.")
            }
            error => Self::internal(error),
        }
    }
}
