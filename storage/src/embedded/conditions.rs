//! Conditional reads, copies, writes and deletes.

use s3s::{
    S3Result,
    dto::{Timestamp, TimestampFormat},
    s3_error,
};

use super::{envelope::Envelope, records::Object};

/// Returns whether the client's copy is current. `prefix` is empty, or `x-amz-copy-source-`.
/// As in HTTP, an ETag condition overrides the date condition beside it.
pub(super) fn is_unchanged(request: &Envelope, prefix: &str, object: &Object) -> S3Result<bool> {
    let header = |name: &str| request.header(&[prefix, name].concat());
    let modified = object.modified.timestamp();
    let holds = match header("if-match") {
        Some(etags) => names(etags, object),
        None => header("if-unmodified-since").and_then(date).is_none_or(|since| modified <= since),
    };
    if !holds {
        return Err(s3_error!(PreconditionFailed));
    }
    Ok(match header("if-none-match") {
        Some(etags) => names(&etags.replace("W/", ""), object),
        None => header("if-modified-since").and_then(date).is_some_and(|since| modified <= since),
    })
}

pub(super) fn range_applies(request: &Envelope, object: &Object) -> bool {
    (request.header("if-range"))
        .is_none_or(|given| names(given, object) || date(given) == Some(object.modified.timestamp()))
}

pub(super) fn check_write(request: &Envelope, current: Option<&Object>) -> S3Result<()> {
    check_match(request.header("if-match"), current)?;
    match request.header("if-none-match").zip(current) {
        Some((etags, object)) if names(etags, object) => Err(s3_error!(PreconditionFailed)),
        _ => Ok(()),
    }
}

pub(super) struct DeleteCondition {
    pub etag: Option<String>,
    pub size: Option<i64>,
    pub modified: Option<Timestamp>,
}

impl DeleteCondition {
    pub fn of(request: &Envelope) -> S3Result<Self> {
        let malformed = || s3_error!(InvalidArgument, "A condition of the delete is malformed.");
        let size = request.header("x-amz-if-match-size").map(|size| size.parse().map_err(|_| malformed()));
        let modified =
            request.header("x-amz-if-match-last-modified-time").map(|time| date(time).ok_or_else(malformed));
        let etag = request.header("if-match").map(str::to_owned);
        Ok(Self { etag, size: size.transpose()?, modified: modified.transpose()? })
    }

    pub fn check(&self, current: Option<&Object>) -> S3Result<()> {
        check_match(self.etag.as_deref(), current)?;
        let differs = |object: &Object| {
            self.size.is_some_and(|size| size != object.size as i64)
                || self.modified.as_ref().is_some_and(|time| *time != object.modified.timestamp())
        };
        if current.is_some_and(differs) { Err(s3_error!(PreconditionFailed)) } else { Ok(()) }
    }
}

fn check_match(etags: Option<&str>, current: Option<&Object>) -> S3Result<()> {
    match (etags, current) {
        (Some(_), None) => Err(s3_error!(NoSuchKey)),
        (Some(etags), Some(object)) if !names(etags, object) => Err(s3_error!(PreconditionFailed)),
        _ => Ok(()),
    }
}

fn names(etags: &str, object: &Object) -> bool {
    etags.split(',').map(|etag| etag.trim().trim_matches('"')).any(|etag| etag == "*" || etag == object.etag)
}

fn date(text: &str) -> Option<Timestamp> {
    let numeric_zone =
        || chrono::DateTime::parse_from_rfc2822(text).ok().map(|time| time.to_utc().to_rfc3339());
    (Timestamp::parse(TimestampFormat::HttpDate, text).ok())
        .or_else(|| Timestamp::parse(TimestampFormat::DateTime, &numeric_zone()?).ok())
}
