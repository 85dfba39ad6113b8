//! Limits on guessing, per account and per address. The counts are stored, so they hold across nodes.

use std::net::IpAddr;

use chrono::Utc;
use http::StatusCode;
use ipnet::Ipv6Net;
use postern_policy::{Origin, TenantId, Timestamp, User};
use postern_storage::control::{Batch, Expect, Record, StoreError};
use serde::{Deserialize, Serialize};
use tokio::sync::Mutex;

use super::token::Digest;
use crate::{
    ControlPlane,
    api::{Problem, Reply},
    expiry::Expiring,
};

const MAX_ATTEMPTS: usize = 32;
/// One subscriber has a whole /64.
const IPV6_SUBSCRIBER_BITS: u8 = 64;

/// Keeps one node's requests from conflicting with each other.
static COUNTING: Mutex<()> = Mutex::const_new(());

/// Each has counts of its own, so that a right password does not buy more guesses at a code.
#[derive(Clone, Copy)]
pub enum Door {
    Password,
    Code,
    Invitation,
}

/// Failed attempts, and those still being checked, since a window began.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Failures {
    id: String,
    count: u32,
    expires_at: Timestamp,
}

/// The counts that one attempt goes into.
pub struct Attempt<'a> {
    plane: &'a ControlPlane,
    account: Option<String>,
    address: Option<String>,
}

impl Record for Failures {
    const KIND: &'static str = "sign-in-failures";

    fn id(&self) -> String {
        self.id.clone()
    }

    fn tenant(&self) -> Option<TenantId> {
        None
    }
}

impl Expiring for Failures {
    fn expires_at(&self) -> Timestamp {
        self.expires_at
    }
}

impl<'a> Attempt<'a> {
    /// `email` is counted whether or not anyone has it, so that a 429 says nothing about who does.
    pub fn new(plane: &'a ControlPlane, door: Door, email: Option<&str>, origin: Origin) -> Self {
        let address =
            origin.address.map(|address| format!("{}/address/{}", door.name(), subscriber(address)));
        Self { plane, account: email.map(|email| door.account_id(email)), address }
    }

    /// Fails with 429 if a limit has been reached.
    pub async fn check(&self) -> Reply<()> {
        self.counted(Utc::now()).await.map(drop)
    }

    /// Counts the attempt as failed before it is judged, so that many at once cannot pass the limit.
    pub async fn begin(&self) -> Reply<()> {
        self.check().await?;
        let _counting = COUNTING.lock().await;
        for _ in 0..MAX_ATTEMPTS {
            match self.plane.catalog.records().commit(self.counted(Utc::now()).await?).await {
                Err(StoreError::Conflict { .. }) => {}
                committed => return Ok(committed.map(drop)?),
            }
        }
        Err(refusal(std::time::Duration::from_secs(1)))
    }

    /// Clears the account's count and takes this attempt off the address's.
    pub async fn succeeded(&self) -> Reply<()> {
        let _counting = COUNTING.lock().await;
        for _ in 0..MAX_ATTEMPTS {
            let mut batch = Batch::new();
            if let Some(id) = &self.account {
                batch.delete::<Failures>(id);
            }
            if let Some(id) = &self.address
                && let Some(mut stored) = self.plane.catalog.records().get::<Failures>(id).await?
            {
                stored.record.count = stored.record.count.saturating_sub(1);
                if stored.record.count == 0 {
                    batch.take(&stored)
                } else {
                    batch.update(&stored)
                };
            }
            match self.plane.catalog.records().commit(batch).await {
                Err(StoreError::Conflict { .. }) => {}
                committed => return Ok(committed.map(drop)?),
            }
        }
        Ok(())
    }

    /// The writes that add one to each count.
    async fn counted(&self, now: Timestamp) -> Reply<Batch> {
        let limits = self.plane.settings.sign_in_limits;
        let (mut batch, mut blocked_until) = (Batch::new(), None);
        for (id, most) in [(&self.account, limits.per_account), (&self.address, limits.per_address)] {
            let Some(id) = id else { continue };
            let stored = self.plane.catalog.records().get::<Failures>(id).await?;
            let expect = stored.as_ref().map_or(Expect::Absent, |stored| Expect::Revision(stored.revision));
            let mut failures = (stored
                .map(|stored| stored.record)
                .filter(|failures| failures.expires_at > now))
            .unwrap_or_else(|| Failures { id: id.clone(), count: 0, expires_at: now + limits.window });
            if failures.count >= most {
                blocked_until = blocked_until.max(Some(failures.expires_at));
            }
            failures.count = failures.count.saturating_add(1);
            batch.put_if(&failures, expect);
        }
        blocked_until.map_or(Ok(batch), |until| Err(refusal((until - now).to_std().unwrap_or_default())))
    }
}

/// Lets a locked-out person start afresh.
pub fn clear(user: &User, batch: &mut Batch) {
    let Some(email) = &user.email else { return };
    for door in [Door::Password, Door::Code, Door::Invitation] {
        batch.delete::<Failures>(&door.account_id(email));
    }
}

impl Door {
    fn name(self) -> &'static str {
        match self {
            Self::Password => "password",
            Self::Code => "code",
            Self::Invitation => "invitation",
        }
    }

    fn account_id(self, email: &str) -> String {
        format!("{}/account/{}", self.name(), Digest::of(email).as_str())
    }
}

fn subscriber(address: IpAddr) -> IpAddr {
    match address.to_canonical() {
        IpAddr::V6(address) => Ipv6Net::new_assert(address, IPV6_SUBSCRIBER_BITS).network().into(),
        address => address,
    }
}

fn refusal(wait: std::time::Duration) -> Problem {
    let detail = format!("too many failed attempts; try again in {} min", wait.as_secs() / 60 + 1);
    Problem::new(StatusCode::TOO_MANY_REQUESTS, "tooManyAttempts", detail).retry_after(wait)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_ipv6_network_counts_as_one_address_and_a_mapped_one_as_its_ipv4() {
        let of = |text: &str| subscriber(text.parse().unwrap());
        assert_eq!(of("2001:db8::1"), of("2001:db8::ffff:2"));
        assert_ne!(of("2001:db8::1"), of("2001:db8:0:1::1"));
        assert_eq!(of("::ffff:192.0.2.1"), of("192.0.2.1"));
        assert_ne!(of("::ffff:192.0.2.1"), of("::ffff:192.0.2.2"));
    }
}
