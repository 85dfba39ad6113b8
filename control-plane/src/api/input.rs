//! Reads bodies, queries and paths. Each refusal names the field at fault.

use std::{fmt::Display, time::Duration};

use axum::extract::{FromRequest, FromRequestParts, Path, Request};
use bytes::Bytes;
use http::{StatusCode, request::Parts};
use serde::{Deserialize, Deserializer, de::DeserializeOwned};

use super::Problem;

const BYTE_ORDER_MARK: &[u8] = b"\xEF\xBB\xBF";
const MAX_NAME_CHARACTERS: usize = 200;

/// A JSON object. An empty body counts as `{}`.
pub struct JsonBody<T>(pub T);

/// The query string. A parameter with an empty value counts as absent.
pub struct QueryParams<T>(pub T);

/// The path's parameters. One that is malformed names nothing, so the answer is 404.
pub struct PathParams<T>(pub T);

impl<T: DeserializeOwned, S: Send + Sync> FromRequest<S> for JsonBody<T> {
    type Rejection = Problem;

    async fn from_request(request: Request, state: &S) -> Result<Self, Problem> {
        let bytes = Bytes::from_request(request, state).await.map_err(malformed_body)?;
        parse_json(&bytes).map(Self)
    }
}

impl<T: DeserializeOwned, S: Send + Sync> FromRequestParts<S> for QueryParams<T> {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, Problem> {
        let pairs = parts.uri.query().unwrap_or_default().split('&');
        let given: Vec<_> =
            pairs.filter(|pair| pair.split_once('=').is_some_and(|(_, value)| !value.is_empty())).collect();
        let query = given.join("&");
        let deserializer = serde_urlencoded::Deserializer::new(url::form_urlencoded::parse(query.as_bytes()));
        serde_path_to_error::deserialize(deserializer)
            .map(Self)
            .map_err(|error| field_problem(&error.path().to_string(), &error.inner().to_string()))
    }
}

impl<T: DeserializeOwned + Send, S: Send + Sync> FromRequestParts<S> for PathParams<T> {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> Result<Self, Problem> {
        let Path(params) =
            Path::from_request_parts(parts, state).await.map_err(|_| Problem::not_found("resource"))?;
        Ok(Self(params))
    }
}

/// For a PATCH field that `null` clears: `#[serde(default, deserialize_with = "nullable")]`.
pub fn nullable<'de, T: Deserialize<'de>, D: Deserializer<'de>>(
    deserializer: D,
) -> Result<Option<Option<T>>, D::Error> {
    Option::deserialize(deserializer).map(Some)
}

/// A name for people to read: trimmed, on one line and of bounded length.
pub fn display_name(field: &str, text: &str) -> Result<String, Problem> {
    let text = text.trim();
    if text.is_empty() {
        Err(Problem::invalid(field, "cannot be empty"))
    } else if text.chars().count() > MAX_NAME_CHARACTERS {
        Err(Problem::invalid(field, format_args!("can have at most {MAX_NAME_CHARACTERS} characters")))
    } else if text.contains(char::is_control) {
        Err(Problem::invalid(field, "cannot hold a line break or other control character"))
    } else {
        Ok(text.to_owned())
    }
}

/// A name that may be left out or left blank.
pub fn optional_name(field: &str, text: Option<&str>) -> Result<Option<String>, Problem> {
    text.filter(|text| !text.trim().is_empty()).map(|text| display_name(field, text)).transpose()
}

/// Checks a body's `expiresIn`.
pub fn lifetime(seconds: Option<u64>, default: Duration, most: Duration) -> Result<Duration, Problem> {
    match seconds.map(Duration::from_secs) {
        Some(life) if life.is_zero() || life > most => {
            Err(Problem::invalid("expiresIn", format_args!("must be from 1 to {} seconds", most.as_secs())))
        }
        life => Ok(life.unwrap_or(default)),
    }
}

