//! Finds the server and its token, and calls the API.

use std::{fs, path::PathBuf, time::Duration};

use anyhow::{Context, Result, anyhow, bail};
use clap::Args;
use postern_gateway::listener;
use postern_policy::{Secret, UserId};
use postern_storage::folder;
use reqwest::{Certificate, Method, RequestBuilder, Response};
use serde_json::Value;

use crate::config::{BaseUrl, Flags, self_signed_root, turns_off};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);

pub type Query<'a> = [(&'a str, Option<&'a str>)];

#[derive(Args)]
#[command(next_help_heading = "Reaching the server")]
pub struct ServerOptions {
    /// The server's TOML file of settings [env: POSTERN_CONFIG]
    #[arg(long, global = true, value_name = "PATH")]
    config: Option<String>,
    /// The server's data folder, which holds its address and the admin token [env: POSTERN_DATA_DIR]
    #[arg(long, global = true, value_name = "PATH")]
    data_dir: Option<String>,
    /// The API's address [env: POSTERN_CONTROL_URL]
    #[arg(long, global = true, value_name = "URL")]
    control_url: Option<String>,
    /// The admin token, or an administrator's access token [env: POSTERN_ADMIN_TOKEN]
    #[arg(long, global = true, value_name = "TOKEN")]
    admin_token: Option<String>,
    /// A file that holds the token [env: POSTERN_ADMIN_TOKEN_FILE]
    #[arg(long, global = true, value_name = "PATH")]
    admin_token_file: Option<String>,
    /// PEM certificates to trust, besides the system's [env: POSTERN_CA_FILE]
    #[arg(long, global = true, value_name = "PATH")]
    ca_file: Option<String>,
}

pub struct Client {
    http: reqwest::Client,
    url: String,
    token: Secret,
}

/// The server did not answer, or cannot for now.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct Unavailable(String);

impl ServerOptions {
    /// These options, over the server's variables and file.
    pub fn flags(&self) -> Flags {
        Flags::default()
            .with("config", self.config.as_deref())
            .with("data_dir", self.data_dir.as_deref())
            .with("control_url", self.control_url.as_deref())
            .with("admin_token", self.admin_token.as_deref())
            .with("admin_token_file", self.admin_token_file.as_deref())
            .with("ca_file", self.ca_file.as_deref())
    }

    pub fn connect(&self) -> Result<Client> {
        Client::connect(self.flags())
    }
}

impl Client {
    pub fn connect(flags: Flags) -> Result<Self> {
        let settings = flags.sources()?;
        let data_dir: PathBuf = settings.get("data_dir")?;
        let token = match settings.get::<Option<Secret>>("admin_token")? {
            Some(token) if turns_off(&token) => {
                bail!(
                    "the admin token is turned off; give an administrator's access token with --admin-token"
                )
            }
            Some(token) => token,
            None => folder::read_line(&data_dir.join(folder::ADMIN_TOKEN))?.with_context(|| {
                format!(
                    "{} has no admin token; set POSTERN_DATA_DIR or POSTERN_ADMIN_TOKEN",
                    data_dir.display()
                )
            })?,
        };
        let url = match settings.get::<Option<BaseUrl>>("control_url")? {
            Some(url) => url.0,
            None => match folder::read_line(&data_dir.join(folder::CONTROL_URL)) {
                Ok(Some(noted)) => noted.expose().to_owned(),
                _ => format!("http://{}", listener::reachable(settings.get("control_listen")?)),
            },
        };
        let mut http = reqwest::Client::builder()
            .user_agent(concat!("postern/", env!("CARGO_PKG_VERSION")))
            .connect_timeout(CONNECT_TIMEOUT);
        let own_root = Some(self_signed_root(&data_dir)).filter(|root| root.exists());
        if let Some(path) = settings.get::<Option<PathBuf>>("ca_file")?.or(own_root) {
            let pem = fs::read(&path).with_context(|| format!("cannot read {}", path.display()))?;
            http = http.tls_certs_merge(Certificate::from_pem_bundle(&pem)?);
        }
        if url.starts_with("http://") {
            // Neither the system's roots nor a proxy, which would see the token, are wanted here.
            http = http.tls_certs_only([]).no_proxy();
        }
        Ok(Self { http: http.build()?, url, token })
    }

    /// Paths are below `/api/admin/`.
    pub async fn get(&self, path: &str) -> Result<Value> {
        Ok(self.stream(path, &[]).await?.json().await?)
    }

    pub async fn post(&self, path: &str, body: Value) -> Result<Value> {
        Ok(self.send(self.request(Method::POST, path).json(&body)).await?.json().await?)
    }

    pub async fn put(&self, path: &str, body: Value) -> Result<Value> {
        Ok(self.send(self.request(Method::PUT, path).json(&body)).await?.json().await?)
    }

