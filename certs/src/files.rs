//! Follows the operator's PEM files.

use std::{path::PathBuf, time::Duration};

use crate::{identity::Identity, resolver::Resolver};

const PERIOD: Duration = Duration::from_secs(2);

/// Reads the content each time: file times miss swapped links, which is how certbot and Kubernetes renew.
pub(crate) async fn follow(chain: PathBuf, key: PathBuf, resolver: &Resolver) {
    let mut last_problem = None;
    loop {
        tokio::time::sleep(PERIOD).await;
        let (chain, key) = (chain.clone(), key.clone());
        let Ok(read) = tokio::task::spawn_blocking(move || Identity::read(&chain, &key)).await else {
            return;
        };
        let problem = read.as_ref().err().map(ToString::to_string);
        match read {
            Ok(identity) if !resolver.presents(&identity) => {
                resolver.present(identity);
                tracing::info!("loaded a new TLS certificate");
            }
            Err(error) if problem != last_problem => {
                tracing::warn!("keeping the old TLS certificate: {error}")
            }
            _ => {}
        }
        last_problem = problem;
    }
}
