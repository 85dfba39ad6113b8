//! Deleting files and folders.

use axum::Json;
use futures::{StreamExt, TryStreamExt, stream};
use http::StatusCode;
use postern_policy::BucketId;
use serde::Serialize;
use utoipa::ToSchema;

use super::{
    Files, object_key,
    selection::{Keys, Selection, is_folder},
};
use crate::api::{JsonBody, PathParams, Problem, Reply};

/// Keeps one request short; the client repeats it while there is more.
const MAX_FROM_FOLDERS: usize = 1000;
const AT_ONCE: usize = 16;

#[derive(Serialize, ToSchema)]
pub struct Deletions {
    deleted: usize,
    failures: Vec<FailedDeletion>,
    /// The folders are not empty yet. Unless there are failures, send the same request again.
    more: bool,
}

#[derive(Serialize, ToSchema)]
struct FailedDeletion {
    key: String,
    code: String,
    detail: String,
}

/// Delete a file
#[utoipa::path(delete, path = "/api/me/buckets/{id}/files/{*key}", tag = "files", responses((status = 204)))]
pub async fn delete_file(
    files: Files,
    PathParams((_bucket, key)): PathParams<(BucketId, String)>,
) -> Reply<StatusCode> {
    files.session.delete(&files.bucket, object_key("key", key)?.as_str()).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// Delete files and whole folders
#[utoipa::path(post, path = "/api/me/buckets/{id}/deletions", tag = "files", request_body = Keys,
    responses((status = 200, body = Deletions)))]
pub async fn delete_selection(
    files: Files,
    JsonBody(Keys { keys }): JsonBody<Keys>,
) -> Reply<Json<Deletions>> {
    if let Some(at) = keys.iter().position(String::is_empty) {
        return Err(Problem::invalid(&format!("keys[{at}]"), "cannot be empty"));
    }
    let selection = Selection::parse(keys)?;
    let (folders, named): (Vec<_>, Vec<_>) = selection.keys().iter().cloned().partition(|key| is_folder(key));
    let mut doomed = Vec::new();
    for folder in &folders {
        let room = MAX_FROM_FOLDERS + 1 - doomed.len();
        doomed.extend(files.keys_below(folder).take(room).try_collect::<Vec<_>>().await?);
    }
    let more = doomed.len() > MAX_FROM_FOLDERS;
    doomed.truncate(MAX_FROM_FOLDERS);
    // Named files wait for the last request, so that each is deleted once.
    if !more {
        doomed.extend(named);
    }

    let (attempted, files) = (doomed.len(), &files);
    let deletions = stream::iter(doomed).map(|key| async move {
        let error = files.session.delete(&files.bucket, &key).await.err()?;
        Some(FailedDeletion { key, code: error.code().to_owned(), detail: error.message().to_owned() })
    });
    let failures: Vec<_> = deletions.buffered(AT_ONCE).filter_map(std::future::ready).collect().await;
    Ok(Json(Deletions { deleted: attempted - failures.len(), failures, more }))
}