fn parse_json<T: DeserializeOwned>(bytes: &[u8]) -> Result<T, Problem> {
    let bytes = match bytes.strip_prefix(BYTE_ORDER_MARK).unwrap_or(bytes) {
        bytes if bytes.trim_ascii().is_empty() => b"{}",
        bytes => bytes,
    };
    // serde would otherwise fill a struct from an array, by position.
    if !bytes.trim_ascii_start().starts_with(b"{") {
        return Err(malformed_body("it must start with {"));
    }
    let mut deserializer = serde_json::Deserializer::from_slice(bytes);
    let value = serde_path_to_error::deserialize(&mut deserializer).map_err(|error| {
        let message = error.inner().to_string();
        if error.inner().is_data() || message.starts_with("expected value") && error.path().iter().len() > 0 {
            let message = message.rsplit_once(" at line ").map_or(&*message, |(message, _)| message);
            field_problem(&error.path().to_string(), message)
        } else {
            malformed_body(message)
        }
    })?;
    deserializer.end().map_err(malformed_body)?;
    Ok(value)
}

fn malformed_body(cause: impl Display) -> Problem {
    Problem::new(
        StatusCode::BAD_REQUEST,
        "malformedBody",
        format_args!("the body is not a JSON object: {cause}"),
    )
}

/// Rewords serde's message without the value it quotes, which may be a secret in the wrong place.
fn field_problem(path: &str, message: &str) -> Problem {
    let named = |lead: &str| message.strip_prefix(lead)?.split_once('`').map(|(name, _)| name);
    let below = |name: &str| if path == "." { name.to_owned() } else { format!("{path}.{name}") };
    if let Some(name) = named("missing field `") {
        Problem::invalid(&below(name), "is required")
    } else if let Some(name) = named("duplicate field `") {
        Problem::invalid(&below(name), "is given twice")
    } else if let Some((_, expected)) = message.rsplit_once(", expected ") {
        let lead = if message.starts_with("unknown field") { "is unknown; expected" } else { "expected" };
        Problem::invalid(path, format_args!("{lead} {}", plain_type(expected)))
    } else if message.starts_with("UUID parsing failed") {
        Problem::invalid(path, "expected an id, which is a UUID")
    } else if message.starts_with("input ")
        || message == "premature end of input"
        || message == "trailing input"
    {
        Problem::invalid(path, "expected a time such as 2030-01-31T12:00:00Z")
    } else {
        Problem::invalid(path, message)
    }
}

fn plain_type(expected: &str) -> &str {
    match expected {
        "u32" => "a whole number from 0 to 4294967295",
        "u64" | "usize" => "a whole number, 0 or more",
        _ if expected.starts_with("struct ") => "an object",
        _ => expected,
    }
}

#[cfg(test)]
mod tests {
    use postern_policy::{Timestamp, UserId};

    use super::*;

    #[derive(Debug, PartialEq, Deserialize)]
    #[serde(deny_unknown_fields)]
    struct Outer {
        inner: Option<Inner>,
        when: Option<Timestamp>,
        id: Option<UserId>,
    }

    #[derive(Debug, PartialEq, Deserialize)]
    #[serde(deny_unknown_fields)]
    struct Inner {
        count: u64,
    }

    #[test]
    fn a_refusal_names_the_field_and_never_repeats_the_value() {
        for (body, detail) in [
            (r#"{"inner": {}}"#, "inner.count: is required"),
            (r#"{"inner": {"count": "hunter2"}}"#, "inner.count: expected a whole number, 0 or more"),
            (r#"{"inner": {"cuont": 1}}"#, "inner.cuont: is unknown; expected `count`"),
            (r#"{"inner": "hunter2"}"#, "inner: expected an object"),
            (r#"{"when": "tomorrow"}"#, "when: expected a time such as 2030-01-31T12:00:00Z"),
            (r#"{"id": "hunter2"}"#, "id: expected an id, which is a UUID"),
        ] {
            let problem = parse_json::<Outer>(body.as_bytes()).unwrap_err();
            assert_eq!(problem.detail, detail);
            assert_eq!(problem.field.as_deref(), detail.split(':').next());
        }
    }

    #[test]
    fn a_body_may_be_empty_or_saved_with_a_byte_order_mark() {
        assert!(parse_json::<Outer>(b"").is_ok());
        assert!(parse_json::<Outer>(b"\xEF\xBB\xBF{\r\n}\r\n").is_ok());
        for body in ["[null, null, null]", "{", "{} {}"] {
            assert_eq!(parse_json::<Outer>(body.as_bytes()).unwrap_err().code, "malformedBody", "{body}");
        }
    }
}