    /// A POST without a body, whose reply may stream.
    pub async fn perform(&self, path: &str) -> Result<Response> {
        self.send(self.request(Method::POST, path)).await
    }

    pub async fn patch(&self, path: &str, body: Value) -> Result<Value> {
        Ok(self.send(self.request(Method::PATCH, path).json(&body)).await?.json().await?)
    }

    pub async fn delete(&self, path: &str) -> Result<()> {
        self.send(self.request(Method::DELETE, path)).await.map(drop)
    }

    pub async fn stream(&self, path: &str, query: &Query<'_>) -> Result<Response> {
        self.send(self.request(Method::GET, path).query(query)).await
    }

    /// Every item of a list.
    pub async fn list(&self, path: &str, query: &Query<'_>) -> Result<Vec<Value>> {
        self.list_up_to(path, query, usize::MAX).await
    }

    pub async fn list_up_to(&self, path: &str, query: &Query<'_>, most: usize) -> Result<Vec<Value>> {
        let mut items = Vec::new();
        let mut cursor: Option<String> = None;
        while items.len() < most {
            let limit = (most - items.len()).min(1000).to_string();
            let paging = [("limit", Some(limit.as_str())), ("cursor", cursor.as_deref())];
            let mut page: Value = self.stream(path, &[query, &paging].concat()).await?.json().await?;
            items.append(page["items"].as_array_mut().context("the reply is not a list")?);
            let Some(next) = page["nextCursor"].as_str() else { break };
            cursor = Some(next.to_owned());
        }
        Ok(items)
    }

    /// The id of the user with this id or email, or with this name from an administrator.
    pub async fn user_id(&self, given: &str) -> Result<String> {
        self.resolve("user", "users", given, &["email", "name"]).await
    }

    /// The id of the tenant with this id or name.
    pub async fn tenant_id(&self, given: &str) -> Result<String> {
        self.resolve("tenant", "tenants", given, &["name"]).await
    }

    pub async fn optional_tenant_id(&self, given: Option<&str>) -> Result<Option<String>> {
        match given {
            Some(given) => self.tenant_id(given).await.map(Some),
            None => Ok(None),
        }
    }

    /// Takes an id as it is. Otherwise the first of `fields` in which anything matches decides.
    pub async fn resolve(&self, thing: &str, path: &str, given: &str, fields: &[&str]) -> Result<String> {
        let given = given.trim();
        if let Ok(id) = given.parse::<UserId>() {
            return Ok(id.to_string());
        }
        let candidates = self.list(path, &[("search", Some(given))]).await?;
        for field in fields {
            let matches = |item: &&Value| text(item, field).to_lowercase() == given.to_lowercase();
            let is_trusted = |item: &&Value| *field != "name" || !has_chosen_name(item);
            let (trusted, chosen): (Vec<_>, Vec<_>) = candidates.iter().filter(matches).partition(is_trusted);
            let ids =
                |items: &[&Value]| items.iter().map(|item| text(item, "id")).collect::<Vec<_>>().join(", ");
            match trusted.as_slice() {
                [] if chosen.is_empty() => {}
                [] => bail!(
                    "there is no {thing} {given:?}, other than by a name that a user may have chosen; if you \
                     mean that one, give its {}: {}",
                    if fields.contains(&"email") { "email or id" } else { "id" },
                    ids(&chosen)
                ),
                [item] => return Ok(text(item, "id").to_owned()),
                _ => bail!("more than one {thing} is called {given:?}; give an id: {}", ids(&trusted)),
            }
        }
        bail!("there is no {thing} {given:?}; `postern {thing} list` shows them")
    }

    fn request(&self, method: Method, path: &str) -> RequestBuilder {
        self.http.request(method, format!("{}/api/admin/{path}", self.url)).bearer_auth(self.token.expose())
    }

    async fn send(&self, request: RequestBuilder) -> Result<Response> {
        let response = request.send().await.map_err(|error| {
            let error = anyhow::Error::from(error);
            Unavailable(format!(
                "cannot reach {} ({}); start `postern serve`, or set --control-url",
                self.url,
                error.root_cause()
            ))
        })?;
        let status = response.status();
        if status.is_success() {
            return Ok(response);
        }
        let cause = match response.json::<Value>().await.unwrap_or_default()["detail"].as_str() {
            Some(detail) => super::output::printable(detail),
            None => format!("{} answered {status}; is it Postern's control address?", self.url),
        };
        Err(if matches!(status.as_u16(), 502..=504) { Unavailable(cause).into() } else { anyhow!(cause) })
    }
}

/// Anyone can call themselves, or their own connection, what an administrator is about to type.
fn has_chosen_name(item: &Value) -> bool {
    item["nameIsChosen"] == true || item["selfService"] == true
}

/// A reply's text field, or nothing.
pub fn text<'a>(item: &'a Value, field: &str) -> &'a str {
    item[field].as_str().unwrap_or_default()
}
