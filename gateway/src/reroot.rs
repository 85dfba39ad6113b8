//! Step four: between the keys that a client sees and the keys in the real bucket.
//!
//! Only this module makes a [`BackendKey`], and on the request path only from a [`Permit`].

use std::sync::Arc;

use postern_policy::{Bucket, KeyFragment, MAX_KEY_BYTES, ObjectKey, Permit};

use crate::{
    Core,
    backend::{Backend, Feature},
    error::{Error, Result, refusal},
    limits::Allowance,
    tokens::{Tokens, place},
};

/// A key, or the start of one, in the real bucket.
#[derive(Debug, PartialEq, Eq)]
pub(crate) struct BackendKey(String);

impl BackendKey {
    /// A fresh name for a connection's test object.
    pub fn probe(root: &str) -> Self {
        Self(format!("{root}.postern-probe-{}", uuid::Uuid::new_v4()))
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }
}

/// A user's part of a real bucket.
#[derive(Clone)]
pub(crate) struct Scope {
    permit: Permit,
    pub backend: Arc<Backend>,
    /// Only where the tenant has limits.
    pub allowance: Option<Arc<Allowance>>,
}

/// One key that the user may act on.
pub(crate) struct Object {
    pub scope: Scope,
    pub key: ObjectKey,
    pub real: BackendKey,
}

impl Scope {
    pub fn new(core: &Core, permit: Permit) -> Result<Self> {
        let connection = core.catalog.directory().connection(permit.bucket().connection_id);
        let connection =
            connection.ok_or_else(|| refusal!(NoSuchBucket, "The bucket's connection has been removed."))?;
        Ok(Self::on(core.backends.get(connection)?, permit))
    }

    pub fn on(backend: Arc<Backend>, permit: Permit) -> Self {
        Self { backend, permit, allowance: None }
    }

    pub fn bucket(&self) -> &Arc<Bucket> {
        self.permit.bucket()
    }

    pub async fn object(self, key: ObjectKey) -> Result<Object> {
        let real = join(self.permit.root(), key.as_str());
        if real.0.len() > MAX_KEY_BYTES && !self.backend.is_known_to_have(Feature::LongKeys) {
            let room = MAX_KEY_BYTES - self.permit.root().len();
            return Err(refusal!(KeyTooLongError, "A key in this bucket can have at most {room} bytes."));
        }
        self.require_exact(key.as_str()).await?;
        Ok(Object { scope: self, key, real })
    }

    pub fn fragment(&self, fragment: &KeyFragment) -> BackendKey {
        join(self.permit.root(), fragment.as_str())
    }

    /// The client's name for a key that the backend listed, if the client may see it.
    pub fn reveal<'a>(&self, real: &'a str, prefix: &KeyFragment) -> Option<&'a str> {
        reveal(self.permit.root(), real, prefix)
    }

    /// Some backends take two spellings for one key, which would slip past a policy that names one.
    async fn require_exact(&self, key: &str) -> Result<()> {
        if has_empty_segment(key) {
            self.backend
                .require(Feature::EmptySegments, "keys that start with a slash or hold two in a row")
                .await?;
        }
        if key.contains('\\') {
            self.backend.require(Feature::Backslashes, "keys with a backslash").await?;
        }
        Ok(())
    }

    pub fn seal_upload_id(&self, tokens: &Tokens, key: &str, real_id: &str) -> String {
        tokens.seal(&self.place("upload", key), real_id)
    }

    pub fn open_upload_id(&self, tokens: &Tokens, key: &str, sealed: &str) -> Result<String> {
        tokens
            .open(&self.place("upload", key), sealed)
            .ok_or_else(|| crate::backend::rejection::client_error("NoSuchUpload"))
    }

    pub fn seal_continuation(&self, tokens: &Tokens, real_token: &str) -> String {
        tokens.seal(&self.place("listing", ""), real_token)
    }

    pub fn open_continuation(&self, tokens: &Tokens, sealed: &str) -> Result<String, Error> {
        tokens
            .open(&self.place("listing", ""), sealed)
            .ok_or_else(|| refusal!(InvalidArgument, "The continuation token is not this bucket's."))
    }

    /// The root counts, because users of one bucket can each have their own.
    fn place(&self, purpose: &str, key: &str) -> Vec<u8> {
        place(&[
            purpose.as_bytes(),
            self.bucket().id.0.as_bytes(),
            self.permit.root().as_bytes(),
            key.as_bytes(),
        ])
    }
}

impl Object {
    /// A backend that tidies slashes takes `a/` for `a` in copies, tags and attributes, though not in reads.
    pub async fn is_ambiguous(&self) -> Result<bool> {
        Ok(self.key.as_str().ends_with('/') && !self.scope.backend.has(Feature::EmptySegments).await?)
    }
}

pub(crate) fn has_empty_segment(key: &str) -> bool {
    key.starts_with('/') || key.contains("//")
}

fn join(root: &str, rest: &str) -> BackendKey {
    BackendKey([root, rest].concat())
}

fn reveal<'a>(root: &str, real: &'a str, prefix: &KeyFragment) -> Option<&'a str> {
    let key = real.strip_prefix(root)?;
    // Comparing with an empty string, whose pointer dangles, stalls AVX-512 `memcmp` for about 100 ns.
    let is_asked_for = prefix.as_str().is_empty() || key.starts_with(prefix.as_str());
    (!key.is_empty() && is_asked_for && !ObjectKey::has_dot_segment(key)).then_some(key)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::{
        request::encoding::{decode_path, encode_path},
        seeded,
    };

    const ROOT: &str = "tenant-a/data/";

    /// What the most lenient backend would make of a path.
    fn resolved(path: &str) -> String {
        let mut segments = Vec::new();
        for segment in decode_path(path).unwrap().split(['/', '\\']) {
            match segment {
                "" | "." => {}
                ".." => drop(segments.pop()),
                _ => segments.push(segment.to_owned()),
            }
        }
        segments.join("/") + "/"
    }

    fn awkward_text() -> impl Strategy<Value = String> {
        let pieces =
            vec![".", "..", "/", "\\", "%2e", "%2f", "%", "+", " ", "?", "#", "é", "a", "tenant-b", "data"];
        proptest::collection::vec(proptest::sample::select(pieces), 0..10).prop_map(|pieces| pieces.concat())
    }

    proptest! {
        #![proptest_config(seeded(4000))]

        #[test]
        fn an_accepted_key_stays_under_its_root_and_comes_back_unchanged(text in awkward_text()) {
            if let Ok(key) = ObjectKey::parse(text.clone()) {
                let path = encode_path(join(ROOT, key.as_str()).as_str()).into_owned();
                prop_assert!(resolved(&path).starts_with(ROOT));
                let listed = decode_path(&path).unwrap();
                prop_assert_eq!(reveal(ROOT, &listed, &KeyFragment::default()), Some(text.as_str()));
            }
        }

        #[test]
        fn a_revealed_key_is_under_the_root(start in prop_oneof![Just(ROOT), Just("tenant-a/data"), Just("")], text in awkward_text()) {
            let real = format!("{start}{text}");
            if reveal(ROOT, &real, &KeyFragment::default()).is_some() {
                prop_assert!(resolved(&encode_path(&real)).starts_with(ROOT));
            }
        }
    }
}
