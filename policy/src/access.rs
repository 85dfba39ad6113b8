//! Whether a user may do something.

use std::{fmt, net::IpAddr, sync::Arc};

use serde::{Deserialize, Serialize};

use crate::{
    AccessKeyId, Action, Actor, Audience, Bucket, BucketName, Key, Mandate, Policy, Proof, StatementName,
    Status, StsAction, Timestamp, User, Verdict, Volume,
    language::{Context, Target},
};

/// Who is asking, as a verified signature or token says.
#[derive(Clone, Debug)]
pub struct Principal {
    pub user: Arc<User>,
    /// The key that signed, or that temporary credentials came from. `None` where the user came through
    /// the control plane or with a web identity.
    pub key: Option<Arc<Key>>,
    pub temporary: Option<Arc<Temporary>>,
    /// With a key, the key's.
    pub proof: Proof,
    /// The administrator or operator who acts as the user, with the user's role and policy.
    pub deputy: Option<Arc<Actor>>,
    /// Where this is work that was set up earlier.
    pub mandate: Option<Arc<Mandate>>,
}

/// What temporary credentials add to a principal.
#[derive(Clone, Debug)]
pub struct Temporary {
    pub id: AccessKeyId,
    /// The session name that the caller chose.
    pub name: String,
    /// From GetFederationToken rather than from a role.
    pub federated: bool,
    pub issued_at: Timestamp,
    pub expires_at: Timestamp,
    pub policy: Option<Policy>,
    /// The trusted service account that assumed the user.
    pub assumed_by: Option<Arc<User>>,
}

/// Whose policy it is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum Holder {
    User,
    /// The trusted service account that assumed the user.
    Assumer,
    Key,
    Session,
}

impl Principal {
    pub fn user(user: Arc<User>) -> Self {
        Self::proven(user, Proof::Direct)
    }

    pub fn proven(user: Arc<User>, proof: Proof) -> Self {
        Self { user, key: None, temporary: None, proof, deputy: None, mandate: None }
    }

    pub fn with_key(user: Arc<User>, key: Arc<Key>) -> Self {
        let proof = key.proof.clone();
        Self { key: Some(key), ..Self::proven(user, proof) }
    }

    /// Whether these credentials carry an administrator's role. An app that holds its user's token, or has
    /// assumed the user, does not gain that user's role with it.
    pub fn is_administrator(&self) -> bool {
        self.user.is_active_administrator() && self.proof.carries_role() && self.assumer().is_none()
    }

    pub(crate) fn assumer(&self) -> Option<&User> {
        self.temporary.as_ref()?.assumed_by.as_deref()
    }

    /// The part of [`Self::check_standing`] that needs no clock.
    pub(crate) fn check_user(&self) -> Result<(), Denial> {
        if self.user.status != Status::Active {
            return Err(Denial::InactiveUser);
        }
        self.proof.stands_for(self.assumer().unwrap_or(&self.user)).then_some(()).ok_or(Denial::Unlinked)
    }

    /// Whether the credentials still count, whatever they ask for.
    pub fn check_standing(&self, now: Timestamp) -> Result<(), Denial> {
        self.check_user()?;
        if self.temporary.as_ref().is_some_and(|temporary| temporary.expires_at <= now) {
            return Err(Denial::ExpiredSession);
        }
        if self.key.as_ref().is_some_and(|key| key.is_expired(now)) {
            return Err(Denial::ExpiredKey);
        }
        match self.assumer() {
            Some(assumer) if assumer.status != Status::Active => Err(Denial::InactiveUser),
            Some(assumer) if !assumer.may_assume(&self.user) => Err(Denial::Untrusted),
            _ => Ok(()),
        }
    }

    /// Every policy that must allow a request.
    pub(crate) fn policies(&self) -> impl Iterator<Item = (Holder, &Policy)> {
        let temporary = self.temporary.as_deref();
        let assumer = temporary.and_then(|temporary| temporary.assumed_by.as_deref());
        [
            (Holder::User, self.user.policy.as_ref()),
            (Holder::Assumer, assumer.and_then(|assumer| assumer.policy.as_ref())),
            (Holder::Key, self.key.as_ref().and_then(|key| key.policy.as_ref())),
            (Holder::Session, temporary.and_then(|temporary| temporary.policy.as_ref())),
        ]
        .into_iter()
        .filter_map(|(holder, policy)| Some((holder, policy?)))
    }
}

impl fmt::Display for Holder {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(match self {
            Self::User => "the user's policy",
            Self::Assumer => "the service account's policy",
            Self::Key => "the key's policy",
            Self::Session => "the session policy",
        })
    }
}

/// Where a request came from.
#[derive(Clone, Copy, Debug, Default)]
pub struct Origin {
    /// `None` for Postern's own jobs.
    pub address: Option<IpAddr>,
    pub secure: bool,
}

/// What is asked for.
#[derive(Clone, Copy, Debug)]
pub struct Ask<'a> {
    pub action: Action,
    pub key: Option<&'a str>,
    /// A listing's parameters, where the request has them.
    pub prefix: Option<&'a str>,
    pub delimiter: Option<&'a str>,
    pub max_keys: Option<u32>,
    /// Those of a write's headers that [`Ask::sees_header`], with names in lower case.
    pub headers: &'a [(&'a str, &'a str)],
    pub origin: Origin,
    pub now: Timestamp,
}

