use serde::{Deserialize, Serialize};

use crate::{ConnectionId, Endpoint, Sealed, TenantId, Timestamp, UserId};

/// The way to one real bucket.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Connection {
    pub id: ConnectionId,
    /// `None` is the operator.
    pub owner: Option<UserId>,
    pub tenant_id: Option<TenantId>,
    pub name: String,
    pub target: Target,
    /// Adds SSE (AES256) to every write that names no encryption of its own.
    pub require_sse: bool,
    pub created_at: Timestamp,
    pub verified_at: Option<Timestamp>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum Target {
    Embedded,
    Remote(Remote),
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Remote {
    pub endpoint: Endpoint,
    pub region: String,
    pub bucket: String,
    pub path_style: bool,
    pub provider: Provider,
    pub credentials: BackendCredentials,
    /// Set where a non-administrator gave the endpoint: each connect must then reach a public address.
    pub public_only: bool,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", rename_all_fields = "camelCase")]
pub enum BackendCredentials {
    Static {
        /// The id's last characters, for people to tell keys apart.
        masked_id: String,
        /// The key id and the secret.
        sealed: Sealed,
    },
    /// The process's own AWS role. Only the operator's connection may use it.
    AwsRole,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Provider {
    Aws,
    R2,
    B2,
    Gcs,
    Wasabi,
    Minio,
    Ceph,
    Garage,
    Seaweedfs,
    Generic,
}

impl Connection {
    pub fn managed(target: Target, require_sse: bool, now: Timestamp) -> Self {
        Self {
            id: ConnectionId::MANAGED,
            owner: None,
            tenant_id: None,
            name: "managed".to_owned(),
            target,
            require_sse,
            created_at: now,
            verified_at: None,
        }
    }

    pub fn remote(&self) -> Option<&Remote> {
        match &self.target {
            Target::Remote(remote) => Some(remote),
            Target::Embedded => None,
        }
    }

    /// Whether a user added it without an administrator's role.
    pub fn is_self_service(&self) -> bool {
        self.remote().is_some_and(|remote| remote.public_only)
    }

    /// Equal for connections that reach one real bucket under one host name.
    pub fn location(&self) -> String {
        self.remote()
            .map_or_else(String::new, |remote| format!("{}/{}", remote.endpoint.authority(), remote.bucket))
    }
}

impl Provider {
    pub const ALL: [Self; 10] = [
        Self::Aws,
        Self::R2,
        Self::B2,
        Self::Gcs,
        Self::Wasabi,
        Self::Minio,
        Self::Ceph,
        Self::Garage,
        Self::Seaweedfs,
        Self::Generic,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::Aws => "aws",
            Self::R2 => "r2",
            Self::B2 => "b2",
            Self::Gcs => "gcs",
            Self::Wasabi => "wasabi",
            Self::Minio => "minio",
            Self::Ceph => "ceph",
            Self::Garage => "garage",
            Self::Seaweedfs => "seaweedfs",
            Self::Generic => "generic",
        }
    }

    pub fn from_name(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|provider| provider.name().eq_ignore_ascii_case(name.trim()))
    }

    /// Hosted providers are known by their domain; software that people run themselves is not.
    pub fn guess(endpoint: &Endpoint) -> Self {
        const DOMAINS: [(&str, Provider); 6] = [
            ("amazonaws.com", Provider::Aws),
            ("amazonaws.com.cn", Provider::Aws),
            ("r2.cloudflarestorage.com", Provider::R2),
            ("backblazeb2.com", Provider::B2),
            ("storage.googleapis.com", Provider::Gcs),
            ("wasabisys.com", Provider::Wasabi),
        ];
        let is_under = |domain: &str| {
            endpoint.host().strip_suffix(domain).is_some_and(|rest| rest.is_empty() || rest.ends_with('.'))
        };
        DOMAINS
            .into_iter()
            .find(|(domain, _)| is_under(domain))
            .map_or(Self::Generic, |(_, provider)| provider)
    }

    /// The region to sign for when none is given.
    pub fn default_region(self, endpoint: &Endpoint) -> String {
        let in_host = endpoint
            .host()
            .split('.')
            .find(|label| label.matches('-').count() >= 2 && label.ends_with(|c: char| c.is_ascii_digit()));
        match (self, in_host) {
            (Self::Aws | Self::B2 | Self::Wasabi, Some(label)) => label.trim_start_matches("s3-"),
            (Self::R2 | Self::Gcs, _) => "auto",
            (Self::Garage, _) => "garage",
            _ => "us-east-1",
        }
        .to_owned()
    }

    /// AWS prefers the bucket in the host name, but its certificate does not cover a dotted one.
    pub fn default_path_style(self, bucket: &str) -> bool {
        self != Self::Aws || bucket.contains('.')
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn provider_and_region_are_guessed_from_the_endpoint() {
        for (address, provider, region) in [
            ("s3.eu-west-2.amazonaws.com", Provider::Aws, "eu-west-2"),
            ("s3.amazonaws.com", Provider::Aws, "us-east-1"),
            ("0a1b.r2.cloudflarestorage.com", Provider::R2, "auto"),
            ("s3.us-west-004.backblazeb2.com", Provider::B2, "us-west-004"),
            ("storage.googleapis.com", Provider::Gcs, "auto"),
            ("s3.eu-central-1.wasabisys.com", Provider::Wasabi, "eu-central-1"),
            ("notamazonaws.com", Provider::Generic, "us-east-1"),
        ] {
            let endpoint = Endpoint::parse(address).unwrap();
            assert_eq!(Provider::guess(&endpoint), provider, "{address}");
            assert_eq!(provider.default_region(&endpoint), region, "{address}");
        }
    }
}
