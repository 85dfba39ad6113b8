//! Carries out the rules of one volume.

use std::{pin::pin, time::Duration};

use chrono::TimeDelta;
use futures::{StreamExt, stream};
use postern_gateway::{Caller, ListQuery};
use postern_policy::{ChangePermit, TenantId, Timestamp};
use postern_storage::control::{Batch, Record, StoreError};
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};
use tokio::time::{Instant, timeout_at};

use super::{
    duty::{Agent, Duty},
    scan::{Item, Scan},
};
use crate::{ControlPlane, expiry::Expiring, failure::Failure, plane::JOB_ORIGIN};

/// A longer sweep goes on in the next round, so that no bucket holds up the others.
const TURN: Duration = Duration::from_mins(10);
/// The rules are read again before each group is deleted, so a withdrawn rule stops soon.
const GROUP: usize = 64;
const DELETIONS_AT_ONCE: usize = 8;

/// The latest sweep. Things fall due only at midnight, so a day needs one that finishes.
#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Sweep {
    /// That of its [`Duty`].
    id: String,
    tenant_id: Option<TenantId>,
    /// Of the rules and the user that it went by.
    digest: String,
    pub at: Timestamp,
    /// Set if it ran out of time.
    resume_after: Option<String>,
    pub objects_deleted: u64,
    pub bytes_deleted: u64,
    pub uploads_aborted: u64,
    pub failure: Option<Failure>,
}

impl Record for Sweep {
    const KIND: &'static str = "retention-sweep";

    fn id(&self) -> String {
        self.id.clone()
    }

    fn tenant(&self) -> Option<TenantId> {
        self.tenant_id
    }
}

impl Expiring for Sweep {
    fn expires_at(&self) -> Timestamp {
        self.at + TimeDelta::days(7)
    }
}

impl Duty {
    pub async fn sweep_if_due(&self, plane: &ControlPlane) -> Result<(), StoreError> {
        let (now, agent) = (plane.settings.clock.now(), self.agent(plane));
        let digest = self.digest(agent.as_ref());
        let last = plane.records().get::<Sweep>(&self.id).await?.map(|stored| stored.record);
        let mut sweep = match last.filter(|last| last.digest == digest) {
            Some(last) if last.failure.as_ref().is_some_and(|failure| failure.passing) => Sweep {
                failure: None,
                at: now,
                resume_after: last.resume_after.clone(),
                ..self.new_sweep(now, digest)
            },
            Some(last) if last.resume_after.is_some() => last,
            Some(last) if last.at.date_naive() == now.date_naive() => return Ok(()),
            _ => self.new_sweep(now, digest),
        };
        if let Err(failure) = self.carry_out(plane, agent, &mut sweep, now).await {
            sweep.failure = Some(failure);
        }
        if let Some(failure) = &sweep.failure {
            tracing::warn!(volume = %self.volume.id, code = failure.code, "retention rules were not carried out in full");
        }
        let mut batch = Batch::new();
        batch.put(&sweep);
        plane.records_for(&ChangePermit::OWN_WORK).commit(batch).await.map(drop)
    }

