//! Usage and limits, by tenant.
//!
//! A tenant without limits costs a request one look-up here and one addition in [`Traffic`].

mod pace;
mod quota;
mod traffic;
mod usage;

use std::{
    ops::Range,
    sync::{Arc, atomic::Ordering::Relaxed},
    time::Duration,
};

use dashmap::DashMap;
use postern_policy::{Tenant, TenantId};
use postern_storage::control::Records;
use tokio::time::{Instant, sleep};

use crate::{
    Body, Core,
    error::{Code, Error, Result},
    record::Trail,
};
use pace::{Lane, Pace, Shaped};
pub(crate) use quota::{Amount, Change, doubt, meter, meter_deletions};
pub use quota::{Fullness, QuotaWarning, Storage};
pub use traffic::{Counts, Traffic, TrafficDay};
pub use usage::Usage;

/// A refusal waits, so that a client which retries at once cannot spin the gateway. The wait varies, or a
/// flood's connections would all come back together and hold up whoever is behind them.
const REFUSAL_PAUSE: Range<Duration> = Duration::from_millis(25)..Duration::from_millis(125);
/// The console and jobs do not retry as SDKs do, so their requests wait for a turn instead.
const TURN_PATIENCE: Duration = Duration::from_secs(10);

pub(crate) struct Limits {
    pub traffic: Traffic,
    /// When old traffic figures were last deleted.
    pruned_on: parking_lot::Mutex<Option<chrono::NaiveDate>>,
    ledgers: quota::Ledgers,
    rates: DashMap<TenantId, Arc<Rates>>,
}

#[derive(Default)]
struct Rates {
    requests: Pace,
    inbound: Arc<Lane>,
    outbound: Arc<Lane>,
}

/// The limits that hold for one request.
pub(crate) struct Allowance {
    core: Arc<Core>,
    tenant: Arc<Tenant>,
    rates: Arc<Rates>,
}

impl Limits {
    pub fn new(records: &Records) -> Self {
        Self {
            traffic: Traffic::new(records.clone()),
            pruned_on: None.into(),
            ledgers: quota::Ledgers::default(),
            rates: DashMap::new(),
        }
    }

    fn forget_idle_rates(&self) {
        let now = Instant::now();
        let is_idle = |lane: &Arc<Lane>| Arc::strong_count(lane) == 1 && lane.pace.is_at_rest(now);
        self.rates.retain(|_, rates| {
            let at_rest =
                rates.requests.is_at_rest(now) && is_idle(&rates.inbound) && is_idle(&rates.outbound);
            !at_rest || Arc::strong_count(rates) > 1
        });
    }
}

/// Holds the request to its tenant's rate, and leaves the other limits on the trail for later steps.
pub(crate) async fn admit(trail: &mut Trail) -> Result<()> {
    let (Some(principal), core) = (&trail.principal, trail.core()) else { return Ok(()) };
    let tenant = core.catalog.directory().limited_tenant(principal.user.tenant_id);
    // Credentials that no longer count must not use up the rate; the next step refuses them.
    let Some(tenant) = tenant.filter(|_| principal.check_standing(trail.time).is_ok()) else { return Ok(()) };
    let rates = core.limits.rates.entry(tenant.id).or_default().clone();
    if let Some(rate) = tenant.requests_per_second {
        let patience = if trail.via.is_empty() { Duration::ZERO } else { TURN_PATIENCE };
        Box::pin(take_turn(&rates.requests, rate, patience)).await?;
    }
    trail.allowance = Some(Arc::new(Allowance { core: core.clone(), tenant, rates }));
    Ok(())
}

async fn take_turn(pace: &Pace, rate: u32, patience: Duration) -> Result<()> {
    let deadline = Instant::now() + patience;
    while pace.book(1, rate.into(), Duration::ZERO, Instant::now()).is_none() {
        sleep(rand::random_range(REFUSAL_PAUSE)).await;
        if Instant::now() > deadline {
            let message = format!("Please reduce your request rate: your tenant may make {rate} a second.");
            return Err(Error::client(Code::SlowDown, message));
        }
    }
    Ok(())
}

impl Allowance {
    pub fn shape_upload(&self, body: Body) -> Body {
        self.shape(body, &self.rates.inbound)
    }

    pub fn shape_download(&self, body: Body) -> Body {
        self.shape(body, &self.rates.outbound)
    }

    fn shape(&self, body: Body, lane: &Arc<Lane>) -> Body {
        let Some(rate) = self.tenant.bytes_per_second else { return body };
        lane.bytes_per_second.store(rate, Relaxed);
        Body::http_body(Shaped::new(body, lane.clone()))
    }
}
