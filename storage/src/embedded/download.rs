//! Streams a range of an object from its files.

use std::{
    collections::VecDeque,
    fs::File,
    io::{self, ErrorKind, Read, Seek, SeekFrom, Take},
    ops::Range,
    pin::Pin,
    sync::Arc,
    task::{Context, Poll, ready},
};

use bytes::Bytes;
use futures::{FutureExt, Stream};
use s3s::{
    StdError,
    stream::{ByteStream, RemainingLength},
};
use tokio::task::JoinHandle;

use super::{
    bodies::{Bodies, BodyId, Lease},
    failure::Failure,
    index::Snapshot,
    records::{Content, UploadId},
};

/// What one transfer holds in memory, in either direction.
pub(super) const CHUNK_BYTES: usize = 128 << 10;

pub(super) struct Download {
    remaining: u64,
    ready: Option<Bytes>,
    /// Away on a blocking thread while `reading`.
    reader: Option<Reader>,
    reading: Option<JoinHandle<io::Result<(Reader, Bytes)>>>,
}

struct Reader {
    lease: Lease,
    current: Option<Take<File>>,
    /// Files are opened one at a time, since an object can have 10,000.
    later: VecDeque<(BodyId, Range<u64>)>,
}

impl Download {
    /// Blocks. It reads the first chunk, so that a small object needs no second trip to a thread.
    pub fn open(
        snapshot: &Snapshot,
        bodies: &Arc<Bodies>,
        content: Content,
        range: Range<u64>,
    ) -> Result<Self, Failure> {
        let remaining = range.end - range.start;
        let later = match content {
            _ if range.is_empty() => VecDeque::new(),
            Content::Empty => VecDeque::new(),
            Content::Whole(id) => [(id, range)].into(),
            Content::Parts { upload, count } => extents(snapshot, upload, count, range)?,
        };
        let mut reader = Reader { lease: bodies.lease(content), current: None, later };
        let ready = (remaining > 0).then(|| reader.next_chunk()).transpose()?;
        Ok(Self { remaining, ready, reader: Some(reader), reading: None })
    }

    fn poll_chunk(&mut self, context: &mut Context<'_>) -> Poll<io::Result<Bytes>> {
        if let Some(chunk) = self.ready.take() {
            return Poll::Ready(Ok(chunk));
        }
        if let Some(mut reader) = self.reader.take() {
            self.reading =
                Some(tokio::task::spawn_blocking(|| reader.next_chunk().map(|chunk| (reader, chunk))));
        }
        let outcome = ready!(self.reading.as_mut().ok_or(ErrorKind::BrokenPipe)?.poll_unpin(context));
        self.reading = None;
        let (reader, chunk) = outcome??;
        self.reader = Some(reader);
        Poll::Ready(Ok(chunk))
    }
}

impl Reader {
    fn next_chunk(&mut self) -> io::Result<Bytes> {
        let file = match self.current.take().filter(|file| file.limit() > 0) {
            Some(file) => file,
            None => {
                let (id, range) = self.later.pop_front().ok_or(ErrorKind::UnexpectedEof)?;
                let mut file = File::open(self.lease.bodies.path(id))?;
                file.seek(SeekFrom::Start(range.start))?;
                file.take(range.end - range.start)
            }
        };
        let mut chunk = vec![0; file.limit().min(CHUNK_BYTES as u64) as usize];
        self.current.insert(file).read_exact(&mut chunk)?;
        Ok(chunk.into())
    }
}

/// The pieces of parts that make up `range`, found by bisection.
fn extents(
    snapshot: &Snapshot,
    upload: UploadId,
    count: u16,
    range: Range<u64>,
) -> Result<VecDeque<(BodyId, Range<u64>)>, Failure> {
    let (mut first, mut last) = (1, count);
    while first < last {
        let middle = (first + last).div_ceil(2);
        if snapshot.part(upload, middle)?.offset <= range.start { first = middle } else { last = middle - 1 }
    }
    let mut extents = VecDeque::new();
    for number in first..=count {
        let part = snapshot.part(upload, number)?;
        if part.offset >= range.end {
            break;
        }
        let within = range.start.saturating_sub(part.offset)..part.size.min(range.end - part.offset);
        extents.extend(part.body.map(|id| (id, within)));
    }
    Ok(extents)
}

impl Stream for Download {
    type Item = Result<Bytes, StdError>;

    fn poll_next(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        if self.remaining == 0 {
            return Poll::Ready(None);
        }
        let chunk = ready!(self.poll_chunk(context));
        match &chunk {
            Ok(chunk) => self.remaining -= chunk.len() as u64,
            Err(error) => tracing::error!(%error, "the embedded object store could not read a body"),
        }
        Poll::Ready(Some(chunk.map_err(StdError::from)))
    }
}

impl ByteStream for Download {
    fn remaining_length(&self) -> RemainingLength {
        usize::try_from(self.remaining).map_or(RemainingLength::unknown(), RemainingLength::new_exact)
    }
}
