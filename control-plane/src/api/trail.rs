//! The audit record of one API request.

use std::{
    fmt::{Display, Write},
    sync::Arc,
    time::Instant,
};

use axum::{extract::FromRequestParts, response::Response};
use http::{header::USER_AGENT, request::Parts};
use parking_lot::Mutex;
use postern_policy::{
    AccessKeyId, Actor, Bucket, BucketId, Connection, ConnectionId, Denial, Origin, TenantId, User, UserId,
};
use postern_storage::audit::{AuditUnavailable, Category, Event, Outcome, RequestId, Ticket};
use serde::Serialize;

use super::Problem;

/// Lets a handler say what its request was about. It must never be given a secret.
#[derive(Clone)]
pub struct Trail(Arc<Shared>);

struct Shared {
    request_id: RequestId,
    started: Instant,
    origin: Origin,
    user_agent: String,
    notes: Mutex<Notes>,
}

#[derive(Default)]
struct Notes {
    /// Recorded singly and durably, not as part of a possible flood.
    notable: bool,
    /// Overrides the rule that changes and refusals are recorded and other reads are not.
    wanted: Option<bool>,
    by_operator: bool,
    actor: Option<UserId>,
    actor_email: String,
    subject: Option<(UserId, String)>,
    tenant: Option<TenantId>,
    access_key_id: String,
    bucket: Option<(BucketId, String)>,
    connection: Option<(ConnectionId, String)>,
    object: String,
    details: Vec<String>,
}

impl Trail {
    pub(crate) fn start(parts: &Parts) -> Self {
        let user_agent = parts.headers.get(USER_AGENT).map(|value| String::from_utf8_lossy(value.as_bytes()));
        Self(Arc::new(Shared {
            request_id: RequestId::generate(),
            started: Instant::now(),
            origin: parts.extensions.get().copied().unwrap_or_default(),
            user_agent: user_agent.unwrap_or_default().into_owned(),
            notes: Mutex::default(),
        }))
    }

    pub fn request_id(&self) -> RequestId {
        self.0.request_id
    }

    pub fn origin(&self) -> Origin {
        self.0.origin
    }

    pub fn user_agent(&self) -> &str {
        &self.0.user_agent
    }

    /// Who acts, where no bearer token says so.
    pub fn actor(&self, user: &User) -> &Self {
        self.note(|notes| {
            notes.notable = true;
            notes.actor = Some(user.id);
            notes.actor_email = user.email.clone().unwrap_or_default();
            notes.tenant = Some(user.tenant_id);
        })
    }

    /// Whom the request is about. The record's user stays the one who acted.
    pub fn user(&self, user: &User) -> &Self {
        let name = user.email.clone().unwrap_or_else(|| user.name.clone());
        self.note(|notes| notes.subject = Some((user.id, name))).tenant(user.tenant_id)
    }

    pub fn tenant(&self, id: TenantId) -> &Self {
        self.note(|notes| notes.tenant = Some(id))
    }

    pub fn key(&self, id: &AccessKeyId) -> &Self {
        self.note(|notes| notes.access_key_id = id.to_string())
    }

    pub fn bucket(&self, bucket: &Bucket) -> &Self {
        self.note(|notes| {
            notes.bucket = Some((bucket.id, bucket.name.to_string()));
            notes.tenant = bucket.tenant_id.or(notes.tenant);
        })
    }

    pub fn object(&self, key: &str) -> &Self {
        self.note(|notes| notes.object = key.to_owned())
    }

    pub fn connection(&self, connection: &Connection) -> &Self {
        let endpoint = connection.remote().map(|remote| remote.endpoint.to_string()).unwrap_or_default();
        self.note(|notes| notes.connection = Some((connection.id, endpoint)))
    }

    pub fn detail(&self, text: impl Display) -> &Self {
        self.note(|notes| notes.details.push(text.to_string()))
    }

