//! DeleteObject and DeleteObjects. A batch is judged, and recorded, key by key.

use std::{
    borrow::Cow,
    collections::HashMap,
    pin::pin,
    sync::{Arc, OnceLock},
};

use futures::{StreamExt, stream};
use http::{HeaderMap, HeaderValue, Method, StatusCode};
use postern_policy::{Action, Bucket, ObjectKey};

use super::{Reply, reply, versions::version_id};
use crate::{
    authorize::{BYPASS, Call, for_version, names_content},
    backend::{Backend, Feature, Outgoing, rejection::Rejection},
    classify::headers::{self, Group},
    error::{Code, Error, Result, refusal},
    limits::{Change, meter, meter_deletions},
    request::{header_value, text},
    reroot::Object,
    xml::{Document, Element, Writer},
};

const MAX_KEYS: usize = 1000;
/// For keys that cannot go in the backend's own batch.
const CONCURRENT_DELETES: usize = 8;

struct Deletion {
    object: Object,
    version: Option<String>,
    conditions: HeaderMap,
}

/// The version id of the delete marker that was made or removed, if there was one.
type Deleted = Result<Option<String>>;

/// Keeps a batch from waiting for a dead backend once for each key.
#[derive(Default)]
struct Outage(OnceLock<Error>);

impl Outage {
    async fn or<T>(&self, attempt: impl Future<Output = Result<T>>) -> Result<T> {
        if let Some(error) = self.0.get() {
            return Err(error.clone());
        }
        attempt.await.inspect_err(|error| _ = error.is_outage().then(|| self.0.set(error.clone())))
    }
}

pub(super) async fn one(mut call: Call<'_>) -> Reply {
    let object = call.permit_object().await?;
    let backend = &object.scope.backend;
    let version = version_id(backend, call.head.query.get("versionId")).await?;
    let deletion = Deletion { conditions: conditions(backend, &call.head.headers).await?, version, object };
    let headers = deletion.send(headers::is_true(&call.head.headers, BYPASS)).await?;
    Ok(reply::empty(StatusCode::NO_CONTENT, reply::outcome_headers(headers)))
}

pub(super) async fn batch(mut call: Call<'_>) -> Reply {
    let bucket = call.find_bucket()?;
    let source = call.document().await?;
    let document = Document::from_client(&source, "Delete")?;
    let entries: Vec<_> = document.root().all("Object").collect();
    if entries.is_empty() || entries.len() > MAX_KEYS {
        return Err(refusal!(MalformedXML, "A batch must name from 1 to {MAX_KEYS} objects."));
    }
    let keys = entries.iter().map(|entry| entry.require("Key")).collect::<Result<Vec<_>>>()?;
    let bypass = headers::is_true(&call.head.headers, BYPASS);
    let mut deletions = Vec::with_capacity(entries.len());
    let outage = Outage::default();
    for (entry, key) in entries.iter().zip(&keys) {
        deletions.push(outage.or(permit_entry(&call, &bucket, key, *entry, bypass)).await);
    }
    call.trail.backend =
        deletions.iter().flatten().next().map(|deletion| deletion.object.scope.backend.clone());
    // Until the backend has answered, each key's fate is unknown.
    let outcomes = delete_all(&deletions, bypass, &outage).await.inspect_err(|error| {
        let failed = |(key, deletion): (&Cow<'_, str>, &Result<_>)| {
            (key.to_string(), Some(deletion.as_ref().err().unwrap_or(error).clone()))
        };
        call.trail.batch = keys.iter().zip(&deletions).map(failed).collect();
    })?;

    let (mut xml, is_quiet) = (Writer::new("DeleteResult"), document.root().is_true("Quiet"));
    for ((entry, key), outcome) in entries.iter().zip(keys).zip(outcomes) {
        match &outcome {
            Ok(_) if is_quiet => &mut xml,
            Ok(marker) => {
                (xml.open("Deleted").leaf("Key", &key).optional("VersionId", entry.get("VersionId")))
                    .optional("DeleteMarker", marker.as_ref().map(|_| "true"))
                    .optional("DeleteMarkerVersionId", marker.as_ref())
                    .close("Deleted")
            }
            Err(error) => (xml.open("Error").leaf("Key", &key).optional("VersionId", entry.get("VersionId")))
                .leaf("Code", error.code())
                .leaf("Message", error.message())
                .close("Error"),
        };
        call.trail.batch.push((key.into_owned(), outcome.err()));
    }
    Ok(xml.into_response())
}

/// The request's conditions, for a backend that is known to enforce them.
pub(super) async fn conditions(backend: &Backend, request: &HeaderMap) -> Result<HeaderMap> {
    let conditions = headers::select(request, &[Group::EtagCondition, Group::DeleteCondition]);
    if !conditions.is_empty() {
        backend.require(Feature::ConditionalDelete, "conditional deletes").await?;
    }
    Ok(conditions)
}

