//! Moves every sealed record to a new master key, in one commit.

use std::collections::HashMap;

use postern_policy::{Connection, Key};

use crate::{
    audit::ChainKey,
    catalog::ManagedStorage,
    control::{Batch, Records, StoreError},
    vault::{Vault, VaultError},
};

const PAGE: usize = 4096;

#[derive(Debug, thiserror::Error)]
pub enum RotationError {
    #[error("the {kind} record {id} does not open, so nothing was changed: {cause}; delete it and try again")]
    Unopened { kind: &'static str, id: String, cause: VaultError },
    #[error("the {kind} record {id} holds a secret that this release cannot reseal, so nothing was changed")]
    LeftBehind { kind: String, id: String },
    #[error(transparent)]
    Store(#[from] StoreError),
}

/// Adds the writes for keys, connections and the audit chain's key. Other crates add their own.
pub async fn reseal(
    records: &Records,
    chain_key: &ChainKey,
    old: &Vault,
    new: &Vault,
    batch: &mut Batch,
) -> Result<(), RotationError> {
    let unopened = |kind, id| move |cause| RotationError::Unopened { kind, id, cause };
    chain_key.reseal(new, batch);
    for mut stored in records.all::<Key>("").await? {
        let key = &mut stored.record;
        let secret = old.open_key_secret(key).map_err(unopened("key", key.id.to_string()))?;
        key.secret = new.seal_key_secret(key.user_id, &key.id, &secret);
        batch.update(&stored);
    }
    let reseal = |connection: &Connection| {
        new.reseal_connection(old, connection, connection.id)
            .map_err(unopened("connection", connection.id.to_string()))
    };
    for mut stored in records.all::<Connection>("").await? {
        stored.record = reseal(&stored.record)?;
        batch.update(&stored);
    }
    for mut stored in records.all::<ManagedStorage>("").await? {
        stored.record.connection = reseal(&stored.record.connection)?;
        batch.update(&stored);
    }
    Ok(())
}

/// Fails if any record, of whatever kind, would still need the old key after `batch`.
pub async fn check_complete(records: &Records, old: &Vault, batch: &Batch) -> Result<(), RotationError> {
    let rewritten: HashMap<_, _> = batch
        .writes()
        .iter()
        .map(|write| ((write.kind.as_str(), write.id.as_str()), write.content.as_ref()))
        .collect();
    for kind in records.store().kinds().await? {
        let mut after = String::new();
        loop {
            let rows = records.store().scan(&kind, "", &after, PAGE).await?;
            for row in &rows {
                let content =
                    rewritten.get(&(kind.as_str(), row.id.as_str())).copied().unwrap_or(Some(&row.content));
                if content.is_some_and(|content| old.has_sealed_in(&content.json)) {
                    return Err(RotationError::LeftBehind { kind, id: row.id.clone() });
                }
            }
            let Some(last) = rows.last() else { break };
            after.clone_from(&last.id);
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use postern_policy::{Sealed, Secret, TenantId};
    use serde::{Deserialize, Serialize};

    use super::*;
    use crate::{
        control::{Record, RedbStore},
        vault::{Binding, MasterKey},
    };

    #[derive(Serialize, Deserialize)]
    struct Novel {
        secrets: Vec<Sealed>,
    }

    impl Record for Novel {
        const KIND: &'static str = "novel";

        fn id(&self) -> String {
            "one".to_owned()
        }

        fn tenant(&self) -> Option<TenantId> {
            None
        }
    }

    #[tokio::test]
    async fn a_secret_that_nobody_reseals_stops_the_rotation() {
        let folder = tempfile::tempdir().unwrap();
        let records = Records::new(Arc::new(RedbStore::open(&folder.path().join("control.redb")).unwrap()));
        let [old, new] = [(); 2].map(|()| Vault::new(&MasterKey::generate()));
        let under = |vaults: [&Vault; 2]| {
            let binding = Binding { owner: None, kind: Novel::KIND, id: "one" };
            let secrets = vaults.map(|vault| vault.seal(binding, &Secret::new(""))).into();
            Batch::new().put(&Novel { secrets }).clone()
        };
        records.commit(under([&old, &old])).await.unwrap();

        for partial in [Batch::new(), under([&new, &old])] {
            let checked = check_complete(&records, &old, &partial).await;
            assert!(matches!(checked, Err(RotationError::LeftBehind { .. })));
        }
        check_complete(&records, &old, &under([&new, &new])).await.unwrap();
    }
}
