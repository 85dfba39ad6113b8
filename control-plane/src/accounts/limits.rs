//! Limits on guessing, per account and per address. The counts are stored, so they hold across nodes.
//!
//! Anyone can guess at a password, so a stranger's failures must not lock its owner out. Once an account's
//! attempts are used up, each other address still gets a few, up to a ceiling for all of them together.
//! An address from which the owner has signed in keeps attempts of its own even then.

use std::{collections::BTreeMap, net::IpAddr, sync::Arc};

use chrono::{TimeDelta, Utc};
use http::StatusCode;
use ipnet::Ipv6Net;
use postern_policy::{Origin, TenantId, Timestamp, User, UserId};
use postern_storage::control::{Batch, Expect, Record, Records, StoreError};
use serde::{Deserialize, Serialize};
use tokio::sync::Mutex;

use super::{
    lanes::{self, Place},
    token::Digest,
};
use crate::{
    ControlPlane,
    api::{Problem, Reply},
    expiry::Expiring,
};

const MAX_ATTEMPTS: usize = 32;
/// One subscriber has a whole /64.
const IPV6_SUBSCRIBER_BITS: u8 = 64;
/// What an address gets at a password whose attempts others have used up.
const SPARE_ATTEMPTS: u32 = 2;
/// The ceiling, as a multiple of the limit per account.
const CEILING_FACTOR: u32 = 3;
const MAX_KNOWN_ADDRESSES: usize = 8;
const KNOWN_FOR: TimeDelta = TimeDelta::days(90);

/// Keeps one node's requests from conflicting with each other.
static COUNTING: Mutex<()> = Mutex::const_new(());

/// Each has counts of its own, so that a right password does not buy more guesses at a code.
#[derive(Clone, Copy, PartialEq, Eq)]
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
    /// For an account's password: each address's part of the count.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    by_address: BTreeMap<String, u32>,
    expires_at: Timestamp,
}

/// Where an account's owner has passed the second factor lately, oldest first.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct KnownAddresses {
    user_id: UserId,
    tenant_id: TenantId,
    addresses: Vec<(String, Timestamp)>,
}

/// The counts that one attempt goes into.
pub struct Attempt<'a> {
    plane: &'a ControlPlane,
    door: Door,
    /// The email's digest.
    account: Option<String>,
    /// Whoever has that email.
    owner: Option<Arc<User>>,
    address: Option<String>,
}

impl Record for KnownAddresses {
    const KIND: &'static str = "sign-in-addresses";

    fn id(&self) -> String {
        self.user_id.to_string()
    }

    fn tenant(&self) -> Option<TenantId> {
        Some(self.tenant_id)
    }
}

