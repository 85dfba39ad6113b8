//! `postern recover-admin`: the way back in that needs neither a login nor the admin token.

use anyhow::Result;
use clap::Args;
use postern_storage::folder::DataFolder;

use crate::{config::Flags, installation::Installation};

#[derive(Args)]
pub struct RecoverAdmin {
    /// Who becomes an administrator; any password and authenticator that they had are erased
    email: String,
    #[command(flatten)]
    settings: Flags,
}

impl RecoverAdmin {
    pub fn run(self) -> Result<()> {
        let config = self.settings.load()?;
        let folder = DataFolder::open_existing(&config.data_dir)?;
        let urls = config.configured_urls();
        tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(async {
            let installation = Installation::open(&config, folder, &urls).await?;
            let link = installation.plane.recover_administrator(&self.email).await;
            installation.close().await?;
            println!("Start the server, then set up the administrator at:\n  {}", link?.expose());
            Ok(())
        })
    }
}
