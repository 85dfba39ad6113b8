//! What can go wrong with the folder.

use std::{io, path::PathBuf};

use s3s::{S3Error, s3_error};

use super::folder::FORMAT;

/// Why the store did not open.
#[derive(Debug, thiserror::Error)]
pub enum EmbeddedError {
    #[error(
        "the object store in {} has format {found}, and this Postern reads format {FORMAT}; run a newer Postern",
        dir.display()
    )]
    NewerFormat { dir: PathBuf, found: u32 },
    #[error("the object store in {} is in use; stop the other Postern or choose another data folder", .0.display())]
    Locked(PathBuf),
    #[error("the object store in {} is damaged: {cause}; restore it from a backup", dir.display())]
    Damaged { dir: PathBuf, cause: &'static str },
    #[error("cannot open the object store in {}: {cause}", dir.display())]
    Unavailable { dir: PathBuf, cause: String },
}

/// The disk or the index failed. A client may try again.
#[derive(Debug, thiserror::Error)]
pub(super) enum Failure {
    #[error("{0}")]
    File(#[from] io::Error),
    #[error("index: {0}")]
    Index(redb::Error),
    #[error("an index record is unreadable: {0}")]
    Record(#[from] serde_json::Error),
    #[error("{0}")]
    Other(&'static str),
}

macro_rules! from_redb {
    ($($error:ident),*) => {$(
        impl From<redb::$error> for Failure {
            fn from(error: redb::$error) -> Self {
                Self::Index(error.into())
            }
        }
    )*};
}
from_redb!(CommitError, DatabaseError, StorageError, TableError, TransactionError);

impl From<Failure> for S3Error {
    fn from(failure: Failure) -> Self {
        tracing::error!(%failure, "the embedded object store failed");
        unavailable()
    }
}

pub(super) fn unavailable() -> S3Error {
    s3_error!(ServiceUnavailable, "The object store's disk is full or failing.")
}

/// Ends a piece of work on the index: the request's own fault, or the store's.
pub(super) enum Stop {
    Refused(S3Error),
    Failed(Failure),
}

impl From<S3Error> for Stop {
    fn from(refusal: S3Error) -> Self {
        Self::Refused(refusal)
    }
}

impl From<Failure> for Stop {
    fn from(failure: Failure) -> Self {
        Self::Failed(failure)
    }
}

impl Stop {
    /// Puts the store's failure outside, where the index looks for it.
    pub fn split<T>(outcome: Result<T, Self>) -> Result<Result<T, S3Error>, Failure> {
        match outcome {
            Ok(value) => Ok(Ok(value)),
            Err(Self::Refused(refusal)) => Ok(Err(refusal)),
            Err(Self::Failed(failure)) => Err(failure),
        }
    }
}
