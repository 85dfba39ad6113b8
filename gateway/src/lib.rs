//! Postern's S3 endpoint.
//!
//! A request's whole way is in [`Gateway::handle`] and `serve` below. Each step returns a value that
//! the next one needs and nothing else can build, so a skipped check does not compile.

mod authenticate;
mod authorize;
mod backend;
mod classify;
mod cors;
#[cfg(test)]
mod cross_check;
mod destination;
mod envelope;
mod error;
mod form;
#[cfg(any(test, fuzzing))]
pub mod fuzzing;
mod gateway;
mod invitation;
mod lasting;
pub mod limits;
pub mod listener;
pub mod metrics;
pub mod oidc;
mod operations;
mod payload;
mod record;
mod request;
mod reroot;
mod session;
mod settings;
mod shares;
mod signature;
mod stall;
mod sts;
mod tokens;
mod xml;

use std::sync::Arc;

use futures::future::BoxFuture;
use http::{Method, Request, Response};
use postern_policy::Origin;

pub use backend::{ProbeCause, ProbeFailure, ProbeStep};
pub use error::{Error, Fault};
pub use gateway::{Gateway, Parts, SetupError};
pub use invitation::InvitationTerms;
pub use postern_storage::catalog::Retention;
pub use s3s::Body;
pub use session::{
    Caller, ListQuery, ListedObject, ListedVersion, ObjectInfo, OpenUpload, Page, PartSource, Session,
    SessionRequest, Undeleted, VersionCursor,
};
pub use settings::Settings;

use authenticate::Authenticated;
use envelope::Envelope;
use error::Result;
use gateway::Core;
use operations::Written;
use record::Trail;
use request::Head;

impl Gateway {
    pub fn handle(&self, request: Request<Body>, origin: Origin) -> BoxFuture<'_, Response<Body>> {
        let (core, (parts, body)) = (&self.core, request.into_parts());
        Box::pin(async move {
            let mut envelope = Envelope::new(&parts, &body);
            let mut trail = match Trail::begin(core, &envelope, &parts, origin).await {
                Ok(trail) => trail,
                Err(error) => return envelope.seal(core, Err(error)),
            };
            let head = Head::parse(parts, &core.settings.domains);
            if let Ok(head) = &head {
                trail.note_request(head, envelope.watch(head));
            }

            let (is_change, own_core) = (trail.is_change, core.clone());
            let outcome = Box::pin(async move {
                let result = async { serve(&own_core, head?, body, &mut trail).await }.await;
                trail.conclude(result).await
            });
            // A change runs to its end, and onto the record, even if the client goes away.
            let result = if is_change { lasting::run(core, outcome, &envelope).await } else { outcome.await };
            envelope.seal(core, result)
        })
    }
}

async fn serve(core: &Arc<Core>, head: Box<Head>, body: Body, trail: &mut Trail) -> Result<Response<Body>> {
    if sts::is_call(&head) {
        return Box::pin(sts::serve(core, head, body, trail)).await;
    }
    if head.method == Method::OPTIONS {
        return cors::preflight(core, &head);
    }
    if form::is_upload(&head) {
        return Box::pin(form::upload(core, head, body, trail)).await;
    }
    let authenticated = authenticate::request(core, head, body, trail)?;
    serve_authenticated(core, authenticated, trail).await
}

/// Where forms, the control plane and scheduled jobs join the path.
async fn serve_authenticated(
    core: &Arc<Core>,
    request: Authenticated,
    trail: &mut Trail,
) -> Result<Response<Body>> {
    trail.principal = Some(request.principal().clone());
    let classified = classify::request(request, trail)?;
    limits::admit(trail).await?;
    let _share = lasting::admit(core, trail)?;
    let call = authorize::request(core, classified, trail)?;
    let operation = call.operation;
    // Each operation asks for its permits, re-roots, forwards, and translates the reply.
    let reply = operations::run(call).await?;
    // A write is not acknowledged into a bucket that was deleted meanwhile.
    if let Some(written) =
        Written::of(operation, trail, &reply).filter(|it| !it.stands(core.catalog.directory()))
    {
        Box::pin(written.confirm(core)).await?;
    }
    Ok(reply)
}

/// Property tests draw the same cases on every run.
#[cfg(test)]
fn seeded(cases: u32) -> proptest::test_runner::Config {
    let rng_seed = proptest::test_runner::RngSeed::Fixed(0x706f_7374_6572_6e00);
    proptest::test_runner::Config { cases, rng_seed, failure_persistence: None, ..Default::default() }
}
