//! One page of a sorted table. A common prefix costs one seek, however many keys it has.

use super::failure::Failure;

/// No UTF-8 text has this byte, so a prefix followed by it sorts after every key with that prefix.
const AFTER_ALL: u8 = 0xff;

pub(super) struct Window {
    pub prefix: String,
    pub delimiter: String,
    /// The page starts after this; empty at the start.
    pub marker: String,
    pub limit: usize,
}

pub(super) struct Page<T> {
    pub entries: Vec<(String, T)>,
    pub prefixes: Vec<String>,
    /// The last key or prefix, where more follow.
    pub next_marker: Option<String>,
}

impl Window {
    /// `seek` yields the table's entries from a key on, and leaves out those at the marker that are behind it.
    pub fn walk<T, I>(&self, seek: impl Fn(&[u8]) -> Result<I, Failure>) -> Result<Page<T>, Failure>
    where
        I: Iterator<Item = Result<(String, T), Failure>>,
    {
        let mut page = Page { entries: Vec::new(), prefixes: Vec::new(), next_marker: None };
        let past = |prefix: &str| seek(&[prefix.as_bytes(), &[AFTER_ALL]].concat());
        let mut entries = match self.common_prefix(&self.marker) {
            Some(prefix) => past(prefix)?,
            None => seek(self.marker.as_str().max(&self.prefix).as_bytes())?,
        };
        while let Some((key, value)) =
            entries.next().transpose()?.filter(|(key, _)| key.starts_with(&self.prefix))
        {
            if page.entries.len() + page.prefixes.len() == self.limit {
                page.next_marker = page.entries.last().map(|(key, _)| key).max(page.prefixes.last()).cloned();
                break;
            }
            match self.common_prefix(&key) {
                Some(prefix) => {
                    entries = past(prefix)?;
                    page.prefixes.push(prefix.to_owned());
                }
                None => page.entries.push((key, value)),
            }
        }
        Ok(page)
    }

    fn common_prefix<'a>(&self, key: &'a str) -> Option<&'a str> {
        let rest = key.strip_prefix(&self.prefix).filter(|_| !self.delimiter.is_empty())?;
        Some(&key[..self.prefix.len() + rest.find(&self.delimiter)? + self.delimiter.len()])
    }
}
