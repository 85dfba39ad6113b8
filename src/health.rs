//! `postern health`: for a container's health check, so that the image needs no HTTP client.

use std::time::Duration;

use anyhow::{Context, Result};

use crate::config::Config;

const PATIENCE: Duration = Duration::from_secs(4);

pub fn run(config: &Config) -> Result<()> {
    let url = format!("{}/healthz", config.local_url(config.control_listen));
    tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(async {
        // The certificate is for the public name, and the request carries nothing secret.
        let client = reqwest::Client::builder().no_proxy().tls_danger_accept_invalid_certs(true);
        let reply = client.timeout(PATIENCE).build()?.get(&url).send().await;
        reply.and_then(reqwest::Response::error_for_status).map(drop).context("the server is not healthy")
    })
}
