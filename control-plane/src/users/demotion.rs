//! Storage that administrators give themselves by their role, and lose with it.

use std::sync::Arc;

use postern_policy::{
    Actor, Audience, Bucket, BucketId, Connection, ConnectionId, TakenVolume, Target, User, Volume,
    VolumeState,
};
use postern_storage::catalog::{Directory, Edit, VolumeRules};
use uuid::Uuid;

/// Notes a new connection, or a new bucket with its connection, if only its maker's role allowed it.
pub fn note_taken(
    directory: &Directory,
    edit: &mut Edit,
    actor: &Actor,
    connection: &Connection,
    bucket: Option<&Bucket>,
) {
    let administrator = actor.appointment().and_then(|appointment| directory.user(appointment.user));
    let Some(mut user) = administrator.as_deref().cloned() else { return };
    let exists = |id: &Uuid| {
        directory.bucket(BucketId(*id)).is_some() || directory.connection(ConnectionId(*id)).is_some()
    };
    user.taken_by_role.retain(exists);
    let held_before = user.taken_by_role.len();

    let is_theirs = connection.owner == Some(user.id);
    if is_theirs && directory.connection(connection.id).is_none() {
        user.taken_by_role.push(connection.id.0);
    }
    let added_it =
        is_theirs && (connection.is_self_service() || user.taken_by_role.contains(&connection.id.0));
    let is_for_them = |bucket: &&Bucket| audiences(&user).contains(&bucket.audience);
    if let Some((bucket, id)) = bucket.filter(is_for_them).and_then(|it| Some((it, it.volume_id?))) {
        let before = directory.volume(id);
        let was_theirs = before.as_ref().is_some_and(|volume| volume.owner_id == Some(user.id));
        let needs_role =
            if bucket.managed { before.is_some() && !was_theirs } else { bucket.shared || !added_it };
        user.taken_by_role.extend(needs_role.then_some(bucket.id.0));
        if needs_role && !was_theirs && !is_theirs {
            let former_tenant = before.map_or(bucket.tenant_id, |volume| volume.tenant_id);
            // Taking it again within their tenant must not hide where it came from.
            let is_noted = user.taken_volumes.iter().any(|taken| taken.id == id);
            if !is_noted || former_tenant != Some(user.tenant_id) {
                user.taken_volumes.retain(|taken| taken.id != id && directory.volume(taken.id).is_some());
                user.taken_volumes.push(TakenVolume { id, former_tenant });
            }
        }
    }
    if user.taken_by_role.len() > held_before {
        edit.put(user);
    }
}

/// Leaves `user` what they could have added without the role, and says what changed. Objects stay.
pub fn give_up(directory: &Directory, edit: &mut Edit, user: &mut User, may_connect: bool) -> Vec<String> {
    let (mut taken, mut notes) = (std::mem::take(&mut user.taken_by_role), Vec::new());
    for connection in directory.connections_of(Some(user.id)) {
        if !taken.contains(&connection.id.0) {
            continue;
        }
        let mut guarded = Connection::clone(&connection);
        match &mut guarded.target {
            Target::Remote(remote) if may_connect && remote.endpoint.is_secure() => {
                remote.public_only = true;
                edit.put(guarded);
                notes.push(format!("confined connection {} to public addresses", connection.name));
            }
            _ => {
                taken.extend(directory.custom_buckets_on(connection.id).iter().map(|bucket| bucket.id.0));
                edit.remove_connection(directory, &connection);
                notes.push(format!("removed connection {}", connection.name));
            }
        }
    }
    let volumes = std::mem::take(&mut user.taken_volumes);
    // A managed volume can be shown again by its name, with a bucket that nothing noted.
    let is_taken = |bucket: &Bucket| {
        taken.contains(&bucket.id.0)
            || (bucket.managed && volumes.iter().any(|volume| Some(volume.id) == bucket.volume_id))
    };
    // Others depend on a bucket of their tenant.
    let is_alone = directory.users_in(user.tenant_id).len() == 1;
    let goes = |bucket: &Arc<Bucket>| {
        let is_only_theirs = bucket.audience == Audience::User(user.id)
            || (is_alone && bucket.audience == Audience::Tenant(user.tenant_id));
        is_only_theirs && is_taken(bucket)
    };
    for bucket in
        audiences(user).into_iter().flat_map(|audience| directory.buckets_for(audience)).filter(goes)
    {
        edit.remove(&*bucket);
        notes.push(format!("removed bucket {}", bucket.name));
    }
    for taken in &volumes {
        if let Some(volume) = directory.volume(taken.id)
            && directory.buckets_on(&volume).iter().all(goes)
        {
            notes.extend(give_back(edit, user, &volume, taken));
        }
    }
    notes
}

/// Makes the volume its former tenant's as a whole, so that no user finds it by its name.
fn give_back(edit: &mut Edit, user: &User, volume: &Volume, taken: &TakenVolume) -> Option<String> {
    let moves = volume.tenant_id != taken.former_tenant;
    let is_held =
        volume.owner_id.map_or(moves && volume.tenant_id == Some(user.tenant_id), |id| id == user.id);
    if !is_held || volume.state == VolumeState::Erasing {
        return None;
    }
    if moves {
        // Their record belongs to the tenant that the volume leaves.
        edit.batch().delete::<VolumeRules>(&volume.id.to_string());
    }
    edit.put(Volume { tenant_id: taken.former_tenant, owner_id: None, ..volume.clone() });
    Some(format!("took back volume {}", volume.id))
}

fn audiences(user: &User) -> [Audience; 2] {
    [Audience::User(user.id), Audience::Tenant(user.tenant_id)]
}
