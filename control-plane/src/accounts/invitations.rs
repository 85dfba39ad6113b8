//! Invitations: the only way to a password. A user has at most one.

use std::time::Duration;

use chrono::Utc;
use postern_gateway::InvitationTerms;
use postern_policy::{Actor, ChangePermit, Role, Secret, Status, TenantId, Timestamp, User, UserId};
use postern_storage::{
    audit::{Category, Event, Outcome, RequestId},
    catalog::{Directory, Edit},
    control::{Batch, Record, Stored},
    vault::{Vault, VaultError},
};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{
    account::Account,
    email, limits,
    second_factor::SecondFactor,
    token::{Digest, Token},
};
use crate::{
    ControlPlane,
    api::{Problem, Reply},
    mail::{self, Letter, MailState},
    tenants,
};

/// Kept after it expires, so that its link can say so.
#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Invitation {
    #[serde(flatten)]
    pub(super) terms: InvitationTerms,
    pub(super) digest: Digest,
    pub(super) second_factor: SecondFactor,
    mailed: bool,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
#[schema(as = Invitation)]
pub struct InvitationView {
    /// It may have passed.
    #[schema(value_type = String, format = DateTime)]
    expires_at: Timestamp,
    mail: MailState,
    /// Why the last attempt to send the mail failed.
    #[schema(required)]
    mail_error: Option<String>,
}

impl Record for Invitation {
    const KIND: &'static str = InvitationTerms::KIND;

    fn id(&self) -> String {
        self.terms.id()
    }

    fn tenant(&self) -> Option<TenantId> {
        self.terms.tenant()
    }
}

impl Invitation {
    pub fn reseal(&mut self, old: &Vault, new: &Vault) -> Result<(), VaultError> {
        self.second_factor.reseal(self.terms.user_id, old, new)
    }
}

/// `None` once it is accepted or revoked. It may have expired.
pub(super) async fn find(plane: &ControlPlane, user: UserId) -> Reply<Option<Stored<Invitation>>> {
    let stored = plane.records().get::<Invitation>(&user.to_string()).await?;
    Ok(stored.filter(|stored| stored.record.terms.is_backed(plane.directory())))
}

pub async fn view(plane: &ControlPlane, user: UserId) -> Reply<Option<InvitationView>> {
    let Some(stored) = find(plane, user).await? else { return Ok(None) };
    let (mail, mail_error) = if stored.record.mailed {
        mail::state(plane, user, mail::INVITATION).await?
    } else {
        (MailState::Off, None)
    };
    Ok(Some(InvitationView { expires_at: stored.record.terms.expires_at, mail, mail_error }))
}

/// Stores `user` as invited and queues the mail. Returns the link.
pub(super) fn issue(
    plane: &ControlPlane,
    edit: &mut Edit,
    user: &mut User,
    life: Duration,
    by: &Actor,
) -> Secret {
    let (token, expires_at) = (Token::generate(user.id), Utc::now() + life);
    let url = format!("{}/invite/{}", plane.settings.control_url, token.expose());
    let before = user.clone();
    user.status = Status::Invited;
    user.note_losses(&before);
    edit.put(user.clone());
    let batch = edit.batch();
    let mailed = mail::enqueue(
        plane,
        batch,
        user,
        mail::INVITATION,
        &letter(user, by.user(), &url, expires_at),
        expires_at,
    );
    batch.put(&Invitation {
        terms: InvitationTerms {
            user_id: user.id,
            tenant_id: user.tenant_id,
            expires_at,
            inviter: by.appointment(),
        },
        digest: token.digest(),
        second_factor: SecondFactor::generate(&plane.vault, user.id),
        mailed,
    });
    limits::clear(user, batch);
    Secret::new(url)
}

