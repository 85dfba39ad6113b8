//! The checks of `postern doctor` that need the stores: the clock, the audit log and each connection.

use std::sync::Arc;

use axum::{Json, extract::State};
use chrono::{TimeDelta, Utc};
use futures::{StreamExt, stream};
use postern_policy::{Connection, ConnectionId};
use postern_storage::audit::Filter;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use utoipa_axum::routes;

use crate::{ControlPlane, api::Routes, connections};

const CONCURRENT_TESTS: usize = 16;
/// One step of an authenticator app.
const NOTABLE_SKEW: TimeDelta = TimeDelta::seconds(30);
const SIGNATURE_SKEW: TimeDelta = TimeDelta::minutes(15);
const SET_THE_CLOCK: &str = "Keep it right with NTP (timedatectl set-ntp true).";

#[derive(Serialize, Deserialize, ToSchema)]
pub struct Diagnosis {
    pub checks: Vec<Check>,
}

#[derive(Serialize, Deserialize, ToSchema)]
#[schema(as = DiagnosisCheck)]
pub struct Check {
    pub subject: String,
    pub health: Health,
    /// What was found and, unless all is well, how to fix it.
    pub message: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum Health {
    Ok,
    Warning,
    Failed,
}

pub fn routes() -> Routes {
    Routes::new().routes(routes!(run_diagnosis))
}

/// Check the clock, the audit log and every connection
#[utoipa::path(post, path = "/api/admin/diagnosis", tag = "operations", responses((status = 200, body = Diagnosis)))]
async fn run_diagnosis(State(plane): State<ControlPlane>) -> Json<Diagnosis> {
    Json(plane.diagnose().await)
}

impl Health {
    pub fn of(self, subject: &str, message: impl ToString) -> Check {
        Check { subject: subject.to_owned(), health: self, message: message.to_string() }
    }
}

impl ControlPlane {
    pub async fn diagnose(&self) -> Diagnosis {
        let mut connections = self.directory().connections();
        connections.sort_by_key(|connection| (connection.id != ConnectionId::MANAGED, connection.created_at));
        let mut checks = vec![self.check_clock(&connections).await, self.check_audit_log()];
        checks.extend(self.check_pause().await);
        let tests = stream::iter(connections).map(|connection| self.clone().check_connection(connection));
        checks.extend(tests.buffered(CONCURRENT_TESTS).collect::<Vec<_>>().await);
        Diagnosis { checks }
    }

    /// Only the operator's storage is asked: a user's could say anything.
    async fn check_clock(&self, connections: &[Arc<Connection>]) -> Check {
        let newest =
            self.audit.query(Filter::default(), None, 1).await.ok().and_then(|mut page| page.records.pop());
        if let Some(record) = newest.filter(|record| record.time > Utc::now() + NOTABLE_SKEW) {
            let message = format!("It is behind the last audit record, of {}. {SET_THE_CLOCK}", record.time);
            return Health::Failed.of("clock", message);
        }
        let reference =
            connections.iter().find(|connection| connection.owner.is_none() && connection.remote().is_some());
        if let Some(connection) = reference
            && let Some(theirs) = self.gateway.backend_time(connection).await
        {
            return judge_skew(Utc::now() - theirs, &connection.name);
        }
        Health::Ok.of(
            "clock",
            format!("It says {}; no backend gave a time to compare.", Utc::now().format("%F %T UTC")),
        )
    }

    async fn check_pause(&self) -> Option<Check> {
        let since = self.runner.pause_switch().read().await.ok()??.format("%F %T UTC");
        let message = format!("They have been paused since {since}. `postern resume` lets them go on.");
        Some(Health::Warning.of("jobs", message))
    }

    fn check_audit_log(&self) -> Check {
        if self.audit.stats().writable {
            Health::Ok.of("audit log", "It takes records.")
        } else {
            Health::Failed
                .of("audit log", "It cannot be written. Free disk space, or bring the database back.")
        }
    }

    async fn check_connection(self, connection: Arc<Connection>) -> Check {
        let owner = connection.owner.and_then(|owner| self.directory().user(owner));
        let owner = owner.map(|user| format!(" of {}", user.email.as_ref().unwrap_or(&user.name)));
        let subject = format!("connection {}{}", connection.name, owner.unwrap_or_default());
        let prefix = connections::usual_prefix(self.directory(), connection.id);
        let Err(failure) = connections::probe_under(&self, &connection, &prefix).await else {
            return Health::Ok.of(&subject, "Listing, writing, reading and deleting all work.");
        };
        let fix = match connection.remote() {
            None => "Check the data folder's disk.".to_owned(),
            Some(_) if connection.id == ConnectionId::MANAGED => {
                "Correct POSTERN_MANAGED_* and restart.".to_owned()
            }
            Some(_) => format!("`postern connection rotate {}` gives it a new key.", connection.id),
        };
        Health::Failed.of(&subject, format!("{failure} {fix}"))
    }
}

fn judge_skew(ahead: TimeDelta, backend: &str) -> Check {
    let (health, effect) = match ahead.abs() {
        skew if skew >= SIGNATURE_SKEW => (Health::Failed, "signatures are refused"),
        skew if skew >= NOTABLE_SKEW => (Health::Warning, "sign-in codes may be refused"),
        _ => return Health::Ok.of("clock", format!("It agrees with the {backend} backend's.")),
    };
    let (seconds, side) =
        (ahead.num_seconds().abs(), if ahead > TimeDelta::zero() { "ahead of" } else { "behind" });
    health.of(
        "clock",
        format!("It is {seconds} s {side} the {backend} backend's, so {effect}. {SET_THE_CLOCK}"),
    )
}
