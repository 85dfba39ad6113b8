//! `postern user`

use anyhow::Result;
use clap::Subcommand;
use serde_json::{Value, json};

use super::{Client, Output, Run, output::Columns};

const COLUMNS: &Columns = &[
    ("Id", "/id"),
    ("Name", "/name"),
    ("Email", "/email"),
    ("Kind", "/kind"),
    ("Role", "/role"),
    ("Status", "/status"),
    ("Tenant", "/tenantName"),
    ("Created", "/createdAt"),
    ("Last login", "/lastLoginAt"),
];

const DETAILS: &Columns =
    &[("Tenant id", "/tenantId"), ("Trusted", "/trusted"), ("Identities", "/identities")];

const INVITED: &Columns = &[
    ("Id", "/user/id"),
    ("Email", "/user/email"),
    ("Role", "/user/role"),
    ("Mail", "/user/invitation/mail"),
    ("Expires", "/user/invitation/expiresAt"),
    ("Link", "/inviteUrl"),
];

/// Wherever a user is asked for, give an id, an email, or a name that an administrator gave them.
#[derive(Subcommand)]
pub enum Command {
    /// List people and service accounts
    List {
        /// Only this tenant's
        #[arg(long)]
        tenant: Option<String>,
        #[arg(long, value_parser = ["invited", "active", "disabled"])]
        status: Option<String>,
        /// Only those with this in their name or email
        #[arg(long)]
        search: Option<String>,
    },
    /// Show one user
    Show { user: String },
    /// Create a service account, which has keys but no login
    Create {
        name: String,
        /// Join this tenant instead of getting a new one
        #[arg(long)]
        tenant: Option<String>,
    },
    /// Invite a person, and print their one-time link
    Invite {
        email: String,
        #[arg(long)]
        name: Option<String>,
        #[arg(long, default_value = "user", value_parser = ["admin", "user"])]
        role: String,
        /// Join this tenant instead of getting a new one
        #[arg(long)]
        tenant: Option<String>,
    },
    /// Send an invitation again, with a new link
    Reinvite { user: String },
    /// Make an invitation's link stop working
    Uninvite { user: String },
    /// Erase a person's password and authenticator, lift their lock-out, and invite them again
    Reset { user: String },
    /// Change a user's name
    Rename { user: String, name: String },
    /// Change a person's email; an open invitation ends
    SetEmail { user: String, email: String },
    /// Make a person an administrator or an ordinary user
    SetRole {
        user: String,
        #[arg(value_parser = ["admin", "user"])]
        role: String,
    },
    /// Let a service account get temporary credentials for its tenant's users
    Trust { user: String },
    /// Take that back, which also ends the credentials it got
    Distrust { user: String },
    /// Let a person sign in as this subject of an OpenID Connect issuer
    Link { user: String, issuer: String, subject: String },
    /// Remove a person's identities at an issuer, and end all that was made through them
    Unlink { user: String, issuer: String },
    /// Stop a user's logins, keys and links
    Disable { user: String },
    /// Let a disabled user back in
    Enable { user: String },
    /// Erase a user's credentials, keys and bucket mappings; objects and audit records stay
    Delete { user: String },
}

impl Run for Command {
    async fn run(self, api: &Client, output: Output) -> Result<()> {
        let show = |user: Value| output.item(&user, &[COLUMNS, DETAILS, mail_fields(&user)].concat());
        match self {
            Self::List { tenant, status, search } => {
                let tenant = api.optional_tenant_id(tenant.as_deref()).await?;
                let query = [
                    ("tenantId", tenant.as_deref()),
                    ("status", status.as_deref()),
                    ("search", search.as_deref()),
                ];
                output.table(api.list("users", &query).await?, COLUMNS)
            }
            Self::Show { user } => show(api.get(&path(api, &user).await?).await?),
            Self::Create { name, tenant } => {
                let tenant = api.optional_tenant_id(tenant.as_deref()).await?;
                show(api.post("service-accounts", json!({"name": name, "tenantId": tenant})).await?)
            }
            Self::Invite { email, name, role, tenant } => {
                let tenant = api.optional_tenant_id(tenant.as_deref()).await?;
                let body = json!({"email": email, "name": name, "role": role, "tenantId": tenant});
                output.item(&api.post("users/invite", body).await?, INVITED)
            }
            Self::Reinvite { user } => output.item(
                &api.post(&format!("{}/invitation", path(api, &user).await?), json!({})).await?,
                INVITED,
            ),
            Self::Uninvite { user } => {
                api.delete(&format!("{}/invitation", path(api, &user).await?)).await?;
                output.done(&format!("Revoked the invitation of {user}."))
            }
            Self::Reset { user } => output
                .item(&api.post(&format!("{}/reset", path(api, &user).await?), json!({})).await?, INVITED),
            Self::Rename { user, name } => show(change(api, &user, json!({"name": name})).await?),
            Self::SetEmail { user, email } => show(change(api, &user, json!({"email": email})).await?),
            Self::SetRole { user, role } => show(change(api, &user, json!({"role": role})).await?),
            Self::Trust { user } => show(change(api, &user, json!({"trusted": true})).await?),
            Self::Distrust { user } => show(change(api, &user, json!({"trusted": false})).await?),
            Self::Link { user, issuer, subject } => show(relink(api, &user, &issuer, Some(subject)).await?),
            Self::Unlink { user, issuer } => show(relink(api, &user, &issuer, None).await?),
            Self::Disable { user } => show(change(api, &user, json!({"status": "disabled"})).await?),
            Self::Enable { user } => show(change(api, &user, json!({"status": "active"})).await?),
            Self::Delete { user } => {
                api.delete(&path(api, &user).await?).await?;
                output.done(&format!("Deleted {user}. Their objects and audit records stay."))
            }
        }
    }
}

fn mail_fields(user: &Value) -> &'static Columns<'static> {
    const FIELDS: &Columns = &[
        ("Invitation expires", "/invitation/expiresAt"),
        ("Mail", "/invitation/mail"),
        ("Mail error", "/invitation/mailError"),
    ];
    if user["invitation"].is_null() { &[] } else { FIELDS }
}

/// The API path of the user with this id, email or name.
pub async fn path(api: &Client, user: &str) -> Result<String> {
    Ok(format!("users/{}", api.user_id(user).await?))
}

async fn change(api: &Client, user: &str, change: Value) -> Result<Value> {
    api.patch(&path(api, user).await?, change).await
}

/// Replaces the user's identities at one issuer.
async fn relink(api: &Client, user: &str, issuer: &str, subject: Option<String>) -> Result<Value> {
    let shown = api.get(&path(api, user).await?).await?;
    let mut identities = shown["identities"].as_array().cloned().unwrap_or_default();
    identities.retain(|identity| identity["issuer"] != issuer);
    identities.extend(subject.map(|subject| json!({"issuer": issuer, "subject": subject})));
    change(api, user, json!({"identities": identities})).await
}
