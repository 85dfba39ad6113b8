//! The digest of exports that keep failing: one mail, however many they are.

use std::{collections::HashSet, sync::Arc, time::Duration};

use chrono::{TimeDelta, Utc};
use postern_policy::{ChangePermit, TenantId, Timestamp, User, UserId};
use postern_storage::{
    catalog::Directory,
    control::{Batch, Record, Records, StoreError, Stored},
};
use serde::{Deserialize, Serialize};

use super::{
    export::{Export, ExportId, Failing},
    run::Run,
};
use crate::{
    ControlPlane,
    expiry::Expiring,
    mail::{self, Letter},
    runner::Job,
};

const POLL: Duration = Duration::from_secs(2);
const MAIL_LIFE: TimeDelta = TimeDelta::days(3);
/// Exports with a common cause fail together, so the mail waits until no other has for this long.
const QUIET: TimeDelta = TimeDelta::seconds(5);
/// Between digests about the same trouble, and between all but a day's first few.
const SPACING: TimeDelta = TimeDelta::hours(1);
const PROMPT_DIGESTS: u32 = 3;
const MAX_LISTED: usize = 20;

#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
enum Readers {
    Owner(UserId, TenantId),
    /// They hear of the exports of owners who have no address.
    Administrators,
}

/// Says that an export has begun to fail since the last digest.
#[derive(Serialize, Deserialize)]
struct News {
    readers: Readers,
    at: Timestamp,
}

#[derive(Serialize, Deserialize)]
pub struct LastDigest {
    readers: Readers,
    at: Timestamp,
    exports: HashSet<ExportId>,
    /// Counts digests that followed each other within a day.
    number: u32,
}

impl Record for News {
    const KIND: &'static str = "export-news";

    fn id(&self) -> String {
        self.readers.id()
    }

    fn tenant(&self) -> Option<TenantId> {
        self.readers.tenant()
    }
}

impl Record for LastDigest {
    const KIND: &'static str = "export-digest";

    fn id(&self) -> String {
        self.readers.id()
    }

    fn tenant(&self) -> Option<TenantId> {
        self.readers.tenant()
    }
}

impl Expiring for LastDigest {
    fn expires_at(&self) -> Timestamp {
        self.at + TimeDelta::days(1)
    }
}

/// Has a digest follow, because this export has begun to fail.
pub fn raise(plane: &ControlPlane, batch: &mut Batch, export: &Export) {
    if let Some(owner) =
        plane.directory().user(export.handle.user_id).filter(|_| plane.settings.mail.is_some())
    {
        let readers = if owner.email.is_some() {
            Readers::Owner(owner.id, owner.tenant_id)
        } else {
            Readers::Administrators
        };
        batch.put(&News { readers, at: plane.settings.clock.now() });
    }
}

/// Needs no lease: a digest is queued in the commit that takes its news.
pub fn job(plane: &ControlPlane) -> Option<Job> {
    let job = Job::chore("export digests", plane, |plane, _| async move {
        if let Err(error) = write_all(&plane).await {
            tracing::warn!(%error, "mail about failing exports was not queued");
        }
        POLL
    });
    plane.settings.mail.is_some().then_some(job)
}

async fn write_all(plane: &ControlPlane) -> Result<(), StoreError> {
    let now = plane.settings.clock.now();
    for news in plane.records().all::<News>("").await?.iter().filter(|news| news.record.at + QUIET <= now) {
        match write(plane, news, now).await {
            Err(StoreError::Conflict { .. }) => {}
            written => written?,
        }
    }
    Ok(())
}

