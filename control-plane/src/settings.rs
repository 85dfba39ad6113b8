//! What the operator decides about the control plane.

use std::time::Duration;

use postern_policy::Secret;
use postern_storage::audit::Retention;

use crate::{ArchivePlace, Clock, ExportSettings, Mail, RetentionSettings};

#[derive(Clone, Debug)]
pub struct Settings {
    /// The public address of the S3 endpoint, without a closing slash.
    pub s3_url: String,
    /// The public address of the API and console, without a closing slash.
    pub control_url: String,
    /// `None` turns the admin token off.
    pub admin_token: Option<Secret>,
    /// Whether users who are not administrators may connect storage of their own.
    pub own_connections: bool,
    /// `None` sends no mail; administrators then pass invitation links on themselves.
    pub mail: Option<Mail>,
    pub audit_retention: Retention,
    pub audit_archive: Option<ArchivePlace>,
    /// `None` in a cluster.
    pub backup: Option<postern_storage::backup::Source>,
    pub invitation_life: Duration,
    pub sign_in_limits: SignInLimits,
    pub exports: ExportSettings,
    pub retention: RetentionSettings,
    pub clock: Clock,
}

/// How many attempts may fail in one window. Passwords, codes and invitations are counted apart.
#[derive(Clone, Copy, Debug)]
pub struct SignInLimits {
    pub per_account: u32,
    pub per_address: u32,
    pub window: Duration,
}

impl Settings {
    /// Everything else at its default.
    pub fn new(s3_url: &str, control_url: &str) -> Self {
        Self {
            s3_url: s3_url.trim_end_matches('/').to_owned(),
            control_url: control_url.trim_end_matches('/').to_owned(),
            admin_token: None,
            own_connections: true,
            mail: None,
            exports: ExportSettings::default(),
            retention: RetentionSettings::default(),
            clock: Clock::default(),
            backup: None,
            audit_retention: Retention::default(),
            audit_archive: None,
            invitation_life: Duration::from_hours(72),
            sign_in_limits: SignInLimits {
                per_account: 10,
                per_address: 50,
                window: Duration::from_mins(15),
            },
        }
    }
}
