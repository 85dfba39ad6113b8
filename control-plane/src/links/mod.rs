//! Download links, which need no sign-in. A link is sealed rather than stored, and acts as its maker.

mod grant;
mod runs;
mod stored;

use std::time::Duration;

use axum::{
    Json, Router,
    extract::{Request, State},
    response::Response,
};
use chrono::Utc;
use http::{HeaderMap, Method, StatusCode};
use postern_policy::{Act, ObjectKey, Principal, Secret, UserId};
use serde::{Deserialize, Serialize};
use tower::ServiceExt;
use utoipa::ToSchema;
use utoipa_axum::routes;

use crate::{
    ControlPlane,
    accounts::{account::Account, logins},
    api::{JsonBody, Me, PathParams, Problem, Reply, Routes, Trail, lifetime, schemas::Binary},
    exports::{self, Run},
    files::{self, Files, download::encode_name, selection::Selection},
};
use grant::{Grant, Target};
pub use stored::StoredSelection;

/// Where links are on the S3 listener. No bucket can have this name.
pub const LINK_PREFIX: &str = "/_postern/links/";
const API_PREFIX: &str = "/api/links/";
const DEFAULT_LIFE: Duration = Duration::from_mins(30);
const MAX_LIFE: Duration = Duration::from_hours(7 * 24);
/// A longer selection is stored, to keep the address short.
const MAX_SEALED_SELECTION_BYTES: usize = 1024;
const MAX_NAME_CHARACTERS: usize = 100;

pub fn routes() -> Routes {
    Routes::new().routes(routes!(create_link)).routes(routes!(use_link)).merge(runs::routes())
}

/// Give either `key` or `keys`.
#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct NewLink {
    /// One object.
    key: Option<String>,
    /// A ZIP of these. A key that ends in `/` is a folder, and an empty one is the whole bucket.
    #[schema(min_items = 1, max_items = 1000)]
    keys: Option<Vec<String>>,
    /// Seconds.
    #[schema(minimum = 1, maximum = 604_800, default = 1800)]
    expires_in: Option<u64>,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct Link {
    /// On the S3 endpoint; this is the one to share.
    download_url: String,
    /// The same link on this origin.
    path: String,
    /// Seconds.
    expires_in: u64,
}

/// What a link downloads.
enum Download {
    Object(ObjectKey),
    Archive(Selection),
    /// A ZIP of what an export's run delivered.
    Run(Box<Run>),
}

/// Make a download link
#[utoipa::path(post, path = "/api/me/buckets/{id}/links", tag = "links", request_body = NewLink,
    responses((status = 200, body = Link)))]
async fn create_link(
    State(plane): State<ControlPlane>,
    me: Me,
    files: Files,
    trail: Trail,
    JsonBody(new): JsonBody<NewLink>,
) -> Reply<Json<Link>> {
    let life = lifetime(new.expires_in, DEFAULT_LIFE, MAX_LIFE)?;
    let download = match (new.key, new.keys) {
        (Some(key), None) => Download::Object(files::object_key("key", key)?),
        (None, Some(keys)) => Download::Archive(Selection::parse(keys)?),
        (None, None) => return Err(Problem::invalid("key", "is required, unless keys is given")),
        (Some(_), Some(_)) => return Err(Problem::invalid("keys", "does not go with key")),
    };
    make(&plane, &me, &files, &trail, download, life).await.map(Json)
}

/// Makes a link, and has the request recorded as its making.
async fn make(
    plane: &ControlPlane,
    me: &Me,
    files: &Files,
    trail: &Trail,
    download: Download,
    life: Duration,
) -> Reply<Link> {
    trail.keep().bucket(&files.bucket).detail(format_args!("for {} s", life.as_secs()));
    let permit = me.permit(Act::ManageOwn)?;
    let issued_at = Utc::now();
    let expires_at = issued_at + life;
    let (name, target) = match download {
        Download::Object(key) => {
            trail.object(key.as_str());
            files.check_readable(&key).await?;
            (files::base_name(key.as_str()).to_owned(), Target::Object(key.as_str().to_owned()))
        }
        Download::Run(run) => {
            trail.object(&run.destination.prefix).detail(format_args!("a ZIP of run {}", run.public_id().0));
            (run.archive_name(), Target::Run(run.public_id()))
        }
        Download::Archive(selection) => {
            let keys = selection.keys();
            trail.object(if let [only] = keys { only } else { selection.parent() });
            trail.detail(format_args!("a ZIP of {} selected", keys.len()));
            let name = files.archive_name(&selection);
            if keys.iter().map(|key| key.len() + 3).sum::<usize>() <= MAX_SEALED_SELECTION_BYTES {
                (name, Target::Archive(selection))
            } else {
                (
                    name,
                    Target::StoredArchive(
                        stored::keep(plane, &permit, &me.user, selection, expires_at).await?,
                    ),
                )
            }
        }
    };
    let grant = Grant {
        login: me.caller.login,
        proof: me.proof.clone(),
        deputy: me.deputy.as_ref().and_then(|deputy| deputy.appointment()),
        bucket: files.bucket.id,
        target,
        issued_at,
        expires_at,
    };
    // The name is only there for tools that save a download under the address's last segment.
    let name = if (1..=MAX_NAME_CHARACTERS).contains(&name.chars().count()) { &name } else { "download" };
    let tail = format!("{}/{}", grant.seal(&plane.vault, me.user.id), encode_name(name));
    Ok(Link {
        download_url: format!("{}{LINK_PREFIX}{tail}", plane.settings.s3_url),
        path: format!("{API_PREFIX}{tail}"),
        expires_in: life.as_secs(),
    })
}

