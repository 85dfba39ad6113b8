//! S3's XML documents: small, without namespaces that matter, and without mixed content.

mod reader;
mod scanner;
mod writer;

pub(crate) use reader::{Document, Element, MAX_REQUEST_BYTES};
pub(crate) use writer::{DECLARATION, Writer};
