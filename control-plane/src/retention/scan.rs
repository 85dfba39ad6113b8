//! Finds what rules cover. A preview and a sweep both read it from here, so that they agree.

use futures::{Stream, StreamExt, TryStreamExt, stream};
use postern_gateway::{Error, ListQuery, ListedObject, OpenUpload, Session};
use postern_policy::{Bucket, RetentionRule, Timestamp};

const PAGE: u32 = 1000;

pub struct Scan<'a> {
    pub session: &'a Session,
    pub bucket: &'a Bucket,
    pub rules: &'a [RetentionRule],
    /// Keys that start with one of these are never due.
    pub spared: &'a [String],
    pub now: Timestamp,
}

pub enum Item {
    Object(ListedObject),
    Upload(OpenUpload),
}

type Days = fn(&RetentionRule) -> Option<u32>;
const EXPIRY: Days = |rule| rule.expire_after_days.filter(|_| rule.enabled);
const ABORTION: Days = |rule| rule.abort_uploads_after_days.filter(|_| rule.enabled);

impl Item {
    pub fn key(&self) -> &str {
        match self {
            Self::Object(object) => &object.key,
            Self::Upload(upload) => &upload.key,
        }
    }

    /// What its age is counted from. An upload without one is never due.
    pub fn since(&self) -> Option<Timestamp> {
        match self {
            Self::Object(object) => Some(object.modified),
            Self::Upload(upload) => upload.initiated,
        }
    }
}

impl<'a> Scan<'a> {
    /// The uploads and then the objects under the rules' prefixes, whatever their age. Objects start
    /// after the key `after`.
    pub fn items(&self, after: &'a str) -> impl Stream<Item = Result<Item, Error>> + Send + use<'a> {
        let (session, bucket) = (self.session, self.bucket);
        let mut listings = Vec::new();
        listings.extend(
            self.prefixes(ABORTION).into_iter().map(|prefix| uploads(session, bucket, prefix).boxed()),
        );
        for prefix in self.prefixes(EXPIRY) {
            let start_after = Some(after).filter(|after| !after.is_empty() && after.starts_with(prefix));
            if prefix >= after || start_after.is_some() {
                let query = ListQuery { prefix, start_after, limit: PAGE, ..Default::default() };
                listings.push(objects(session, bucket, query).boxed());
            }
        }
        stream::iter(listings).flatten().boxed()
    }

    /// The rule under which the item became due first, and when, if it has.
    pub fn due(&self, item: &Item) -> Option<(Timestamp, &'a RetentionRule)> {
        if self.spared.iter().any(|prefix| item.key().starts_with(prefix)) {
            return None;
        }
        let (since, days) = (item.since()?, if matches!(item, Item::Object(_)) { EXPIRY } else { ABORTION });
        (self.rules.iter().filter(|rule| item.key().starts_with(&rule.prefix)))
            .filter_map(|rule| Some((RetentionRule::due_at(since, days(rule)?)?, rule)))
            .filter(|(due_at, _)| *due_at <= self.now)
            .min_by_key(|(due_at, _)| *due_at)
    }

    /// In order, and none inside another.
    fn prefixes(&self, days: Days) -> Vec<&'a str> {
        let mut prefixes: Vec<_> =
            self.rules.iter().filter(|rule| days(rule).is_some()).map(|rule| rule.prefix.as_str()).collect();
        prefixes.sort_unstable();
        prefixes.dedup_by(|prefix, kept| prefix.starts_with(*kept));
        prefixes
    }
}

fn objects<'a>(
    session: &'a Session,
    bucket: &'a Bucket,
    query: ListQuery<'a>,
) -> impl Stream<Item = Result<Item, Error>> + Send + 'a {
    let pages = stream::try_unfold(Some(None), move |next: Option<Option<String>>| async move {
        let Some(cursor) = next else { return Ok::<_, Error>(None) };
        let page = session.list(bucket, ListQuery { cursor: cursor.as_deref(), ..query }).await?;
        let items = page.objects.into_iter().map(Item::Object).map(Ok);
        Ok(Some((stream::iter(items), page.next_cursor.map(Some))))
    });
    pages.try_flatten()
}

fn uploads<'a>(
    session: &'a Session,
    bucket: &'a Bucket,
    prefix: &'a str,
) -> impl Stream<Item = Result<Item, Error>> + Send + 'a {
    let pages = stream::try_unfold(Some(None), move |next: Option<Option<OpenUpload>>| async move {
        let Some(after) = next else { return Ok::<_, Error>(None) };
        let (page, has_more) = session.open_uploads(bucket, prefix, after.as_ref()).await?;
        let last = page.last().filter(|_| has_more).cloned();
        Ok(Some((stream::iter(page.into_iter().map(Item::Upload).map(Ok)), last.map(Some))))
    });
    pages.try_flatten()
}
