//! A selection as a ZIP, written while it is sent.

use std::{
    collections::HashSet,
    fmt::Display,
    io::{self, Write},
    pin::pin,
    sync::Arc,
};

use axum::{
    body::Body,
    response::{IntoResponse, Response},
};
use bytes::Bytes;
use chrono::{DateTime, Datelike, Timelike};
use futures::{StreamExt, TryStreamExt, stream};
use http::{HeaderMap, StatusCode, header};
use parking_lot::Mutex;
use serde::Deserialize;
use tokio::sync::mpsc;
use utoipa::IntoParams;
use zip::{
    CompressionMethod, ZipWriter,
    write::{SimpleFileOptions, StreamWriter},
};

use super::{
    Files, base_name,
    download::attachment,
    object_key,
    selection::{Keys, Selection, is_folder},
};
use crate::api::{JsonBody, Problem, QueryParams, Reply, schemas::Binary};

/// A ZIP ends with a directory of its entries, which is in memory until then.
pub const MAX_ENTRIES: usize = 100_000;

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct FolderQuery {
    /// The folder; without it, the whole bucket.
    prefix: Option<String>,
}

/// Download a folder as a ZIP
#[utoipa::path(get, path = "/api/me/buckets/{id}/archive", tag = "files", params(FolderQuery),
    responses((status = 200, body = Binary, content_type = "application/zip")))]
pub async fn download_folder(files: Files, QueryParams(query): QueryParams<FolderQuery>) -> Reply<Response> {
    let folder = match query.prefix {
        Some(prefix) => {
            format!("{}/", object_key("prefix", prefix.strip_suffix('/').unwrap_or(&prefix))?.as_str())
        }
        None => String::new(),
    };
    files.archive(Selection::new(vec![folder])).await
}

/// Download files and folders as a ZIP
#[utoipa::path(post, path = "/api/me/buckets/{id}/archive", tag = "files", request_body = Keys,
    responses((status = 200, body = Binary, content_type = "application/zip")))]
pub async fn download_selection(files: Files, JsonBody(Keys { keys }): JsonBody<Keys>) -> Reply<Response> {
    files.archive(Selection::parse(keys)?).await
}

impl Files {
    pub async fn archive(self, selection: Selection) -> Reply<Response> {
        let name = self.archive_name(&selection);
        Self::send_archive(&name, |archive| async move { self.write(&selection, archive).await }).await
    }

    /// Those of these files below `folder` that are still there.
    pub async fn archive_remaining(self, name: &str, folder: String, paths: Vec<String>) -> Reply<Response> {
        let write = |mut archive: Archive| async move {
            for path in paths {
                self.add_if_there(&mut archive, &path, &format!("{folder}{path}")).await?;
            }
            archive.finish().await
        };
        Self::send_archive(name, write).await
    }

    /// A failure before the first byte is a problem reply; a later one breaks the connection.
    async fn send_archive<W>(name: &str, write: impl FnOnce(Archive) -> W) -> Reply<Response>
    where
        W: Future<Output = Reply<()>> + Send + 'static,
    {
        let (sender, mut receiver) = mpsc::channel(1);
        let writing = tokio::spawn(write(Archive::new(sender)));
        let ending = async { writing.await.map_err(Problem::internal)? };
        let Some(first) = receiver.recv().await else {
            return Err(ending.await.err().unwrap_or_else(|| Problem::internal("a ZIP was empty")));
        };
        let chunks = stream::iter([first]).chain(stream::poll_fn(move |context| receiver.poll_recv(context)));
        let body = chunks.map(Ok).chain(stream::once(ending).map_ok(|()| Bytes::new()));
        Ok(([(header::CONTENT_TYPE, "application/zip")], attachment(name), Body::from_stream(body))
            .into_response())
    }

    pub fn archive_name(&self, selection: &Selection) -> String {
        let name = base_name(if let [only] = selection.keys() { only } else { selection.parent() });
        format!("{}.zip", if name.is_empty() { self.bucket.name.as_str() } else { name })
    }

    async fn write(&self, selection: &Selection, mut archive: Archive) -> Reply<()> {
        let parent = selection.parent();
        let inside = |key: &'_ str| key.strip_prefix(parent).unwrap_or(key).to_owned();
        for selected in selection.keys() {
            if !is_folder(selected) {
                archive.add_file(&inside(selected), self.get(selected).await?).await?;
                continue;
            }
            let mut keys = pin!(self.keys_below(selected));
            while let Some(key) = keys.try_next().await? {
                if is_folder(&key) {
                    archive.add_folder(&inside(&key))?;
                    continue;
                }
                self.add_if_there(&mut archive, &inside(&key), &key).await?;
            }
        }
        archive.finish().await
    }

