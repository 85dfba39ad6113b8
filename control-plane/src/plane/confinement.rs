//! Confines the handlers of a user's own routes to that user's tenant, in the store itself.
//!
//! The tenant comes from the verified token. Should a handler forget a check, the store still shows it
//! no other tenant's record and refuses to write one.

use std::sync::Arc;

use async_trait::async_trait;
use postern_policy::TenantId;
use postern_storage::{
    control::{ControlStore, Records, Revision, Row, StoreError, Write},
    postgres::Database,
};

tokio::task_local! {
    static TENANT: Option<TenantId>;
}

pub async fn confine<T>(tenant: Option<TenantId>, handler: impl Future<Output = T>) -> T {
    TENANT.scope(tenant, handler).await
}

/// The tenant that the running handler is confined to.
pub fn tenant() -> Option<TenantId> {
    TENANT.try_with(|tenant| *tenant).ok().flatten()
}

/// The same records, confined whenever their user is.
pub fn follow(records: &Records) -> Records {
    Records::new(Arc::new(Confined(records.store().clone())))
}

struct Confined(Arc<dyn ControlStore>);

impl Confined {
    fn view(&self) -> Arc<dyn ControlStore> {
        tenant().map_or_else(|| self.0.clone(), |tenant| self.0.within(tenant))
    }
}

#[async_trait]
impl ControlStore for Confined {
    async fn get(&self, kind: &str, id: &str) -> Result<Option<Row>, StoreError> {
        self.view().get(kind, id).await
    }

    async fn scan(
        &self,
        kind: &str,
        prefix: &str,
        after: &str,
        limit: usize,
    ) -> Result<Vec<Row>, StoreError> {
        self.view().scan(kind, prefix, after, limit).await
    }

    async fn commit(&self, writes: Vec<Write>) -> Result<Revision, StoreError> {
        self.view().commit(writes).await
    }

    async fn kinds(&self) -> Result<Vec<String>, StoreError> {
        self.0.kinds().await
    }

    fn within(&self, tenant: TenantId) -> Arc<dyn ControlStore> {
        self.view().within(tenant)
    }

    fn database(&self) -> Option<&Database> {
        self.0.database()
    }
}

#[cfg(test)]
mod tests {
    use chrono::Utc;
    use postern_policy::Tenant;
    use postern_storage::control::{Batch, RedbStore};

    use super::*;

    #[tokio::test]
    async fn a_confined_handler_that_asks_for_everything_gets_its_own_tenant() {
        let folder = tempfile::tempdir().unwrap();
        let records = follow(&Records::new(Arc::new(RedbStore::open(&folder.path().join("store")).unwrap())));
        let [mine, theirs] = ["mine", "theirs"].map(|name| Tenant::new(name.to_owned(), Utc::now()));
        let mut batch = Batch::new();
        batch.put(&mine).put(&theirs);
        assert!(confine(Some(mine.id), records.commit(batch.clone())).await.is_err());
        records.commit(batch).await.unwrap();

        let seen = confine(Some(mine.id), records.all::<Tenant>("")).await.unwrap();
        assert_eq!(seen.iter().map(|stored| stored.record.id).collect::<Vec<_>>(), [mine.id]);
    }
}
