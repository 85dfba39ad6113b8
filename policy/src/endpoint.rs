//! A backend's address.

use std::fmt;

use serde::{Deserialize, Serialize};
use url::Url;

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum EndpointError {
    #[error("not an address such as https://s3.example.com ({0})")]
    Malformed(url::ParseError),
    #[error("the scheme must be http or https")]
    Scheme,
    #[error("give the host alone, without a path or query; the bucket has a field of its own")]
    Path,
    #[error("give the host alone; credentials have fields of their own")]
    Credentials,
}

/// Scheme, host and port, in one spelling so that equal addresses compare equal.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Endpoint {
    secure: bool,
    host: String,
    port: Option<u16>,
}

impl Endpoint {
    /// Takes an address as people paste it: no scheme means HTTPS; spaces and a last slash are dropped.
    pub fn parse(text: &str) -> Result<Self, EndpointError> {
        let text = text.trim();
        let url =
            if text.contains("://") { Url::parse(text) } else { Url::parse(&format!("https://{text}")) }
                .map_err(EndpointError::Malformed)?;
        if !matches!(url.scheme(), "http" | "https") {
            return Err(EndpointError::Scheme);
        }
        if !url.username().is_empty() || url.password().is_some() {
            return Err(EndpointError::Credentials);
        }
        if !url.path().trim_matches('/').is_empty() || url.query().is_some() || url.fragment().is_some() {
            return Err(EndpointError::Path);
        }
        let host = url.host_str().ok_or(EndpointError::Malformed(url::ParseError::EmptyHost))?;
        Ok(Self { secure: url.scheme() == "https", host: host.to_owned(), port: url.port() })
    }

    pub fn is_secure(&self) -> bool {
        self.secure
    }

    /// The name or address; an IPv6 address is in brackets.
    pub fn host(&self) -> &str {
        &self.host
    }

    /// The host, and the port unless it is the scheme's own.
    pub fn authority(&self) -> String {
        self.port.map_or_else(|| self.host.clone(), |port| format!("{}:{port}", self.host))
    }
}

impl fmt::Display for Endpoint {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{}://{}", if self.secure { "https" } else { "http" }, self.authority())
    }
}

impl TryFrom<String> for Endpoint {
    type Error = EndpointError;

    fn try_from(text: String) -> Result<Self, EndpointError> {
        Self::parse(&text)
    }
}

impl From<Endpoint> for String {
    fn from(endpoint: Endpoint) -> Self {
        endpoint.to_string()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn pasted_addresses_get_one_spelling() {
        for text in [" S3.Example.com/ ", "https://s3.example.com:443", "HTTPS://s3.example.com//\r\n"] {
            assert_eq!(Endpoint::parse(text).unwrap().to_string(), "https://s3.example.com");
        }
        assert_eq!(Endpoint::parse("http://[::1]:9000/").unwrap().authority(), "[::1]:9000");
    }

    #[test]
    fn anything_beyond_the_host_is_named() {
        assert_eq!(Endpoint::parse("s3.example.com/photos"), Err(EndpointError::Path));
        assert_eq!(Endpoint::parse("https://a:b@s3.example.com"), Err(EndpointError::Credentials));
        assert_eq!(Endpoint::parse("s3://photos"), Err(EndpointError::Scheme));
    }
}
