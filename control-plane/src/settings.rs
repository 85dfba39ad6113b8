//! What the operator decides about the control plane.

use std::{str::FromStr, sync::Arc, time::Duration};

use postern_policy::{Bucket, BucketName, ObjectKey, Secret, User, UserKind};
use postern_storage::{audit::Retention, catalog::Directory};

use crate::{Clock, Mail};

#[derive(Clone, Debug)]
pub struct Settings {
    /// The public address of the S3 endpoint, without a closing slash.
    pub s3_url: String,
    /// The public address of the API and console, without a closing slash.
    pub control_url: String,
    /// `None` turns the admin token off.
    pub admin_token: Option<Secret>,
    /// Whether users who are not administrators may connect storage of their own.
    pub own_connections: bool,
    /// `None` sends no mail; administrators then pass invitation links on themselves.
    pub mail: Option<Mail>,
    pub audit_retention: Retention,
    pub audit_archive: Option<ArchivePlace>,
    /// `None` in a cluster.
    pub backup: Option<postern_storage::backup::Source>,
    pub invitation_life: Duration,
    pub sign_in_limits: SignInLimits,
    pub exports: ExportSettings,
    pub retention: RetentionSettings,
    pub clock: Clock,
}

/// How many attempts may fail in one window. Passwords, codes and invitations are counted apart.
#[derive(Clone, Copy, Debug)]
pub struct SignInLimits {
    pub per_account: u32,
    pub per_address: u32,
    pub window: Duration,
}

#[derive(Clone, Copy, Debug)]
pub struct ExportSettings {
    /// How many runs one node works on at once.
    pub concurrency: usize,
    /// How often a run is tried before it fails.
    pub attempts: u32,
    /// The wait before the second attempt. Each later one is three times as long.
    pub retry_delay: Duration,
    /// How many runs in a row must fail for the owner to be told.
    pub alert_after: u32,
}

impl Default for ExportSettings {
    fn default() -> Self {
        Self { concurrency: 4, attempts: 5, retry_delay: Duration::from_secs(5), alert_after: 2 }
    }
}

#[derive(Clone, Copy, Debug)]
pub struct RetentionSettings {
    /// For managed buckets that have no rules of their own.
    pub expire_after_days: Option<u32>,
    pub abort_uploads_after_days: Option<u32>,
    /// How often buckets are checked for a sweep that is due.
    pub interval: Duration,
}

impl Default for RetentionSettings {
    fn default() -> Self {
        Self { expire_after_days: None, abort_uploads_after_days: None, interval: Duration::from_mins(15) }
    }
}

/// Where expired records go: `ACCOUNT/BUCKET` or `ACCOUNT/BUCKET/PREFIX`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ArchivePlace {
    pub(crate) account: String,
    pub(crate) bucket: BucketName,
    pub(crate) prefix: String,
}

impl ArchivePlace {
    pub(crate) fn find(&self, directory: &Directory) -> Result<(Arc<User>, Arc<Bucket>), String> {
        let (user, Self { account, bucket, .. }) = (self.account(directory)?, self);
        let found = directory.bucket_named(&user, bucket.as_str());
        Ok((user, found.ok_or_else(|| format!("{account} has no bucket {bucket}"))?))
    }

    /// People can rename themselves, so only a service account is found by name.
    fn account(&self, directory: &Directory) -> Result<Arc<User>, String> {
        let name = &self.account;
        let mut named = directory.users();
        named.retain(|user| {
            name.parse() == Ok(user.id) || (user.kind == UserKind::Service && user.name == *name)
        });
        match named.as_slice() {
            [user] => Ok(user.clone()),
            [] => Err(format!("there is no service account {name:?}")),
            _ => Err(format!("more than one service account is called {name:?}; give its id")),
        }
    }
}

impl FromStr for ArchivePlace {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let mut parts = text.trim_end_matches('/').splitn(3, '/');
        let (Some(account), Some(bucket)) = (parts.next().filter(|name| !name.contains(':')), parts.next())
        else {
            return Err(
                "expected a service account, its bucket and perhaps a prefix, as in auditor/archive/logs"
                    .into(),
            );
        };
        let prefix = parts.next().map(|prefix| format!("{prefix}/")).unwrap_or_default();
        ObjectKey::parse(format!("{prefix}segment")).map_err(|error| error.to_string())?;
        let bucket = BucketName::parse(bucket).map_err(|error| error.to_string())?;
        Ok(Self { account: account.to_owned(), bucket, prefix })
    }
}

impl Settings {
    /// Everything else at its default.
    pub fn new(s3_url: &str, control_url: &str) -> Self {
        Self {
            s3_url: s3_url.trim_end_matches('/').to_owned(),
            control_url: control_url.trim_end_matches('/').to_owned(),
            admin_token: None,
            own_connections: true,
            mail: None,
            exports: ExportSettings::default(),
            retention: RetentionSettings::default(),
            clock: Clock::default(),
            backup: None,
            audit_retention: Retention::default(),
            audit_archive: None,
            invitation_life: Duration::from_hours(72),
            sign_in_limits: SignInLimits {
                per_account: 10,
                per_address: 50,
                window: Duration::from_mins(15),
            },
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_place_is_an_account_a_bucket_and_a_folder() {
        let prefix = |text: &str| text.parse::<ArchivePlace>().map(|place| place.prefix).ok();
        assert_eq!(prefix("auditor/archive/").as_deref(), Some(""));
        assert_eq!(prefix("auditor/archive/a/b").as_deref(), Some("a/b/"));
        for text in ["archive", "s3://archive/logs", "auditor/Not A Bucket", "auditor/archive/../other"] {
            assert_eq!(prefix(text), None, "{text}");
        }
    }
}
