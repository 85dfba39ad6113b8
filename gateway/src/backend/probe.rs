//! Tests a connection by really listing, writing, reading and deleting.

use std::{fmt, time::Duration};

use bytes::Bytes;
use http::{HeaderValue, Method, StatusCode};
use postern_policy::Timestamp;

use super::{Backend, Content, Outgoing, connector::ConnectError, rejection::Rejection, remote::Silence};
use crate::{request::text, reroot::BackendKey, xml::Document};

const CONTENT: &str = "Postern wrote this to test a connection. It is safe to delete.\n";
/// Someone is waiting for the answer.
const PATIENCE: Duration = Duration::from_secs(10);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ProbeStep {
    List,
    Write,
    Read,
    Delete,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ProbeCause {
    Credentials,
    Region,
    Bucket,
    Permission,
    Tls,
    Unreachable,
    /// The endpoint resolves to an address that this connection may not reach.
    Address,
    Other,
}

#[derive(Clone, Debug, thiserror::Error)]
#[error("{explanation}")]
pub struct ProbeFailure {
    pub step: ProbeStep,
    pub cause: ProbeCause,
    /// For the connection's owner. It holds no secret, and none of the backend's own words.
    pub explanation: String,
}

impl fmt::Display for ProbeStep {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(match self {
            Self::List => "list",
            Self::Write => "write",
            Self::Read => "read",
            Self::Delete => "delete",
        })
    }
}

impl ProbeStep {
    pub(crate) fn failed(self, cause: ProbeCause, explanation: impl Into<String>) -> ProbeFailure {
        ProbeFailure { step: self, cause, explanation: explanation.into() }
    }
}

impl Backend {
    pub async fn probe(&self, root: &str) -> Result<(), ProbeFailure> {
        self.probe_listing(root).await?;
        if !self.hand_test_object(root, self).await?? {
            return Err(ProbeStep::Read.failed(ProbeCause::Other, "The test object came back changed."));
        }
        Ok(())
    }

    pub async fn is_read_by(&self, other: &Self) -> Result<bool, ProbeFailure> {
        Ok(self.hand_test_object("", other).await?.unwrap_or(false))
    }

    pub async fn probe_listing(&self, root: &str) -> Result<(), ProbeFailure> {
        let list = Outgoing::bucket(Method::GET).parameter("list-type", "2").parameter("max-keys", "1");
        let listing = self.probe_step(ProbeStep::List, list.parameter("prefix", root)).await?;
        if !Document::from_backend(&listing)
            .is_ok_and(|document| document.root().name() == "ListBucketResult")
        {
            return Err(
                ProbeStep::List.failed(ProbeCause::Other, "The endpoint answers, but not as an S3 server.")
            );
        }

        Ok(())
    }

    /// Writes a test object, asks whether `reader` gets it back, and deletes it.
    async fn hand_test_object(
        &self,
        root: &str,
        reader: &Self,
    ) -> Result<Result<bool, ProbeFailure>, ProbeFailure> {
        let key = BackendKey::probe(root);
        // Nobody can guess it.
        let content = Bytes::from(format!("{CONTENT}{}\n", uuid::Uuid::new_v4()));
        let mut write = Outgoing::object(Method::PUT, &key).content(Content::Whole(content.clone()), None);
        write.set_md5(<md5::Md5 as md5::Digest>::digest(&content).into());
        if self.connection.require_sse {
            write.headers.insert("x-amz-server-side-encryption", HeaderValue::from_static("AES256"));
        }
        self.probe_step(ProbeStep::Write, write).await?;
        let read = reader.probe_step(ProbeStep::Read, Outgoing::object(Method::GET, &key)).await;
        let deleted = self.probe_step(ProbeStep::Delete, Outgoing::object(Method::DELETE, &key)).await;
        // A failed read is the earlier step, and so the one to report.
        if read.is_ok() {
            deleted?;
        }
        Ok(read.map(|read| read == content))
    }

    /// Even a refusal says when it was sent.
    pub async fn time(&self) -> Option<Timestamp> {
        let reply =
            tokio::time::timeout(PATIENCE, self.exchange(Outgoing::bucket(Method::HEAD))).await.ok()?.ok()?;
        httpdate::parse_http_date(text(reply.headers(), "date")?).ok().map(Timestamp::from)
    }

    async fn probe_step(&self, step: ProbeStep, request: Outgoing<'_>) -> Result<Bytes, ProbeFailure> {
        let attempt = async {
            let reply = self.exchange(request).await.map_err(|silence| explain_silence(step, &silence))?;
            if !super::is_accepted(&reply) {
                return Err(explain_rejection(step, &self.rejection(reply).await));
            }
            let body = self.watch(reply.into_body()).collect(super::MAX_ERROR_BYTES).await;
            body.map_err(|error| step.failed(ProbeCause::Other, error.message()))
        };
        tokio::time::timeout(PATIENCE, attempt)
            .await
            .unwrap_or_else(|_| Err(explain_silence(step, &Silence::Timeout)))
    }
}

fn explain_silence(step: ProbeStep, silence: &Silence) -> ProbeFailure {
    match silence {
        Silence::Connect(ConnectError::Tls(reason)) => step.failed(
            ProbeCause::Tls,
            format!("TLS failed ({reason}). Check the scheme, the port and the certificate."),
        ),
        Silence::Connect(ConnectError::NotPublic) => {
            step.failed(ProbeCause::Address, "The endpoint must resolve to a public address.")
        }
        Silence::Unsent(error) => step.failed(ProbeCause::Other, error.message()),
        other => step.failed(
            ProbeCause::Unreachable,
            format!("The endpoint is unreachable: {other}. Check its address and port."),
        ),
    }
}

fn explain_rejection(step: ProbeStep, rejection: &Rejection) -> ProbeFailure {
    let (cause, explanation) = match rejection.code.as_str() {
        "InvalidAccessKeyId" => {
            (ProbeCause::Credentials, "The backend does not know this access key id.".to_owned())
        }
        _ if rejection.is_about_credentials() => {
            (ProbeCause::Credentials, "The access key id or the secret key is wrong.".to_owned())
        }
        _ if rejection.is_about_region() => {
            let region = text(&rejection.headers, "x-amz-bucket-region").filter(|region| region.len() <= 32);
            let hint = region.map(|region| format!(" The bucket is in {region}.")).unwrap_or_default();
            (ProbeCause::Region, format!("The region or the endpoint does not match the bucket.{hint}"))
        }
        "NoSuchBucket" | "InvalidBucketName" => {
            (ProbeCause::Bucket, "There is no bucket with this name.".to_owned())
        }
        "RequestTimeTooSkewed" => {
            (ProbeCause::Other, "The gateway's clock differs too much from the backend's.".to_owned())
        }
        _ if rejection.status == StatusCode::FORBIDDEN => {
            (ProbeCause::Permission, format!("The key has no permission to {step} objects here."))
        }
        code => (
            ProbeCause::Other,
            format!("Asked to {step}, the endpoint answered {} {code}.", rejection.status.as_u16()),
        ),
    };
    step.failed(cause, explanation)
}