impl Ask<'_> {
    pub fn new(action: Action, origin: Origin, now: Timestamp) -> Self {
        Self { action, key: None, prefix: None, delimiter: None, max_keys: None, headers: &[], origin, now }
    }

    /// Whether a condition key stands for this header.
    pub fn sees_header(name: &str) -> bool {
        crate::language::is_condition_header(name)
    }
}

/// Proof that [`authorize`] passed, and the only source of a filled-in prefix on the request path.
#[derive(Clone, Debug)]
pub struct Permit {
    bucket: Arc<Bucket>,
    root: String,
}

impl Permit {
    /// For Postern's own care of a volume, such as counting it, which no policy narrows.
    pub fn for_custody(volume: &Volume) -> Self {
        Self { bucket: Arc::new(volume.as_bucket(Audience::Everyone)), root: volume.prefix.to_string() }
    }

    pub fn bucket(&self) -> &Arc<Bucket> {
        &self.bucket
    }

    /// The user's prefix in the real bucket.
    pub fn root(&self) -> &str {
        &self.root
    }
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Denial {
    #[error("the account is not active")]
    InactiveUser,
    #[error("the key has expired")]
    ExpiredKey,
    #[error("the bucket is not this user's")]
    OutsideAudience,
    #[error("the temporary credentials have expired")]
    ExpiredSession,
    #[error("the account is not trusted to assume this user")]
    Untrusted,
    #[error("the identity that this came from has been unlinked")]
    Unlinked,
    #[error("only administrators may do this")]
    NotAdministrator,
    #[error("a backup holds every tenant's data, so it needs the admin token")]
    NotOperator,
    #[error("an administrator set this up, and only one can change it")]
    SetUpByAdministrator,
    #[error("this key carries an administrator's role; sign in to change its expiry or policy")]
    KeyCarriesRole,
    #[error("a policy narrows this user, who therefore cannot give a second name to a bucket's objects")]
    SecondName,
    #[error("{action} is denied by {statement} of {holder}")]
    Denied { action: &'static str, holder: Holder, statement: StatementName },
    #[error("no statement of {holder} allows {action} here")]
    NotAllowed { action: &'static str, holder: Holder },
}

/// Decides a request on a bucket or on an object in it.
pub fn authorize(principal: &Principal, bucket: &Arc<Bucket>, ask: &Ask<'_>) -> Result<Permit, Denial> {
    let user = &principal.user;
    if !bucket.audience.includes(user) {
        return Err(Denial::OutsideAudience);
    }
    authorize_account(principal, Some(&bucket.name), ask)?;
    Ok(Permit { bucket: bucket.clone(), root: bucket.prefix.resolve(user.tenant_id, user.id) })
}

/// Decides a request that needs no existing bucket: listing buckets, or creating the named one.
pub fn authorize_account(
    principal: &Principal,
    bucket: Option<&BucketName>,
    ask: &Ask<'_>,
) -> Result<(), Denial> {
    principal.check_standing(ask.now)?;
    // What such work lists reaches nobody, so only what it does to objects is narrowed.
    if let Some(mandate) = principal.mandate.as_ref().filter(|_| ask.key.is_some()) {
        let ask = Ask { origin: mandate.origin(), ..*ask };
        let policies = mandate.policies.iter().map(|(holder, policy)| (*holder, policy));
        judge(policies, &Context::s3(principal, Some(&mandate.bucket), &ask), |_| true)?;
        check_not_denied(principal, bucket, &ask)?;
    }
    if principal.policies().next().is_none() {
        return Ok(());
    }
    let Some(action) = ask.action.allowed_with() else {
        return judge(principal.policies(), &Context::s3(principal, bucket, ask), |_| true);
    };
    check_not_denied(principal, bucket, ask)?;
    authorize_account(principal, bucket, &Ask { action, ..*ask })
}

/// For an action that adds nothing to one that is permitted: no policy need allow it, but a Deny holds.
pub fn check_not_denied(
    principal: &Principal,
    bucket: Option<&BucketName>,
    ask: &Ask<'_>,
) -> Result<(), Denial> {
    judge(principal.policies(), &Context::s3(principal, bucket, ask), |_| false)
}

/// Decides a call for temporary credentials. They only narrow, so a policy that says nothing of STS
/// need not allow the call.
pub fn authorize_sts(
    principal: &Principal,
    action: StsAction,
    arn: String,
    origin: Origin,
    now: Timestamp,
) -> Result<(), Denial> {
    principal.check_standing(now)?;
    judge(
        principal.policies(),
        &Context::new(principal, Target::sts(action, arn), origin, now),
        Policy::governs_sts,
    )
}

/// A Deny is reported before a missing Allow, whichever policy has it: it is the more exact reason.
fn judge<'a>(
    policies: impl Iterator<Item = (Holder, &'a Policy)>,
    context: &Context<'_>,
    must_allow: fn(&Policy) -> bool,
) -> Result<(), Denial> {
    let action = context.target.action;
    let mut decision = Ok(());
    for (holder, policy) in policies {
        match policy.judge(context) {
            Verdict::DeniedBy(statement) => return Err(Denial::Denied { action, holder, statement }),
            Verdict::NotAllowed if must_allow(policy) => {
                decision = decision.and(Err(Denial::NotAllowed { action, holder }));
            }
            Verdict::NotAllowed | Verdict::AllowedBy(_) => {}
        }
    }
    decision
}
