//! Percent-encoding as S3 does it.

use std::borrow::Cow;

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};

use crate::error::{Result, refusal};

const COMPONENT: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');
const PATH: &AsciiSet = &COMPONENT.remove(b'/');

pub(crate) fn encode_path(text: &str) -> Cow<'_, str> {
    // Most keys need nothing, and this loop, unlike the encoder's, is vectorised.
    let is_plain = |byte: u8| byte.is_ascii_alphanumeric() | matches!(byte, b'-'..=b'/' | b'_' | b'~');
    if text.bytes().fold(true, |all, byte| all & is_plain(byte)) {
        return Cow::Borrowed(text);
    }
    utf8_percent_encode(text, PATH).into()
}

pub(crate) fn encode_component(text: &str) -> Cow<'_, str> {
    utf8_percent_encode(text, COMPONENT).into()
}

/// In a path, `+` is a plus sign.
pub(crate) fn decode_path(text: &str) -> Result<Cow<'_, str>> {
    if !text.contains('%') {
        return Ok(Cow::Borrowed(text));
    }
    percent_decode_str(text)
        .decode_utf8()
        .map_err(|_| refusal!(InvalidURI, "The URI is not UTF-8 once decoded."))
}

/// In a query and in an encoded listing, `+` is a space.
pub(crate) fn decode_component(text: &str) -> Result<Cow<'_, str>> {
    if text.contains('+') {
        return decode_path(&text.replace('+', " ")).map(|decoded| Cow::Owned(decoded.into_owned()));
    }
    decode_path(text)
}