/// Download what a link stands for
#[utoipa::path(get, path = "/api/links/{token}/{name}", tag = "files", responses(
    (status = 200, body = Binary, content_type = "*/*"),
    (status = 206, body = Binary, content_type = "*/*"),
    (status = 304),
))]
async fn use_link(
    State(plane): State<ControlPlane>,
    PathParams((token, _name)): PathParams<(Secret, String)>,
    trail: Trail,
    method: Method,
    request: HeaderMap,
) -> Reply<Response> {
    let (files, download) = admit(&plane, &trail, &token).await.inspect_err(|_| _ = trail.deny_stranger())?;
    match download {
        Download::Object(key) => files.download(&key, method, &request).await,
        Download::Archive(selection) => files.archive(selection).await,
        Download::Run(run) => exports::archive(&plane, files, &run).await,
    }
}

async fn admit(plane: &ControlPlane, trail: &Trail, token: &Secret) -> Reply<(Files, Download)> {
    let unknown =
        || Problem::new(StatusCode::NOT_FOUND, "linkNotFound", "this is not a link, or not all of one");
    let ended =
        || Problem::new(StatusCode::FORBIDDEN, "linkEnded", "this link no longer works; ask for a new one");
    let (maker, grant) = Grant::open(&plane.vault, token.expose()).ok_or_else(unknown)?;
    plane.directory().user(maker).inspect(|user| _ = trail.actor(user));
    plane.directory().bucket(grant.bucket).inspect(|bucket| _ = trail.bucket(bucket));
    if let Target::Object(key) = &grant.target {
        trail.object(key);
    }
    if grant.expires_at <= Utc::now() {
        return Err(Problem::new(
            StatusCode::FORBIDDEN,
            "linkExpired",
            "this link has expired; ask for a new one",
        ));
    }
    let principal = standing(plane, maker, &grant).await?.ok_or_else(ended)?;
    let download = match grant.target {
        Target::Object(key) => Download::Object(files::object_key("key", key)?),
        Target::Archive(selection) => Download::Archive(selection),
        Target::Run(id) => Download::Run(Box::new(Run::find(plane.records(), maker, id).await?)),
        Target::StoredArchive(number) => {
            Download::Archive(stored::find(plane, maker, number).await?.ok_or_else(ended)?)
        }
    };
    Ok((Files::open(plane, trail, principal, grant.bucket, "link").map_err(|_| ended())?, download))
}

/// Whom the link acts as, unless the login, the identity or the role that made it has ended.
async fn standing(plane: &ControlPlane, maker: UserId, grant: &Grant) -> Reply<Option<Principal>> {
    let user = logins::active_user(plane, maker).filter(|user| grant.proof.stands_for(user));
    let Some(user) = user else { return Ok(None) };
    let mut own_login = grant.login;
    if let Some(appointment) = &grant.deputy {
        let deputy = plane.directory().user(appointment.user).filter(|it| appointment.holds(Some(it)));
        let Some(deputy) = deputy else { return Ok(None) };
        if !Account::of(plane, &deputy).await?.upholds(own_login.take(), grant.issued_at) {
            return Ok(None);
        }
    }
    let is_upheld = Account::of(plane, &user).await?.upholds(own_login, grant.issued_at);
    Ok(is_upheld.then(|| Principal::proven(user, grant.proof.clone())))
}

impl ControlPlane {
    /// Answers the S3 listener's requests under [`LINK_PREFIX`]. It has no other route.
    pub fn link_router(&self) -> Router {
        let links = crate::guard::router(self.clone(), Routes::new().routes(routes!(use_link)));
        Router::new().fallback_service(links.map_request(|mut request: Request| {
            if let Ok(uri) = request.uri().path().replacen(LINK_PREFIX, API_PREFIX, 1).parse() {
                *request.uri_mut() = uri;
            }
            request
        }))
    }
}
