//! A request as a policy sees it.

use std::{borrow::Cow, net::IpAddr};

use super::pattern::Variables;
use crate::{Action, Ask, BucketName, Origin, Principal, StsAction, Timestamp};

pub(crate) struct Context<'a> {
    pub(crate) target: Target,
    pub(super) variables: Variables,
    listing: Option<&'a Ask<'a>>,
    origin: Origin,
    now: Timestamp,
    issued_at: Option<Timestamp>,
}

/// An action and the ARN of what it acts on.
pub(crate) struct Target {
    /// The action's place in [`action_names`].
    pub(super) index: usize,
    pub(crate) action: &'static str,
    pub(crate) resource: String,
}

pub(super) const S3_ARN: &str = "arn:aws:s3:::";

pub(super) fn action_names() -> impl Iterator<Item = &'static str> {
    Action::ALL.iter().map(|action| action.name()).chain(StsAction::ALL.map(StsAction::name))
}

impl Target {
    pub(crate) fn s3(action: Action, bucket: Option<&BucketName>, key: Option<&str>) -> Self {
        let bucket = bucket.map_or("*", BucketName::as_str);
        let resource = match key {
            Some(key) => [S3_ARN, bucket, "/", key].concat(),
            None => [S3_ARN, bucket].concat(),
        };
        Self { index: action as usize, action: action.name(), resource }
    }

    pub(crate) fn sts(action: StsAction, resource: String) -> Self {
        Self { index: Action::ALL.len() + action as usize, action: action.name(), resource }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum ConditionKey {
    Prefix,
    Delimiter,
    MaxKeys,
    SourceIp,
    SecureTransport,
    CurrentTime,
    EpochTime,
    TokenIssueTime,
    UserId,
    TenantId,
}

impl ConditionKey {
    pub(super) const NAMES: &[(&str, Self)] = &[
        ("s3:prefix", Self::Prefix),
        ("s3:delimiter", Self::Delimiter),
        ("s3:max-keys", Self::MaxKeys),
        ("aws:SourceIp", Self::SourceIp),
        ("aws:SecureTransport", Self::SecureTransport),
        ("aws:CurrentTime", Self::CurrentTime),
        ("aws:EpochTime", Self::EpochTime),
        ("aws:TokenIssueTime", Self::TokenIssueTime),
        ("aws:userid", Self::UserId),
        ("aws:PrincipalTag/user_id", Self::UserId),
        ("aws:PrincipalTag/tenant_id", Self::TenantId),
    ];

    pub(super) fn named(name: &str) -> Option<Self> {
        Self::NAMES.iter().find(|(known, _)| known.eq_ignore_ascii_case(name)).map(|(_, key)| *key)
    }
}

pub(super) enum Value<'a> {
    Text(Cow<'a, str>),
    /// A time is its seconds since 1970.
    Number(f64),
    Bool(bool),
    Address(IpAddr),
}

impl<'a> Context<'a> {
    pub(crate) fn new(principal: &Principal, target: Target, origin: Origin, now: Timestamp) -> Self {
        Self {
            target,
            variables: Variables { user: principal.user.id.0, tenant: principal.user.tenant_id.0 },
            listing: None,
            origin,
            now,
            issued_at: principal.temporary.as_ref().map(|temporary| temporary.issued_at),
        }
    }

    pub(crate) fn s3(principal: &Principal, bucket: Option<&BucketName>, ask: &'a Ask<'a>) -> Self {
        let target = Target::s3(ask.action, bucket, ask.key);
        Self { listing: Some(ask), ..Self::new(principal, target, ask.origin, ask.now) }
    }

    /// `None` where the request does not have the key.
    pub(super) fn value(&self, key: ConditionKey) -> Option<Value<'a>> {
        let seconds = |time: Timestamp| Value::Number(time.timestamp() as f64);
        Some(match key {
            ConditionKey::Prefix => Value::Text(self.listing?.prefix?.into()),
            ConditionKey::Delimiter => Value::Text(self.listing?.delimiter?.into()),
            ConditionKey::MaxKeys => Value::Number(self.listing?.max_keys?.into()),
            ConditionKey::SourceIp => Value::Address(self.origin.address?.to_canonical()),
            ConditionKey::SecureTransport => Value::Bool(self.origin.secure),
            ConditionKey::CurrentTime | ConditionKey::EpochTime => seconds(self.now),
            ConditionKey::TokenIssueTime => seconds(self.issued_at?),
            ConditionKey::UserId => Value::Text(self.variables.user.to_string().into()),
            ConditionKey::TenantId => Value::Text(self.variables.tenant.to_string().into()),
        })
    }
}
