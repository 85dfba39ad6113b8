//! What the operator decides about the control plane.

use postern_policy::Secret;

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
}

impl Settings {
    /// Everything else at its default.
    pub fn new(s3_url: &str, control_url: &str) -> Self {
        Self {
            s3_url: s3_url.trim_end_matches('/').to_owned(),
            control_url: control_url.trim_end_matches('/').to_owned(),
            admin_token: None,
            own_connections: true,
        }
    }
}
