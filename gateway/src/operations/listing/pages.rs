//! A whole listing, page by page, for the gateway's own use.

use bytes::Bytes;
use postern_policy::KeyFragment;

use super::{
    entries::Translator,
    window::{Kind, MAX_PAGE, Position, Window},
};
use crate::{
    error::{Error, Result},
    reroot::Scope,
    tokens::Tokens,
    xml::Writer,
};

pub(in crate::operations) struct Pages<'a> {
    scope: &'a Scope,
    tokens: &'a Tokens,
    window: Window,
    /// `None` after the last page.
    position: Option<Position>,
}

impl<'a> Pages<'a> {
    pub fn objects(scope: &'a Scope, tokens: &'a Tokens, prefix: KeyFragment) -> Self {
        let (kind, delimiter) = (Kind::ObjectsV2, String::new());
        let window =
            Window { kind, prefix, delimiter, limit: MAX_PAGE, is_encoded: false, shows_owner: false };
        Self { scope, tokens, window, position: Some(Position::default()) }
    }

    pub fn uploads(scope: &'a Scope, tokens: &'a Tokens, prefix: KeyFragment) -> Self {
        Self::objects(scope, tokens, prefix).of(Kind::Uploads)
    }

    /// Only for a backend that has them.
    pub fn versions(scope: &'a Scope, tokens: &'a Tokens) -> Self {
        Self::objects(scope, tokens, KeyFragment::default()).of(Kind::Versions)
    }

    fn of(mut self, kind: Kind) -> Self {
        self.window.kind = kind;
        self
    }

    /// A document of the entries as a client would see them.
    pub async fn next(&mut self) -> Result<Option<Bytes>> {
        let Some(position) = self.position.take() else { return Ok(None) };
        let (scope, window, asked) = (self.scope, &self.window, self.window.kind);
        let translator = Translator { scope, window, asked, tokens: self.tokens, owner: Writer::default() };
        let page = super::fetch_page(&translator, &position).await?;
        if page.next.as_ref() == Some(&position) {
            return Err(Error::garbled_reply().with_detail("the backend's listing does not advance"));
        }
        self.position = page.next;
        let mut document = Writer::new("Page");
        document.append(&page.entries);
        Ok(Some(document.finish()))
    }
}
