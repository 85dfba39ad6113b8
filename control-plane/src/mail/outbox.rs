//! Mail waits in the control store until a server has taken it.

use std::time::Duration;

use chrono::Utc;
use postern_gateway::InvitationTerms;
use postern_policy::{ChangePermit, Sealed, Secret, TenantId, Timestamp, User, UserId};
use postern_storage::{
    control::{Batch, Record, StoreError, Stored},
    vault::{Binding, Vault, VaultError},
};
use serde::{Deserialize, Serialize};
use tokio::time::sleep;
use utoipa::ToSchema;

use super::Letter;
use crate::{
    ControlPlane,
    expiry::Expiring,
    mailer::{Mail, Message, Retry, SendError},
    runner::{Agenda, Job, Leasing, Queue, Stop, Turn},
};

const JOB: &str = "mail";
/// One mail at a time in the whole cluster, because the service's rate limit is the installation's.
const QUEUE: Queue =
    Queue { places: 1, places_per_tenant: 1, leasing: Leasing::WholeQueue, looks_after_each_turn: true };
/// Finds mail that another node queued and did not send.
const POLL: Duration = Duration::from_secs(10);
const MIN_SLEEP: Duration = Duration::from_millis(250);
const MAX_BACK_OFF: Duration = Duration::from_mins(15);
/// How long a mail on its way may hold up a stop.
const LAST_MAIL: Duration = Duration::from_secs(10);
/// Other mail waits while an invitation is tried again, for about a minute.
const RETRIES_AHEAD_OF_OTHERS: u32 = 6;
const MAX_CAUSE_CHARACTERS: usize = 300;

/// A user has at most one on each topic, which bounds the outbox: a newer one takes the older one's place.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Outgoing {
    user_id: UserId,
    tenant_id: TenantId,
    topic: String,
    /// Sealed, because an invitation's link is a credential. `None` once it has been given up.
    message: Option<Sealed>,
    failures: u32,
    last_error: Option<String>,
    due_at: Timestamp,
    expires_at: Timestamp,
}

#[derive(Clone, Copy, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub enum MailState {
    /// No mail is set up.
    Off,
    Queued,
    Sent,
    Failed,
}

impl Record for Outgoing {
    const KIND: &'static str = "mail";

    fn id(&self) -> String {
        id(self.user_id, &self.topic)
    }

    fn tenant(&self) -> Option<TenantId> {
        Some(self.tenant_id)
    }
}

impl Expiring for Outgoing {
    /// A failure stays on view for a while after sending has stopped.
    fn expires_at(&self) -> Timestamp {
        self.expires_at + chrono::TimeDelta::days(30)
    }
}

/// Adds a mail to `batch`, to be tried until `expires_at`; call [`wake`] after the commit.
/// False, and nothing is added, if no mail is set up or the user has no address.
pub fn enqueue(
    plane: &ControlPlane,
    batch: &mut Batch,
    user: &User,
    topic: &str,
    letter: &Letter,
    expires_at: Timestamp,
) -> bool {
    let Some(to) = user.email.as_ref().filter(|_| plane.settings.mail.is_some()) else { return false };
    let message = Secret::new(serde_json::json!(letter.addressed_to(to)).to_string());
    batch.put(&Outgoing {
        user_id: user.id,
        tenant_id: user.tenant_id,
        topic: topic.to_owned(),
        message: Some(plane.vault.seal(binding(user.id, topic), &message)),
        failures: 0,
        last_error: None,
        due_at: Utc::now(),
        expires_at,
    });
    true
}

pub fn withdraw(batch: &mut Batch, user: UserId, topic: &str) {
    batch.delete::<Outgoing>(&id(user, topic));
}

/// Has newly queued mail sent now rather than at the next poll.
pub fn wake(plane: &ControlPlane) {
    plane.runner.wake(JOB);
}

/// What became of a mail that was queued, and its last error.
pub async fn state(
    plane: &ControlPlane,
    user: UserId,
    topic: &str,
) -> Result<(MailState, Option<String>), StoreError> {
    Ok(match plane.records().get::<Outgoing>(&id(user, topic)).await? {
        None => (MailState::Sent, None),
        Some(Stored { record, .. }) if record.is_pending() => (MailState::Queued, record.last_error),
        Some(Stored { record, .. }) => (MailState::Failed, record.last_error),
    })
}

/// The grace lets a mail on its way be noted as sent, or the next start would send it again.
pub fn job(plane: &ControlPlane) -> Option<Job> {
    let mail = plane.settings.mail.clone()?;
    Some(Job::queue(JOB, QUEUE, &(plane.clone(), mail), agenda).with_grace(LAST_MAIL))
}

