//! What the operator reads at start-up.

use std::{
    fmt::Write as _,
    io::{Write as _, stderr, stdout},
    path::Path,
};

use anyhow::{Context, Result};
use postern_control_plane::Starter;

use crate::{
    config::{Config, Urls, self_signed_root},
    installation::Installation,
};

const STARTER_FILE: &str = "starter.env";

pub async fn print(config: &Config, installation: &Installation, urls: &Urls) -> Result<()> {
    let Installation { folder, plane, .. } = installation;
    let storage = match (&config.managed_endpoint, &config.managed_bucket) {
        (Some(endpoint), Some(bucket)) => format!("bucket {bucket} at {}", endpoint.authority()),
        _ => "the embedded store".to_owned(),
    };
    let mut text = format!("Postern {}\n", env!("CARGO_PKG_VERSION"));
    writeln!(text, "  S3 endpoint  {}\n  Console      {}", urls.s3, urls.control)?;
    writeln!(text, "  Storage      {storage}\n  Data folder  {}", folder.path().display())?;
    let root = config.tls_self_signed.then(|| self_signed_root(folder.path()));
    if let Some(root) = &root {
        writeln!(text, "  Trust        {}", root.display())?;
    }

    // Before the administrator, whose tenant would make the installation look used.
    if config.starter_account
        && let Some(starter) = plane.provision_starter().await.context("cannot make the starter account")?
    {
        folder.write_private(STARTER_FILE, starter_variables(&starter, urls).as_bytes())?;
    }
    if let Some(email) = &config.admin_email
        && let Some(link) = plane.invite_first_administrator(email).await.context("POSTERN_ADMIN_EMAIL")?
    {
        writeln!(text, "\nSet up the administrator {email} at:\n  {}", link.expose())?;
    }
    let starter_file = folder.path().join(STARTER_FILE);
    if config.starter_account && starter_file.exists() {
        writeln!(text, "\nTry the starter account:\n  . {}", shell_word(&starter_file))?;
        let trust = root.map(|root| format!(" --ca-bundle {}", shell_word(&root))).unwrap_or_default();
        writeln!(
            text,
            "  echo hello | aws --endpoint-url {}{trust} s3 cp - s3://starter/hello.txt",
            urls.s3
        )?;
    }
    // A closed standard output is no reason not to serve.
    _ = if config.audit_stdout { writeln!(stderr(), "{text}") } else { writeln!(stdout(), "{text}") };
    config.warnings().iter().for_each(|warning| tracing::warn!("{warning}"));
    Ok(())
}

fn starter_variables(starter: &Starter, urls: &Urls) -> String {
    [
        ("AWS_ACCESS_KEY_ID", starter.access_key_id.as_str()),
        ("AWS_SECRET_ACCESS_KEY", starter.secret_access_key.expose()),
        ("AWS_ENDPOINT_URL", &urls.s3),
        ("AWS_DEFAULT_REGION", "us-east-1"),
    ]
    .map(|(name, value)| format!("export {name}={value}\n"))
    .concat()
}

fn shell_word(path: &Path) -> String {
    let text = path.to_string_lossy();
    if text.chars().all(|c| c.is_alphanumeric() || "/._-".contains(c)) {
        text.into_owned()
    } else {
        format!("'{}'", text.replace('\'', r"'\''"))
    }
}
