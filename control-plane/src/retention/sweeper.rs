//! Lists the duties: every bucket that has rules, or that the operator's default covers.

use std::sync::Arc;

use postern_gateway::Retention;
use postern_policy::{Action, Ask, Audience, Bucket, ChangePermit, Principal, Tenant, User, authorize};
use postern_storage::control::{Batch, Record, RecordReader, StoreError, Stored};

use super::{default_rule, sweep::Duty};
use crate::{ControlPlane, plane::JOB_ORIGIN};

pub(super) async fn duties(plane: &ControlPlane) -> Result<Vec<Duty>, StoreError> {
    let mut duties = Vec::new();
    for stored in plane.records().all::<Retention>("").await? {
        duties.extend(own_duty(plane, stored).await?);
    }
    if plane.settings.retention.default_rule().is_some() {
        for (bucket, sharers) in managed_parts(plane) {
            duties.extend(default_duty(plane, bucket, sharers).await?);
        }
    }
    Ok(duties)
}

async fn own_duty(plane: &ControlPlane, stored: Stored<Retention>) -> Result<Option<Duty>, StoreError> {
    let retention = &stored.record;
    if is_orphan(plane.records(), retention).await? {
        let mut batch = Batch::new();
        batch.delete::<Retention>(&retention.id());
        return plane.records_for(&ChangePermit::OWN_WORK).commit(batch).await.map(|_| None);
    }
    let Some(bucket) = plane.directory().bucket(retention.bucket_id) else { return Ok(None) };
    let author = plane.directory().user(retention.author);
    let actor = author.filter(|author| bucket.sharers_with(author) == retention.sharers);
    let (id, tenant_id) = (retention.id(), retention.tenant());
    Ok(Some(Duty { id, tenant_id, bucket, actor, rules: stored.record.rules }))
}

/// The store is asked, because this node may not have heard of a new bucket or tenant yet.
async fn is_orphan(records: &RecordReader, retention: &Retention) -> Result<bool, StoreError> {
    if let Audience::Tenant(tenant) = retention.sharers
        && records.get::<Tenant>(&tenant.to_string()).await?.is_none()
    {
        return Ok(true);
    }
    Ok(records.get::<Bucket>(&retention.bucket_id.to_string()).await?.is_none())
}

fn managed_parts(plane: &ControlPlane) -> Vec<(Arc<Bucket>, Audience)> {
    let directory = plane.directory();
    let mut parts = Vec::new();
    for bucket in directory.buckets().into_iter().filter(|bucket| bucket.managed) {
        let sharers = match bucket.audience {
            Audience::Everyone => {
                directory.tenants().iter().map(|tenant| Audience::Tenant(tenant.id)).collect()
            }
            audience => vec![audience],
        };
        parts.extend(sharers.into_iter().map(|sharers| (bucket.clone(), sharers)));
    }
    parts
}

async fn default_duty(
    plane: &ControlPlane,
    bucket: Arc<Bucket>,
    sharers: Audience,
) -> Result<Option<Duty>, StoreError> {
    let id = Retention::id_of(bucket.id, sharers);
    let Some(actor) = default_actor(plane, &bucket, sharers) else { return Ok(None) };
    if plane.records().get::<Retention>(&id).await?.is_some() {
        return Ok(None);
    }
    let Some(rule) = default_rule(plane, &bucket, &actor).await? else { return Ok(None) };
    let tenant_id = Some(actor.tenant_id);
    Ok(Some(Duty { id, tenant_id, bucket, actor: Some(actor), rules: vec![rule] }))
}

/// The default has no author, so it acts as the longest-standing user who may delete there, if any may.
fn default_actor(plane: &ControlPlane, bucket: &Arc<Bucket>, sharers: Audience) -> Option<Arc<User>> {
    let users = match sharers {
        Audience::User(user) => Vec::from_iter(plane.directory().user(user)),
        Audience::Tenant(tenant) => plane.directory().users_in(tenant),
        Audience::Everyone => Vec::new(),
    };
    let may_sweep = |user: &Arc<User>| {
        let ask = |action| Ask::new(action, JOB_ORIGIN, plane.settings.clock.now());
        [
            Ask { prefix: Some(""), ..ask(Action::ListBucket) },
            Ask { key: Some("*"), ..ask(Action::DeleteObject) },
        ]
        .iter()
        .all(|ask| authorize(&Principal::user(user.clone()), bucket, ask).is_ok())
    };
    users.into_iter().min_by_key(|user| (!may_sweep(user), user.created_at, user.id))
}