    /// Notes each field that differs, with its new value.
    pub fn changes<T: Serialize>(&self, before: &T, after: &T) -> &Self {
        let [before, after] = [before, after].map(|value| serde_json::to_value(value).unwrap_or_default());
        let (old, new) = (before.as_object().into_iter().flatten(), after.as_object().into_iter().flatten());
        let removed = old.filter(|(field, _)| after.get(field).is_none());
        for (field, _) in new.filter(|(field, value)| before.get(field) != Some(value)).chain(removed) {
            self.detail(format_args!("{field}={}", after[field]));
        }
        self
    }

    /// Records the request although it is a read or is anonymous.
    pub fn keep(&self) -> &Self {
        self.note(|notes| (notes.notable, notes.wanted) = (true, Some(true)))
    }

    /// Records a refusal that anyone could repeat, so that a flood of them is summarised.
    pub fn deny_stranger(&self) -> &Self {
        self.note(|notes| (notes.notable, notes.wanted) = (false, Some(true)))
    }

    /// Records the request although it is a read. An anonymous one may be summarised with others.
    pub fn note_read(&self) -> &Self {
        self.note(|notes| notes.wanted = Some(true))
    }

    /// Leaves out a request that changes nothing and would only be noise.
    pub fn skip(&self) -> &Self {
        self.note(|notes| notes.wanted = Some(false))
    }

    /// Records a refusal with its reason, also that of a read.
    pub fn refuse(&self, denial: Denial) -> Problem {
        self.keep().detail(&denial);
        denial.into()
    }

    pub(crate) fn caller(&self, actor: &Actor) {
        match actor.user() {
            Some(user) => self.actor(user),
            None => self.note(|notes| (notes.notable, notes.by_operator) = (true, true)),
        };
    }

    pub(crate) fn wanted(&self) -> Option<bool> {
        self.0.notes.lock().wanted
    }

    pub(crate) async fn record(
        &self,
        ticket: &Ticket,
        category: Category,
        action: &str,
        response: &mut Response,
    ) -> Result<(), AuditUnavailable> {
        let notes = std::mem::take(&mut *self.0.notes.lock());
        // A refusal may reach a browser as a redirect.
        let status = response
            .extensions()
            .get::<Problem>()
            .map_or(response.status().as_u16(), |problem| problem.status);
        let outcome = match status {
            ..=399 => Outcome::Ok,
            401 | 403 | 429 => Outcome::Denied,
            _ => Outcome::Failed,
        };
        let detail = notes.detail();
        let event = Event {
            tenant_id: notes.tenant,
            user_id: notes.actor,
            user_email: &notes.actor_email,
            access_key_id: &notes.access_key_id,
            bucket: notes.bucket.as_ref().map_or("", |(_, name)| name),
            bucket_id: notes.bucket.as_ref().map(|(id, _)| *id),
            connection_id: notes.connection.as_ref().map(|(id, _)| *id),
            endpoint: notes.connection.as_ref().map_or("", |(_, endpoint)| endpoint),
            key: &notes.object,
            status,
            error_code: response.extensions().get::<Problem>().map_or("", |problem| &problem.code),
            duration: self.0.started.elapsed(),
            address: self.0.origin.address,
            user_agent: &self.0.user_agent,
            detail: &detail,
            ..Event::new(self.0.request_id, category, action, outcome)
        };
        if notes.notable {
            return ticket.record(&event).durable().await;
        }
        ticket.record_anonymous(&event);
        Ok(())
    }

    fn note(&self, write: impl FnOnce(&mut Notes)) -> &Self {
        write(&mut self.0.notes.lock());
        self
    }
}

impl Notes {
    fn detail(&self) -> String {
        let mut detail = String::from(if self.by_operator { "by the admin token; " } else { "" });
        if let Some((id, name)) = self.subject.as_ref().filter(|(id, _)| Some(*id) != self.actor) {
            _ = write!(detail, "for {name} ({id}); ");
        }
        (detail + &self.details.join("; ")).trim_end_matches("; ").to_owned()
    }
}

impl<S: Sync> FromRequestParts<S> for Trail {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, Problem> {
        parts.extensions.get().cloned().ok_or_else(|| Problem::internal("a route is outside the API's guard"))
    }
}

impl From<AuditUnavailable> for Problem {
    fn from(error: AuditUnavailable) -> Self {
        Self::unavailable("the audit log", error)
    }
}
