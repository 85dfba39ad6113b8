//! Rules, the volume in which they hold, and as whom they are carried out.

use std::sync::Arc;

use postern_policy::{
    Action, Ask, Audience, Bucket, Mandate, Principal, RetentionRule, Status, TenantId, User, Volume,
    VolumeState, authorize,
};
use postern_storage::{
    catalog::{Directory, Edit, RuleSet, VolumeRules},
    control::{StoreError, Stored},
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
    outlives_author: bool,
    pub rules: Vec<RetentionRule>,
}

/// Who carries a duty out now, and through which bucket.
pub(super) struct Agent {
    pub principal: Principal,
    pub bucket: Arc<Bucket>,
}

impl Duty {
    pub fn own(volume: Arc<Volume>, index: usize, set: RuleSet) -> Self {
        let RuleSet { mandate, outlives_author, rules } = set;
        let id = if index == 0 { volume.id.to_string() } else { format!("{}/{index}", volume.id) };
        Self { id, tenant_id: volume.tenant_id, volume, mandate: Some(mandate), outlives_author, rules }
    }

    pub fn by_default(volume: Arc<Volume>, rule: RetentionRule) -> Self {
        Self {
            id: volume.id.to_string(),
            tenant_id: volume.tenant_id,
            volume,
            mandate: None,
            outlives_author: false,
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
        let (user, bucket) = match directory.user(mandate.user_id) {
            Some(user) => (user.clone(), say_of(directory, &volume, mandate, &user)?),
            None => {
                let user = Arc::new(volume.custodian());
                let goes_on = self.outlives_author
                    && user.id == mandate.user_id
                    && mandate.is_still_trusted(&user, assumer.as_deref());
                goes_on.then(|| (user, Arc::new(volume.as_bucket(Audience::Everyone))))?
            }
        };
        let key = mandate.key_id.as_ref().and_then(|id| directory.key(id.as_str()));
        Some(Agent { principal: mandate.principal(user, key.as_deref(), assumer.as_deref()), bucket })
    }
}

/// The rules of a user's own volumes, read before the change that deletes the user.
pub struct Bequest(Vec<Stored<VolumeRules>>);

impl Bequest {
    pub async fn read(plane: &ControlPlane, user: &User) -> Result<Self, StoreError> {
        let mut rules = Vec::new();
        for volume in plane.directory().volumes_of(user).iter().filter(|volume| is_private(volume)) {
            rules.extend(plane.records().get(&volume.id.to_string()).await?);
        }
        Ok(Self(rules))
    }

    /// Lets those that are in force go on. Any that wait would otherwise have nobody left to wait for.
    pub fn leave(&self, directory: &Directory, edit: &mut Edit, user: &User) {
        for mut stored in self.0.iter().filter(|_| user.status == Status::Active).cloned() {
            let Some(volume) = directory.volume(stored.record.volume_id) else { continue };
            for set in stored.record.sets.iter_mut().filter(|set| set.mandate.user_id == user.id) {
                set.outlives_author = say_of(directory, &volume, &set.mandate, user).is_some();
            }
            edit.batch().update(&stored);
        }
    }
}

/// The bucket through which the rules' author has their say over the volume, if they still have it.
fn say_of(directory: &Directory, volume: &Volume, mandate: &Mandate, author: &User) -> Option<Arc<Bucket>> {
    let assumer = mandate.assumer_id.and_then(|id| directory.user(id));
    if !mandate.stands(author, assumer.as_deref())
        || (volume.is_shared() && !mandate.is_administrators(author))
    {
        return None;
    }
    // A place that an administrator chose may hold others' files, and is lent only as long as its bucket.
    let is_own = volume.owner_id == Some(author.id) && (is_private(volume) || directory.is_claim(volume));
    bucket_for(directory, volume, author).or_else(|| is_own.then(|| whole(volume, author)))
}

/// A managed volume or a folder, whose place was made for its owner.
fn is_private(volume: &Volume) -> bool {
    !volume.shared && (volume.managed || volume.parent.is_some())
}

fn bucket_for(directory: &Directory, volume: &Volume, user: &User) -> Option<Arc<Bucket>> {
    directory.buckets_on(volume).into_iter().find(|bucket| {
        bucket.audience.includes(user)
            && directory.volume_for(bucket, user).is_some_and(|it| it.id == volume.id)
    })
}

fn whole(volume: &Volume, user: &User) -> Arc<Bucket> {
    Arc::new(volume.as_bucket(Audience::User(user.id)))
}

/// The default has no author, so it acts as the longest-standing user who may delete there, if any may.
fn default_agent(plane: &ControlPlane, volume: &Volume) -> Agent {
    let directory = plane.directory();
    let users = match (volume.owner_id, volume.tenant_id) {
        (Some(owner), _) => Vec::from_iter(directory.user(owner)),
        (None, tenant) => tenant.map(|tenant| directory.users_in(tenant)).unwrap_or_default(),
    };
    let is_unshown = directory.buckets_on(volume).is_empty();
    let agent = |user: Arc<User>| {
        let bucket = if is_unshown { whole(volume, &user) } else { bucket_for(directory, volume, &user)? };
        Some(Agent { bucket, principal: Principal::user(user) })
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