async fn agenda((plane, mail): (ControlPlane, Mail)) -> Result<Agenda, StoreError> {
    let mut pending = Vec::new();
    let note = |Stored { record, .. }: Stored<Outgoing>| {
        pending.extend(record.is_pending().then_some(Outgoing { message: None, ..record }))
    };
    plane.records().for_each("", note).await?;
    if pending.iter().any(|outgoing| outgoing.is_invitation() && outgoing.failures <= RETRIES_AHEAD_OF_OTHERS)
    {
        pending.retain(Outgoing::is_invitation);
    }
    pending.sort_unstable_by_key(|outgoing| outgoing.due_at);
    let now = Utc::now();
    let wait = |first: &Outgoing| (first.due_at - now).to_std().unwrap_or_default().clamp(MIN_SLEEP, POLL);
    let turn = |outgoing: &Outgoing| {
        let (plane, mail, id) = (plane.clone(), mail.clone(), outgoing.id());
        Turn::new(format!("mail/{id}"), Some(outgoing.tenant_id), |stop| send(plane, mail, id, stop))
            .urgent_if(outgoing.is_invitation())
    };
    Ok(Agenda {
        turns: pending.iter().take_while(|outgoing| outgoing.due_at <= now).map(turn).collect(),
        look_again_in: pending.first().map_or(POLL, wait),
    })
}

async fn send(plane: ControlPlane, mail: Mail, id: String, stop: Stop) -> Result<(), StoreError> {
    // Read again, since it may have been withdrawn, replaced or sent meanwhile.
    let stored = plane.records().get::<Outgoing>(&id).await?;
    if let Some(stored) = stored.filter(|it| it.record.is_pending() && it.record.due_at <= Utc::now()) {
        let pause = attempt(&plane, &mail, stored).await?;
        stop.run_until_cancelled(sleep(pause)).await;
    }
    Ok(())
}

/// Returns how long the mail service must then be left alone.
async fn attempt(
    plane: &ControlPlane,
    mail: &Mail,
    mut stored: Stored<Outgoing>,
) -> Result<Duration, StoreError> {
    let (mut batch, mut pause) = (Batch::new(), mail.pause());
    let outcome = match stored.record.open(&plane.vault) {
        _ if stored.record.is_dead_invitation(plane).await? => {
            pause = Duration::ZERO;
            Ok(())
        }
        Some(message) => mail.send(&message).await,
        None => {
            Err(SendError { cause: "the queued mail cannot be unsealed".to_owned(), retry: Retry::Never })
        }
    };
    match outcome {
        Ok(()) => batch.take(&stored),
        Err(error) => {
            if let Retry::After(wait) = error.retry {
                pause = pause.max(wait);
            }
            stored.record.note_failure(&error);
            batch.update(&stored)
        }
    };
    match plane.records_for(&ChangePermit::OWN_WORK).commit(batch).await {
        Ok(_) | Err(StoreError::Conflict { .. }) => Ok(pause),
        Err(error) => Err(error),
    }
}

impl Outgoing {
    pub fn reseal(&mut self, old: &Vault, new: &Vault) -> Result<(), VaultError> {
        let binding = binding(self.user_id, &self.topic);
        if let Some(message) = &mut self.message {
            *message = new.seal(binding, &old.open(binding, message)?);
        }
        Ok(())
    }

    fn is_invitation(&self) -> bool {
        self.topic == super::INVITATION
    }

    /// An invitation can end without a write to the outbox: with its inviter's role, or at an issuer.
    async fn is_dead_invitation(&self, plane: &ControlPlane) -> Result<bool, StoreError> {
        if !self.is_invitation() {
            return Ok(false);
        }
        let terms = plane.records().get::<InvitationTerms>(&self.user_id.to_string()).await?;
        Ok(!terms.is_some_and(|terms| terms.record.is_backed(plane.directory())))
    }

    fn is_pending(&self) -> bool {
        self.message.is_some() && self.expires_at > Utc::now()
    }

    fn open(&self, vault: &Vault) -> Option<Message> {
        let json = vault.open(binding(self.user_id, &self.topic), self.message.as_ref()?).ok()?;
        serde_json::from_str(json.expose()).ok()
    }

    fn note_failure(&mut self, error: &SendError) {
        let cause: String =
            error.cause.replace(char::is_control, " ").chars().take(MAX_CAUSE_CHARACTERS).collect();
        let retrying = error.retry != Retry::Never;
        tracing::warn!(user = %self.user_id, topic = self.topic, cause, retrying, "a mail was not sent");
        match error.retry {
            Retry::Never => self.message = None,
            Retry::After(wait) => self.due_at = Utc::now() + wait,
            Retry::WithBackOff => {
                self.due_at =
                    Utc::now() + Duration::from_secs(2_u64.saturating_pow(self.failures)).min(MAX_BACK_OFF);
            }
        }
        self.failures += 1;
        self.last_error = Some(cause);
    }
}

fn id(user: UserId, topic: &str) -> String {
    format!("{user}/{topic}")
}

fn binding(user: UserId, topic: &str) -> Binding<'_> {
    Binding { owner: Some(user), kind: "mail", id: topic }
}
