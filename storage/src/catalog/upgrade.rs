//! Gives format 1's buckets their volumes, and moves their rules there, in one commit. No object moves.

use std::collections::{BTreeMap, HashMap};

use postern_policy::{Audience, Bucket, BucketId, Mandate, Volume, VolumeId};

use super::{Catalog, Directory, Edit, Retention, RuleSet, VolumeRules};
use crate::control::{Batch, Record, Records, StoreError, Stored};

const PAGE: usize = 4096;

pub(super) async fn run(catalog: &Catalog) -> Result<(), StoreError> {
    if catalog.directory().buckets.iter().all(|bucket| bucket.volume_id.is_some()) {
        return remove_released_rules(catalog.records()).await;
    }
    let rules = released_rules(catalog.records()).await?;
    let upgrade = catalog.change(|directory, edit| {
        let volumes = give_volumes(directory, edit);
        // Where buckets lack nothing, another node has just moved the rules too.
        if !volumes.is_empty() {
            move_rules(directory, edit, &volumes, &rules);
        }
        Ok(())
    });
    upgrade.await
}

/// Format 1 left a removed bucket's rules for the next sweep to find.
async fn remove_released_rules(records: &Records) -> Result<(), StoreError> {
    let mut batch = Batch::new();
    for retention in released_rules(records).await? {
        batch.delete::<Retention>(&retention.id());
    }
    if batch.is_empty() { Ok(()) } else { records.commit(batch).await.map(drop) }
}

async fn released_rules(records: &Records) -> Result<Vec<Retention>, StoreError> {
    let (mut found, mut after) = (Vec::new(), String::new());
    loop {
        let rows = records.store().scan(Retention::KIND, "", &after, PAGE).await?;
        for row in rows.iter().filter(|row| row.content.format == Retention::FORMAT) {
            found.push(Stored::<Retention>::decode(row)?.record);
        }
        let Some(last) = rows.last() else { return Ok(found) };
        after.clone_from(&last.id);
    }
}

/// A tenant's buckets at one place get one volume, which is then the tenant's.
fn give_volumes(directory: &Directory, edit: &mut Edit) -> HashMap<BucketId, Volume> {
    let mut buckets = directory.buckets();
    buckets.retain(|bucket| bucket.volume_id.is_none());
    buckets.sort_by_key(|bucket| (bucket.created_at, bucket.id));
    let mut places = HashMap::<_, (Volume, Vec<_>)>::new();
    for bucket in buckets {
        // Who made a user's managed bucket was not recorded, so it is taken for their own.
        let own = Volume::under(&bucket, !matches!(bucket.audience, Audience::User(_)));
        let place = (own.connection_id, own.prefix.to_string(), own.tenant_id, own.managed, own.shared);
        let owner_id = own.owner_id;
        let (volume, shown_by) = places.entry(place).or_insert((own, Vec::new()));
        if volume.owner_id != owner_id {
            (volume.owner_id, volume.assigned) = (None, true);
        }
        shown_by.push(bucket);
    }
    let mut volumes = HashMap::new();
    for (volume, buckets) in places.into_values() {
        edit.put(volume.clone());
        for bucket in buckets {
            edit.put(Bucket { volume_id: Some(volume.id), ..Bucket::clone(&bucket) });
            volumes.insert(bucket.id, volume.clone());
        }
    }
    volumes
}

fn move_rules(
    directory: &Directory,
    edit: &mut Edit,
    volumes: &HashMap<BucketId, Volume>,
    old: &[Retention],
) {
    let mut moved = BTreeMap::<VolumeId, VolumeRules>::new();
    for retention in old {
        edit.batch().delete::<Retention>(&retention.id());
        let bucket = directory.bucket(retention.bucket_id);
        let Some((bucket, volume)) = bucket.zip(volumes.get(&retention.bucket_id)) else { continue };
        let volume = match retention.sharers {
            _ if !volume.has_folders() => volume,
            Audience::User(user) => &volume.folder(retention.tenant_id, Some(user)),
            _ => &volume.folder(retention.tenant_id, None),
        };
        let mandate = Mandate::unnarrowed(retention.author, bucket.name.clone());
        let empty = VolumeRules { volume_id: volume.id, tenant_id: volume.tenant_id, sets: Vec::new() };
        moved.entry(volume.id).or_insert(empty).sets.push(RuleSet {
            mandate,
            outlives_author: false,
            rules: retention.rules.clone(),
        });
    }
    for rules in moved.values() {
        edit.batch().put(rules);
    }
}
