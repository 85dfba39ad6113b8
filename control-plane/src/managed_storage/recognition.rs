//! Finds out whether the settings name the storage on record, and which volumes have files there if not.

use std::{collections::HashSet, sync::Arc, time::Duration};

use chrono::Utc;
use futures::{StreamExt, future::OptionFuture, stream};
use postern_policy::{Connection, ConnectionId, Overlap, Target, Tenant, Volume, VolumeId};
use postern_storage::audit::Filter;
use tokio::time::{Instant, timeout_at};

use super::{EMBEDDED, FormerStorage, StorageError, is_embedded, label, managed};
use crate::ControlPlane;

const RECENT_RECORDS: usize = 1000;
const AT_ONCE: usize = 16;
/// Volumes that have not been looked into by then are taken to hold files.
const PATIENCE: Duration = Duration::from_secs(30);

pub(super) enum Finding {
    Same,
    /// The same storage under another host name.
    Renamed,
    /// Other storage, to which the operator has taken the objects.
    Moved,
    Other {
        old: Box<Connection>,
        staying: HashSet<VolumeId>,
        /// Whether it must stay in reach: for those volumes, or for tenants' files that none records.
        is_kept: bool,
    },
}

pub(super) async fn find(plane: &ControlPlane, former: &FormerStorage) -> Result<Finding, StorageError> {
    let (directory, new) = (plane.directory(), managed(plane.directory())?);
    let recorded = directory.managed_storage();
    let old = match &recorded {
        Some(storage) => storage.connection.clone(),
        // Format 1 kept no record, so only the audit log and the embedded store tell of earlier settings.
        None if former.has_embedded_store && !last_served_a_real_bucket(plane).await? => {
            Connection::managed(Target::Embedded, false, Utc::now())
        }
        None => return Ok(Finding::Same),
    };
    if old.location() == new.location() {
        return Ok(Finding::Same);
    }
    let mut volumes = directory.stored_volumes_on(ConnectionId::MANAGED);
    volumes.retain(|volume| volume.parent.is_none_or(|parent| directory.volume(parent).is_none()));
    let survey = Survey { plane, volumes };
    let other = async |staying: HashSet<_>| {
        let is_kept = !staying.is_empty() || Survey::of_areas(plane).has_any_in(&old).await;
        Ok(Finding::Other { old: Box::new(old.clone()), staying, is_kept })
    };
    // In a cluster, `postern migrate` has had the operator confirm that embedded objects stay behind.
    if former.has_moved(&old) || (is_embedded(&old) && !former.has_embedded_store) {
        return Ok(Finding::Moved);
    }
    if former.keeps(&old) || survey.volumes.is_empty() {
        return other(survey.volumes.iter().map(|volume| volume.id).collect()).await;
    }
    let Some(recorded) = &recorded else { return other(survey.only_in(&old, &new).await?).await };
    let has_same_bucket = old.remote().zip(new.remote()).is_some_and(|(old, new)| old.bucket == new.bucket);
    let is_known_name = recorded.names.contains(&new.location());
    let renamed = || Ok(if is_known_name { Finding::Same } else { Finding::Renamed });
    if let Err(failure) = plane.gateway.probe_listing(&old, "").await {
        return if is_known_name || (has_same_bucket && survey.has_any_in(&new).await) {
            renamed()
        } else if recorded.is_used {
            Err(undecided(&old, &format!("Postern cannot reach it ({failure})")))
        } else {
            other(HashSet::new()).await
        };
    }
    if has_same_bucket {
        match plane.gateway.is_same_storage(&new, &old).await {
            Ok(true) => return renamed(),
            Ok(false) => {}
            Err(_) if is_known_name => return renamed(),
            Err(failure) => {
                return Err(undecided(&old, &format!("the new one cannot be tested ({failure})")));
            }
        }
    }
    // A node that still runs may write to a volume just after it was found empty.
    let database = plane.catalog.records().store().database();
    let peers = OptionFuture::from(database.map(|it| it.running_nodes())).await.transpose()?.unwrap_or(0);
    let empty = if peers == 0 { survey.empty_in(&old).await } else { HashSet::new() };
    other(survey.all_but(&empty)).await
}

/// By the newest record of a request that went to the managed connection.
async fn last_served_a_real_bucket(plane: &ControlPlane) -> Result<bool, StorageError> {
    let records = plane.audit.query(Filter::default(), None, RECENT_RECORDS).await;
    let records = records.map_err(|error| StorageError::Refused(error.to_string()))?.records;
    let managed = records.into_iter().filter(|record| record.connection_id == Some(ConnectionId::MANAGED));
    Ok(managed.filter_map(|record| record.endpoint).next().is_some_and(|endpoint| endpoint != EMBEDDED))
}

