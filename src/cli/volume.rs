//! `postern volume`, and the preview and confirmation that come before any erasure.

use std::io::{IsTerminal, Write, stderr, stdin};

use anyhow::{Context, Result, bail};
use clap::Subcommand;
use postern_policy::VolumeId;
use serde_json::json;

use super::{Client, Output, Run, output::Columns, printable, task::Wait};

const COLUMNS: &Columns = &[
    ("Id", "/id"),
    ("Name", "/name"),
    ("Tenant", "/tenantId"),
    ("Owner", "/ownerName"),
    ("Connection", "/connectionName"),
    ("Prefix", "/prefix"),
    ("Buckets", "/bucketIds"),
];
const PREVIEWED: &Columns = &[
    ("Volume", "/id"),
    ("Name", "/name"),
    ("Objects", "/objects"),
    ("Bytes", "/bytes"),
    ("Uploads", "/uploads"),
    ("Kept", "/kept"),
];

#[derive(Subcommand)]
pub enum Command {
    /// List the places where objects live
    List {
        /// A tenant's id or name
        #[arg(long)]
        tenant: Option<String>,
        /// Only those that no bucket shows
        #[arg(long)]
        unshown: bool,
    },
    /// Show one volume
    Show { id: String },
    /// Give a volume that no bucket shows to a user
    Give {
        id: String,
        /// An id, an email or a name
        user: String,
        /// The name of the user's bucket on it; the volume's own unless given
        #[arg(long)]
        name: Option<String>,
    },
    /// Erase a volume that no bucket shows, with its objects
    Erase {
        id: String,
        #[command(flatten)]
        erasure: Erasure,
    },
}

#[derive(clap::Args)]
pub struct Erasure {
    /// Show what would go, and erase nothing
    #[arg(long, conflicts_with = "confirm")]
    preview: bool,
    /// The name of what is to be erased; a terminal is asked for it otherwise
    #[arg(long, value_name = "NAME")]
    confirm: Option<String>,
    #[command(flatten)]
    wait: Wait,
}

impl Run for Command {
    async fn run(self, api: &Client, output: Output) -> Result<()> {
        match self {
            Self::List { tenant, unshown } => {
                let tenant = api.optional_tenant_id(tenant.as_deref()).await?;
                let filter = [("tenantId", tenant.as_deref()), ("shown", unshown.then_some("false"))];
                output.table(api.list("volumes", &filter).await?, COLUMNS)
            }
            Self::Show { id } => output.item(&api.get(&path(&id)?).await?, COLUMNS),
            Self::Give { id, user, name } => {
                let body = json!({"userId": api.user_id(&user).await?, "name": name});
                output.item(&api.post(&format!("{}/transfer", path(&id)?), body).await?, COLUMNS)
            }
            Self::Erase { id, erasure } => erasure.run(api, output, &path(&id)?).await,
        }
    }
}

impl Erasure {
    /// `path` is that of a volume or a tenant.
    pub async fn run(self, api: &Client, output: Output, path: &str) -> Result<()> {
        let (thing, path) = (api.get(path).await?, format!("{path}/erasure"));
        let name = super::client::text(&thing, "name");
        let typed = match self.confirm {
            Some(typed) => typed,
            None => {
                show_preview(api, output, &path).await?;
                if self.preview {
                    return Ok(());
                }
                ask_for(name)?
            }
        };
        if typed.trim() != name {
            bail!("nothing was erased: the confirmation must be the name, {}", printable(name));
        }
        self.wait.report(api, output, api.post(&path, json!({"confirm": name})).await?).await
    }
}

async fn show_preview(api: &Client, output: Output, path: &str) -> Result<()> {
    let preview = api.get(path).await?;
    if !output.json {
        output.table(preview["volumes"].as_array().cloned().unwrap_or_default(), PREVIEWED)?;
    }
    let counts = ["users", "keys", "buckets", "objects", "bytes", "uploads"];
    let counts = counts.map(|name| format!("{} {name}", preview[name])).join(", ");
    let at_least = if preview["complete"] == true { "" } else { "at least " };
    output.either(&preview, &format!("This would erase {at_least}{counts}."))
}

fn ask_for(name: &str) -> Result<String> {
    if !stdin().is_terminal() {
        bail!("nothing was erased; to go ahead, add --confirm with the name, {}", printable(name));
    }
    write!(stderr(), "This cannot be undone. Type {} to go ahead: ", printable(name))?;
    let mut typed = String::new();
    stdin().read_line(&mut typed)?;
    Ok(typed)
}

fn path(id: &str) -> Result<String> {
    let parsed = id.trim().parse::<VolumeId>().ok();
    let id =
        parsed.with_context(|| format!("{id:?} is not a volume's id; `postern volume list` shows them"))?;
    Ok(format!("volumes/{id}"))
}
