//! `postern policy`

use std::{
    fs::File,
    io::{Read, Write},
    net::IpAddr,
};

use anyhow::{Context, Result, bail};
use clap::{Args, Subcommand, builder::PossibleValuesParser};
use postern_policy::{BucketName, MAX_POLICY_BYTES, Policy, Preset};
use serde_json::{Value, json};

use super::{
    Client, Output, Run,
    client::text,
    key,
    output::{self, Columns},
    time, user,
};

const STATEMENTS: &Columns = &[
    ("Policy", "/holder"),
    ("Statement", "/index"),
    ("Sid", "/sid"),
    ("Effect", "/effect"),
    ("Applies", "/applies"),
    ("Why not", "/reason"),
];

#[derive(Subcommand)]
pub enum Command {
    /// Print the policy of a user or key
    Show(Holder),
    /// Give a user or key a policy, in place of the one it has
    Set {
        #[command(flatten)]
        holder: Holder,
        /// A JSON file, `-` for standard input, or a preset's name
        policy: String,
    },
    /// Remove the policy of a user or key
    Remove(Holder),
    /// Say whether a request would be allowed, and why; fails if it would not
    Explain(Box<Request>),
    /// Print a ready-made policy
    Preset {
        #[arg(value_parser = PossibleValuesParser::new(Preset::ALL.map(Preset::name)))]
        name: String,
        /// Confine it to one bucket
        #[arg(long, value_parser = BucketName::parse)]
        bucket: Option<BucketName>,
        /// Confine it to one folder of that bucket
        #[arg(long, requires = "bucket")]
        prefix: Option<String>,
    },
    /// Check a policy without saving it
    Check {
        /// A JSON file, or `-` for standard input
        policy: String,
    },
}

#[derive(Args)]
#[group(required = true, multiple = false)]
pub struct Holder {
    /// An id, email or name
    #[arg(long)]
    user: Option<String>,
    #[arg(long, value_name = "ID")]
    access_key: Option<String>,
}

#[derive(Args)]
pub struct Request {
    /// Such as s3:GetObject
    action: String,
    /// BUCKET or BUCKET/KEY
    resource: Option<String>,
    /// Who asks; the key's owner by default
    #[arg(long, required_unless_present = "access_key")]
    user: Option<String>,
    /// The key that signs
    #[arg(long, value_name = "ID")]
    access_key: Option<String>,
    /// The policy of temporary credentials
    #[arg(long, value_name = "POLICY")]
    session_policy: Option<String>,
    /// A listing's prefix
    #[arg(long)]
    prefix: Option<String>,
    /// A listing's delimiter
    #[arg(long)]
    delimiter: Option<String>,
    /// A listing's page size
    #[arg(long, value_name = "COUNT")]
    max_keys: Option<u32>,
    #[arg(long, value_name = "ADDRESS")]
    source_ip: Option<IpAddr>,
    /// Whether the request comes over TLS
    #[arg(long, value_name = "BOOL")]
    secure_transport: Option<bool>,
    /// A date, a time, or a span from now such as 30d
    #[arg(long, value_parser = time::ahead, value_name = "WHEN")]
    at: Option<String>,
}

impl Command {
    /// `None` for a command that needs the server.
    pub fn run_alone(&self, output: Output) -> Option<Result<()>> {
        match self {
            Self::Preset { name, bucket, prefix } => {
                let policy = Preset::named(name)?.policy(bucket.as_ref(), prefix.as_deref());
                let policy = policy.map_err(|error| anyhow::anyhow!(error.message));
                Some(policy.and_then(|policy| output::print(policy.document().get())))
            }
            Self::Check { policy } => Some(read(policy).and_then(|_| output.done("The policy is valid."))),
            _ => None,
        }
    }
}

impl Run for Command {
    async fn run(self, api: &Client, output: Output) -> Result<()> {
        match self {
            Self::Show(holder) => match &holder.fetch(api).await?["policy"] {
                Value::Null => output.either(&Value::Null, "There is no policy, so nothing is narrowed."),
                policy => output::print_json(policy),
            },
            Self::Set { holder, policy } => {
                api.patch(&holder.path(api).await?, json!({"policy": read(&policy)?})).await?;
                output.done("The policy holds from the next request.")
            }
            Self::Remove(holder) => {
                api.patch(&holder.path(api).await?, json!({"policy": null})).await?;
                output.done("Removed the policy.")
            }
            Self::Explain(request) => report(&request.send(api).await?, output),
            Self::Preset { .. } | Self::Check { .. } => self.run_alone(output).unwrap_or(Ok(())),
        }
    }
}

