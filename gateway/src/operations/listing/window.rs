//! What a listing asks for, and the same in the backend's terms.

use std::borrow::Cow;

use http::Method;
use postern_policy::{KeyFragment, MAX_KEY_BYTES};

use crate::{
    authorize::Call,
    backend::Outgoing,
    classify::Operation,
    error::{Result, refusal},
    operations::versions::version_id,
    request::encoding::encode_path,
    reroot::Scope,
};

pub(super) const MAX_PAGE: u32 = 1000;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Kind {
    Objects,
    ObjectsV2,
    Versions,
    Uploads,
}

pub(super) struct Window {
    pub kind: Kind,
    pub prefix: KeyFragment,
    pub delimiter: String,
    pub limit: u32,
    pub is_encoded: bool,
    pub shows_owner: bool,
}

/// Where a page starts, in the backend's terms.
#[derive(Debug, Default, PartialEq)]
pub(super) struct Position {
    /// Empty at the start.
    pub key: String,
    /// A version id or an upload id.
    pub id: Option<String>,
    pub token: Option<String>,
}

impl Kind {
    /// The parameters for a page's size, its start key and its start id.
    fn parameters(self) -> (&'static str, &'static str, &'static str) {
        match self {
            Self::Objects => ("max-keys", "marker", ""),
            Self::ObjectsV2 => ("max-keys", "start-after", ""),
            Self::Versions => ("max-keys", "key-marker", "version-id-marker"),
            Self::Uploads => ("max-uploads", "key-marker", "upload-id-marker"),
        }
    }
}

impl Window {
    pub fn parse(call: &Call<'_>) -> Result<Self> {
        let query = &call.head.query;
        let kind = match call.operation {
            Operation::ListObjectsV2 if query.get("list-type") == Some("2") => Kind::ObjectsV2,
            Operation::ListObjectsV2 => return Err(refusal!(InvalidArgument, "list-type must be 2.")),
            Operation::ListObjectVersions => Kind::Versions,
            Operation::ListMultipartUploads => Kind::Uploads,
            _ => Kind::Objects,
        };
        let delimiter = query.get("delimiter").unwrap_or_default();
        if delimiter.len() > MAX_KEY_BYTES {
            return Err(refusal!(InvalidArgument, "The delimiter is longer than any key."));
        }
        Ok(Self {
            kind,
            prefix: KeyFragment::parse(query.get("prefix").unwrap_or_default())?,
            delimiter: delimiter.to_owned(),
            limit: query.number(kind.parameters().0)?.map_or(MAX_PAGE, |limit| limit.min(MAX_PAGE)),
            is_encoded: match query.get("encoding-type") {
                None | Some("") => false,
                Some(encoding) if encoding.eq_ignore_ascii_case("url") => true,
                Some(_) => return Err(refusal!(InvalidArgument, "encoding-type must be url.")),
            },
            shows_owner: kind != Kind::ObjectsV2
                || query.get("fetch-owner").is_some_and(|flag| flag.eq_ignore_ascii_case("true")),
        })
    }

    pub async fn start(&self, call: &Call<'_>, scope: &Scope) -> Result<Position> {
        let given =
            |name: &str| call.head.query.get(name).filter(|value| !value.is_empty() && !name.is_empty());
        let (_, key_parameter, id_parameter) = self.kind.parameters();
        let mut position = Position::default();
        if let Some(sealed) = given("continuation-token").filter(|_| self.kind == Kind::ObjectsV2) {
            position.token = Some(scope.open_continuation(&call.core.tokens, sealed)?);
        }
        if let Some(key) = given(key_parameter) {
            let real = scope.fragment(&KeyFragment::parse(key)?);
            if position.token.is_none() {
                position.key = real.as_str().to_owned();
            }
            position.id = match (self.kind, given(id_parameter)) {
                (Kind::Uploads, Some(sealed)) => {
                    let foreign =
                        |_| refusal!(InvalidArgument, "upload-id-marker is not an upload of the key-marker.");
                    Some(scope.open_upload_id(&call.core.tokens, key, sealed).map_err(foreign)?)
                }
                (_, id) => version_id(&scope.backend, id).await?,
            };
        }
        Ok(position)
    }

    pub fn request(&self, kind: Kind, scope: &Scope, position: &Position) -> Outgoing<'static> {
        let (limit, key, id) = kind.parameters();
        let request = match kind {
            Kind::Objects => Outgoing::bucket(Method::GET),
            Kind::ObjectsV2 => Outgoing::bucket(Method::GET).parameter("list-type", "2"),
            Kind::Versions => Outgoing::bucket(Method::GET).parameter("versions", ""),
            Kind::Uploads => Outgoing::bucket(Method::GET).parameter("uploads", ""),
        };
        // Encoded, because XML cannot carry every key. For uploads, backends misreport whether they encode.
        (request
            .optional("encoding-type", (kind != Kind::Uploads).then_some("url"))
            .parameter(limit, self.limit.to_string()))
        .parameter("prefix", scope.fragment(&self.prefix).as_str())
        .optional("delimiter", Some(&self.delimiter).filter(|delimiter| !delimiter.is_empty()))
        .optional("continuation-token", position.token.as_ref())
        .optional(key, Some(&position.key).filter(|key| !key.is_empty() && position.token.is_none()))
        .optional(id, position.id.as_ref().filter(|_| !id.is_empty()))
    }

    /// The common prefix that a key is rolled up into.
    pub fn folder_of<'a>(&self, key: &'a str) -> Option<&'a str> {
        let start = self.prefix.as_str().len();
        let at = key.get(start..)?.find(&self.delimiter).filter(|_| !self.delimiter.is_empty())?;
        key.get(..start + at + self.delimiter.len())
    }

    pub fn encode<'a>(&self, key: &'a str) -> Cow<'a, str> {
        if self.is_encoded { encode_path(key) } else { key.into() }
    }

    /// boto3 asks for encoding but does not decode a version 1 listing's prefix. Escaping only what a
    /// decoder would misread, or XML cannot carry, is right for it and for clients that do decode.
    pub fn encode_prefix(&self) -> Cow<'_, str> {
        let prefix = self.prefix.as_str();
        let needs_escapes =
            prefix.contains(|c: char| matches!(c, '%' | '+') || (c.is_control() && c != '\n'));
        if self.kind == Kind::Objects && !needs_escapes { prefix.into() } else { self.encode(prefix) }
    }
}
