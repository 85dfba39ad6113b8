//! Several files and folders at once.

use futures::{Stream, TryStreamExt, stream};
use postern_gateway::ListQuery;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{Files, object_key};
use crate::api::{Problem, Reply, page::MAX_LIMIT};

/// Keys in order, none of them inside another. One that is empty or ends in `/` is a folder.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Selection(Vec<String>);

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Keys {
    /// A key that ends in `/` is a folder, with all that is in it.
    #[schema(min_items = 1, max_items = 1000)]
    pub keys: Vec<String>,
}

impl Selection {
    pub fn new(mut keys: Vec<String>) -> Self {
        keys.sort_unstable();
        keys.dedup_by(|key, kept| key == kept || (is_folder(kept) && key.starts_with(kept.as_str())));
        Self(keys)
    }

    /// Checks a request's `keys`.
    pub fn parse(keys: Vec<String>) -> Reply<Self> {
        if !(1..=MAX_LIMIT).contains(&keys.len()) {
            return Err(Problem::invalid("keys", format_args!("must have from 1 to {MAX_LIMIT} entries")));
        }
        for (at, key) in keys.iter().enumerate().filter(|(_, key)| !key.is_empty()) {
            object_key(&format!("keys[{at}]"), key)?;
        }
        Ok(Self::new(keys))
    }

    pub fn keys(&self) -> &[String] {
        &self.0
    }

    /// The deepest folder that holds every entry.
    pub fn parent(&self) -> &str {
        let mut parents = self.0.iter().map(|key| parent_of(key));
        let first = parents.next().unwrap_or_default();
        parents.fold(first, |mut shared, other| {
            while !other.starts_with(shared) {
                shared = parent_of(shared);
            }
            shared
        })
    }
}

impl Files {
    /// The key of every object below a folder.
    pub(super) fn keys_below<'a>(&'a self, folder: &'a str) -> impl Stream<Item = Reply<String>> + Send + 'a {
        let pages = stream::try_unfold(Some(None), move |next: Option<Option<String>>| async move {
            let Some(cursor) = next else { return Ok::<_, Problem>(None) };
            let query = ListQuery {
                prefix: folder,
                cursor: cursor.as_deref(),
                limit: MAX_LIMIT as u32,
                ..Default::default()
            };
            let page = self.session.list(&self.bucket, query).await?;
            let keys: Vec<_> = page.objects.into_iter().map(|object| Ok(object.key)).collect();
            Ok(Some((stream::iter(keys), page.next_cursor.map(Some))))
        });
        pages.try_flatten()
    }
}

pub fn is_folder(key: &str) -> bool {
    key.is_empty() || key.ends_with('/')
}

fn parent_of(key: &str) -> &str {
    let name_end = key.strip_suffix('/').unwrap_or(key);
    &key[..name_end.rfind('/').map_or(0, |slash| slash + 1)]
}

#[cfg(test)]
mod tests {
    use super::*;

    fn selection(keys: &[&str]) -> Selection {
        Selection::new(keys.iter().map(|&key| key.to_owned()).collect())
    }

    #[test]
    fn what_is_inside_a_selected_folder_counts_once() {
        assert_eq!(selection(&["a/b", "ab", "a/", "a", "a/c/", "ab"]).keys(), ["a", "a/", "ab"]);
        assert_eq!(selection(&["a", ""]).keys(), [""]);
    }

    #[test]
    fn the_parent_is_a_whole_folder() {
        for (keys, parent) in
            [(&["a/b/"][..], "a/"), (&["a/bc/x", "a/bd/x"], "a/"), (&["a/x", "b"], ""), (&[""], "")]
        {
            assert_eq!(selection(keys).parent(), parent, "{keys:?}");
        }
    }
}
