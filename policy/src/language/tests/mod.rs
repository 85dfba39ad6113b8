mod evaluation;
mod narrowing;
mod published;
mod refusals;

use std::sync::Arc;

use proptest::test_runner::{Config, RngSeed};
use serde_json::Value;

use crate::*;

pub(super) fn seeded(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(6), failure_persistence: None, ..Config::default() }
}

fn now() -> Timestamp {
    "2030-06-15T12:00:00Z".parse().unwrap()
}

fn policy(statements: Value) -> Policy {
    Policy::parse(&format!(r#"{{"Version": "2012-10-17", "Statement": {statements}}}"#)).unwrap()
}

/// Temporary credentials of a trusted service account, which have all four policies:
/// the user's, the account's, the key's and the session's.
fn principal([user, assumer, key, session]: [Option<Policy>; 4]) -> Principal {
    let account = User::service_account("app".into(), TenantId(uuid::Uuid::from_u128(2)), now());
    let user = User { id: UserId(uuid::Uuid::from_u128(1)), policy: user, ..account.clone() };
    let key = Key {
        id: AccessKeyId::new("KEY"),
        user_id: account.id,
        tenant_id: account.tenant_id,
        name: String::new(),
        secret: Sealed(String::new()),
        created_at: now(),
        expires_at: None,
        policy: key,
        proof: crate::Proof::Direct,
    };
    let temporary = Temporary {
        id: AccessKeyId::new("TEMPORARY"),
        name: "session".into(),
        federated: false,
        issued_at: now(),
        expires_at: now() + chrono::TimeDelta::hours(1),
        policy: session,
        assumed_by: Some(Arc::new(User { trusted: true, policy: assumer, ..account })),
    };
    Principal { temporary: Some(Arc::new(temporary)), ..Principal::with_key(Arc::new(user), Arc::new(key)) }
}

fn holding(policy: Policy) -> Principal {
    principal([Some(policy), None, None, None])
}

fn ask(action: Action) -> Ask<'static> {
    let origin = Origin { address: "203.0.113.7".parse().ok(), secure: true };
    Ask::new(action, origin, now())
}

/// `path` is `bucket` or `bucket/key`.
fn decide(principal: &Principal, path: &str, ask: Ask<'_>) -> Result<(), Denial> {
    let (bucket, key) = path.split_once('/').map_or((path, None), |(bucket, key)| (bucket, Some(key)));
    authorize_account(principal, BucketName::parse(bucket).ok().as_ref(), &Ask { key, ..ask })
}
