//! Turns the settings into what each part takes, and checks those that depend on each other.

use anyhow::{Context, Result, bail, ensure};
use chrono::Utc;
use postern_control_plane::{
    Destination, ExportSettings, Mail, MailSettingError, RetentionSettings, SignInLimits, Webhook,
    is_in_the_clear,
};
use postern_gateway::{listener, oidc::Issuers};
use postern_policy::{
    BackendCredentials, Connection, ConnectionId, Endpoint, Provider, Remote, Secret, Target,
};
use postern_storage::{
    audit::Retention,
    folder::DataFolder,
    vault::{BackendKeyPair, MasterKey, Vault},
};

use super::{Config, Urls};

const SHORT_TOKEN: usize = 16;

impl Config {
    /// Everything that can be found wrong without touching the data folder.
    pub fn check(&self) -> Result<()> {
        self.given_master_key()?;
        self.managed_connection(&Vault::new(&MasterKey::generate()))?;
        self.mail()?;
        self.audit_retention()?;
        self.check_cluster()?;
        self.issuers()?;
        self.check_listeners()?;
        self.audit_streams()?;
        let is_one_word = |token: &Secret| token.expose().bytes().all(|byte| byte.is_ascii_graphic());
        ensure!(
            self.admin_token.as_ref().is_none_or(is_one_word),
            "POSTERN_ADMIN_TOKEN must be one word of ASCII; make one with `openssl rand -hex 32`"
        );
        Ok(())
    }

    /// What is allowed, but probably not meant.
    pub fn warnings(&self) -> Vec<String> {
        let mut warnings: Vec<_> = self
            .ignored_variables
            .iter()
            .map(|name| format!("{name} is not a setting, and is ignored"))
            .collect();
        if self
            .admin_token
            .as_ref()
            .is_some_and(|token| !turns_off(token) && token.expose().len() < SHORT_TOKEN)
        {
            warnings.push(
                "POSTERN_ADMIN_TOKEN is short enough to guess; make one with `openssl rand -hex 32`"
                    .to_owned(),
            );
        }
        if self.behind_tls_proxy && self.trusted_proxies.is_empty() {
            warnings.push(
                "every client has the proxy's address until POSTERN_TRUSTED_PROXIES names it".to_owned(),
            );
        }
        warnings.extend(self.issuers().unwrap_or_default().warnings());
        for (name, url, secret) in [
            (
                "RESEND_URL",
                self.resend_api_key.as_ref().and(self.resend_url.as_deref()),
                "the API key and invitation links",
            ),
            (
                "AUDIT_WEBHOOK_URL",
                self.audit_webhook_url.as_ref().map(Secret::expose),
                "its token and the records",
            ),
        ] {
            if url.is_some_and(is_in_the_clear) {
                warnings.push(format!(
                    "POSTERN_{name} sends {secret} over the network unencrypted; use https://"
                ));
            }
        }
        warnings
    }

    pub fn given_master_key(&self) -> Result<Option<MasterKey>> {
        let key = self.master_key.as_ref().map(|text| MasterKey::from_base64(text.expose()));
        key.transpose().context("POSTERN_MASTER_KEY")
    }

    pub fn audit_streams(&self) -> Result<Vec<Destination>> {
        let webhook =
            self.audit_webhook_url.as_ref().map(|url| Webhook::new(url, self.audit_webhook_token.clone()));
        let stdout = self.audit_stdout.then_some(Destination::Stdout);
        Ok(stdout.into_iter().chain(webhook.transpose()?.map(Destination::Webhook)).collect())
    }

    pub fn listener_settings(&self) -> listener::Settings {
        listener::Settings {
            max_connections: self.max_connections.get(),
            header_timeout: self.header_timeout,
            idle_timeout: self.idle_timeout,
            send_timeout: self.client_timeout,
            drain_timeout: self.drain_timeout,
            trusted_proxies: self.trusted_proxies.clone(),
        }
    }

    pub fn gateway_settings(&self, folder: &DataFolder) -> Result<postern_gateway::Settings> {
        Ok(postern_gateway::Settings {
            domains: self.domains.iter().map(|domain| domain.0.clone()).collect(),
            allow_sigv2: self.allow_sigv2,
            backend_ca_file: self.backend_ca_file.clone(),
            backend_connect_timeout: self.backend_connect_timeout,
            backend_timeout: self.backend_timeout,
            client_timeout: self.client_timeout,
            allowed_private_ranges: self.allowed_private_ranges.clone(),
            spool_dir: folder.spool()?,
            issuers: self.issuers()?,
            recount_interval: self.recount_interval,
        })
    }

    pub fn control_settings(
        &self,
        urls: &Urls,
        folder: &DataFolder,
    ) -> Result<postern_control_plane::Settings> {
        let admin_token = match &self.admin_token {
            Some(token) if turns_off(token) => None,
            Some(token) => Some(token.clone()),
            None => Some(folder.admin_token()?),
        };
        Ok(postern_control_plane::Settings {
            admin_token,
            own_connections: self.own_connections,
            mail: self.mail()?,
            audit_retention: self.audit_retention()?,
            audit_archive: self.audit_archive.clone(),
            invitation_life: self.invitation_lifetime,
            sign_in_limits: SignInLimits {
                per_account: self.sign_in_attempts_per_account.get(),
                per_address: self.sign_in_attempts_per_address.get(),
                window: self.sign_in_window,
            },
            exports: ExportSettings {
                concurrency: self.export_concurrency.get(),
                attempts: self.export_attempts.get(),
                retry_delay: self.export_retry_delay,
                alert_after: self.export_alert_after.get(),
            },
            retention: RetentionSettings {
                expire_after_days: self.retention_default_days.map(Into::into),
                abort_uploads_after_days: self.retention_default_upload_days.map(Into::into),
                interval: self.retention_interval,
            },
            ..postern_control_plane::Settings::new(&urls.s3, &urls.control)
        })
    }

