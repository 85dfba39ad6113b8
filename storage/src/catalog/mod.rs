//! Tenants, users, connections, buckets and keys: read from memory, changed through the control store.

mod directory;
mod edit;
mod entries;
mod placement;

use std::sync::Arc;

use postern_policy::Connection;
use serde::{Deserialize, Serialize};
use tokio::sync::Mutex;

use crate::control::{Expect, Record, Records, StoreError};

pub use directory::Directory;
pub use edit::Edit;
pub use entries::Entry;
pub use placement::{PlacementError, Placer};

/// How often a change is planned again after another node got in first.
const MAX_ATTEMPTS: usize = 16;

#[derive(Clone)]
pub struct Catalog {
    directory: Arc<Directory>,
    records: Records,
    /// Held while changing; says which state of the store the directory shows.
    head: Arc<Mutex<Expect>>,
}

/// Every change rewrites this record on condition that it is unchanged. Changes are therefore serial
/// across nodes, and a rule checked against the directory holds in the store.
#[derive(Serialize, Deserialize)]
struct Head {}

impl Record for Head {
    const KIND: &'static str = "catalog-head";

    fn id(&self) -> String {
        "head".to_owned()
    }

    fn tenant(&self) -> Option<postern_policy::TenantId> {
        None
    }
}

impl Catalog {
    /// Loads the directory. The managed connection comes from the settings, not from the store.
    pub async fn open(records: Records, managed: Connection) -> Result<Self, StoreError> {
        let directory = Arc::new(Directory::new(managed));
        let catalog = Self { directory, records, head: Arc::new(Mutex::new(Expect::Absent)) };
        *catalog.head.lock().await = catalog.load().await?;
        Ok(catalog)
    }

    pub fn directory(&self) -> &Directory {
        &self.directory
    }

    /// The store, for records that the request path does not read.
    pub fn records(&self) -> &Records {
        &self.records
    }

    /// Runs `plan` against the current directory and commits its edit. The change is durable and visible
    /// when this returns. `plan` may run again, so it must have no other effect.
    pub async fn change<T, E: From<StoreError>>(
        &self,
        mut plan: impl FnMut(&Directory, &mut Edit) -> Result<T, E>,
    ) -> Result<T, E> {
        let mut head = self.head.clone().lock_owned().await;
        for _ in 0..MAX_ATTEMPTS {
            let mut edit = Edit::default();
            let planned = plan(&self.directory, &mut edit)?;
            if edit.is_empty() {
                return Ok(planned);
            }
            // Its own task, so that a caller who goes away cannot leave the directory behind the store.
            let catalog = self.clone();
            let commit = tokio::spawn(async move { (catalog.commit(&mut head, edit).await, head) });
            let committed;
            (committed, head) = commit.await.map_err(|error| StoreError::Unavailable(error.to_string()))?;
            if committed? {
                return Ok(planned);
            }
        }
        Err(StoreError::Conflict { kind: Head::KIND.to_owned() }.into())
    }

    /// False if the directory was behind the store; it has then caught up.
    async fn commit(&self, head: &mut Expect, edit: Edit) -> Result<bool, StoreError> {
        let (mut batch, changes) = edit.into_parts();
        batch.put_if(&Head {}, *head);
        match self.records.commit(batch).await {
            Ok(revision) => {
                changes.into_iter().for_each(|apply| apply(&self.directory));
                *head = Expect::Revision(revision);
                Ok(true)
            }
            Err(StoreError::Conflict { kind }) if kind == Head::KIND => {
                *head = self.load().await?;
                Ok(false)
            }
            Err(error) => Err(error),
        }
    }

    async fn load(&self) -> Result<Expect, StoreError> {
        // The head is read first: a change during the load then shows as a conflict, not as agreement.
        let head = self.records.get::<Head>(&Head {}.id()).await?;
        entries::load_all(&self.records, &self.directory).await?;
        Ok(head.map_or(Expect::Absent, |stored| Expect::Revision(stored.revision)))
    }
}
