//! Translates the entries of a backend's page, and works out where the next one starts.

use std::borrow::Cow;

use super::window::{Kind, Position, Window};
use crate::{
    error::{Error, Result},
    operations::reply::expect_root,
    request::encoding::decode_component,
    reroot::Scope,
    tokens::Tokens,
    xml::{Element, Writer},
};

#[derive(Default)]
pub(super) struct Page {
    pub entries: Writer,
    pub count: usize,
    /// Present exactly when the listing is truncated.
    pub next: Option<Position>,
}

pub(super) struct Translator<'a> {
    pub scope: &'a Scope,
    pub window: &'a Window,
    /// What the backend was asked for, which may stand in for what the client asked.
    pub asked: Kind,
    pub tokens: &'a Tokens,
    pub owner: Writer,
}

/// An entry and its real key.
type Keyed<'a> = (Cow<'a, str>, Element<'a>);

impl Translator<'_> {
    pub fn translate(&self, root: Element<'_>, start: &Position, size: usize) -> Result<Page> {
        let root_name = match self.asked {
            Kind::Objects | Kind::ObjectsV2 => "ListBucketResult",
            Kind::Versions => "ListVersionsResult",
            Kind::Uploads => "ListMultipartUploadsResult",
        };
        let is_encoded =
            expect_root(root, root_name)?.get("EncodingType").is_some_and(|encoding| encoding == "url");
        let mut page = Page { entries: Writer::fragment(size), ..Page::default() };
        let (mut last_listed, mut last_shown) = (Last::default(), Last::default());
        for entry in root.children() {
            let key_element = match entry.name() {
                "Contents" | "Version" | "DeleteMarker" | "Upload" => "Key",
                "CommonPrefixes" => "Prefix",
                _ => continue,
            };
            let real = decode(entry.get(key_element).ok_or_else(Error::garbled_reply)?, is_encoded);
            // A page that starts at a folder must not show that folder again.
            let is_repeat = key_element == "Prefix" && real == start.key;
            match self.scope.reveal(&real, &self.window.prefix).filter(|_| !is_repeat) {
                Some(key) => {
                    self.write_entry(&mut page.entries, entry, key);
                    page.count += 1;
                    last_shown.note((real, entry));
                }
                None => last_listed.note((real, entry)),
            }
        }
        if root.is_true("IsTruncated") {
            page.next = Some(self.next_position(
                root,
                if page.count > 0 { last_shown } else { last_listed },
                is_encoded,
            )?);
        }
        Ok(page)
    }

    pub fn write_folder(&self, xml: &mut Writer, folder: &str) {
        xml.open("CommonPrefixes").leaf("Prefix", &self.window.encode(folder)).close("CommonPrefixes");
    }

    pub fn write_entry(&self, xml: &mut Writer, entry: Element<'_>, key: &str) {
        if entry.name() == "CommonPrefixes" {
            return self.write_folder(xml, key);
        }
        let shown_key = self.window.encode(key);
        let is_stand_in = self.asked != self.window.kind;
        let name = if is_stand_in { "Version" } else { entry.name() };
        xml.open(name).leaf("Key", &shown_key).copy_children(entry, &is_shown);
        if is_stand_in {
            xml.leaf("VersionId", "null").leaf("IsLatest", "true");
        }
        if name == "Upload" {
            xml.optional(
                "UploadId",
                entry.get("UploadId").map(|id| self.scope.seal_upload_id(self.tokens, key, &id)),
            );
            xml.open("Initiator").append(&self.owner).close("Initiator");
        }
        if self.window.shows_owner {
            xml.open("Owner").append(&self.owner).close("Owner");
        }
        xml.close(name);
    }

    /// A backend's own marker may be missing, unencoded or not a key at all, so the last entry is used.
    fn next_position(&self, root: Element<'_>, last: Last<'_>, is_encoded: bool) -> Result<Position> {
        let stuck = || {
            Error::garbled_reply().with_detail("the backend's listing is truncated but cannot be continued")
        };
        if self.asked == Kind::ObjectsV2 {
            let token =
                root.get("NextContinuationToken").filter(|token| !token.is_empty()).ok_or_else(stuck)?;
            return Ok(Position { token: Some(token.into_owned()), ..Position::default() });
        }
        let stated = root.get("NextMarker").or_else(|| root.get("NextKeyMarker")).unwrap_or_default();
        let decoded = decode(stated.clone(), is_encoded);
        let Some((key, entry)) = last.latest(|key| key == stated || key == decoded) else {
            return (!decoded.is_empty())
                .then(|| Position { key: decoded.into_owned(), ..Position::default() })
                .ok_or_else(stuck);
        };
        let id = match entry.name() {
            "Contents" => Some("null".into()).filter(|_| self.window.kind == Kind::Versions),
            _ => entry.get("VersionId").or_else(|| entry.get("UploadId")),
        };
        // Versions and delete markers may come in separate runs, so the backend knows best which was last.
        let stated_id =
            root.get("NextVersionIdMarker").filter(|id| !id.is_empty() && (key == stated || key == decoded));
        Ok(Position {
            id: stated_id.filter(|_| id.is_some()).or(id).map(Cow::into_owned),
            key: key.into_owned(),
            token: None,
        })
    }
}

/// The last entry of each kind, since a page lists each kind in a run of its own.
#[derive(Default)]
struct Last<'a>([Option<Keyed<'a>>; 3]);

impl<'a> Last<'a> {
    fn note(&mut self, entry: Keyed<'a>) {
        let run = match entry.1.name() {
            "CommonPrefixes" => 0,
            "DeleteMarker" => 1,
            _ => 2,
        };
        self.0[run] = Some(entry);
    }

    /// Not every backend lists in byte order, so its own word comes first.
    fn latest(self, is_stated: impl Fn(&str) -> bool) -> Option<Keyed<'a>> {
        self.0.into_iter().flatten().max_by(|(a, _), (b, _)| (is_stated(a), a).cmp(&(is_stated(b), b)))
    }
}

fn decode(text: Cow<'_, str>, is_encoded: bool) -> Cow<'_, str> {
    if !is_encoded || memchr::memchr2(b'%', b'+', text.as_bytes()).is_none() {
        return text;
    }
    // A key that is not UTF-8 cannot be asked for either. Left empty, it is not shown.
    decode_component(&text).map(Cow::into_owned).unwrap_or_default().into()
}

fn is_shown(element: &str) -> bool {
    matches!(
        element,
        "LastModified"
            | "ETag"
            | "Size"
            | "StorageClass"
            | "ChecksumAlgorithm"
            | "ChecksumType"
            | "VersionId"
            | "IsLatest"
            | "Initiated"
    )
}
