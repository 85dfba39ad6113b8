//! Says why a request would be allowed or denied, without making it.

use std::{net::IpAddr, sync::Arc};

use axum::{Json, extract::State};
use chrono::Utc;
use postern_policy::{
    AccessKeyId, Action, Ask, BucketName, Finding, Holder, Origin, PolicyFindings, Principal, Temporary,
    Timestamp, User, UserId, Verdict,
};
use postern_storage::catalog::Directory;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::{PolicyInput, PolicyInputSchema};
use crate::{
    ControlPlane,
    api::{JsonBody, Me, PathParams, Problem, Reply, Routes, Trail},
    users,
};

pub fn routes() -> Routes {
    Routes::new().routes(routes!(explain_user_request)).routes(routes!(explain_my_request))
}

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct SupposedRequest {
    /// Such as `s3:GetObject`.
    action: String,
    bucket: Option<String>,
    key: Option<String>,
    /// A listing's parameters.
    prefix: Option<String>,
    delimiter: Option<String>,
    max_keys: Option<u32>,
    /// The key that signs. Without it, only the user's own policy counts, as in the console.
    access_key_id: Option<String>,
    /// The policy of temporary credentials.
    #[schema(value_type = Option<PolicyInputSchema>)]
    session_policy: Option<PolicyInput>,
    /// Without it the request has no address, as those of scheduled jobs have none.
    #[schema(value_type = Option<String>)]
    source_ip: Option<IpAddr>,
    /// By default, whether the S3 endpoint's address is HTTPS.
    secure_transport: Option<bool>,
    /// Now, by default.
    #[schema(value_type = Option<String>, format = DateTime)]
    time: Option<Timestamp>,
}

#[derive(Serialize, ToSchema)]
struct Explanation {
    allowed: bool,
    /// The decision in a sentence, as an audit record would have it.
    reason: String,
    action: &'static str,
    /// The ARN that statements were matched against.
    resource: String,
    /// Each policy that must allow the request.
    policies: Vec<ExplainedPolicy>,
}

#[derive(Serialize, ToSchema)]
struct ExplainedPolicy {
    holder: PolicyHolder,
    verdict: PolicyVerdict,
    statements: Vec<ExplainedStatement>,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
enum PolicyHolder {
    User,
    ServiceAccount,
    Key,
    Session,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
enum PolicyVerdict {
    Allowed,
    Denied,
    /// No statement applies, which denies.
    NotAllowed,
}

#[derive(Serialize, ToSchema)]
struct ExplainedStatement {
    /// Counted from 0.
    index: usize,
    #[schema(required)]
    sid: Option<String>,
    /// `Allow` or `Deny`.
    effect: &'static str,
    applies: bool,
    /// Why it does not apply.
    #[schema(required)]
    reason: Option<String>,
}

/// Explain whether a user could make a request
#[utoipa::path(post, path = "/api/admin/users/{id}/explain", tag = "policies", request_body = SupposedRequest,
    responses((status = 200, body = Explanation)))]
async fn explain_user_request(
    State(plane): State<ControlPlane>,
    PathParams(id): PathParams<UserId>,
    trail: Trail,
    JsonBody(request): JsonBody<SupposedRequest>,
) -> Reply<Json<Explanation>> {
    trail.skip();
    let user = users::find(plane.directory(), id)?;
    request.explain(&plane, &request.principal(plane.directory(), user)?).map(Json)
}

/// Explain whether I could make a request
#[utoipa::path(post, path = "/api/me/explain", tag = "policies", request_body = SupposedRequest,
    responses((status = 200, body = Explanation)))]
async fn explain_my_request(
    State(plane): State<ControlPlane>,
    me: Me,
    trail: Trail,
    JsonBody(request): JsonBody<SupposedRequest>,
) -> Reply<Json<Explanation>> {
    trail.skip();
    let principal = request.principal(plane.directory(), me.user.clone())?;
    if principal.key.as_ref().is_some_and(|key| key.user_id != me.user.id) {
        return Err(unknown_key());
    }
    request.explain(&plane, &principal).map(Json)
}

fn unknown_key() -> Problem {
    Problem::invalid("accessKeyId", "is not a key of this user")
}

