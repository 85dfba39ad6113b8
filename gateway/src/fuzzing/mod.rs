//! One entry point for each parser of untrusted input, shared by the targets in `fuzz/` and by seeded tests.
//!
//! Each takes any bytes, says whether they were accepted, and panics if that was wrong. The inputs in
//! `fuzz/seeds/` are valid, and are signed with the key and at the time in [`world`].

mod documents;
mod requests;
#[cfg(test)]
mod tests;
mod world;

pub use documents::{access_policy, form_policy, tokens, xml};
pub use requests::{authorization, aws_chunked, form};