    /// A folder is whole without a file that was deleted since the listing.
    async fn add_if_there(&self, archive: &mut Archive, path: &str, key: &str) -> Reply<()> {
        match self.get(key).await {
            Err(problem) if problem.code == "NoSuchKey" => Ok(()),
            object => archive.add_file(path, object?).await,
        }
    }

    async fn get(&self, key: &str) -> Reply<http::Response<postern_gateway::Body>> {
        Ok(self.session.get(&self.bucket, key, HeaderMap::new()).await?)
    }
}

/// The ZIP writer is synchronous, so it writes to memory, and that is sent on after every chunk.
struct Archive {
    zip: ZipWriter<StreamWriter<Written>>,
    written: Written,
    names: HashSet<String>,
    client: mpsc::Sender<Bytes>,
}

#[derive(Clone, Default)]
struct Written(Arc<Mutex<Vec<u8>>>);

impl Archive {
    fn new(client: mpsc::Sender<Bytes>) -> Self {
        let written = Written::default();
        Self { zip: ZipWriter::new_stream(written.clone()), written, names: HashSet::new(), client }
    }

    async fn add_file(&mut self, path: &str, object: http::Response<postern_gateway::Body>) -> Reply<()> {
        let (head, mut body) = object.into_parts();
        let name = self.claim(path, "")?;
        self.zip.start_file(name, options(&head.headers)).map_err(Problem::internal)?;
        while let Some(chunk) = body.try_next().await.map_err(broken)? {
            self.zip.write_all(&chunk).map_err(Problem::internal)?;
            self.written.send_to(&self.client).await?;
        }
        self.written.send_to(&self.client).await
    }

    fn add_folder(&mut self, path: &str) -> Reply<()> {
        let name = self.claim(path, "/")?;
        self.zip
            .start_file(name, options(&HeaderMap::new()).unix_permissions(0o755))
            .map_err(Problem::internal)
    }

    async fn finish(self) -> Reply<()> {
        if self.names.is_empty() {
            return Err(Problem::not_found("folder"));
        }
        let zip = self.zip;
        tokio::task::spawn_blocking(|| zip.finish())
            .await
            .map_err(Problem::internal)?
            .map_err(Problem::internal)?;
        self.written.send_to(&self.client).await
    }

    /// Keys that differ can have one safe name, so a later one is numbered.
    fn claim(&mut self, path: &str, ending: &str) -> Reply<String> {
        if self.names.len() >= MAX_ENTRIES {
            return Err(Problem::conflict(
                "limitReached",
                format_args!("a ZIP can hold {MAX_ENTRIES} files"),
            ));
        }
        let safe = safe_path(path);
        let mut name = format!("{safe}{ending}");
        let mut number = self.names.len();
        while !self.names.insert(name.clone()) {
            number += 1;
            name = format!("{safe} ({number}){ending}");
        }
        Ok(name)
    }
}

impl Written {
    async fn send_to(&self, client: &mpsc::Sender<Bytes>) -> Reply<()> {
        let bytes = std::mem::take(&mut *self.0.lock());
        if bytes.is_empty() { Ok(()) } else { client.send(bytes.into()).await.map_err(broken) }
    }
}

impl Write for Written {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.lock().write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

fn options(object: &HeaderMap) -> SimpleFileOptions {
    let text = |name| object.get(name).and_then(|value| value.to_str().ok());
    let modified = text(header::LAST_MODIFIED).and_then(|date| {
        let time = DateTime::parse_from_rfc2822(date).ok()?;
        let [month, day, hour, minute, second] =
            [time.month(), time.day(), time.hour(), time.minute(), time.second()].map(|part| part as u8);
        zip::DateTime::from_date_and_time(time.year().try_into().ok()?, month, day, hour, minute, second).ok()
    });
    let is_small =
        text(header::CONTENT_LENGTH).is_some_and(|size| size.parse().is_ok_and(|size: u32| size < u32::MAX));
    SimpleFileOptions::default()
        .compression_method(CompressionMethod::Stored)
        .last_modified_time(modified.unwrap_or_default())
        .large_file(!is_small)
}

/// A relative path that stays inside the folder it is unpacked in, on any system.
fn safe_path(path: &str) -> String {
    let safe = |segment: &str| match segment.trim_matches(['.', ' ']) {
        "" => "_".to_owned(),
        _ => segment.replace(|letter: char| matches!(letter, '\\' | ':') || letter.is_control(), "_"),
    };
    let segments: Vec<_> = path.split('/').filter(|segment| !segment.is_empty()).map(safe).collect();
    if segments.is_empty() { "_".to_owned() } else { segments.join("/") }
}

fn broken(cause: impl Display) -> Problem {
    Problem::new(StatusCode::BAD_GATEWAY, "transferBroken", cause)
}
