//! Writes a document. All text is escaped on the way in.

use std::fmt::Write as _;

use bytes::Bytes;
use http::{HeaderValue, Response, header::CONTENT_TYPE};

use super::Element;
use crate::Body;

pub(crate) const DECLARATION: &str = "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n";
const NAMESPACE: &str = " xmlns=\"http://s3.amazonaws.com/doc/2006-03-01/\"";

#[derive(Default)]
pub(crate) struct Writer {
    text: String,
    root: &'static str,
}

impl Writer {
    pub fn new(root: &'static str) -> Self {
        // SDKs recognise an error document only without a namespace.
        let namespace = if root == "Error" { "" } else { NAMESPACE };
        Self { text: format!("{DECLARATION}<{root}{namespace}>"), root }
    }

    /// Elements without a root, for [`Self::append`].
    pub fn fragment(capacity: usize) -> Self {
        Self { text: String::with_capacity(capacity), root: "" }
    }

    pub fn append(&mut self, fragment: &Self) -> &mut Self {
        // With room for the closing tags, so that a long page is not moved again for them.
        self.text.reserve(fragment.text.len() + 64);
        self.text.push_str(&fragment.text);
        self
    }

    /// `tag` is a literal, and may hold attributes.
    pub fn open(&mut self, tag: &str) -> &mut Self {
        self.text.push('<');
        self.text.push_str(tag);
        self.text.push('>');
        self
    }

    pub fn close(&mut self, name: &str) -> &mut Self {
        self.text.push_str("</");
        self.text.push_str(name);
        self.text.push('>');
        self
    }

    pub fn text(&mut self, text: &str) -> &mut Self {
        let needs_escape = |byte: u8| byte < b' ' || matches!(byte, b'<' | b'>' | b'&' | b'"');
        if !text.bytes().fold(false, |found, byte| found | needs_escape(byte)) {
            self.text.push_str(text);
            return self;
        }
        for character in text.chars() {
            match character {
                '<' => self.text.push_str("&lt;"),
                '>' => self.text.push_str("&gt;"),
                '&' => self.text.push_str("&amp;"),
                '"' => self.text.push_str("&quot;"),
                // XML has no way to write it.
                '\0' => self.text.push(char::REPLACEMENT_CHARACTER),
                // A parser would turn a bare carriage return into a line feed.
                '\u{1}'..' ' => _ = write!(self.text, "&#x{:X};", u32::from(character)),
                _ => self.text.push(character),
            }
        }
        self
    }

    pub fn leaf(&mut self, name: &str, text: &str) -> &mut Self {
        self.open(name).text(text).close(name)
    }

    pub fn optional(&mut self, name: &str, text: Option<impl AsRef<str>>) -> &mut Self {
        match text {
            Some(text) => self.leaf(name, text.as_ref()),
            None => self,
        }
    }

    pub fn value(&mut self, name: &str, value: impl ToString) -> &mut Self {
        self.leaf(name, &value.to_string())
    }

    /// Copies the children that `allowed` names, at every depth, and leaves out the rest.
    pub fn copy_children(&mut self, parent: Element<'_>, allowed: &impl Fn(&str) -> bool) -> &mut Self {
        for child in parent.children().filter(|child| allowed(child.name())) {
            if let Some(source) = child.verbatim() {
                self.text.push_str(source);
                continue;
            }
            self.open(child.name());
            if child.has_children() {
                self.copy_children(child, allowed);
            } else {
                self.text(&child.text());
            }
            self.close(child.name());
        }
        self
    }

    pub fn into_fragment(self) -> Bytes {
        self.text.into()
    }

    pub fn finish(mut self) -> Bytes {
        self.close(self.root);
        self.text.into()
    }

    pub fn into_response(self) -> Response<Body> {
        let mut response = Response::new(Body::from(self.finish()));
        response.headers_mut().insert(CONTENT_TYPE, HeaderValue::from_static("application/xml"));
        response
    }
}
