//! Keeps connections busy with prepared requests. A wrong reply ends the run.

use std::{
    io::IoSlice,
    net::SocketAddr,
    path::PathBuf,
    sync::Arc,
    time::{Duration, Instant},
};

use anyhow::{Result, ensure};
use rustls::{
    ClientConfig, RootCertStore,
    pki_types::{CertificateDer, pem::PemObject},
};
use tokio::{
    io::{AsyncRead, AsyncWrite, AsyncWriteExt},
    net::TcpStream,
    task::JoinSet,
};
use tokio_rustls::TlsConnector;

use crate::wire::{FILL, Reader, content_length};

const SLOW_PIECE_BYTES: usize = 16 << 10;
const SLOW_PAUSE: Duration = Duration::from_millis(250);

#[derive(clap::Args)]
pub struct Options {
    target: SocketAddr,
    /// A JSON list of request heads, sent in turn.
    heads: PathBuf,
    /// Sent after each head.
    #[arg(long)]
    body: Option<PathBuf>,
    #[arg(long)]
    connections: usize,
    #[arg(long)]
    seconds: f64,
    /// Speaks TLS, trusting this certificate.
    #[arg(long)]
    ca: Option<PathBuf>,
    /// The length that each reply's body must have.
    #[arg(long)]
    expect_length: Option<usize>,
    /// Text that each reply's body must end with.
    #[arg(long)]
    expect_end: Option<String>,
    /// Takes 503 as an answer.
    #[arg(long)]
    flood: bool,
    /// Milliseconds between a connection's requests.
    #[arg(long, default_value_t = 0)]
    pause: u64,
    /// Moves 64 KiB a second on each connection, and stops mid-transfer.
    #[arg(long)]
    slow: bool,
}

struct Plan {
    options: Options,
    heads: Vec<String>,
    body: Vec<u8>,
    tls: Option<TlsConnector>,
    end: Instant,
}

pub async fn run(options: Options) -> Result<()> {
    let heads = serde_json::from_slice(&std::fs::read(&options.heads)?)?;
    let body = options.body.as_ref().map(std::fs::read).transpose()?.unwrap_or_default();
    let tls = options.ca.as_ref().map(connector).transpose()?;
    let started = Instant::now();
    let plan =
        Arc::new(Plan { end: started + Duration::from_secs_f64(options.seconds), options, heads, body, tls });

    let mut connections: JoinSet<_> =
        (0..plan.options.connections).map(|number| connect(plan.clone(), number)).collect();
    let mut latencies = Vec::new();
    while let Some(connection) = connections.join_next().await {
        latencies.extend(connection??);
    }
    latencies.sort_unstable();
    let percentile = |share: usize| latencies.get(latencies.len() * share / 100).map(Duration::as_secs_f64);
    let seconds = started.elapsed().as_secs_f64();
    println!(
        "{}",
        serde_json::json!({"requests": latencies.len(), "seconds": seconds, "p50": percentile(50), "p99": percentile(99)})
    );
    Ok(())
}

async fn connect(plan: Arc<Plan>, number: usize) -> Result<Vec<Duration>> {
    let stream = TcpStream::connect(plan.options.target).await?;
    stream.set_nodelay(true)?;
    match &plan.tls {
        Some(tls) => replay(&plan, number, tls.connect(plan.options.target.ip().into(), stream).await?).await,
        None if plan.options.slow => tokio::time::timeout_at(plan.end.into(), replay(&plan, number, stream))
            .await
            .unwrap_or(Ok(Vec::new())),
        None => replay(&plan, number, stream).await,
    }
}

async fn replay(
    plan: &Plan,
    number: usize,
    mut stream: impl AsyncRead + AsyncWrite + Unpin,
) -> Result<Vec<Duration>> {
    let mut reader = Reader::new(if plan.options.slow { SLOW_PIECE_BYTES } else { 256 << 10 });
    let mut latencies = Vec::new();
    let first = number * plan.heads.len() / plan.options.connections;
    for head in plan.heads[first..].iter().chain(plan.heads.iter().cycle()) {
        let started = Instant::now();
        if started >= plan.end {
            break;
        }
        send(plan, &mut stream, head).await?;
        receive(&plan.options, &mut stream, &mut reader).await?;
        latencies.push(started.elapsed());
        if plan.options.pause > 0 {
            tokio::time::sleep(Duration::from_millis(plan.options.pause)).await;
        }
    }
    Ok(latencies)
}

async fn send(plan: &Plan, stream: &mut (impl AsyncWrite + Unpin), head: &str) -> Result<()> {
    let (mut head, mut body) = (head.as_bytes(), plan.body.as_slice());
    while !head.is_empty() || !body.is_empty() {
        let piece = if plan.options.slow { &body[..body.len().min(SLOW_PIECE_BYTES)] } else { body };
        let count = stream.write_vectored(&[IoSlice::new(head), IoSlice::new(piece)]).await?;
        (head, body) = (&head[count.min(head.len())..], &body[count.saturating_sub(head.len())..]);
        if plan.options.slow {
            tokio::time::sleep(SLOW_PAUSE).await;
        }
    }
    Ok(stream.flush().await?)
}

async fn receive(
    options: &Options,
    stream: &mut (impl AsyncRead + Unpin),
    reader: &mut Reader,
) -> Result<()> {
    let head = reader.head(stream).await?;
    let mut unread = content_length(&head);
    ensure!(
        head.starts_with("http/1.1 200") || (options.flood && head.starts_with("http/1.1 503")),
        "wrong status: {head}"
    );
    ensure!(options.expect_length.is_none_or(|length| length == unread), "wrong length: {head}");
    let (expected_end, mut end) = (options.expect_end.as_deref().unwrap_or_default().as_bytes(), Vec::new());
    while unread > 0 {
        let piece = reader.piece(stream, unread).await?;
        unread -= piece.len();
        ensure!(
            options.expect_length.is_none() || (piece.starts_with(&[FILL]) && piece.ends_with(&[FILL])),
            "wrong content"
        );
        end.extend_from_slice(&piece[piece.len().saturating_sub(expected_end.len())..]);
        if options.slow {
            tokio::time::sleep(SLOW_PAUSE).await;
        }
    }
    ensure!(end.ends_with(expected_end), "the body ends wrongly");
    Ok(())
}

fn connector(ca: &PathBuf) -> Result<TlsConnector> {
    let mut roots = RootCertStore::empty();
    roots.add(CertificateDer::from_pem_file(ca)?)?;
    let builder = ClientConfig::builder_with_provider(postern_storage::trust::provider());
    Ok(Arc::new(
        builder.with_safe_default_protocol_versions()?.with_root_certificates(roots).with_no_client_auth(),
    )
    .into())
}