impl SupposedRequest {
    /// A key of a trusted service account stands for credentials with which it assumed the user.
    fn principal(&self, directory: &Directory, user: Arc<User>) -> Reply<Principal> {
        let key = self.access_key_id.as_deref().map(str::trim).filter(|id| !id.is_empty());
        let key = key.map(|id| directory.key(id).ok_or_else(unknown_key)).transpose()?;
        let assumer = |id| directory.user(id).filter(|owner| owner.may_assume(&user)).ok_or_else(unknown_key);
        let other_owner = key.as_ref().map(|key| key.user_id).filter(|owner| *owner != user.id);
        let assumed_by = other_owner.map(assumer).transpose()?;
        let policy = super::compile("sessionPolicy", self.session_policy.as_ref())?;
        let temporary = (policy.is_some() || assumed_by.is_some()).then(|| Temporary {
            id: AccessKeyId::new(""),
            name: String::new(),
            federated: false,
            issued_at: self.time.unwrap_or_else(Utc::now),
            expires_at: Timestamp::MAX_UTC,
            policy,
            assumed_by,
        });
        Ok(Principal { key, temporary: temporary.map(Arc::new), ..Principal::user(user) })
    }

    fn explain(&self, plane: &ControlPlane, principal: &Principal) -> Reply<Explanation> {
        let action = Action::named(&self.action).map_err(|message| Problem::invalid("action", message))?;
        let (bucket, key) = self.resource(action)?;
        let secure = self.secure_transport.unwrap_or(plane.settings.s3_url.starts_with("https://"));
        let ask = Ask {
            action,
            key,
            prefix: self.prefix.as_deref().filter(|_| action.is_listing()),
            delimiter: self.delimiter.as_deref().filter(|_| action.is_listing()),
            max_keys: self.max_keys.filter(|_| action.is_listing()),
            headers: &[],
            origin: Origin { address: self.source_ip, secure },
            now: self.time.unwrap_or_else(Utc::now),
        };
        let explained = postern_policy::explain(principal, bucket.as_ref(), &ask);
        let unseen = bucket.filter(|name| {
            action != Action::CreateBucket
                && plane.directory().bucket_named(&principal.user, name.as_str()).is_none()
        });
        Ok(Explanation {
            allowed: unseen.is_none() && explained.decision.is_ok(),
            reason: unseen
                .map_or_else(|| explained.reason(), |name| format!("the user has no bucket {name}")),
            action: action.name(),
            resource: explained.resource,
            policies: explained.policies.into_iter().map(ExplainedPolicy::from).collect(),
        })
    }

    /// The bucket and key, as far as the action has them.
    fn resource(&self, action: Action) -> Reply<(Option<BucketName>, Option<&str>)> {
        if action == Action::ListAllMyBuckets {
            return Ok((None, None));
        }
        let needed = |field| Problem::invalid(field, format_args!("is required for {}", action.name()));
        let bucket = super::bucket_name(self.bucket.as_deref())?.ok_or_else(|| needed("bucket"))?;
        if !action.is_on_object() {
            return Ok((Some(bucket), None));
        }
        let key = self.key.as_deref().filter(|key| !key.is_empty()).ok_or_else(|| needed("key"))?;
        postern_policy::ObjectKey::parse(key).map_err(|error| Problem::invalid("key", error))?;
        Ok((Some(bucket), Some(key)))
    }
}

impl From<PolicyFindings> for ExplainedPolicy {
    fn from(findings: PolicyFindings) -> Self {
        let statement = |Finding { statement, denies, miss }| ExplainedStatement {
            index: statement.index,
            sid: statement.sid.as_deref().map(str::to_owned),
            effect: if denies { "Deny" } else { "Allow" },
            applies: miss.is_none(),
            reason: miss.map(|miss| miss.to_string()),
        };
        Self {
            holder: match findings.holder {
                Holder::User => PolicyHolder::User,
                Holder::Assumer => PolicyHolder::ServiceAccount,
                Holder::Key => PolicyHolder::Key,
                Holder::Session => PolicyHolder::Session,
            },
            verdict: match findings.verdict {
                Verdict::AllowedBy(_) => PolicyVerdict::Allowed,
                Verdict::DeniedBy(_) => PolicyVerdict::Denied,
                Verdict::NotAllowed => PolicyVerdict::NotAllowed,
            },
            statements: findings.statements.into_iter().map(statement).collect(),
        }
    }
}
