//! The open store, and the way from async code to its index and files.

use std::{
    path::Path,
    sync::Arc,
    thread::{self, JoinHandle},
};

use s3s::S3Result;
use tokio::sync::mpsc;

use super::{
    EmbeddedError,
    bodies::Bodies,
    failure::{Failure, Stop, unavailable},
    folder::{self, BODIES_FOLDER, INDEX_FILE},
    index::{Index, Snapshot},
    reaper::{Chore, Reaper},
    writer::{self, Change, Job, MAX_GROUP, Writer},
};

pub(super) struct Store {
    /// Dropped before `_threads`, which ends the writer.
    jobs: mpsc::Sender<Job>,
    pub index: Arc<Index>,
    pub bodies: Arc<Bodies>,
    _threads: Threads,
}

impl Store {
    pub fn open(dir: &Path) -> Result<Self, EmbeddedError> {
        Self::start(dir, folder::inspect(dir)?).map_err(|failure| match failure {
            Failure::Index(redb::Error::DatabaseAlreadyOpen) => EmbeddedError::Locked(dir.to_owned()),
            other => EmbeddedError::Unavailable { dir: dir.to_owned(), cause: other.to_string() },
        })
    }

    fn start(dir: &Path, is_new: bool) -> Result<Self, Failure> {
        folder::create(&dir.join(BODIES_FOLDER))?;
        let index = Arc::new(Index::open(&dir.join(INDEX_FILE))?);
        if is_new {
            index.with(Writer::create_tables)?;
            folder::record_format(dir)?;
        }
        let ((jobs, job_queue), (chores, chore_queue)) =
            (mpsc::channel(MAX_GROUP), std::sync::mpsc::channel());
        let first_unused = index.read(Snapshot::first_unused_shelf)?;
        let bodies = Arc::new(Bodies::open(dir.join(BODIES_FOLDER), first_unused, chores)?);
        let writer = Writer { index: index.clone(), bodies: bodies.clone(), reaped: Arc::default() };
        let reaper = Reaper::new(index.clone(), bodies.clone(), writer.reaped.clone())?;
        let named = |name: &str| thread::Builder::new().name(name.to_owned());
        let handles = vec![
            named("object-writer").spawn(|| writer.run(job_queue))?,
            named("object-reaper").spawn(|| reaper.run(chore_queue))?,
        ];
        Ok(Self { jobs, index, _threads: Threads { bodies: bodies.clone(), handles }, bodies })
    }

    /// Bodies that `work` finds stay until it returns, which gives it time to lease them.
    pub async fn read<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Snapshot, &Arc<Bodies>) -> Result<T, Stop> + Send + 'static,
    ) -> S3Result<T> {
        let (index, bodies) = (self.index.clone(), self.bodies.clone());
        blocking(move || {
            let _lookup = bodies.lookups.read();
            index.read(|snapshot| Stop::split(work(snapshot, &bodies)))
        })
        .await?
    }

    /// Returns once the change is durable.
    pub async fn write<T: Send + 'static>(
        &self,
        work: impl FnOnce(&mut Change) -> Result<T, Stop> + Send + 'static,
    ) -> S3Result<T> {
        let (job, answer) = writer::job(work);
        self.jobs.send(job).await.map_err(|_| unavailable())?;
        answer.await.map_err(|_| unavailable())?
    }
}

pub(super) async fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> Result<T, Failure> + Send + 'static,
) -> S3Result<T> {
    Ok(tokio::task::spawn_blocking(work).await.map_err(|_| unavailable())??)
}

/// Joined on drop, so that the folder can be opened again at once.
struct Threads {
    bodies: Arc<Bodies>,
    handles: Vec<JoinHandle<()>>,
}

impl Drop for Threads {
    fn drop(&mut self) {
        self.bodies.chores.send(Chore::Stop).ok();
        for handle in self.handles.drain(..) {
            handle.join().ok();
        }
    }
}