/// Like [`issue`] for someone who exists: whatever they signed in with is erased.
pub(super) fn reissue(
    plane: &ControlPlane,
    edit: &mut Edit,
    user: &mut User,
    mut account: Account,
    life: Duration,
    by: &Actor,
) -> Secret {
    account.credentials = None;
    account.sign_out();
    edit.batch().put(&account);
    issue(plane, edit, user, life, by)
}

pub fn revoke(user: UserId, batch: &mut Batch) {
    batch.delete::<Invitation>(&user.to_string());
    withdraw_mail(user, batch);
}

pub(super) fn withdraw_mail(user: UserId, batch: &mut Batch) {
    mail::withdraw(batch, user, mail::INVITATION);
}

/// A person who is yet to be stored. Until they choose a name, it is the start of their address.
pub(super) fn new_person(
    directory: &Directory,
    edit: &mut Edit,
    email: &str,
    tenant: Option<TenantId>,
) -> Reply<User> {
    if directory.user_by_email(email).is_some() {
        let detail = "already belongs to a user; send their invitation again, or reset them";
        return Err(Problem::conflict("emailTaken", detail).in_field("email"));
    }
    let tenant = tenants::for_new_user(directory, edit, tenant, email)?;
    let name = email.split('@').next().unwrap_or(email).to_owned();
    Ok(User { name_is_assigned: true, ..User::person(name, Some(email.to_owned()), tenant, Utc::now()) })
}

impl ControlPlane {
    /// A set-up link for `email`, unless there is an active administrator. It replaces any earlier link,
    /// except in a cluster, where nodes that start together must not undo each other's.
    pub async fn invite_first_administrator(&self, email: &str) -> Result<Option<Secret>, Problem> {
        if self.directory().users().iter().any(|user| user.is_active_administrator()) {
            return Ok(None);
        }
        if self.catalog.records().store().is_shared()
            && let Some(user) = self.directory().user_by_email(&email::parse(email)?)
            && view(self, user.id).await?.is_some_and(|open| open.expires_at > Utc::now())
        {
            return Ok(None);
        }
        self.invite_administrator(email, "InviteFirstAdministrator").await.map(Some)
    }

    /// A set-up link that makes `email` an administrator with new credentials, whoever they were before.
    pub async fn recover_administrator(&self, email: &str) -> Result<Secret, Problem> {
        self.invite_administrator(email, "RecoverAdministrator").await
    }

    async fn invite_administrator(&self, email: &str, action: &str) -> Reply<Secret> {
        let email = email::parse(email)?;
        let ticket = self.audit.admit().await?;
        let (user, url) = self
            .change(&ChangePermit::OWN_WORK, |directory, edit| {
                let mut user = match directory.user_by_email(&email) {
                    Some(user) => User::clone(&user),
                    None => new_person(directory, edit, &email, None)?,
                };
                user.role = Role::Admin;
                let account = Account::empty(&user);
                let url =
                    reissue(self, edit, &mut user, account, self.settings.invitation_life, &Actor::Postern);
                Ok((user, url))
            })
            .await?;
        let event = Event {
            tenant_id: Some(user.tenant_id),
            detail: &format!("by the operator; for {email} ({})", user.id),
            ..Event::new(RequestId::generate(), Category::Admin, action, Outcome::Ok)
        };
        ticket.record(&event).durable().await?;
        mail::wake(self);
        Ok(url)
    }
}

fn letter(user: &User, by: Option<&User>, url: &str, expires_at: Timestamp) -> Letter {
    let inviter = by.map_or("An administrator", |inviter| &inviter.name);
    Letter {
        subject: "Set up your Postern account".to_owned(),
        paragraphs: vec![
            format!("Hello {},", user.name),
            format!("{inviter} has invited you to Postern, where you can store files and make S3 keys."),
            format!(
                "Choose a password and set up an authenticator app with the link below. It works once, until {}.",
                expires_at.format("%-d %B %Y, %H:%M UTC")
            ),
        ],
        link: Some(("Set up your account".to_owned(), url.to_owned())),
    }
}
