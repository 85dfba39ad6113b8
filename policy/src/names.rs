//! Bucket names and object keys as clients see them.

use std::{borrow::Borrow, fmt, net::Ipv4Addr};

use serde::{Deserialize, Serialize};

/// S3's limit on a key. The bucket's prefix counts towards it on a real backend.
pub const MAX_KEY_BYTES: usize = 1024;

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum NameError {
    #[error(
        "a bucket name has 3 to 63 lower-case letters, digits, hyphens and dots, starts and ends each \
         dotted part with a letter or digit, and is not an IP address"
    )]
    Bucket,
    #[error("a key cannot be empty")]
    EmptyKey,
    #[error("a key can have at most 1,024 bytes")]
    LongKey,
    #[error("a key cannot have a \".\" or \"..\" segment, because some backends resolve such segments")]
    DotSegment,
    #[error("a key cannot hold a NUL character")]
    Nul,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(try_from = "String")]
pub struct BucketName(String);

impl BucketName {
    pub fn parse(text: &str) -> Result<Self, NameError> {
        let is_label = |label: &str| {
            !label.is_empty()
                && !label.starts_with('-')
                && !label.ends_with('-')
                && label.bytes().all(|byte| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'-'))
        };
        let valid = (3..=63).contains(&text.len())
            && text.split('.').all(is_label)
            && text.parse::<Ipv4Addr>().is_err();
        valid.then(|| Self(text.to_owned())).ok_or(NameError::Bucket)
    }

    pub(crate) fn managed_area() -> Self {
        Self("managed-area".to_owned())
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl TryFrom<String> for BucketName {
    type Error = NameError;

    fn try_from(text: String) -> Result<Self, NameError> {
        Self::parse(&text)
    }
}

impl Borrow<str> for BucketName {
    fn borrow(&self) -> &str {
        &self.0
    }
}

impl fmt::Display for BucketName {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.0)
    }
}

/// A whole key inside a virtual bucket, safe to append to the bucket's prefix.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ObjectKey(String);

impl ObjectKey {
    pub fn parse(text: impl Into<String>) -> Result<Self, NameError> {
        let text = text.into();
        if text.is_empty() {
            return Err(NameError::EmptyKey);
        }
        check_key_text(&text, &text)?;
        Ok(Self(text))
    }

    pub fn has_dot_segment(text: &str) -> bool {
        let (bytes, is_separator) = (text.as_bytes(), |byte: &u8| (*byte == b'/') | (*byte == b'\\'));
        // Few keys have a segment that even starts with a dot, and this search for one is vectorised.
        let pairs = bytes.iter().zip(bytes.get(1..).unwrap_or_default());
        pairs.fold(text.starts_with('.'), |found, (first, second)| {
            found | (is_separator(first) & (*second == b'.'))
        }) && bytes.split(is_separator).any(|segment| matches!(segment, b"." | b".."))
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }
}

/// The start of a key, as in a listing's prefix or marker. It may be empty, and its last segment is
/// unfinished: `.` is how one lists dot files.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct KeyFragment(String);

impl KeyFragment {
    pub fn parse(text: impl Into<String>) -> Result<Self, NameError> {
        let text = text.into();
        let finished = text.rsplit_once(['/', '\\']).map_or("", |(finished, _)| finished);
        check_key_text(&text, finished)?;
        Ok(Self(text))
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }
}

fn check_key_text(text: &str, finished_segments: &str) -> Result<(), NameError> {
    if text.len() > MAX_KEY_BYTES {
        Err(NameError::LongKey)
    } else if text.contains('\0') {
        // A backend written in C may end the name there, which would turn "..\0" into a dot segment.
        Err(NameError::Nul)
    } else if ObjectKey::has_dot_segment(finished_segments) {
        Err(NameError::DotSegment)
    } else {
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn dot_segments_are_refused_between_either_separator() {
        for key in [".", "..", "../a", "a/..", "a/./b", "a\\..\\b", "a/..\\b", "/../"] {
            assert_eq!(ObjectKey::parse(key), Err(NameError::DotSegment), "{key}");
        }
        for key in ["...", ".a", "a..", "a/..b", "/a", "a//b", "dir/", "%2e%2e/a"] {
            assert!(ObjectKey::parse(key).is_ok(), "{key}");
        }
    }

    #[test]
    fn a_fragment_may_end_in_unfinished_dots() {
        assert!(KeyFragment::parse("a/.").is_ok());
        assert!(KeyFragment::parse("").is_ok());
        assert_eq!(KeyFragment::parse("a/../"), Err(NameError::DotSegment));
    }

    #[test]
    fn bucket_names_follow_s3() {
        for name in ["abc", "a.b-c", "0ab", &"a".repeat(63)] {
            assert!(BucketName::parse(name).is_ok(), "{name}");
        }
        for name in ["ab", "Abc", "a_b", "a..b", "a-.b", "-ab", "a/b", "192.168.5.123", &"a".repeat(64)] {
            assert!(BucketName::parse(name).is_err(), "{name}");
        }
    }
}
