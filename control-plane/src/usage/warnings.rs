//! Mail about quotas that are filling up.

use std::{sync::Arc, time::Duration};

use chrono::{TimeDelta, Utc};
use postern_gateway::limits::QuotaWarning;
use postern_policy::{Status, Tenant, User};
use postern_storage::catalog::Directory;

use crate::{
    ControlPlane,
    mail::{self, Letter},
    runner::{Job, Stop},
};

const MAIL_LIFE: TimeDelta = TimeDelta::days(3);
/// Of the tenant's own people, the longest-standing.
const MAX_MEMBERS: usize = 20;

pub fn job(plane: &ControlPlane) -> Job {
    Job::chore("quota warnings", plane, warn_next)
}

async fn warn_next(plane: ControlPlane, stop: Stop) -> Duration {
    let usage = plane.gateway.usage();
    let next = stop.run_until_cancelled(usage.next_to_warn()).await;
    let Some(tenant) = next.and_then(|tenant| plane.directory().tenant(tenant)) else {
        return Duration::ZERO;
    };
    let warned = usage.warn(&tenant, |warning, batch| {
        let (topic, letter) =
            (format!("quota-{}-{}", warning.percent, tenant.id), letter(&plane, &tenant, warning));
        for user in recipients(plane.directory(), &tenant) {
            mail::enqueue(&plane, batch, &user, &topic, &letter, Utc::now() + MAIL_LIFE);
        }
    });
    match warned.await {
        Ok(()) => mail::wake(&plane),
        Err(error) => tracing::warn!(tenant = %tenant.id, %error, "a quota warning was not queued"),
    }
    Duration::ZERO
}

/// People who came through an issuer are an app's customers, and hear only of a tenant that is theirs alone.
fn recipients(directory: &Directory, tenant: &Tenant) -> Vec<Arc<User>> {
    let mut people = directory.users_in(tenant.id);
    let is_personal = people.len() == 1;
    people.retain(|user| {
        let is_member = is_personal || user.identities.is_empty();
        is_member && user.status == Status::Active && user.email.is_some() && !user.is_active_administrator()
    });
    people.sort_by_key(|user| user.created_at);
    people.truncate(MAX_MEMBERS);
    people.extend(directory.users().into_iter().filter(|user| user.is_active_administrator()));
    people
}

fn letter(plane: &ControlPlane, tenant: &Tenant, warning: &QuotaWarning) -> Letter {
    let (name, percent) = (&tenant.name, warning.percent);
    let bytes = tenant.quota_bytes.map(|quota| format!("{} of {}", size(warning.bytes), size(quota)));
    let objects = tenant.quota_objects.map(|quota| format!("{} of {quota} objects", warning.objects));
    let figures = bytes.into_iter().chain(objects).collect::<Vec<_>>().join(" and ");
    let outlook =
        if percent < 100 { "At the limit, uploads will be refused" } else { "Uploads are being refused" };
    Letter {
        subject: format!("{name} has reached {percent}% of its storage quota"),
        paragraphs: vec![
            format!("{name} stores {figures}."),
            format!(
                "{outlook}; downloads and deletes go on. Delete what you no longer need, or have an administrator raise the quota."
            ),
        ],
        link: Some(("Open Postern".to_owned(), plane.settings.control_url.clone())),
    }
}

fn size(bytes: u64) -> String {
    let units = ["KiB", "MiB", "GiB", "TiB", "PiB"].into_iter().zip((1..).map(|power| 1u64 << (10 * power)));
    match units.take_while(|(_, unit)| bytes >= *unit).last() {
        Some((name, unit)) => format!("{:.1} {name}", bytes as f64 / unit as f64),
        None => format!("{bytes} bytes"),
    }
}
