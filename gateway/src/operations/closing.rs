//! DeleteBucket, and the writes that race it or an erasure.
//!
//! DeleteBucket marks the bucket on every node, lists it, and removes it if the mark is still there. A
//! write looks at its bucket once the backend has it. Either the listing sees the write, or the write sees
//! the mark and takes it off, or it finds its bucket gone and undoes itself. Neither waits for the other.

use std::sync::Arc;

use http::{HeaderMap, Method, Response, StatusCode};
use postern_policy::{
    Audience, Bucket, ConnectionId, KeyFragment, ObjectKey, Permit, User, Volume, VolumeState,
};
use postern_storage::catalog::{Directory, Edit, ManagedStorage, VolumeRules};
use uuid::Uuid;

use super::{Reply, contents, multipart, reply};
use crate::{
    Body, Core,
    authorize::Call,
    backend::Outgoing,
    classify::Operation,
    destination::Destination,
    error::{Error, Result, refusal},
    limits,
    record::Trail,
    request::text,
    reroot::Scope,
};

/// A write that the backend has carried out.
pub(crate) struct Written<'a> {
    operation: Operation,
    user: &'a User,
    bucket: &'a Bucket,
    key: &'a str,
    reply: &'a HeaderMap,
}

pub(super) async fn delete_bucket(mut call: Call<'_>) -> Reply {
    let mut scope = call.permit_bucket()?;
    scope.allowance.clone_from(&call.trail.allowance);
    let (core, bucket) = (call.core, scope.bucket().clone());
    if !bucket.managed || bucket.audience != Audience::User(call.principal.user.id) {
        return Err(refusal!(AccessDenied, "Only a managed bucket of your own can be deleted over S3."));
    }
    require_empty(&scope).await?;
    let (catalog, mark) = (core.catalog.within(call.principal.user.tenant_id), Some(Uuid::new_v4()));
    let marking = catalog.change(|directory, edit| {
        edit.put(Bucket { closing: mark, ..Bucket::clone(&*directory.bucket(bucket.id).ok_or_else(gone)?) });
        Ok::<_, Error>(())
    });
    marking.await?;
    // Uploads first: one that completes meanwhile then shows in one listing or the other.
    let uploads = contents::uploads(&scope, &core.tokens, KeyFragment::default()).await;
    let uploads = uploads.or_else(|error| if error.is_outage() { Err(error) } else { Ok(Vec::new()) })?;
    require_empty(&scope).await?;
    let has_versions = contents::has_versions(&scope, &core.tokens).await.unwrap_or(true);
    let Some(emptied) = catalog.change(|directory, edit| close(directory, edit, &bucket, mark)).await? else {
        return Ok(reply::empty(StatusCode::NO_CONTENT, HeaderMap::new()));
    };
    // What is left keeps its volume, so that it counts and nobody else gets it.
    let is_clear = uploads.len() < contents::MAX_UPLOADS && abort_all(&scope, uploads).await.is_ok();
    if is_clear && !has_versions {
        let forgetting = catalog.change(|directory, edit| {
            if directory.volume(emptied.id).is_some_and(|volume| volume.state == VolumeState::Emptied) {
                edit.remove(&emptied);
            }
            Ok::<_, Error>(())
        });
        forgetting.await?;
    }
    Ok(reply::empty(StatusCode::NO_CONTENT, HeaderMap::new()))
}

/// Removes the bucket, and gives its volume unless another bucket shows that too.
fn close(
    directory: &Directory,
    edit: &mut Edit,
    bucket: &Bucket,
    mark: Option<Uuid>,
) -> Result<Option<Volume>> {
    match directory.bucket(bucket.id).ok_or_else(gone)?.closing {
        None => return Err(not_empty()),
        other if other != mark => {
            return Err(refusal!(OperationAborted, "Another request is deleting this bucket. Try again."));
        }
        _ => edit.remove(bucket),
    }
    let volume = bucket.volume_id.and_then(|id| directory.volume(id));
    let Some(volume) = volume.filter(|volume| directory.buckets_on(volume).len() == 1) else {
        return Ok(None);
    };
    let emptied = Volume { state: VolumeState::Emptied, ..Volume::clone(&volume) };
    edit.put(emptied.clone());
    edit.batch().delete::<VolumeRules>(&volume.id.to_string());
    Ok(Some(emptied))
}

