//! Lists, a page at a time.

use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
use serde::{Deserialize, Serialize, de::DeserializeOwned};
use utoipa::{IntoParams, ToSchema};

use super::Problem;

const DEFAULT_LIMIT: usize = 100;
pub const MAX_LIMIT: usize = 1000;

#[derive(Debug, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct Page<T> {
    pub items: Vec<T>,
    /// Pass as `cursor` for the next page; `null` on the last one.
    #[schema(required)]
    pub next_cursor: Option<String>,
}

#[derive(Debug, Default, Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct Paging {
    /// How many items a page has at most.
    #[param(minimum = 1, maximum = 1000, default = 100)]
    pub limit: Option<usize>,
    /// The `nextCursor` of the page before.
    pub cursor: Option<String>,
}

impl Paging {
    pub fn limit(&self) -> Result<usize, Problem> {
        match self.limit.unwrap_or(DEFAULT_LIMIT) {
            limit @ 1..=MAX_LIMIT => Ok(limit),
            _ => Err(Problem::invalid("limit", format_args!("must be from 1 to {MAX_LIMIT}"))),
        }
    }

    /// The page of `items` in the order of `position`, which must differ for each. The cursor is a
    /// position, so items that come or go between pages shift nothing.
    pub fn page<T, P: Ord + Serialize + DeserializeOwned>(
        &self,
        items: impl IntoIterator<Item = T>,
        position: impl Fn(&T) -> P,
    ) -> Result<Page<T>, Problem> {
        let limit = self.limit()?;
        let after: Option<P> = self.cursor.as_deref().map(decode_cursor).transpose()?;
        let mut rest: Vec<_> = (items.into_iter().map(|item| (position(&item), item)))
            .filter(|(position, _)| after.as_ref().is_none_or(|after| position > after))
            .collect();
        let has_more = rest.len() > limit;
        if has_more {
            rest.select_nth_unstable_by(limit, |a, b| a.0.cmp(&b.0));
            rest.truncate(limit);
        }
        rest.sort_unstable_by(|a, b| a.0.cmp(&b.0));
        let next_cursor = rest.last().filter(|_| has_more).map(|(position, _)| encode_cursor(position));
        Ok(Page { items: rest.into_iter().map(|(_, item)| item).collect(), next_cursor })
    }
}

impl<T> Page<T> {
    pub fn map<U>(self, view: impl FnMut(T) -> U) -> Page<U> {
        Page { items: self.items.into_iter().map(view).collect(), next_cursor: self.next_cursor }
    }
}

pub fn encode_cursor(position: &impl Serialize) -> String {
    URL_SAFE_NO_PAD.encode(serde_json::to_vec(position).unwrap_or_default())
}

pub fn decode_cursor<P: DeserializeOwned>(cursor: &str) -> Result<P, Problem> {
    (URL_SAFE_NO_PAD.decode(cursor).ok())
        .and_then(|json| serde_json::from_slice(&json).ok())
        .ok_or_else(|| Problem::invalid("cursor", "is not a nextCursor of this list"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn removing_an_item_between_pages_skips_nothing() {
        let mut paging = Paging { limit: Some(2), cursor: None };
        let first = paging.page([4, 1, 3, 2], |&number| number).unwrap();
        assert_eq!(first.items, [1, 2]);

        paging.cursor = first.next_cursor;
        let second = paging.page([4, 3, 1], |&number| number).unwrap();
        assert_eq!((second.items, second.next_cursor), (vec![3, 4], None));
    }
}
