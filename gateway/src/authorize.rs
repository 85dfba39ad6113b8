//! Step three: may this user do this? Every caller comes through here, so every check exists once.

use std::sync::Arc;

use bytes::Bytes;
use http::{
    HeaderMap,
    header::{IF_MATCH, IF_NONE_MATCH},
};
use postern_policy::{Action, Ask, Bucket, BucketName, ObjectKey, Origin, Principal, Timestamp};

use crate::{
    Core,
    classify::{Classified, Operation, headers},
    destination::Destination,
    error::{Code, Error, Result, refusal},
    payload::{Payload, RawBody},
    record::Trail,
    request::Head,
    reroot::{Object, Scope},
    xml::MAX_REQUEST_BYTES,
};

/// A request in good standing, and the only way to reach a backend: each method that gives a [`Scope`]
/// or an [`Object`] asks for permission first.
pub(crate) struct Call<'a> {
    pub core: &'a Core,
    pub operation: Operation,
    pub principal: Principal,
    pub head: Box<Head>,
    body: RawBody,
    pub trail: &'a mut Trail,
    origin: Origin,
    now: Timestamp,
}

pub(crate) fn request<'a>(core: &'a Core, request: Classified, trail: &'a mut Trail) -> Result<Call<'a>> {
    let (operation, principal, head, body) = request.into_parts();
    let (origin, now) = (trail.origin, trail.time);
    principal.check_standing(now)?;
    let call = Call { core, operation, principal, head, body, trail, origin, now };
    call.check_expected_owner()?;
    Ok(call)
}