/// The connections, other than the managed one, that reach the real bucket of `managed` under any name.
pub(super) async fn twins(plane: &ControlPlane, managed: &Connection) -> Vec<Arc<Connection>> {
    let bucket = |connection: &Connection| connection.remote().map(|remote| remote.bucket.clone());
    let mut namesakes = plane.directory().connections();
    namesakes.retain(|other| other.id != ConnectionId::MANAGED && bucket(other) == bucket(managed));
    let (mut twins, others): (Vec<_>, Vec<_>) =
        namesakes.into_iter().partition(|other| other.location() == managed.location());
    let tests = stream::iter(others).map(|other| async move {
        plane.gateway.is_same_storage(managed, &other).await.unwrap_or(false).then_some(other)
    });
    let tests = tests.buffer_unordered(AT_ONCE).take_until(tokio::time::sleep(PATIENCE));
    twins.extend(tests.collect::<Vec<_>>().await.into_iter().flatten());
    twins
}

fn undecided(old: &Connection, reason: &str) -> StorageError {
    let place = label(old);
    StorageError::Refused(format!(
        "the settings name other managed storage than {place}, which has volumes, and {reason}; correct \
         POSTERN_MANAGED_*, or set POSTERN_MANAGED_KEEP={place} to leave the volumes there, or \
         POSTERN_MANAGED_MOVED_FROM={place} if their objects are in the new storage"
    ))
}

/// The volumes on the managed connection, without the folders of others.
struct Survey<'a> {
    plane: &'a ControlPlane,
    volumes: Vec<Arc<Volume>>,
}

impl<'a> Survey<'a> {
    fn of_areas(plane: &'a ControlPlane) -> Self {
        let area =
            |tenant: &Arc<Tenant>| Arc::new(Volume::area(tenant.id, ConnectionId::MANAGED, Utc::now()));
        Self { plane, volumes: plane.directory().tenants().iter().map(area).collect() }
    }

    /// The volumes with files in `old` and none in `new`.
    async fn only_in(&self, old: &Connection, new: &Connection) -> Result<HashSet<VolumeId>, StorageError> {
        let mut following = self.empty_in(old).await;
        for volume in &self.volumes {
            let failed = |error: postern_gateway::Error| {
                undecided(old, &format!("the new one cannot be listed ({})", error.message()))
            };
            if !following.contains(&volume.id) && self.holds_anything(new, volume).await.map_err(failed)? {
                following.insert(volume.id);
            }
        }
        Ok(self.all_but(&following))
    }

    /// A tenant's id is random, so objects under one show the storage to be this installation's.
    async fn has_any_in(&self, connection: &Connection) -> bool {
        let answers = self.ask(connection).await;
        let is_telling = |volume: &Volume| volume.managed || volume.has_folders() || volume.is_area();
        answers.iter().any(|(volume, holds)| is_telling(volume) && *holds == Some(true))
    }

    async fn empty_in(&self, connection: &Connection) -> HashSet<VolumeId> {
        let answers = self.ask(connection).await.into_iter();
        answers.filter(|(_, holds)| *holds == Some(false)).map(|(volume, _)| volume.id).collect()
    }

    /// Volumes that share keys stay together.
    fn all_but(&self, following: &HashSet<VolumeId>) -> HashSet<VolumeId> {
        let (leaving, staying): (Vec<_>, Vec<_>) =
            self.volumes.iter().partition(|it| following.contains(&it.id));
        let placed: Vec<_> = staying.iter().copied().filter(|volume| !volume.is_at_home()).collect();
        let is_tied = |volume: &&Arc<Volume>| {
            let others = if volume.is_at_home() { &placed } else { &staying };
            others.iter().any(|other| volume.prefix.overlap(&other.prefix) != Overlap::None)
        };
        leaving.into_iter().filter(is_tied).chain(staying.iter().copied()).map(|volume| volume.id).collect()
    }

    async fn ask(&self, connection: &Connection) -> Vec<(Arc<Volume>, Option<bool>)> {
        let deadline = Instant::now() + PATIENCE;
        let questions = stream::iter(self.volumes.clone()).map(|volume| async move {
            let answer = timeout_at(deadline, self.holds_anything(connection, &volume)).await;
            (volume, answer.ok().and_then(Result::ok))
        });
        questions.buffer_unordered(AT_ONCE).take_until(tokio::time::sleep_until(deadline)).collect().await
    }

    async fn holds_anything(
        &self,
        connection: &Connection,
        volume: &Arc<Volume>,
    ) -> Result<bool, postern_gateway::Error> {
        for part in self.plane.directory().parts_of(volume) {
            if self.plane.gateway.holds_anything(connection, &part).await? {
                return Ok(true);
            }
        }
        Ok(false)
    }
}