    async fn carry_out(
        &self,
        plane: &ControlPlane,
        agent: Option<Agent>,
        sweep: &mut Sweep,
        now: Timestamp,
    ) -> Result<(), Failure> {
        let orphaned =
            "The account that saved these rules no longer exists, or has no say here. Save them again.";
        let Agent { principal, bucket } = agent.ok_or_else(|| Failure::lasting("AccessDenied", orphaned))?;
        let Some(spared) = self.spared(plane).await? else { return Ok(()) };
        let (actor, user_agent) = (principal.user.id, "postern-retention".to_owned());
        let caller = Caller { principal, origin: JOB_ORIGIN, user_agent, via: "retention" };
        let session = plane.gateway.session_on(caller, bucket.clone());
        let scan = Scan { session: &session, bucket: &bucket, rules: &self.rules, spared: &spared, now };
        let still_holds = async || {
            let has_agent = self.agent(plane).is_some_and(|agent| agent.principal.user.id == actor);
            Ok::<_, StoreError>(has_agent && self.spared(plane).await?.as_ref() == Some(&spared))
        };
        let (mut position, deadline) = (sweep.resume_after.take().unwrap_or_default(), Instant::now() + TURN);
        let start = position.clone();
        let mut groups = pin!(scan.items(&start).ready_chunks(GROUP));
        loop {
            let Ok(group) = timeout_at(deadline, groups.next()).await else { break };
            let Some(group) = group else { return Ok(()) };
            let mut group = (group.into_iter().collect::<Result<Vec<_>, _>>())
                .map_err(|error| Failure::from(error).during("Listing the bucket"))?;
            if let Some(Item::Object(last)) = group.last() {
                position.clone_from(&last.key);
            }
            group.retain(|item| scan.due(item).is_some());
            if !group.is_empty() && !still_holds().await? {
                return Ok(());
            }
            sweep.remove_all(&scan, group).await?;
            if Instant::now() >= deadline {
                break;
            }
        }
        sweep.resume_after = Some(position);
        Ok(())
    }

    fn digest(&self, agent: Option<&Agent>) -> String {
        let facts = serde_json::json!([agent.map(|agent| agent.principal.user.id), self.mandate, self.rules]);
        hex::encode(Sha256::digest(facts.to_string()))
    }

    fn new_sweep(&self, at: Timestamp, digest: String) -> Sweep {
        Sweep {
            id: self.id.clone(),
            tenant_id: self.tenant_id,
            digest,
            at,
            resume_after: None,
            objects_deleted: 0,
            bytes_deleted: 0,
            uploads_aborted: 0,
            failure: None,
        }
    }
}

impl Sweep {
    /// Goes on past what may not be deleted. Fails if the backend took none of the group.
    async fn remove_all(&mut self, scan: &Scan<'_>, items: Vec<Item>) -> Result<(), Failure> {
        let mut outages = Vec::new();
        let count = items.len();
        let removals = stream::iter(items).map(|item| async move { (remove(scan, &item).await, item) });
        for (outcome, item) in removals.buffer_unordered(DELETIONS_AT_ONCE).collect::<Vec<_>>().await {
            match (outcome, &item) {
                (Ok(false), _) => {}
                (Ok(true), Item::Upload(_)) => self.uploads_aborted += 1,
                (Ok(true), Item::Object(object)) => {
                    self.objects_deleted += 1;
                    self.bytes_deleted = self.bytes_deleted.saturating_add(object.size);
                }
                (Err(failure), _) => {
                    let failure = failure.during(format_args!("Deleting {:?}", item.key()));
                    outages.extend(failure.passing.then(|| failure.clone()));
                    self.failure.get_or_insert(failure);
                }
            }
        }
        if outages.len() == count { outages.pop().map_or(Ok(()), Err) } else { Ok(()) }
    }
}

/// False if it has gone, or been written again, since the listing.
pub(super) async fn remove(scan: &Scan<'_>, item: &Item) -> Result<bool, Failure> {
    let Scan { session, bucket, .. } = scan;
    let outcome = match item {
        Item::Upload(upload) => session.abort_upload(bucket, upload).await,
        Item::Object(object) => {
            // A listing, unlike a HEAD, needs no right to read, and no customer key.
            let query = ListQuery { prefix: &object.key, limit: 1, ..Default::default() };
            let current = session.list(bucket, query).await?.objects.pop();
            if current.is_none_or(|now| (&now.key, now.modified) != (&object.key, object.modified)) {
                return Ok(false);
            }
            session.delete_listed(bucket, object).await
        }
    };
    match outcome {
        Err(error) if ["NoSuchKey", "NoSuchUpload", "PreconditionFailed"].contains(&error.code()) => {
            Ok(false)
        }
        outcome => Ok(outcome.map(|()| true)?),
    }
}
