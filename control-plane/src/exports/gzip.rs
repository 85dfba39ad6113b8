//! Compresses a body while it streams.

use std::io::{self, Write};

use bytes::Bytes;
use flate2::{Compression, write::GzEncoder};
use futures::{TryStreamExt, stream};
use http_body::Frame;
use http_body_util::StreamBody;
use postern_gateway::Body;
use tokio::{sync::mpsc, task::spawn_blocking};

use super::ledger::Progress;
use crate::failure::Failure;

/// Returns the compressed body, and the work that feeds it and counts its bytes.
///
/// If that work fails or is dropped, the body fails, so that half a file never becomes an object.
pub fn pipe(source: Body, progress: Progress<'_>) -> (Body, impl Future<Output = Result<u64, Failure>>) {
    // `None` is the proper end.
    let (sender, receiver) = mpsc::channel::<Option<Bytes>>(1);
    let frames = stream::try_unfold(receiver, |mut receiver| async move {
        let piece = receiver.recv().await.ok_or(io::ErrorKind::UnexpectedEof)?;
        Ok::<_, io::Error>(piece.map(|piece| (Frame::data(piece), receiver)))
    });
    (Body::http_body_unsync(StreamBody::new(frames)), pump(source, sender, progress))
}

/// It stops without an error if the upload does, which has the cause.
async fn pump(
    mut source: Body,
    sink: mpsc::Sender<Option<Bytes>>,
    mut progress: Progress<'_>,
) -> Result<u64, Failure> {
    let (mut encoder, mut written) = (GzEncoder::new(Vec::new(), Compression::default()), 0);
    let broken = |_| Failure::passing("IncompleteBody", "The source's storage backend stopped sending.");
    loop {
        let piece = source.try_next().await.map_err(broken)?;
        let is_last = piece.is_none();
        progress.advance(piece.as_ref().map_or(0, |piece| piece.len() as u64));
        let compressing = spawn_blocking(move || {
            match piece {
                Some(piece) => encoder.write_all(&piece),
                None => encoder.try_finish(),
            }
            .map(|()| encoder)
        });
        encoder = compressing.await.map_err(Failure::internal)?.map_err(Failure::internal)?;
        let output = Bytes::from(std::mem::take(encoder.get_mut()));
        written += output.len() as u64;
        let is_refused = !output.is_empty() && sink.send(Some(output)).await.is_err();
        if is_last || is_refused {
            _ = sink.send(None).await;
            return Ok(written);
        }
    }
}
