//! Storage that administrators give themselves by their role, and lose with it.

use postern_policy::{Actor, Audience, Bucket, BucketId, Connection, ConnectionId, Target, User};
use postern_storage::catalog::{Directory, Edit};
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
    let needs_role = |bucket: &&Bucket| {
        bucket.audience == Audience::User(user.id) && !bucket.managed && (bucket.shared || !added_it)
    };
    user.taken_by_role.extend(bucket.filter(needs_role).map(|bucket| bucket.id.0));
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
    for bucket in directory.buckets_for(Audience::User(user.id)) {
        if taken.contains(&bucket.id.0) {
            edit.remove(&*bucket);
            notes.push(format!("removed bucket {}", bucket.name));
        }
    }
    notes
}