    /// Its credentials are sealed in memory only, so changing the settings rotates them.
    pub fn managed_connection(&self, vault: &Vault) -> Result<Connection> {
        let target = match &self.managed_endpoint {
            Some(endpoint) => Target::Remote(self.managed_remote(endpoint, vault)?),
            None => {
                let has_key =
                    self.managed_access_key_id.is_some() || self.managed_secret_access_key.is_some();
                ensure!(
                    !(has_key || self.managed_bucket.is_some() || self.managed_aws_role),
                    "a managed bucket or credential is set, but POSTERN_MANAGED_ENDPOINT is not; set it, as in \
                     https://s3.eu-west-1.amazonaws.com"
                );
                ensure!(
                    !self.managed_require_sse,
                    "the embedded store has no server-side encryption; unset POSTERN_MANAGED_REQUIRE_SSE"
                );
                Target::Embedded
            }
        };
        Ok(Connection::managed(target, self.managed_require_sse, Utc::now()))
    }

    fn managed_remote(&self, endpoint: &Endpoint, vault: &Vault) -> Result<Remote> {
        let bucket =
            self.managed_bucket.clone().context("set POSTERN_MANAGED_BUCKET to the real bucket's name")?;
        let provider = self.managed_provider.unwrap_or_else(|| Provider::guess(endpoint));
        let region = self.managed_region.clone().unwrap_or_else(|| provider.default_region(endpoint));
        for (name, text) in [("BUCKET", &bucket), ("REGION", &region)] {
            ensure!(
                text.starts_with(|c: char| c.is_ascii_alphanumeric())
                    && text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-._:".contains(&byte)),
                "POSTERN_MANAGED_{name} is {text:?}; give the name alone, with no s3://, slash or space"
            );
        }
        Ok(Remote {
            endpoint: endpoint.clone(),
            path_style: self.managed_path_style.unwrap_or_else(|| provider.default_path_style(&bucket)),
            credentials: self.managed_credentials(vault)?,
            public_only: false,
            region,
            bucket,
            provider,
        })
    }

    fn managed_credentials(&self, vault: &Vault) -> Result<BackendCredentials> {
        match (
            self.managed_access_key_id.clone(),
            self.managed_secret_access_key.clone(),
            self.managed_aws_role,
        ) {
            (Some(access_key_id), Some(secret_access_key), false) => {
                let pair = BackendKeyPair { access_key_id, secret_access_key };
                Ok(vault.seal_backend_key(None, ConnectionId::MANAGED, &pair))
            }
            (None, None, true) => Ok(BackendCredentials::AwsRole),
            _ => bail!(
                "set either POSTERN_MANAGED_ACCESS_KEY_ID and POSTERN_MANAGED_SECRET_ACCESS_KEY, or \
                 POSTERN_MANAGED_AWS_ROLE=true"
            ),
        }
    }

    fn audit_retention(&self) -> Result<Retention> {
        let retention =
            Retention { max_age: self.audit_max_age, max_bytes: self.audit_max_size.map(|size| size.0) };
        ensure!(
            retention.max_bytes.is_none_or(|bytes| bytes >= 64 << 10),
            "POSTERN_AUDIT_MAX_SIZE is below 64KiB; give it a unit, as in 10GiB"
        );
        ensure!(
            self.audit_archive.is_none() || retention != Retention::default(),
            "POSTERN_AUDIT_ARCHIVE takes records as they expire; set POSTERN_AUDIT_MAX_AGE or POSTERN_AUDIT_MAX_SIZE too"
        );
        Ok(retention)
    }

    fn issuers(&self) -> Result<Issuers> {
        let issuers = self.oidc_issuers.as_ref().map(|json| Issuers::from_json(json.expose()));
        Ok(issuers.transpose().context("POSTERN_OIDC_ISSUERS")?.unwrap_or_default())
    }

    fn mail(&self) -> Result<Option<Mail>> {
        let from = || self.mail_from.as_deref().context("mail needs a sender; set POSTERN_MAIL_FROM");
        let mail = match (&self.resend_api_key, &self.smtp_url) {
            (None, None) => return Ok(None),
            (Some(key), None) => Mail::resend(key, self.resend_url.as_deref(), from()?),
            (None, Some(url)) => Mail::smtp(url, from()?),
            (Some(_), Some(_)) => bail!("POSTERN_RESEND_API_KEY and POSTERN_SMTP_URL are both set; keep one"),
        };
        mail.map(Some).map_err(|error| {
            let setting = match error {
                MailSettingError::From => "POSTERN_MAIL_FROM",
                MailSettingError::ResendUrl | MailSettingError::Client(_) => "POSTERN_RESEND_URL",
                MailSettingError::ResendApiKey => "POSTERN_RESEND_API_KEY",
                MailSettingError::SmtpUrl | MailSettingError::SmtpParameter => "POSTERN_SMTP_URL",
            };
            anyhow::Error::new(error).context(setting)
        })
    }
}

/// Every way to write "no" turns a token off, so that none of them becomes a token.
pub fn turns_off(token: &Secret) -> bool {
    ["off", "false", "no", "0", "none", "disabled"].contains(&token.expose().to_lowercase().as_str())
}