impl Call<'_> {
    /// For listing buckets, or creating the named one.
    pub fn permit_account(&self, bucket: Option<&BucketName>) -> Result<()> {
        let ask = Ask { headers: &self.condition_headers(), ..self.ask(self.operation.action(), None) };
        Ok(postern_policy::authorize_account(&self.principal, bucket, &ask)?)
    }

    /// For an operation on the request's bucket.
    pub fn permit_bucket(&mut self) -> Result<Scope> {
        let bucket = self.find_bucket()?;
        let (prefix, delimiter) = match self.operation {
            Operation::ListObjects
            | Operation::ListObjectsV2
            | Operation::ListObjectVersions
            | Operation::ListMultipartUploads => {
                (self.head.query.get("prefix"), self.head.query.get("delimiter"))
            }
            _ => (None, None),
        };
        let max_keys = self.head.query.number("max-keys").ok().flatten();
        let headers = &self.condition_headers();
        let ask = Ask { prefix, delimiter, max_keys, headers, ..self.ask(self.operation.action(), None) };
        let scope = Scope::new(self.core, postern_policy::authorize(&self.principal, &bucket, &ask)?)?;
        self.trail.backend = Some(scope.backend.clone());
        Ok(scope)
    }

    /// For an operation on the request's key.
    pub async fn permit_object(&mut self) -> Result<Object> {
        let bucket = self.find_bucket()?;
        let key = ObjectKey::parse(self.head.key.as_str())?;
        let action = for_version(self.operation.action(), self.head.query.has("versionId"));
        for implied in self.implied_actions() {
            postern_policy::authorize(&self.principal, &bucket, &self.ask(implied, Some(key.as_str())))?;
        }
        // The ACLs that are accepted change nothing, and clients send them unasked.
        if self.describes_new_object() && self.head.headers.contains_key("x-amz-acl") {
            let ask = Ask {
                headers: &self.condition_headers(),
                ..self.ask(Action::PutObjectAcl, Some(key.as_str()))
            };
            postern_policy::check_not_denied(&self.principal, Some(&bucket.name), &ask)?;
        }
        let scope = self.permit_key(&bucket, &key, action)?;
        self.trail.backend = Some(scope.backend.clone());
        scope.object(key).await
    }

    /// For a key that the request names elsewhere: a copy's source, or one of a batch.
    pub fn permit_key(&self, bucket: &Arc<Bucket>, key: &ObjectKey, action: Action) -> Result<Scope> {
        let ask = Ask { headers: &self.condition_headers(), ..self.ask(action, Some(key.as_str())) };
        let permit = postern_policy::authorize(&self.principal, bucket, &ask)?;
        let mut scope = Scope::new(self.core, permit)?;
        scope.allowance.clone_from(&self.trail.allowance);
        Ok(scope)
    }

    /// For a part of a request that can be left out.
    pub fn may(&self, action: Action, object: &Object) -> bool {
        let ask = self.ask(action, Some(object.key.as_str()));
        postern_policy::authorize(&self.principal, object.scope.bucket(), &ask).is_ok()
    }

    /// That a key is missing is told only to those whom a listing would tell.
    pub fn hide_absence(&self, object: &Object, error: Error) -> Error {
        let key = object.key.as_str();
        let folder = key.rfind('/').map_or("", |slash| &key[..=slash]);
        let may_list = |(prefix, delimiter)| {
            let ask = Ask { prefix, delimiter, ..self.ask(Action::ListBucket, None) };
            postern_policy::authorize(&self.principal, object.scope.bucket(), &ask).is_ok()
        };
        let listings = [(Some(key), None), (Some(folder), Some("/")), (None, None)];
        if !error.is(&Code::NoSuchKey) || listings.into_iter().any(may_list) {
            return error;
        }
        refusal!(AccessDenied, "Access Denied")
            .with_detail("the key does not exist, and s3:ListBucket is not allowed")
    }

    /// The request's bucket. Finding it permits nothing.
    pub fn find_bucket(&mut self) -> Result<Arc<Bucket>> {
        let bucket = self.head.pinned.clone().map_or_else(|| self.bucket_named(&self.head.bucket), Ok)?;
        self.trail.note_bucket(&bucket);
        Ok(bucket)
    }

    /// Another tenant's bucket is not forbidden but absent: names are scoped to who sees them.
    pub fn bucket_named(&self, name: &str) -> Result<Arc<Bucket>> {
        (self.core.catalog.directory().bucket_named(&self.principal.user, name))
            .ok_or_else(|| refusal!(NoSuchBucket, "The specified bucket does not exist."))
    }

    /// Starts reading the request's body, held to its hash, length and checksum.
    pub fn payload(&mut self) -> Result<Payload> {
        let payload = std::mem::take(&mut self.body)
            .shaped(self.trail)
            .open(&self.head.headers, self.core.settings.client_timeout)?;
        self.trail.upload = Some(payload.progress().clone());
        Ok(self.bind_to_bucket(payload))
    }

    /// Makes the payload fail at its end if its bucket's place has stopped being the user's by then.
    pub fn bind_to_bucket(&self, mut payload: Payload) -> Payload {
        if let Some(bucket) = self.trail.bucket.clone().filter(|_| self.head.pinned.is_none()) {
            let (core, user) = (self.trail.core().clone(), self.principal.user.clone());
            payload.check_at_end(move || {
                let destination = Destination { user: &user, bucket: &bucket };
                let gone = || refusal!(NoSuchBucket, "The bucket was removed during the upload.");
                destination.is_still_theirs(core.catalog.directory()).then_some(()).ok_or_else(gone)
            });
        }
        payload
    }

    /// The request's body, where that is a document.
    pub async fn document(&mut self) -> Result<Bytes> {
        self.payload()?.collect(MAX_REQUEST_BYTES).await
    }

    pub fn now(&self) -> Timestamp {
        self.now
    }

    fn ask<'k>(&self, action: Action, key: Option<&'k str>) -> Ask<'k> {
        Ask { key, ..Ask::new(action, self.origin, self.now) }
    }

    /// A header can do what would otherwise be an operation of its own.
    fn implied_actions(&self) -> impl Iterator<Item = Action> {
        let is_change = !self.head.method.is_safe();
        let names = self.head.headers.keys().filter(move |_| is_change);
        let by_name = names.filter_map(|name| match name.as_str() {
            "x-amz-tagging" => Some(Action::PutObjectTagging),
            "x-amz-object-lock-mode" | "x-amz-object-lock-retain-until-date" => {
                Some(Action::PutObjectRetention)
            }
            "x-amz-object-lock-legal-hold" => Some(Action::PutObjectLegalHold),
            BYPASS if headers::is_true(&self.head.headers, BYPASS) => Some(Action::BypassGovernanceRetention),
            _ => None,
        });
        let read = || {
            for_version(
                Action::GetObject,
                self.operation == Operation::DeleteObject && self.head.query.has("versionId"),
            )
        };
        by_name.chain(self.tests_content().then(read))
    }

    /// Whether a change's answer would tell what the object holds, which takes the right to read it.
    fn tests_content(&self) -> bool {
        let request = &self.head.headers;
        match self.operation {
            Operation::PutObject | Operation::CopyObject | Operation::CompleteMultipartUpload => {
                request.contains_key(IF_MATCH) || names_content(request)
            }
            // In process only a sweep sends a condition: the ETag that its own listing gave.
            Operation::DeleteObject => self.trail.via.is_empty() && names_content(request),
            _ => false,
        }
    }

    fn describes_new_object(&self) -> bool {
        matches!(
            self.operation,
            Operation::PutObject | Operation::CopyObject | Operation::CreateMultipartUpload
        )
    }

    /// What a policy's conditions can test. A header that the operation ignores must not satisfy one.
    fn condition_headers(&self) -> Vec<(&str, &str)> {
        let sets_acl = matches!(
            self.operation,
            Operation::PutObjectAcl | Operation::PutBucketAcl | Operation::CreateBucket
        );
        if !sets_acl && !self.describes_new_object() {
            return Vec::new();
        }
        let seen = self.head.headers.iter().filter(|(name, _)| Ask::sees_header(name.as_str()));
        seen.map(|(name, value)| (name.as_str(), str::from_utf8(value.as_bytes()).unwrap_or_default()))
            .collect()
    }

    /// The owner of every bucket that a user sees is the user's tenant.
    fn check_expected_owner(&self) -> Result<()> {
        for (name, owner) in
            self.head.headers.iter().filter(|(name, _)| name.as_str().ends_with("-expected-bucket-owner"))
        {
            if !name.as_str().starts_with("x-amz-meta-")
                && *owner != self.principal.user.tenant_id.to_string()
            {
                return Err(refusal!(
                    AccessDenied,
                    "Access Denied: {name} is not the bucket's owner, which is your tenant's id."
                ));
            }
        }
        Ok(())
    }
}

pub(crate) const BYPASS: &str = "x-amz-bypass-governance-retention";

/// Whether these conditions ask more of an object than that it exists, or does not.
pub(crate) fn names_content(conditions: &HeaderMap) -> bool {
    let mut etags = conditions.get_all(IF_MATCH).into_iter().chain(conditions.get_all(IF_NONE_MATCH));
    etags.any(|etag| etag != "*") || headers::has_any(conditions, headers::Group::DeleteCondition)
}

/// AWS gives most actions another name when a request names a version.
pub(crate) fn for_version(action: Action, names_version: bool) -> Action {
    match action {
        _ if !names_version => action,
        Action::GetObject => Action::GetObjectVersion,
        Action::GetObjectAttributes => Action::GetObjectVersionAttributes,
        Action::DeleteObject => Action::DeleteObjectVersion,
        Action::GetObjectAcl => Action::GetObjectVersionAcl,
        Action::PutObjectAcl => Action::PutObjectVersionAcl,
        Action::GetObjectTagging => Action::GetObjectVersionTagging,
        Action::PutObjectTagging => Action::PutObjectVersionTagging,
        Action::DeleteObjectTagging => Action::DeleteObjectVersionTagging,
        other => other,
    }
}
