//! S3's five additional checksums.

use base64::{Engine, engine::general_purpose::STANDARD};
use crc_fast::CrcAlgorithm;
use http::{HeaderMap, HeaderName, HeaderValue};
use sha1::Sha1;
use sha2::{Digest, Sha256};

use crate::error::{Error, refusal};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Algorithm {
    Crc32,
    Crc32c,
    Crc64Nvme,
    Sha1,
    Sha256,
}

impl Algorithm {
    pub const ALL: [Self; 5] = [Self::Crc32, Self::Crc32c, Self::Crc64Nvme, Self::Sha1, Self::Sha256];

    /// Its name, header, XML element and width in bytes.
    fn facts(self) -> (&'static str, &'static str, &'static str, usize) {
        match self {
            Self::Crc32 => ("CRC32", "x-amz-checksum-crc32", "ChecksumCRC32", 4),
            Self::Crc32c => ("CRC32C", "x-amz-checksum-crc32c", "ChecksumCRC32C", 4),
            Self::Crc64Nvme => ("CRC64NVME", "x-amz-checksum-crc64nvme", "ChecksumCRC64NVME", 8),
            Self::Sha1 => ("SHA1", "x-amz-checksum-sha1", "ChecksumSHA1", 20),
            Self::Sha256 => ("SHA256", "x-amz-checksum-sha256", "ChecksumSHA256", 32),
        }
    }

    pub fn name(self) -> &'static str {
        self.facts().0
    }

    pub fn header(self) -> &'static str {
        self.facts().1
    }

    pub fn element(self) -> &'static str {
        self.facts().2
    }

    pub fn width(self) -> usize {
        self.facts().3
    }

    pub fn from_name(name: &str) -> Result<Self, Error> {
        (Self::ALL.into_iter().find(|algorithm| algorithm.name().eq_ignore_ascii_case(name))).ok_or_else(
            || {
                refusal!(
                    InvalidRequest,
                    "The checksum algorithm must be CRC32, CRC32C, CRC64NVME, SHA1 or SHA256."
                )
            },
        )
    }

    pub fn from_header(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|algorithm| algorithm.header().eq_ignore_ascii_case(name))
    }

    pub fn of(self, data: &[u8]) -> Checksum {
        let mut hasher = Hasher::new(self);
        hasher.update(data);
        hasher.finish()
    }

    pub fn mismatch(self) -> Error {
        refusal!(BadDigest, "The {} you specified did not match the calculated checksum.", self.name())
    }

    fn crc(self) -> Option<CrcAlgorithm> {
        match self {
            Self::Crc32 => Some(CrcAlgorithm::Crc32IsoHdlc),
            Self::Crc32c => Some(CrcAlgorithm::Crc32Iscsi),
            Self::Crc64Nvme => Some(CrcAlgorithm::Crc64Nvme),
            Self::Sha1 | Self::Sha256 => None,
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Checksum {
    pub algorithm: Algorithm,
    pub bytes: Vec<u8>,
}

impl Checksum {
    pub fn parse(algorithm: Algorithm, base64: &str) -> Result<Self, Error> {
        let bytes = STANDARD.decode(base64).ok().filter(|bytes| bytes.len() == algorithm.width());
        let malformed =
            || refusal!(BadDigest, "{} must be {} bytes in base64.", algorithm.header(), algorithm.width());
        Ok(Self { algorithm, bytes: bytes.ok_or_else(malformed)? })
    }

    pub fn to_base64(&self) -> String {
        STANDARD.encode(&self.bytes)
    }

    pub fn set_on(&self, headers: &mut HeaderMap) {
        if let Ok(value) = HeaderValue::try_from(self.to_base64()) {
            headers.insert(HeaderName::from_static(self.algorithm.header()), value);
        }
    }

    /// The CRC of this data followed by `next_length` bytes whose CRC is `next`. Hashes cannot be joined.
    pub fn followed_by(&self, next: &Self, next_length: u64) -> Option<Self> {
        let number = |checksum: &Self| checksum.bytes.iter().fold(0, |sum, byte| sum << 8 | u64::from(*byte));
        let joined =
            crc_fast::checksum_combine(self.algorithm.crc()?, number(self), number(next), next_length);
        Some(Self::from_crc(self.algorithm, joined))
    }

    fn from_crc(algorithm: Algorithm, crc: u64) -> Self {
        Self { algorithm, bytes: crc.to_be_bytes()[8 - algorithm.width()..].to_vec() }
    }
}

pub(crate) enum Hasher {
    Crc(Algorithm, Box<crc_fast::Digest>),
    Sha1(Sha1),
    Sha256(Sha256),
}

impl Hasher {
    pub fn new(algorithm: Algorithm) -> Self {
        match algorithm.crc() {
            Some(crc) => Self::Crc(algorithm, Box::new(crc_fast::Digest::new(crc))),
            None if algorithm == Algorithm::Sha1 => Self::Sha1(Sha1::new()),
            None => Self::Sha256(Sha256::new()),
        }
    }

    pub fn update(&mut self, data: &[u8]) {
        match self {
            Self::Crc(_, digest) => crc_fast::Digest::update(digest, data),
            Self::Sha1(digest) => digest.update(data),
            Self::Sha256(digest) => digest.update(data),
        }
    }

    pub fn finish(self) -> Checksum {
        match self {
            Self::Crc(algorithm, digest) => {
                Checksum::from_crc(algorithm, crc_fast::Digest::finalize(&digest))
            }
            Self::Sha1(digest) => Checksum { algorithm: Algorithm::Sha1, bytes: digest.finalize().to_vec() },
            Self::Sha256(digest) => {
                Checksum { algorithm: Algorithm::Sha256, bytes: digest.finalize().to_vec() }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn checksums_match_the_published_check_values() {
        for (algorithm, expected) in [
            (Algorithm::Crc32, "cbf43926"),
            (Algorithm::Crc32c, "e3069283"),
            (Algorithm::Crc64Nvme, "ae8b14860a799888"),
            (Algorithm::Sha1, "f7c3bc1d808e04732adf679965ccc34ca7ae3441"),
        ] {
            assert_eq!(hex::encode(algorithm.of(b"123456789").bytes), expected);
        }
    }

    #[test]
    fn crcs_of_parts_join_into_the_crc_of_the_whole() {
        for algorithm in [Algorithm::Crc32, Algorithm::Crc32c, Algorithm::Crc64Nvme] {
            let joined = algorithm.of(b"1234").followed_by(&algorithm.of(b"56789"), 5);
            assert_eq!(joined, Some(algorithm.of(b"123456789")));
        }
    }
}