async fn write(plane: &ControlPlane, news: &Stored<News>, now: Timestamp) -> Result<(), StoreError> {
    let (records, readers) = (plane.records_for(&ChangePermit::OWN_WORK), news.record.readers);
    let last = records.get::<LastDigest>(&readers.id()).await?.map(|stored| stored.record);
    let last = last.filter(|last| last.expires_at() > now);
    let troubled = readers.troubled_exports(records, plane.directory()).await?;
    let failing: Vec<_> = troubled.iter().filter(|export| export.alerted).collect();
    let exports: HashSet<_> = failing.iter().map(|export| export.handle.id).collect();

    let mut batch = Batch::new();
    if let Some(last) = last.as_ref().filter(|last| last.holds_back(&exports, now)) {
        batch.update(&Stored { record: News { readers, at: last.at + SPACING }, revision: news.revision });
        return records.commit(batch).await.map(drop);
    }
    batch.take(news);
    if !failing.is_empty() {
        // A name is its owner's text, so it heads only a mail to that owner about that export alone.
        let subject = match (readers, troubled.as_slice(), failing.len()) {
            (Readers::Owner(..), [export], _) => format!("The export \"{}\" is failing", export.name),
            (.., 1) => "An export is failing".to_owned(),
            (.., count) => format!("{count} exports are failing"),
        };
        let letter = letter(plane, subject, &failing).await?;
        for user in readers.people(plane.directory()) {
            let topic = format!("exports-{}", readers.id());
            mail::enqueue(plane, &mut batch, &user, &topic, &letter, Utc::now() + MAIL_LIFE);
        }
        batch.put(&LastDigest { readers, at: now, exports, number: last.map_or(1, |last| last.number + 1) });
    }
    records.commit(batch).await?;
    mail::wake(plane);
    Ok(())
}

async fn letter(plane: &ControlPlane, subject: String, failing: &[&Export]) -> Result<Letter, StoreError> {
    let mut paragraphs = Vec::new();
    for Export { handle, name, runs_ended, consecutive_failures, .. } in failing.iter().take(MAX_LISTED) {
        let owner = plane.directory().user(handle.user_id).map(|owner| format!(" of {}", owner.name));
        let run = Run::numbered(plane.records(), *handle, *runs_ended).await?;
        let error =
            run.and_then(|run| run.record.failure).map(|it| format!(" The last error was: {}", it.message));
        paragraphs.push(format!(
            "The export \"{name}\"{} is failing. Failed runs in a row: {consecutive_failures}.{}",
            owner.unwrap_or_default(),
            error.unwrap_or_default()
        ));
    }
    if failing.len() > MAX_LISTED {
        paragraphs.push(format!("Others that are failing: {}.", failing.len() - MAX_LISTED));
    }
    paragraphs.push(
        "An export's next run that succeeds delivers what is still missing. There will be no more mail \
         unless another export begins to fail."
            .to_owned(),
    );
    let link = Some(("Open your exports".to_owned(), format!("{}/exports", plane.settings.control_url)));
    Ok(Letter { subject, paragraphs, link })
}

impl LastDigest {
    fn holds_back(&self, failing: &HashSet<ExportId>, now: Timestamp) -> bool {
        now < self.at + SPACING && (self.number >= PROMPT_DIGESTS || !self.exports.is_disjoint(failing))
    }
}

impl Readers {
    fn id(self) -> String {
        match self {
            Self::Owner(user, _) => user.to_string(),
            Self::Administrators => "administrators".to_owned(),
        }
    }

    fn tenant(self) -> Option<TenantId> {
        if let Self::Owner(_, tenant) = self { Some(tenant) } else { None }
    }

    fn people(self, directory: &Directory) -> Vec<Arc<User>> {
        match self {
            Self::Owner(user, _) => Vec::from_iter(directory.user(user)),
            Self::Administrators => {
                directory.users().into_iter().filter(|user| user.is_active_administrator()).collect()
            }
        }
    }

    /// Those whose last run failed; for administrators, only those that keep failing.
    async fn troubled_exports(
        self,
        records: &Records,
        directory: &Directory,
    ) -> Result<Vec<Export>, StoreError> {
        let mut found = Vec::new();
        if let Self::Owner(user, _) = self {
            found = records.all::<Export>(&user.to_string()).await?;
        } else {
            for Stored { record: Failing { export }, .. } in records.all("").await? {
                if directory.user(export.user_id).is_some_and(|owner| owner.email.is_none()) {
                    found.extend(records.get::<Export>(&export.to_string()).await?);
                }
            }
        }
        let exports = found.into_iter().map(|stored| stored.record);
        Ok(exports.filter(|export| export.consecutive_failures > 0).collect())
    }
}
