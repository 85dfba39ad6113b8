//! Streams a backup of a single node.

use std::io::{self, BufWriter, Write};

use axum::{
    body::Body,
    extract::State,
    response::{IntoResponse, Response},
};
use bytes::Bytes;
use futures::{StreamExt, stream};
use http::header::CONTENT_TYPE;
use postern_policy::Act;
use postern_storage::backup::{BackupError, Snapshot};
use tokio::sync::mpsc;
use utoipa_axum::routes;

use crate::{
    ControlPlane,
    api::{Caller, Problem, Reply, Routes, schemas::Binary},
};

const CHUNK_BYTES: usize = 128 << 10;

pub fn routes() -> Routes {
    Routes::new().routes(routes!(create_backup))
}

/// Download a backup; only with the admin token
#[utoipa::path(post, path = "/api/admin/backups", tag = "operations",
    responses((status = 200, body = Binary, content_type = "application/x-tar")))]
async fn create_backup(State(plane): State<ControlPlane>, caller: Caller) -> Reply<Response> {
    caller.permit(Act::BackUp)?;
    let snapshot = plane.snapshot().await?;
    // Begun by the first poll, when this request's own record is on the log.
    let chunks = stream::once(async move {
        let (sender, mut receiver) = mpsc::channel(2);
        tokio::task::spawn_blocking(move || {
            if let Err(error) = snapshot.write_to(BufWriter::with_capacity(CHUNK_BYTES, Chunks(&sender))) {
                tracing::warn!(%error, "a backup was cut off");
                _ = sender.blocking_send(Err(error));
            }
        });
        stream::poll_fn(move |context| receiver.poll_recv(context))
    });
    Ok(([(CONTENT_TYPE, "application/x-tar")], Body::from_stream(chunks.flatten())).into_response())
}

impl ControlPlane {
    pub async fn snapshot(&self) -> Result<Snapshot, Problem> {
        let source = self.settings.backup.as_ref();
        let source = source.ok_or_else(|| {
            Problem::conflict("clustered", "a cluster's data is in PostgreSQL; use pg_dump")
        })?;
        self.save_key_uses().await;
        self.gateway.usage().traffic().await?;
        source.snapshot().await.map_err(|error| match error {
            BackupError::Busy => Problem::conflict("backupRunning", error),
            other => Problem::unavailable("the data for a backup", other),
        })
    }
}

struct Chunks<'a>(&'a mpsc::Sender<io::Result<Bytes>>);

impl Write for Chunks<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let sent = self.0.blocking_send(Ok(Bytes::copy_from_slice(bytes)));
        sent.map(|()| bytes.len()).map_err(|_| io::Error::other("the client went away"))
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
