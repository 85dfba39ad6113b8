//! An object's tags, retention and legal hold: small documents that are rewritten and relayed.

use bytes::Bytes;
use http::{Method, StatusCode};

use super::{Reply, delete::with_bypass, reply, versions::version_id};
use crate::{
    authorize::{BYPASS, Call},
    backend::{Feature, Outgoing},
    classify::headers,
    error::{Error, Result, refusal},
    request::{Query, encoding::encode_component},
    reroot::Object,
    xml::{Document, Element, Writer},
};

const MAX_OBJECT_TAGS: usize = 10;
const MAX_TAG_KEY_CHARACTERS: usize = 128;
const MAX_TAG_VALUE_CHARACTERS: usize = 256;

pub(super) struct Setting {
    subresource: &'static str,
    root: &'static str,
    elements: &'static [&'static str],
    /// A backend that ignored the subresource would take the document for the object's new content.
    feature: Feature,
}

pub(super) const TAGGING: Setting = Setting {
    subresource: "tagging",
    root: "Tagging",
    elements: &["TagSet", "Tag", "Key", "Value"],
    feature: Feature::Tagging,
};
pub(super) const RETENTION: Setting = Setting {
    subresource: "retention",
    root: "Retention",
    elements: &["Mode", "RetainUntilDate"],
    feature: Feature::ObjectLock,
};
pub(super) const LEGAL_HOLD: Setting = Setting {
    subresource: "legal-hold",
    root: "LegalHold",
    elements: &["Status"],
    feature: Feature::ObjectLock,
};

pub(super) async fn relay(mut call: Call<'_>, setting: &Setting) -> Reply {
    let object = call.permit_object().await?;
    relay_for(&mut call, &object, setting).await.map_err(|error| call.hide_absence(&object, error))
}

async fn relay_for(call: &mut Call<'_>, object: &Object, setting: &Setting) -> Reply {
    let (backend, method) = (&object.scope.backend, call.head.method.clone());
    let version = version_id(backend, call.head.query.get("versionId")).await?;
    // `aws s3 cp` reads a large source's tags, and a backend without tags has none to give.
    if method == Method::GET && setting.feature == Feature::Tagging && !backend.has(Feature::Tagging).await? {
        super::read::describe(object, &call.head.headers, version).await?;
        return Ok(no_tags().into_response());
    }
    backend.require(setting.feature, setting.subresource).await?;
    if object.is_ambiguous().await? {
        super::read::describe(object, &call.head.headers, version.clone()).await?;
    }

    let request = Outgoing::object(method.clone(), &object.real)
        .parameter(setting.subresource, "")
        .optional("versionId", version);
    // Only what was authorized as a bypass is sent as one: a backend may read other spellings as true.
    let bypass = method == Method::PUT && headers::is_true(&call.head.headers, BYPASS);
    let request = with_bypass(backend, request, bypass).await?;
    let (status, request) = match method {
        Method::GET => {
            let (headers, current) = backend.send_for_document(request).await?;
            // Ceph 16 sends no document for an object whose tags it lost.
            let may_be_lost =
                setting.feature == Feature::Tagging && backend.has(Feature::TagsOnlyOnPut).await?;
            if may_be_lost && current.is_empty() {
                return Ok(reply::document(no_tags(), headers));
            }
            let current = Document::from_backend(&current)?;
            // Some backends put "Object" or "ObjectLock" before the name.
            if !current.root().name().ends_with(setting.root) {
                return Err(Error::garbled_reply());
            }
            return Ok(reply::document(setting.rewrite(current.root()), headers));
        }
        Method::PUT => {
            let source = call.document().await?;
            let document = Document::from_client(&source, setting.root)?;
            if setting.feature == Feature::Tagging {
                parse_tags(document.root(), MAX_OBJECT_TAGS)?;
            }
            (StatusCode::OK, request.document(setting.rewrite(document.root()).finish()))
        }
        _ => (StatusCode::NO_CONTENT, request),
    };
    Ok(reply::empty(status, reply::outcome_headers(backend.send_for_headers(request).await?)))
}

fn no_tags() -> Writer {
    let mut xml = Writer::new(TAGGING.root);
    xml.open("TagSet").close("TagSet");
    xml
}

impl Setting {
    fn rewrite(&self, root: Element<'_>) -> Writer {
        let mut xml = Writer::new(self.root);
        xml.copy_children(root, &|name| self.elements.contains(&name));
        xml
    }
}

/// The object's tags, as `x-amz-tagging` takes them.
pub(super) async fn fetch_tags(object: &Object, version: Option<String>) -> Result<String> {
    let request = Outgoing::object(Method::GET, &object.real)
        .parameter(TAGGING.subresource, "")
        .optional("versionId", version);
    let (_, tags) = object.scope.backend.send_for_document(request).await?;
    tags_as_header(reply::expect_root(Document::from_backend(&tags)?.root(), TAGGING.root)?)
}

pub(crate) fn tags_as_header(tagging: Element<'_>) -> Result<String> {
    let encode =
        |(key, value): &(String, String)| format!("{}={}", encode_component(key), encode_component(value));
    Ok(parse_tags(tagging, MAX_OBJECT_TAGS)?.iter().map(encode).collect::<Vec<_>>().join("&"))
}

/// The checked document for an `x-amz-tagging` header.
pub(super) fn header_as_tags(header: &[u8]) -> Result<Bytes> {
    let header = str::from_utf8(header).map_err(|_| refusal!(InvalidTag, "Tags must be UTF-8."))?;
    let mut xml = Writer::new(TAGGING.root);
    xml.open("TagSet");
    for (key, value) in Query::parse(header)?.iter() {
        xml.open("Tag").leaf("Key", key).leaf("Value", value).close("Tag");
    }
    xml.close("TagSet");
    let document = xml.finish();
    parse_tags(Document::from_client(&document, TAGGING.root)?.root(), MAX_OBJECT_TAGS)?;
    Ok(document)
}

pub(super) fn parse_tags(tagging: Element<'_>, limit: usize) -> Result<Vec<(String, String)>> {
    let set = tagging.child("TagSet").ok_or_else(|| refusal!(MalformedXML, "Tagging needs a TagSet."))?;
    let mut tags: Vec<(String, String)> = Vec::new();
    for tag in set.all("Tag") {
        let (key, value) = (tag.require("Key")?, tag.get("Value").unwrap_or_default());
        if tags.len() == limit {
            return Err(refusal!(InvalidTag, "There can be at most {limit} tags."));
        }
        if !(1..=MAX_TAG_KEY_CHARACTERS).contains(&key.chars().count())
            || value.chars().count() > MAX_TAG_VALUE_CHARACTERS
        {
            return Err(refusal!(
                InvalidTag,
                "A tag's key has 1 to {MAX_TAG_KEY_CHARACTERS} characters, and its value at most {MAX_TAG_VALUE_CHARACTERS}."
            ));
        }
        if tags.iter().any(|(existing, _)| *existing == key) {
            return Err(refusal!(InvalidTag, "The tag {key:?} is given twice."));
        }
        tags.push((key.into_owned(), value.into_owned()));
    }
    Ok(tags)
}
