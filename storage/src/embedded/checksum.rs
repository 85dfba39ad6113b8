//! Works out, joins and reports S3's five checksums.

use base64::{Engine, engine::general_purpose::STANDARD};
use crc_fast::CrcAlgorithm;
use http::{HeaderMap, HeaderName, HeaderValue};
use s3s::{S3Result, s3_error};
use serde::{Deserialize, Serialize};
use sha2::Digest;

use super::envelope::Envelope;

pub(super) const TYPE_HEADER: &str = "x-amz-checksum-type";

#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Algorithm {
    Crc32,
    Crc32c,
    Crc64Nvme,
    Sha1,
    Sha256,
}

const ALGORITHMS: [(Algorithm, &str, &str); 5] = [
    (Algorithm::Crc32, "CRC32", "x-amz-checksum-crc32"),
    (Algorithm::Crc32c, "CRC32C", "x-amz-checksum-crc32c"),
    (Algorithm::Crc64Nvme, "CRC64NVME", "x-amz-checksum-crc64nvme"),
    (Algorithm::Sha1, "SHA1", "x-amz-checksum-sha1"),
    (Algorithm::Sha256, "SHA256", "x-amz-checksum-sha256"),
];

impl Algorithm {
    pub fn name(self) -> &'static str {
        ALGORITHMS[self as usize].1
    }

    pub fn named_in(request: &Envelope, header: &str) -> S3Result<Option<Self>> {
        let Some(asked) = request.header(header) else { return Ok(None) };
        let known = ALGORITHMS.iter().find(|(_, name, _)| name.eq_ignore_ascii_case(asked));
        Ok(Some(known.ok_or_else(|| s3_error!(InvalidRequest, "Unknown checksum algorithm."))?.0))
    }

    pub fn hasher(self) -> Hasher {
        match self.crc() {
            Some((crc, width)) => Hasher::Crc(self, Box::new(crc_fast::Digest::new(crc)), width),
            None if self == Self::Sha1 => Hasher::Sha1(sha1::Sha1::new()),
            None => Hasher::Sha256(sha2::Sha256::new()),
        }
    }

    /// The CRC and its width in bytes.
    fn crc(self) -> Option<(CrcAlgorithm, usize)> {
        match self {
            Self::Crc32 => Some((CrcAlgorithm::Crc32IsoHdlc, 4)),
            Self::Crc32c => Some((CrcAlgorithm::Crc32Iscsi, 4)),
            Self::Crc64Nvme => Some((CrcAlgorithm::Crc64Nvme, 8)),
            Self::Sha1 | Self::Sha256 => None,
        }
    }
}

pub(super) enum Hasher {
    Crc(Algorithm, Box<crc_fast::Digest>, usize),
    Sha1(sha1::Sha1),
    Sha256(sha2::Sha256),
}

impl Hasher {
    pub fn update(&mut self, data: &[u8]) {
        match self {
            Self::Crc(_, crc, _) => crc_fast::Digest::update(crc, data),
            Self::Sha1(hash) => hash.update(data),
            Self::Sha256(hash) => hash.update(data),
        }
    }

    pub fn finish(self) -> Checksum {
        match self {
            Self::Crc(algorithm, crc, width) => {
                Checksum::new(algorithm, &crc_fast::Digest::finalize(&crc).to_be_bytes()[8 - width..])
            }
            Self::Sha1(hash) => Checksum::new(Algorithm::Sha1, &hash.finalize()),
            Self::Sha256(hash) => Checksum::new(Algorithm::Sha256, &hash.finalize()),
        }
    }
}

#[derive(Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Checksum {
    pub algorithm: Algorithm,
    /// Base64. A composite checksum ends in `-<number of parts>`.
    pub value: String,
}

impl Checksum {
    fn new(algorithm: Algorithm, bytes: &[u8]) -> Self {
        Self { algorithm, value: STANDARD.encode(bytes) }
    }

    pub fn claimed_in(request: &Envelope) -> Option<Self> {
        ALGORITHMS.iter().find_map(|&(algorithm, _, header)| {
            Some(Self { algorithm, value: request.header(header)?.to_owned() })
        })
    }

