//! Rules, the volume in which they hold, and as whom they are carried out.

use std::sync::Arc;

use postern_policy::{
    Action, Ask, Audience, Bucket, Mandate, Principal, RetentionRule, TenantId, User, Volume, VolumeState,
    authorize,
};
use postern_storage::{
    catalog::{Directory, RuleSet, VolumeRules},
    control::StoreError,
};

use super::operator;
use crate::{ControlPlane, plane::JOB_ORIGIN};

pub struct Duty {
    /// That of its latest sweep.
    pub id: String,
    pub tenant_id: Option<TenantId>,
    pub volume: Arc<Volume>,
    /// `None` for the operator's default.
    pub mandate: Option<Mandate>,
    pub rules: Vec<RetentionRule>,
}

/// Who carries a duty out now, and through which bucket.
pub(super) struct Agent {
    pub principal: Principal,
    pub bucket: Arc<Bucket>,
}

impl Duty {
    pub fn own(volume: Arc<Volume>, index: usize, RuleSet { mandate, rules }: RuleSet) -> Self {
        let id = if index == 0 { volume.id.to_string() } else { format!("{}/{index}", volume.id) };
        Self { id, tenant_id: volume.tenant_id, volume, mandate: Some(mandate), rules }
    }

    pub fn by_default(volume: Arc<Volume>, rule: RetentionRule) -> Self {
        Self {
            id: volume.id.to_string(),
            tenant_id: volume.tenant_id,
            volume,
            mandate: None,
            rules: vec![rule],
        }
    }

    /// The prefixes that it must leave alone; `None` if it no longer holds.
    pub(super) async fn spared(&self, plane: &ControlPlane) -> Result<Option<Vec<String>>, StoreError> {
        let volume = plane.directory().volume(self.volume.id).filter(|it| it.state == VolumeState::Open);
        let Some(volume) = volume else { return Ok(None) };
        let stored = plane.records().get::<VolumeRules>(&volume.id.to_string()).await?;
        let is_ours = |set: &RuleSet| Some(&set.mandate) == self.mandate.as_ref() && set.rules == self.rules;
        Ok(match stored {
            Some(stored) => stored.record.sets.iter().any(is_ours).then(Vec::new),
            None if self.mandate.is_some() => None,
            None => operator::default_in(plane, &volume).await?.map(|default| default.spared),
        })
    }

    /// `None` once the rules' author has no say over the volume any more.
    pub(super) fn agent(&self, plane: &ControlPlane) -> Option<Agent> {
        let directory = plane.directory();
        let volume = directory.volume(self.volume.id)?;
        let Some(mandate) = &self.mandate else { return Some(default_agent(plane, &volume)) };
        let assumer = mandate.assumer_id.and_then(|id| directory.user(id));
        let stands = |user: &Arc<User>| {
            mandate.stands(user, assumer.as_deref())
                && (!volume.is_shared() || mandate.is_administrators(user))
        };
        let user = match directory.user(mandate.user_id) {
            Some(user) => Some(user).filter(stands),
            None => (volume.owner_id == Some(mandate.user_id)).then(|| Arc::new(volume.custodian())),
        }?;
        let bucket = view_of(directory, &volume, &user)?;
        let key = mandate.key_id.as_ref().and_then(|id| directory.key(id.as_str()));
        Some(Agent { principal: mandate.principal(user, key.as_deref(), assumer.as_deref()), bucket })
    }
}

/// A bucket that shows the user this volume; failing that, the volume itself if it is theirs or their tenant's.
fn view_of(directory: &Directory, volume: &Volume, user: &User) -> Option<Arc<Bucket>> {
    let buckets = directory.buckets_on(volume);
    let shows = |bucket: &&Arc<Bucket>| {
        bucket.audience.includes(user)
            && directory.volume_for(bucket, user).is_some_and(|it| it.id == volume.id)
    };
    let is_theirs = match volume.owner_id {
        Some(owner) => owner == user.id,
        None => buckets.is_empty() && volume.tenant_id.is_none_or(|tenant| tenant == user.tenant_id),
    };
    let whole = || is_theirs.then(|| Arc::new(volume.as_bucket(Audience::User(user.id))));
    buckets.iter().find(shows).cloned().or_else(whole)
}

/// The default has no author, so it acts as the longest-standing user who may delete there, if any may.
fn default_agent(plane: &ControlPlane, volume: &Volume) -> Agent {
    let directory = plane.directory();
    let users = match (volume.owner_id, volume.tenant_id) {
        (Some(owner), _) => Vec::from_iter(directory.user(owner)),
        (None, tenant) => tenant.map(|tenant| directory.users_in(tenant)).unwrap_or_default(),
    };
    let agent = |user: Arc<User>| {
        Some(Agent { bucket: view_of(directory, volume, &user)?, principal: Principal::user(user) })
    };
    let may_sweep = |Agent { principal, bucket }: &Agent| {
        let ask = |action| Ask::new(action, JOB_ORIGIN, plane.settings.clock.now());
        [
            Ask { prefix: Some(""), ..ask(Action::ListBucket) },
            Ask { key: Some("*"), ..ask(Action::DeleteObject) },
        ]
        .iter()
        .all(|ask| authorize(principal, bucket, ask).is_ok())
    };
    let rank = |agent: &Agent| (!may_sweep(agent), agent.principal.user.created_at, agent.principal.user.id);
    users.into_iter().filter_map(agent).min_by_key(rank).unwrap_or_else(|| Agent {
        principal: Principal::user(Arc::new(volume.custodian())),
        bucket: Arc::new(volume.as_bucket(Audience::Everyone)),
    })
}