impl Expiring for KnownAddresses {
    fn expires_at(&self) -> Timestamp {
        self.addresses.last().map_or(Timestamp::UNIX_EPOCH, |(_, seen_at)| *seen_at + KNOWN_FOR)
    }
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
        let address = origin.address.map(|address| subscriber(address).to_string());
        let owner = email.and_then(|email| plane.directory().user_by_email(email));
        Self { plane, door, account: email.map(account_of), owner, address }
    }

    /// Fails with 429 if a limit has been reached.
    pub async fn check(&self) -> Reply<()> {
        self.counted(self.is_from_known_address().await?).await.map(drop)
    }

    /// Waits for its turn, and counts the attempt as failed before it is judged, so that many at once
    /// cannot pass the limit. The place is for judging it.
    pub async fn begin(&self) -> Reply<Place> {
        let is_known = self.is_from_known_address().await?;
        self.counted(is_known).await?;
        // At the other doors, an account is named only once a password or a link has been shown.
        let place = match self.account.clone().filter(|_| is_known || self.door != Door::Password) {
            Some(account) => lanes::KNOWN.enter(account).await?,
            None => lanes::STRANGERS.enter(self.address().to_owned()).await?,
        };
        let _counting = COUNTING.lock().await;
        for _ in 0..MAX_ATTEMPTS {
            match self.records().commit(self.counted(is_known).await?).await {
                Err(StoreError::Conflict { .. }) => {}
                committed => return Ok(committed.map(|_| place)?),
            }
        }
        Err(refusal(std::time::Duration::from_secs(1)))
    }

    /// Takes this attempt off the address's count, and its owner's failures off the account's.
    pub async fn succeeded(&self) -> Reply<()> {
        let _counting = COUNTING.lock().await;
        for _ in 0..MAX_ATTEMPTS {
            let mut batch = Batch::new();
            let own_part = |failures: &mut Failures| match self.door {
                Door::Password => failures.by_address.remove(self.address()).unwrap_or(0),
                Door::Code | Door::Invitation => failures.count,
            };
            self.forgive(&mut batch, self.account_id(), own_part).await?;
            self.forgive(&mut batch, self.address_id(), |_| 1).await?;
            if self.door != Door::Password {
                self.remember_address(&mut batch).await?;
            }
            match self.records().commit(batch).await {
                Err(StoreError::Conflict { .. }) => {}
                committed => return Ok(committed.map(drop)?),
            }
        }
        Ok(())
    }

    /// The writes that add one to each count.
    async fn counted(&self, is_known: bool) -> Reply<Batch> {
        let (limits, now) = (self.plane.settings.sign_in_limits, Utc::now());
        let (mut batch, mut blocked_until) = (Batch::new(), None);
        for (id, is_account) in [(self.account_id(), true), (self.address_id(), false)] {
            let Some(id) = id else { continue };
            let stored = self.records().get::<Failures>(&id).await?;
            let expect = stored.as_ref().map_or(Expect::Absent, |stored| Expect::Revision(stored.revision));
            let afresh =
                || Failures { id, count: 0, by_address: BTreeMap::new(), expires_at: now + limits.window };
            let mut failures =
                stored.map(|stored| stored.record).filter(|it| it.expires_at > now).unwrap_or_else(afresh);
            let is_allowed = match (is_account, self.door) {
                (false, _) => failures.count < limits.per_address,
                (true, Door::Password) => failures.add_guess(self.address(), is_known, limits.per_account),
                (true, _) => failures.count < limits.per_account,
            };
            if !is_allowed {
                blocked_until = blocked_until.max(Some(failures.expires_at));
            }
            failures.count = failures.count.saturating_add(1);
            batch.put_if(&failures, expect);
        }
        blocked_until.map_or(Ok(batch), |until| Err(refusal((until - now).to_std().unwrap_or_default())))
    }

    async fn forgive(
        &self,
        batch: &mut Batch,
        id: Option<String>,
        part: impl Fn(&mut Failures) -> u32,
    ) -> Result<(), StoreError> {
        if let Some(id) = id
            && let Some(mut stored) = self.records().get::<Failures>(&id).await?
        {
            let forgiven = part(&mut stored.record);
            stored.record.count = stored.record.count.saturating_sub(forgiven);
            if stored.record.count == 0 {
                batch.take(&stored)
            } else {
                batch.update(&stored)
            };
        }
        Ok(())
    }

    async fn is_from_known_address(&self) -> Result<bool, StoreError> {
        if self.account.is_none() || self.door != Door::Password {
            return Ok(false);
        }
        Ok(self.known_addresses().await?.iter().any(|(address, _)| address == self.address()))
    }

    async fn remember_address(&self, batch: &mut Batch) -> Result<(), StoreError> {
        let (Some(owner), Some(address)) = (&self.owner, &self.address) else { return Ok(()) };
        let mut addresses = self.known_addresses().await?;
        addresses.retain(|(known, _)| known != address);
        addresses.push((address.clone(), Utc::now()));
        addresses.drain(..addresses.len().saturating_sub(MAX_KNOWN_ADDRESSES));
        batch.put(&KnownAddresses { user_id: owner.id, tenant_id: owner.tenant_id, addresses });
        Ok(())
    }

    async fn known_addresses(&self) -> Result<Vec<(String, Timestamp)>, StoreError> {
        // An email that nobody has costs the same read.
        let id = self.owner.as_ref().map(|owner| owner.id.0).unwrap_or_default();
        let stored = self.records().get::<KnownAddresses>(&id.to_string()).await?;
        let addresses = stored.into_iter().flat_map(|stored| stored.record.addresses);
        Ok(addresses.filter(|(_, seen_at)| *seen_at + KNOWN_FOR > Utc::now()).collect())
    }

    fn address(&self) -> &str {
        self.address.as_deref().unwrap_or_default()
    }

    fn account_id(&self) -> Option<String> {
        self.account.as_ref().map(|account| self.door.account_id(account))
    }

    fn address_id(&self) -> Option<String> {
        self.address.as_ref().map(|address| format!("{}/address/{address}", self.door.name()))
    }

    /// The counts belong to no tenant, so they are out of a confined handler's reach.
    fn records(&self) -> &Records {
        self.plane.catalog.records()
    }
}

impl Failures {
    /// Notes the address's part of one more guess at a password, and says whether it is allowed.
    fn add_guess(&mut self, address: &str, is_known: bool, limit: u32) -> bool {
        let own = self.by_address.entry(address.to_owned()).or_default();
        let allowance = match self.count {
            count if is_known || count < limit => limit,
            count if count < limit.saturating_mul(CEILING_FACTOR) => SPARE_ATTEMPTS.min(limit),
            _ => 0,
        };
        *own += 1;
        *own <= allowance
    }
}

/// Lets a locked-out person start afresh.
pub fn clear(user: &User, batch: &mut Batch) {
    let Some(account) = user.email.as_deref().map(account_of) else { return };
    for door in [Door::Password, Door::Code, Door::Invitation] {
        batch.delete::<Failures>(&door.account_id(&account));
    }
    batch.delete::<KnownAddresses>(&user.id.to_string());
}

fn account_of(email: &str) -> String {
    Digest::of(email).as_str().to_owned()
}

impl Door {
    fn name(self) -> &'static str {
        match self {
            Self::Password => "password",
            Self::Code => "code",
            Self::Invitation => "invitation",
        }
    }

    fn account_id(self, account: &str) -> String {
        format!("{}/account/{account}", self.name())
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
