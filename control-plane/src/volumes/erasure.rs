//! Erasing a volume: the task, and the record of what went and what could not.

use std::sync::Arc;

use postern_policy::{TenantId, Volume, VolumeId, VolumeState};
use postern_storage::{
    audit::{Category, Event, Outcome, RequestId},
    catalog::{Directory, Edit},
    control::StoreError,
};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::{
    extent::{self, Cause, Extent, UsersPlace},
    purge::{Contents, Walk},
};
use crate::{
    ControlPlane,
    api::{Problem, Reply},
    failure::Failure,
    tasks::{Context, Kind},
};

/// Deleting under a listing can make it skip entries, so a volume is walked until a walk deletes nothing.
const MAX_WALKS: usize = 8;
const MAX_NAMED_VOLUMES: usize = 100;
const MAX_NAMED_KEYS: usize = 20;

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct VolumeErasure {
    volume_id: VolumeId,
    tenant_id: Option<TenantId>,
}

/// What could not go. With the task's counters it makes the closing record.
#[derive(Default, Serialize, Deserialize)]
pub(super) struct Remains {
    count: u64,
    named: Vec<Kept>,
    /// Their volumes go with their users, before the operator's volumes around them are erased.
    pub users_places: Vec<UsersPlace>,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct Kept {
    volume_id: VolumeId,
    name: String,
    cause: Cause,
    /// Counted only where the backend refused.
    #[serde(flatten)]
    contents: Contents,
    keys: Vec<String>,
    reason: Option<String>,
}

/// One attempt at an erasure.
pub(super) struct Eraser<'a> {
    pub plane: &'a ControlPlane,
    pub context: &'a Context,
    pub remains: Remains,
}

impl VolumeErasure {
    /// From this commit on no bucket can come to show the volume.
    pub(super) fn begin(directory: &Directory, edit: &mut Edit, volume: &Arc<Volume>) -> Reply<Self> {
        check_unshown(directory, volume)?;
        for part in directory.stored_folders(volume).iter().chain([volume]) {
            edit.put(Volume { state: VolumeState::Erasing, ..Volume::clone(part) });
        }
        Ok(Self { volume_id: volume.id, tenant_id: volume.tenant_id })
    }
}

/// A wider bucket shows the volume's objects as much as one of its own does.
pub(super) fn check_unshown(directory: &Directory, volume: &Volume) -> Reply<()> {
    let mut wider = extent::protectors(directory, volume);
    wider.retain(|other| !volume.shared && volume.prefix.as_str().starts_with(other.prefix.as_str()));
    let mut buckets =
        [volume].into_iter().chain(wider.iter().map(AsRef::as_ref)).flat_map(|it| directory.buckets_on(it));
    buckets.next().map_or(Ok(()), |bucket| Err(in_use(&bucket)))
}

pub(super) fn in_use(bucket: &postern_policy::Bucket) -> Problem {
    let detail = format!("the bucket {} ({}) shows this volume; remove it first", bucket.name, bucket.id);
    Problem::conflict("volumeInUse", detail)
}

impl Kind for VolumeErasure {
    const NAME: &'static str = "volumeErasure";

    async fn run(self, plane: &ControlPlane, context: &Context) -> Result<Value, Failure> {
        let mut eraser = Eraser::start(plane, context).await?;
        let volume = plane.directory().volume(self.volume_id).filter(|it| it.state == VolumeState::Erasing);
        if let Some(volume) = volume {
            eraser.erase_all(plane.directory().parts_of(&volume), |cause| cause == Cause::Refused).await?;
            if volume.has_folders() {
                eraser.change(|directory, edit| edit.forget_parent(directory, &volume)).await?;
            }
        }
        self.tenant_id.inspect(|tenant| plane.gateway.usage().doubt(*tenant));
        eraser.close(self.tenant_id, &format!("volume {}", self.volume_id)).await
    }
}

impl<'a> Eraser<'a> {
    pub async fn start(plane: &'a ControlPlane, context: &'a Context) -> Result<Self, Failure> {
        let eraser = Self { plane, context, remains: context.state()? };
        // A node can find the task before it has heard of the change that queued it. This catches up.
        eraser.change(|_, _| ()).await?;
        Ok(eraser)
    }

    /// Erases each volume that it can, and only then fails for those whose backend is away. `stays` says
    /// whether a volume that keeps objects for some cause stays on the list.
    pub async fn erase_all(
        &mut self,
        volumes: Vec<Arc<Volume>>,
        stays: fn(Cause) -> bool,
    ) -> Result<(), Failure> {
        let mut outages = Vec::<(_, Failure)>::new();
        for volume in volumes {
            let current = self.plane.directory().volume(volume.id);
            if current.is_none_or(|it| it.state != VolumeState::Erasing)
                || outages.iter().any(|(connection, _)| *connection == volume.connection_id)
            {
                continue;
            }
            match self.empty(&volume).await {
                Ok(kept) => self.settle(&volume, kept, stays).await?,
                Err(failure) if self.context.stop().is_cancelled() => return Err(failure),
                Err(failure) => {
                    let failure = failure.during(format_args!("Erasing the volume {}", volume.id));
                    outages.push((volume.connection_id, failure));
                }
            }
        }
        outages.pop().map_or(Ok(()), |(_, failure)| Err(failure))
    }