impl Holder {
    async fn path(&self, api: &Client) -> Result<String> {
        match &self.access_key {
            Some(id) => key::path(api, id).await,
            None => user::path(api, self.user.as_deref().unwrap_or_default()).await,
        }
    }

    async fn fetch(&self, api: &Client) -> Result<Value> {
        match &self.access_key {
            Some(id) => key::find(api, id).await,
            None => api.get(&self.path(api).await?).await,
        }
    }
}

impl Request {
    async fn send(self, api: &Client) -> Result<Value> {
        let user = match (&self.user, &self.access_key) {
            (None, Some(id)) => text(&key::find(api, id).await?, "userId").to_owned(),
            (user, _) => api.user_id(user.as_deref().unwrap_or_default()).await?,
        };
        let resource = self.resource.as_deref().unwrap_or_default();
        let resource = resource.trim_start_matches("s3://").trim_start_matches("arn:aws:s3:::");
        let (bucket, key) =
            resource.split_once('/').map_or((resource, None), |(bucket, key)| (bucket, Some(key)));
        let body = json!({
            "action": self.action,
            "bucket": bucket,
            "key": key,
            // `bucket/folder/` is how one would list a folder.
            "prefix": self.prefix.as_deref().or(key),
            "delimiter": self.delimiter,
            "maxKeys": self.max_keys,
            "accessKeyId": self.access_key,
            "sessionPolicy": self.session_policy.as_deref().map(read).transpose()?,
            "sourceIp": self.source_ip,
            "secureTransport": self.secure_transport,
            "time": self.at,
        });
        api.post(&format!("users/{user}/explain"), body).await
    }
}

fn report(explanation: &Value, output: Output) -> Result<()> {
    let [action, resource, reason] = ["action", "resource", "reason"].map(|field| text(explanation, field));
    let allowed = explanation["allowed"] == true;
    let verdict =
        format!("{action} on {resource} is {}: {reason}", if allowed { "allowed" } else { "denied" });
    output.either(explanation, &output::printable(&verdict))?;
    let mut rows = Vec::new();
    for policy in explanation["policies"].as_array().into_iter().flatten() {
        for mut statement in policy["statements"].as_array().cloned().unwrap_or_default() {
            statement["holder"] = policy["holder"].clone();
            rows.push(statement);
        }
    }
    if !output.json && !rows.is_empty() {
        output::print("")?;
        output.table(rows, STATEMENTS)?;
    }
    if !allowed {
        bail!("the request would be denied");
    }
    Ok(())
}

/// The checked text of a policy given as a preset's name, `-` or a file. Its notices go to standard error.
pub fn read(source: &str) -> Result<String> {
    let mut bytes = Vec::new();
    // Room for UTF-16, and enough beyond it for the policy's own limit to be the one that is named.
    let limit = 4 * MAX_POLICY_BYTES as u64;
    match source {
        _ if Preset::named(source).is_some() => source.as_bytes().read_to_end(&mut bytes),
        "-" => std::io::stdin().take(limit).read_to_end(&mut bytes),
        path => File::open(path).and_then(|file| file.take(limit).read_to_end(&mut bytes)),
    }
    .with_context(|| format!("cannot read the policy {source:?}"))?;
    let text = decode(bytes).with_context(|| format!("{source} is not UTF-8 text"))?;
    let policy = Policy::from_text_or_preset(&text).with_context(|| source.to_owned())?;
    for notice in policy.notices() {
        _ = writeln!(std::io::stderr(), "notice: {}", output::printable(&notice.to_string()));
    }
    Ok(policy.document().get().to_owned())
}

/// Windows PowerShell writes UTF-16 when output is redirected.
fn decode(bytes: Vec<u8>) -> Option<String> {
    let unit = match bytes.first_chunk() {
        Some([0xFF, 0xFE]) => u16::from_le_bytes,
        Some([0xFE, 0xFF]) => u16::from_be_bytes,
        _ => return String::from_utf8(bytes).ok(),
    };
    char::decode_utf16(bytes.as_chunks().0.iter().copied().map(unit)).collect::<Result<_, _>>().ok()
}
