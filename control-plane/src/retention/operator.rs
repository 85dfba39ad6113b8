//! Where the operator's default rule holds.

use postern_policy::{RetentionRule, Volume};
use postern_storage::{catalog::VolumeRules, control::StoreError};

use crate::ControlPlane;

/// The default in one volume, for as long as that has no rules of its own.
#[derive(PartialEq)]
pub(super) struct DefaultRule {
    pub rule: RetentionRule,
    /// Keys that start with one of these are an audit archive, or under another volume's rules.
    pub spared: Vec<String>,
}

pub(super) async fn default_in(
    plane: &ControlPlane,
    volume: &Volume,
) -> Result<Option<DefaultRule>, StoreError> {
    let Some(rule) = plane.settings.retention.default_rule().filter(|_| volume.managed) else {
        return Ok(None);
    };
    let own = volume.prefix.as_str();
    let mut kept: Vec<_> = volume.archives.iter().map(|archive| format!("{own}{archive}")).collect();
    for other in plane.directory().overlapping(volume).iter().filter(|it| !plane.directory().is_claim(it)) {
        let root = other.prefix.as_str();
        kept.extend(other.archives.iter().map(|archive| format!("{root}{archive}")));
        // The rules may be another tenant's, which a confined store would hide.
        let Some(rules) = plane.catalog.records().get::<VolumeRules>(&other.id.to_string()).await? else {
            continue;
        };
        if root.starts_with(own) {
            kept.push(root.to_owned());
        } else {
            let expiring = rules.record.rules().into_iter().filter(|rule| rule.expire_after_days.is_some());
            kept.extend(expiring.map(|rule| format!("{root}{}", rule.prefix)));
        }
    }
    if kept.iter().any(|prefix| own.starts_with(prefix)) {
        return Ok(None);
    }
    let mut spared: Vec<_> =
        kept.iter().filter_map(|prefix| Some(prefix.strip_prefix(own)?.to_owned())).collect();
    spared.sort_unstable();
    Ok(Some(DefaultRule { rule, spared }))
}

/// Notes the audit archive on its volume, where it stays protected when the settings change.
pub async fn protect_archive(plane: &ControlPlane) -> Result<(), StoreError> {
    let Some(place) = &plane.settings.audit_archive else { return Ok(()) };
    let noting = plane.catalog.change(|directory, edit| {
        let volume =
            place.find(directory).ok().and_then(|(user, bucket)| directory.volume_for(&bucket, &user));
        if let Some(volume) = volume.filter(|volume| !volume.archives.contains(&place.prefix)) {
            let archives = [volume.archives.as_slice(), std::slice::from_ref(&place.prefix)].concat();
            edit.put(Volume { archives, ..Volume::clone(&volume) });
        }
        Ok(())
    });
    noting.await
}