async fn require_empty(scope: &Scope) -> Result<()> {
    if contents::has_objects(scope).await? { Err(not_empty()) } else { Ok(()) }
}

async fn abort_all(scope: &Scope, uploads: Vec<(ObjectKey, String)>) -> Result<()> {
    for (key, id) in uploads {
        match multipart::discard(&scope.clone().object(key).await?, &id, HeaderMap::new()).await {
            Err(error) if error.status() != StatusCode::NOT_FOUND => return Err(error),
            _ => {}
        }
    }
    Ok(())
}

impl<'a> Written<'a> {
    /// `None` for an operation that stores nothing new.
    pub fn of(operation: Operation, trail: &'a Trail, reply: &'a Response<Body>) -> Option<Self> {
        use Operation::*;
        if !matches!(operation, PutObject | CopyObject | CreateMultipartUpload | CompleteMultipartUpload) {
            return None;
        }
        let (user, bucket) = (&trail.principal.as_ref()?.user, trail.bucket.as_ref()?);
        Some(Self { operation, user, bucket, key: &trail.key, reply: reply.headers() })
    }

    /// Whether it may be acknowledged as it is, which nearly every write may.
    pub fn stands(&self, directory: &Directory) -> bool {
        self.destination().is_unchanged(directory) && !self.is_first_use(directory)
    }

    pub async fn confirm(&self, core: &Arc<Core>) -> Result<()> {
        if core.catalog.change(|directory, edit| Ok::<_, Error>(self.keep(directory, edit))).await? {
            return Ok(());
        }
        let undone = self.undo(core).await;
        limits::doubt(core, self.user.tenant_id);
        Err(undone
            .map_or_else(|error| gone().with_detail(format!("not undone: {}", error.detail())), |()| gone()))
    }

    fn is_first_use(&self, directory: &Directory) -> bool {
        directory.managed_is_unused() && self.bucket.connection_id == ConnectionId::MANAGED
    }

    /// False if no volume is there to hold it any more.
    fn keep(&self, directory: &Directory, edit: &mut Edit) -> bool {
        if let Some(storage) = directory.managed_storage().filter(|_| self.is_first_use(directory)) {
            edit.put(ManagedStorage { is_used: true, ..ManagedStorage::clone(&storage) });
        }
        let destination = self.destination();
        if let Some(closing) = destination.current_bucket(directory).filter(|bucket| bucket.closing.is_some())
        {
            edit.put(Bucket { closing: None, ..Bucket::clone(&closing) });
        }
        destination.open_volume(directory).is_some() || destination.is_out_of_our_hands(directory)
    }

    fn destination(&self) -> Destination<'a> {
        Destination { user: self.user, bucket: self.bucket }
    }

    async fn undo(&self, core: &Core) -> Result<()> {
        let own = Volume::under(self.bucket, false);
        let scope =
            Scope::new(core, Permit::for_custody(&own.folder(self.user.tenant_id, Some(self.user.id))))?;
        let key = ObjectKey::parse(self.key)?;
        if self.operation == Operation::CreateMultipartUpload {
            let mut uploads = contents::uploads(&scope, &core.tokens, KeyFragment::parse(self.key)?).await?;
            uploads.retain(|(listed, _)| *listed == key);
            return abort_all(&scope, uploads).await;
        }
        let object = scope.object(key).await?;
        let request = Outgoing::object(Method::DELETE, &object.real);
        let request = request.optional("versionId", text(self.reply, "x-amz-version-id"));
        object.scope.backend.send(request).await.map(drop)
    }
}

fn gone() -> Error {
    refusal!(NoSuchBucket, "The specified bucket does not exist.")
}

fn not_empty() -> Error {
    refusal!(BucketNotEmpty, "The bucket you tried to delete is not empty.")
}
