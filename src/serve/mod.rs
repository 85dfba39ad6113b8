//! `postern serve`: from settings to two listeners, and back to a clean stop.

mod endpoints;
mod streams;
mod welcome;

use std::{io::ErrorKind, net::SocketAddr, num::NonZeroUsize, time::Duration};

use anyhow::{Context, Result, anyhow};
use postern_certs::Certificates;
use postern_control_plane::Monitoring;
use postern_gateway::listener::{self, Listener};
use postern_storage::folder::DataFolder;
use tokio::{
    runtime::{Builder, Runtime},
    signal::unix::{SignalKind, signal},
};
use tokio_util::sync::CancellationToken;

use crate::{config::Config, installation::Installation, logging};
use endpoints::{ControlEndpoint, S3Endpoint};
use streams::Streams;

/// How long work that nobody waits for any more may hold up the exit.
const LAST_WORK: Duration = Duration::from_secs(1);

pub fn run(config: &Config) -> Result<()> {
    config.check()?;
    logging::start(config);
    let runtime =
        runtime(config.threads).context("cannot start the worker threads; lower POSTERN_THREADS")?;
    let served = runtime.block_on(serve(config));
    runtime.shutdown_timeout(LAST_WORK);
    served
}

fn runtime(threads: Option<NonZeroUsize>) -> std::io::Result<Runtime> {
    match threads.or_else(|| std::thread::available_parallelism().ok()).map_or(1, NonZeroUsize::get) {
        1 => Builder::new_current_thread().enable_all().build(),
        threads => Builder::new_multi_thread().worker_threads(threads).enable_all().build(),
    }
}

async fn serve(config: &Config) -> Result<()> {
    let stop = stop_on_signal()?;
    let folder = DataFolder::open(&config.data_dir)?;
    let certificates = config.certificate_source()?.map(Certificates::open).transpose()?;
    let (s3, control) = bind_both(config)?;
    let urls = config.urls(s3.address(), control.address());
    let installation = Installation::open(config, folder, &urls).await?;
    if let Some(notice) = installation.plane.settle_managed_storage(&installation.former).await? {
        tracing::warn!("{notice}");
    }
    let streams = Streams::start(&installation.audit, config.audit_streams()?);
    installation.folder.note_control_url(&urls.control)?;
    welcome::print(config, &installation, &urls).await?;

    let tls = certificates.as_ref().map(Certificates::server_config).transpose()?;
    let settings = listener::fit_to_open_files(config.listener_settings());
    tracing::info!(s3 = %s3.address(), control = %control.address(), version = env!("CARGO_PKG_VERSION"), "serving");
    tokio::spawn(installation.plane.clone().run_jobs());
    certificates.clone().map(|certificates| tokio::spawn(certificates.keep_fresh()));
    let monitoring = Monitoring {
        token: config.metrics_token.clone(),
        is_public: config.metrics_public,
        certificate_expiry: Box::new(move || Some(certificates.as_ref()?.current()?.not_after)),
        streams: streams.counts.clone(),
    };
    let s3 = s3.serve(Box::new(S3Endpoint::new(&installation)), settings.clone(), tls.clone(), stop.clone());
    let control =
        control.serve(Box::new(ControlEndpoint::new(&installation, monitoring)), settings, tls, stop);
    tokio::try_join!(tokio::spawn(s3), tokio::spawn(control))?;
    installation.close().await?;
    streams.finish().await;
    tracing::info!("stopped");
    Ok(())
}

pub fn bind_both(config: &Config) -> Result<(Listener, Listener)> {
    Ok((bind(config.s3_listen, "POSTERN_S3_LISTEN")?, bind(config.control_listen, "POSTERN_CONTROL_LISTEN")?))
}

fn bind(address: SocketAddr, setting: &str) -> Result<Listener> {
    Listener::bind(address).map_err(|error| match error.kind() {
        ErrorKind::AddrInUse => anyhow!("{address} is in use; stop what listens there, or change {setting}"),
        ErrorKind::AddrNotAvailable => anyhow!("{} is not an address of this machine; change {setting}", address.ip()),
        ErrorKind::PermissionDenied => {
            anyhow!("listening on {address} needs CAP_NET_BIND_SERVICE; grant it, or give {setting} a port above 1023")
        }
        _ => anyhow!("cannot listen on {address} ({error}); change {setting}"),
    })
}

/// The first SIGTERM or SIGINT starts draining. A second one exits at once.
fn stop_on_signal() -> Result<CancellationToken> {
    let (mut terminate, mut interrupt) = (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
    let stop = CancellationToken::new();
    let stopping = stop.clone();
    tokio::spawn(async move {
        loop {
            tokio::select! {
                _ = terminate.recv() => {}
                _ = interrupt.recv() => {}
            }
            if stopping.is_cancelled() {
                tracing::warn!("stopping at once");
                std::process::exit(1);
            }
            tracing::info!("stopping once the requests in progress have ended");
            stopping.cancel();
        }
    });
    Ok(stop)
}