    pub async fn change(&self, mut plan: impl FnMut(&Directory, &mut Edit) + Send) -> Result<(), StoreError> {
        let change = self.plane.catalog.change(|directory, edit| {
            plan(directory, edit);
            Ok(())
        });
        change.await
    }

    pub fn keep(&mut self, kept: Kept) {
        if self.remains.named.iter().all(|named| named.volume_id != kept.volume_id) {
            self.remains.count += 1;
            self.remains.named.extend((self.remains.named.len() < MAX_NAMED_VOLUMES).then_some(kept));
        }
    }

    /// Writes the closing record, and gives it as the task's result.
    pub async fn close(self, tenant_id: Option<TenantId>, subject: &str) -> Result<Value, Failure> {
        let counts = ["users", "keys", "volumes", "objects", "bytes", "uploads"];
        let counts = counts.map(|name| (name, self.context.count(name)));
        let Remains { count, named, .. } = self.remains;
        let went = counts.map(|(name, count)| format!("{name}={count}")).join(" ");
        let mut detail =
            format!("{subject}; task {}; erased {went}; volumes kept={count}", self.context.id().0);
        for Kept { volume_id, cause, contents, .. } in named.iter().take(10) {
            detail += &format!("; {volume_id} {cause:?}");
            if *cause == Cause::Refused {
                detail += &format!(" objects={} bytes={}", contents.objects, contents.bytes);
            }
        }
        let event = Event::new(RequestId::generate(), Category::Admin, "FinishErasure", Outcome::Ok);
        let ticket = self.plane.audit.admit().await.map_err(Failure::internal)?;
        let receipt = ticket.record(&Event { tenant_id, detail: &detail, ..event });
        receipt.durable().await.map_err(Failure::internal)?;
        let erased: Value = counts.into_iter().collect();
        Ok(json!({"erased": erased, "keptVolumes": count, "kept": named}))
    }

    async fn settle(
        &mut self,
        volume: &Volume,
        kept: Option<Kept>,
        stays: fn(Cause) -> bool,
    ) -> Result<(), Failure> {
        let stays = kept.as_ref().is_some_and(|kept| stays(kept.cause));
        match kept {
            Some(kept) => self.keep(kept),
            None => self.context.add("volumes", (!volume.is_area()).into()),
        }
        let settling = self.change(|directory, edit| {
            let Some(current) = directory.volume(volume.id) else { return };
            if stays {
                edit.put(Volume { state: VolumeState::Open, ..Volume::clone(&current) });
            } else {
                edit.forget_volume(&current);
            }
        });
        settling.await?;
        self.context.save(&self.remains).await
    }

    /// Gives what stays.
    async fn empty(&self, volume: &Volume) -> Result<Option<Kept>, Failure> {
        let is_doomed = |other: &Volume| other.state == VolumeState::Erasing;
        let spared = match extent::of(self.plane.directory(), volume, is_doomed, &self.remains.users_places) {
            Extent::AllBut(spared) => spared,
            Extent::Nothing(cause) => return Ok(Some(Kept::new(volume, cause))),
        };
        for _ in 0..MAX_WALKS {
            let mut kept = Kept::new(volume, Cause::Refused);
            match self.walk(Walk::new(self.plane, volume, spared.clone(), "erasure"), &mut kept).await {
                Ok(0) => return Ok(kept.reason.is_some().then_some(kept)),
                Ok(_) => {}
                Err(failure) if failure.passing => return Err(failure),
                Err(failure) => return Ok(Some(Kept { reason: Some(failure.message), ..kept })),
            }
        }
        let reason = "The backend still lists what it says it has deleted.".to_owned();
        Ok(Some(Kept { reason: Some(reason), ..Kept::new(volume, Cause::Refused) }))
    }

    /// Gives how many entries went. A page is deleted after the next is listed, whose marker is in it.
    async fn walk(&self, mut walk: Walk, kept: &mut Kept) -> Result<usize, Failure> {
        let (mut ahead, mut gone) = (walk.next().await?, 0);
        while let Some(page) = ahead {
            ahead = walk.next().await?;
            let purged = walk.purge(page).await?;
            let Contents { objects, bytes, uploads } = purged.gone;
            for (counter, amount) in [("objects", objects), ("bytes", bytes), ("uploads", uploads)] {
                self.context.add(counter, amount);
            }
            (gone, kept.contents) = (gone + purged.entries_gone, kept.contents.and(purged.left));
            for (key, reason) in purged.refusals {
                kept.keys.extend((kept.keys.len() < MAX_NAMED_KEYS).then_some(key));
                kept.reason.get_or_insert(reason);
            }
            if purged.entries_gone > 0 || self.context.stop().is_cancelled() {
                self.context.save(&self.remains).await?;
            }
        }
        Ok(gone)
    }
}

impl Kept {
    pub fn new(volume: &Volume, cause: Cause) -> Self {
        let (name, contents) = (volume.name.to_string(), Contents::default());
        Self { volume_id: volume.id, name, cause, contents, keys: Vec::new(), reason: None }
    }
}