    pub fn scheme(&self) -> Scheme {
        Scheme { algorithm: self.algorithm, is_composite: self.value.contains('-') }
    }

    /// Clients may leave the count off a composite checksum.
    pub fn satisfies(&self, claim: &Self) -> bool {
        self == claim
            || (self.algorithm == claim.algorithm && self.value.split('-').next() == Some(&claim.value))
    }

    pub fn set_on(&self, headers: &mut HeaderMap) {
        let name = HeaderName::from_static(ALGORITHMS[self.algorithm as usize].2);
        headers.extend(HeaderValue::from_str(&self.value).ok().map(|value| (name, value)));
    }
}

/// How a multipart object's checksum follows from its parts'.
#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Scheme {
    pub algorithm: Algorithm,
    pub is_composite: bool,
}

impl Scheme {
    pub fn new(algorithm: Algorithm, type_name: Option<&str>) -> S3Result<Self> {
        let (can_compose, can_join) = (algorithm != Algorithm::Crc64Nvme, algorithm.crc().is_some());
        let is_composite = match type_name {
            None => can_compose,
            Some("COMPOSITE") if can_compose => true,
            Some("FULL_OBJECT") if can_join => false,
            Some(_) => {
                return Err(s3_error!(InvalidRequest, "This checksum type does not fit the algorithm."));
            }
        };
        Ok(Self { algorithm, is_composite })
    }

    pub fn type_name(self) -> &'static str {
        if self.is_composite { "COMPOSITE" } else { "FULL_OBJECT" }
    }

    /// Takes each part's checksum and size. `None` if a part has none of this algorithm.
    pub fn join<'a>(self, parts: impl Iterator<Item = (Option<&'a Checksum>, u64)>) -> Option<Checksum> {
        let decode = |(checksum, size): (Option<&Checksum>, u64)| {
            let checksum = checksum.filter(|checksum| checksum.algorithm == self.algorithm)?;
            Some((STANDARD.decode(&checksum.value).ok()?, size))
        };
        let parts = parts.map(decode).collect::<Option<Vec<_>>>()?;
        if self.is_composite {
            let mut hasher = self.algorithm.hasher();
            parts.iter().for_each(|(bytes, _)| hasher.update(bytes));
            let value = format!("{}-{}", hasher.finish().value, parts.len());
            return Some(Checksum { algorithm: self.algorithm, value });
        }
        let (crc, width) = self.algorithm.crc()?;
        let whole = parts.iter().filter(|(_, size)| *size > 0).fold(0, |whole, (bytes, size)| {
            let part = bytes.iter().fold(0, |number, byte| number << 8 | u64::from(*byte));
            crc_fast::checksum_combine(crc, whole, part, *size)
        });
        Some(Checksum::new(self.algorithm, &whole.to_be_bytes()[8 - width..]))
    }
}

/// Puts an `Option<Checksum>` into one of s3s's types, which have a field for each algorithm.
macro_rules! with_checksum {
    ($checksum:expr, $target:expr) => {{
        use $crate::embedded::checksum::Algorithm::*;
        let mut target = $target;
        if let Some(checksum) = $checksum {
            *match checksum.algorithm {
                Crc32 => &mut target.checksum_crc32,
                Crc32c => &mut target.checksum_crc32c,
                Crc64Nvme => &mut target.checksum_crc64nvme,
                Sha1 => &mut target.checksum_sha1,
                Sha256 => &mut target.checksum_sha256,
            } = Some(checksum.value.clone());
        }
        target
    }};
}
pub(super) use with_checksum;

pub(super) fn algorithm_of<T: From<String>>(scheme: Option<Scheme>) -> Option<T> {
    scheme.map(|scheme| scheme.algorithm.name().to_owned().into())
}

pub(super) fn type_of<T: From<String>>(scheme: Option<Scheme>) -> Option<T> {
    scheme.map(|scheme| scheme.type_name().to_owned().into())
}
