//! The settings of a node in a cluster.

use std::time::Duration;

use anyhow::{Context, Result, ensure};
use postern_storage::{keyring, postgres::Database, vault::MasterKey};

use super::Config;

const SHORTEST_GRACE: Duration = Duration::from_secs(2);

impl Config {
    pub fn check_cluster(&self) -> Result<()> {
        ensure!(
            self.database_url.is_none() || self.managed_endpoint.is_some(),
            "the embedded object store is for one node, and POSTERN_DATABASE_URL makes this a cluster; set \
             POSTERN_MANAGED_ENDPOINT, its bucket and its credentials to storage that every node reaches"
        );
        ensure!(
            self.database_grace >= SHORTEST_GRACE,
            "POSTERN_DATABASE_GRACE is so short that a healthy node would refuse requests; give at least 2s"
        );
        Ok(())
    }

    /// Connects, if this node is in a cluster.
    pub async fn database(&self) -> Result<Option<Database>> {
        let Some(url) = &self.database_url else { return Ok(None) };
        let connected = Database::connect(url.expose(), self.database_grace).await;
        connected.map(Some).context("check POSTERN_DATABASE_URL, and that the database is running")
    }

    /// Never makes one: in a cluster, every node would make another.
    pub fn existing_master_key(&self) -> Result<MasterKey> {
        let key = match self.given_master_key()? {
            Some(key) => Some(key),
            None => keyring::read_key(&self.data_dir.join(keyring::MASTER_KEY))?,
        };
        key.context("set POSTERN_MASTER_KEY, the same on every node; for a new cluster, `openssl rand -base64 32` makes one")
    }
}
