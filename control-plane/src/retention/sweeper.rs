//! Goes round every bucket that has rules, or that the operator's default covers.

use std::sync::Arc;

use futures::{StreamExt, TryStreamExt, stream};
use postern_gateway::Retention;
use postern_policy::{Action, Ask, Audience, Bucket, Principal, Tenant, User, authorize};
use postern_storage::control::{Batch, Lease, Record, Records, StoreError, Stored};

use super::{default_rule, sweep::Duty};
use crate::{ControlPlane, jobs::JOB_ORIGIN};

const BUCKETS_AT_ONCE: usize = 4;
const PAGE: usize = 64;

pub async fn sweep_forever(plane: &ControlPlane) {
    loop {
        if let Err(error) = round(plane).await {
            tracing::warn!(%error, "retention rules were not read");
        }
        tokio::time::sleep(plane.settings.retention.interval).await;
    }
}

/// One node at a time makes a round.
pub(super) async fn round(plane: &ControlPlane) -> Result<(), StoreError> {
    let has_default = plane.settings.retention.default_rule().is_some();
    if !has_default && plane.records().page::<Retention>("", "", 1).await?.is_empty() {
        return Ok(());
    }
    let work = async {
        sweep_own_rules(plane).await?;
        if has_default { sweep_by_default(plane).await } else { Ok(()) }
    };
    Lease::new(plane.records().clone(), "retention").run(Box::pin(work)).await?.unwrap_or(Ok(()))
}

async fn sweep_own_rules(plane: &ControlPlane) -> Result<(), StoreError> {
    let mut after = String::new();
    loop {
        let page = plane.records().page::<Retention>("", &after, PAGE).await?;
        let Some(last) = page.last() else { return Ok(()) };
        after = last.record.id();
        let page = stream::iter(page).map(Ok);
        page.try_for_each_concurrent(BUCKETS_AT_ONCE, |stored| apply_own_rules(plane, stored)).await?;
    }
}

async fn apply_own_rules(plane: &ControlPlane, stored: Stored<Retention>) -> Result<(), StoreError> {
    let retention = &stored.record;
    if is_orphan(plane.records(), retention).await? {
        let mut batch = Batch::new();
        batch.delete::<Retention>(&retention.id());
        return plane.records().commit(batch).await.map(drop);
    }
    let Some(bucket) = plane.directory().bucket(retention.bucket_id) else { return Ok(()) };
    let author = plane.directory().user(retention.author);
    let actor = author.filter(|author| bucket.sharers_with(author) == retention.sharers);
    let (id, tenant_id) = (retention.id(), retention.tenant());
    Duty { id, tenant_id, bucket, actor, rules: stored.record.rules }.sweep_if_due(plane).await
}

/// The store is asked, because this node may not have heard of a new bucket or tenant yet.
async fn is_orphan(records: &Records, retention: &Retention) -> Result<bool, StoreError> {
    if let Audience::Tenant(tenant) = retention.sharers
        && records.get::<Tenant>(&tenant.to_string()).await?.is_none()
    {
        return Ok(true);
    }
    Ok(records.get::<Bucket>(&retention.bucket_id.to_string()).await?.is_none())
}

async fn sweep_by_default(plane: &ControlPlane) -> Result<(), StoreError> {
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
    let parts = stream::iter(parts).map(Ok);
    parts
        .try_for_each_concurrent(BUCKETS_AT_ONCE, |(bucket, sharers)| apply_default(plane, bucket, sharers))
        .await
}

async fn apply_default(
    plane: &ControlPlane,
    bucket: Arc<Bucket>,
    sharers: Audience,
) -> Result<(), StoreError> {
    let id = Retention::id_of(bucket.id, sharers);
    let Some(actor) = default_actor(plane, &bucket, sharers) else { return Ok(()) };
    if plane.records().get::<Retention>(&id).await?.is_some() {
        return Ok(());
    }
    let Some(rule) = default_rule(plane, &bucket, &actor).await? else { return Ok(()) };
    let tenant_id = Some(actor.tenant_id);
    Duty { id, tenant_id, bucket, actor: Some(actor), rules: vec![rule] }.sweep_if_due(plane).await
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
