//! The mail about an export that keeps failing.

use chrono::{TimeDelta, Utc};
use postern_storage::control::Batch;

use super::export::Export;
use crate::{
    ControlPlane,
    failure::Failure,
    mail::{self, Letter},
};

const MAIL_LIFE: TimeDelta = TimeDelta::days(3);

/// A service account has no address, so the administrators hear of its exports.
pub fn enqueue(plane: &ControlPlane, batch: &mut Batch, export: &Export, failure: &Failure) {
    let Some(owner) = plane.directory().user(export.handle.user_id) else { return };
    let letter = Letter {
        subject: format!("The export \"{}\" is failing", export.name),
        paragraphs: vec![
            format!(
                "The export \"{}\" of {} is failing. Failed runs in a row: {}.",
                export.name, owner.name, export.consecutive_failures
            ),
            format!("The last error was: {}", failure.message),
            "The next run that succeeds delivers what is still missing. There will be no more mail about \
             this export until one has."
                .to_owned(),
        ],
        link: Some(("Open your exports".to_owned(), format!("{}/exports", plane.settings.control_url))),
    };
    let mut recipients = vec![owner];
    if recipients[0].email.is_none() {
        recipients = plane.directory().users();
        recipients.retain(|user| user.is_active_administrator());
    }
    let topic = format!("export-{}", export.handle.id.0);
    for user in recipients {
        mail::enqueue(plane, batch, &user, &topic, &letter, Utc::now() + MAIL_LIFE);
    }
}