async fn permit_entry(
    call: &Call<'_>,
    bucket: &Arc<Bucket>,
    key: &str,
    entry: Element<'_>,
    bypass: bool,
) -> Result<Deletion> {
    let (key, version) = (ObjectKey::parse(key)?, entry.get("VersionId").filter(|id| !id.is_empty()));
    if bypass {
        call.permit_key(bucket, &key, Action::BypassGovernanceRetention)?;
    }
    let object = call
        .permit_key(bucket, &key, for_version(Action::DeleteObject, version.is_some()))?
        .object(key)
        .await?;
    let mut asked = HeaderMap::new();
    for (element, header) in [
        ("ETag", "if-match"),
        ("Size", "x-amz-if-match-size"),
        ("LastModifiedTime", "x-amz-if-match-last-modified-time"),
    ] {
        if let Some(value) = entry.get(element) {
            asked.insert(header, header_value(element, &value)?);
        }
    }
    if names_content(&asked) {
        call.permit_key(bucket, &object.key, for_version(Action::GetObject, version.is_some()))?;
    }
    let backend = &object.scope.backend;
    Ok(Deletion {
        version: version_id(backend, version.as_deref()).await?,
        conditions: conditions(backend, &asked).await?,
        object,
    })
}

/// An outcome for each entry, in order.
async fn delete_all(deletions: &[Result<Deletion>], bypass: bool, outage: &Outage) -> Result<Vec<Deleted>> {
    let mut together: Vec<_> = deletions.iter().flatten().filter(|deletion| deletion.fits_batch()).collect();
    let mut answers = HashMap::new();
    if let Some(first) = together.first() {
        let backend = &first.object.scope.backend;
        if backend.has(Feature::BatchDelete).await? {
            let changes: Vec<_> =
                together.iter().map(|deletion| (&deletion.object, deletion.change())).collect();
            let all_gone =
                |answers: &Answers| answers.len() == together.len() && answers.values().all(Result::is_ok);
            answers =
                meter_deletions(&changes, pin!(send_batch(backend, &together, bypass)), all_gone).await?;
        } else {
            together.clear();
        }
    }
    let (answers, was_batched) = (&answers, !together.is_empty());
    let outcomes: Vec<_> = (deletions.iter())
        .map(|deletion| async move {
            let deletion = deletion.as_ref().map_err(Error::clone)?;
            if was_batched && deletion.fits_batch() {
                return deletion.answer(answers);
            }
            let headers = outage.or(deletion.send(bypass)).await?;
            Ok(text(&headers, "x-amz-version-id")
                .filter(|_| headers::is_true(&headers, "x-amz-delete-marker"))
                .map(str::to_owned))
        })
        .collect();
    Ok(stream::iter(outcomes).buffered(CONCURRENT_DELETES).collect().await)
}

/// By real key and version, which is empty where none was named.
type Answers = HashMap<(String, String), Deleted>;

async fn send_batch(backend: &Backend, deletions: &[&Deletion], bypass: bool) -> Result<Answers> {
    let mut xml = Writer::new("Delete");
    for Deletion { object, version, .. } in deletions {
        xml.open("Object")
            .leaf("Key", object.real.as_str())
            .optional("VersionId", version.as_ref())
            .close("Object");
    }
    let request = Outgoing::bucket(Method::POST).parameter("delete", "").document(xml.finish());
    let (_, result) = backend.send_for_document(with_bypass(backend, request, bypass).await?).await?;
    let result = Document::from_backend(&result)?;

    let mut answers = HashMap::new();
    for answer in reply::expect_root(result.root(), "DeleteResult")?.children() {
        let field = |name| answer.get(name).unwrap_or_default().into_owned();
        let outcome = match (answer.name(), field("Code")) {
            ("Error", code) if code != "NoSuchKey" => {
                Err(Rejection::from_code(&code).into_error(!field("VersionId").is_empty()))
            }
            _ => Ok(answer.is_true("DeleteMarker").then(|| field("DeleteMarkerVersionId"))),
        };
        answers.insert((field("Key"), field("VersionId")), outcome);
    }
    Ok(answers)
}

impl Deletion {
    /// XML cannot carry control characters, and a parser that trims white space would delete another key.
    fn fits_batch(&self) -> bool {
        let key = self.object.real.as_str();
        self.conditions.is_empty()
            && key.trim() == key
            && !key.contains(|c: char| c.is_control() || matches!(c, '\u{fffe}' | '\u{ffff}'))
    }

    fn change(&self) -> Change<'static> {
        Change::Delete { names_version: self.version.is_some() }
    }

    fn answer(&self, answers: &Answers) -> Deleted {
        let key = self.object.real.as_str();
        let exact = answers.get(&(key.to_owned(), self.version.clone().unwrap_or_default()));
        // Backends differ on whether they name a version that the request did not, and the reverse.
        let by_key = || answers.iter().find(|((answered, _), _)| answered == key).map(|(_, outcome)| outcome);
        exact.or_else(by_key).cloned().unwrap_or_else(|| {
            Err(Error::garbled_reply().with_detail("the backend's answer left this key out"))
        })
    }

    async fn send(&self, bypass: bool) -> Result<HeaderMap> {
        let backend = &self.object.scope.backend;
        let request =
            Outgoing::object(Method::DELETE, &self.object.real).optional("versionId", self.version.clone());
        let request = with_bypass(backend, request.headers(self.conditions.clone()), bypass).await?;
        match meter(&self.object, self.change(), pin!(backend.send_for_headers(request))).await {
            // S3 deletes a missing key gladly, but not every backend does.
            Err(error) if error.is(&Code::NoSuchKey) && self.conditions.is_empty() => Ok(HeaderMap::new()),
            other => other,
        }
    }
}

pub(super) async fn with_bypass<'a>(
    backend: &Backend,
    mut request: Outgoing<'a>,
    bypass: bool,
) -> Result<Outgoing<'a>> {
    if bypass && backend.has(Feature::ObjectLock).await? {
        request.headers.insert(BYPASS, HeaderValue::from_static("true"));
    }
    Ok(request)
}
