//! Runs the audit streams.

use std::{sync::Arc, time::Duration};

use postern_control_plane::{AuditStream, Destination, StreamCounts};
use postern_storage::audit::AuditLog;
use tokio::{task::JoinSet, time::timeout};

const LAST_DELIVERY: Duration = Duration::from_secs(3);

pub struct Streams {
    pub counts: Vec<Arc<StreamCounts>>,
    tasks: JoinSet<()>,
}

impl Streams {
    pub fn start(log: &AuditLog, destinations: Vec<Destination>) -> Self {
        let streams: Vec<_> = destinations.into_iter().map(|to| AuditStream::new(log, to)).collect();
        let counts = streams.iter().map(AuditStream::counts).collect();
        Self { counts, tasks: streams.into_iter().map(AuditStream::run).collect() }
    }

    /// Call it after the log has shut down.
    pub async fn finish(self) {
        if timeout(LAST_DELIVERY, self.tasks.join_all()).await.is_err() {
            tracing::warn!("the last audit records were not streamed; the log has them");
        }
    }
}
