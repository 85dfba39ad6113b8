//! Lists the duties: every volume that has rules, or that the operator's default covers.

use std::collections::HashSet;

use postern_policy::VolumeState;
use postern_storage::{catalog::VolumeRules, control::StoreError};

use super::{duty::Duty, operator};
use crate::ControlPlane;

pub(super) async fn duties(plane: &ControlPlane) -> Result<Vec<Duty>, StoreError> {
    operator::protect_archive(plane).await?;
    let (mut duties, mut ruled) = (Vec::new(), HashSet::new());
    for stored in plane.records().all::<VolumeRules>("").await? {
        let VolumeRules { volume_id, sets, .. } = stored.record;
        ruled.insert(volume_id);
        let Some(volume) = plane.directory().volume(volume_id) else { continue };
        duties.extend(sets.into_iter().enumerate().map(|(index, set)| Duty::own(volume.clone(), index, set)));
    }
    if let Some(rule) = plane.settings.retention.default_rule() {
        let mut volumes = plane.directory().volumes();
        volumes.retain(|volume| volume.managed && !volume.has_folders() && !ruled.contains(&volume.id));
        duties.extend(volumes.into_iter().map(|volume| Duty::by_default(volume, rule.clone())));
    }
    duties.retain(|duty| duty.volume.state == VolumeState::Open);
    Ok(duties)
}
