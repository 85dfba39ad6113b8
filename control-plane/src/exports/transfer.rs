//! Gets one file from the source to the destination.

use http::{
    HeaderMap, HeaderValue,
    header::{CONTENT_LENGTH, CONTENT_TYPE, ETAG},
};
use postern_gateway::Body;
use sha2::{Digest, Sha256};

use super::{
    attempt::Attempt,
    changes::{File, Version},
    export::Compression,
    gzip,
    multipart::PART_BYTES,
};
use crate::failure::Failure;

/// Says which version of which file an object is, so that a resumed run does not write it twice.
const STAMP: &str = "x-amz-meta-postern-export";
const MAX_METADATA_BYTES: usize = 2048;
const USER_METADATA: &str = "x-amz-meta-";
const CONTENT_HEADERS: [&str; 6] = [
    "content-type",
    "content-encoding",
    "content-language",
    "content-disposition",
    "cache-control",
    "expires",
];

pub struct Arrival {
    /// What was read, which may be newer than what was listed.
    pub version: Version,
    pub bytes_written: u64,
}

impl Attempt<'_> {
    pub async fn deliver(&self, file: &File) -> Result<Arrival, Failure> {
        if let Some(arrival) = self.already_there(file).await {
            return Ok(arrival);
        }
        let version = match self.export.plan.compression {
            Compression::Gzip => return self.compress(file).await,
            Compression::None if file.version.size > PART_BYTES => self.copy_in_parts(file).await?,
            _ if self.ends.source.connection_id == self.ends.destination.connection_id => {
                self.copy_on_backend(file).await?
            }
            _ => self.stream(file).await?,
        };
        Ok(Arrival { bytes_written: version.size, version })
    }

    pub fn source_key(&self, file: &File) -> String {
        format!("{}{}", self.export.plan.source.prefix, file.name)
    }

    pub fn delivered_name(&self, file: &File) -> String {
        let ending = if self.export.plan.compression == Compression::Gzip { ".gz" } else { "" };
        format!("{}{ending}", file.name)
    }

    pub fn destination_key(&self, file: &File) -> String {
        format!("{}{}", self.export.plan.destination.prefix, self.delivered_name(file))
    }

    pub fn stamp(&self, file: &File, version: &Version) -> String {
        let facts = serde_json::json!([
            self.export.handle.id,
            self.export.generation,
            file.name,
            version.etag,
            version.size
        ]);
        hex::encode(&Sha256::digest(facts.to_string())[..16])
    }

    /// The source's version, and the headers for its copy.
    pub async fn describe(&self, file: &File) -> Result<(Version, HeaderMap), Failure> {
        self.read_headers(file, &self.session.head(&self.ends.source, &self.source_key(file)).await?.headers)
    }

    /// After a crash or a failed run, a file may have arrived without a successful run's record of it.
    async fn already_there(&self, file: &File) -> Option<Arrival> {
        let follows_trouble = self.run.attempts > 1 || self.run.number > self.export.last_success + 1;
        if !follows_trouble || file.version.etag.is_empty() {
            return None;
        }
        let found = self.session.head(&self.ends.destination, &self.destination_key(file)).await.ok()?;
        (*found.headers.get(STAMP)? == self.stamp(file, &file.version))
            .then(|| Arrival { version: file.version.clone(), bytes_written: found.size })
    }

    async fn copy_on_backend(&self, file: &File) -> Result<Version, Failure> {
        let (version, mut headers) = self.describe(file).await?;
        headers.insert("x-amz-metadata-directive", HeaderValue::from_static("REPLACE"));
        let (from, to) = (self.source_key(file), self.destination_key(file));
        self.session.copy(&self.ends.source, &from, &self.ends.destination, &to, headers).await?;
        Ok(version)
    }

    async fn stream(&self, file: &File) -> Result<Version, Failure> {
        let (version, headers, body) = self.open(file).await?;
        let key = self.destination_key(file);
        self.session.upload(&self.ends.destination, &key, headers, body, Some(version.size)).await?;
        Ok(version)
    }

    /// The gateway sends a long body of unknown length in parts, and a crash would leave those behind.
    async fn compress(&self, file: &File) -> Result<Arrival, Failure> {
        let key = self.destination_key(file);
        let unfinished =
            if file.version.size > PART_BYTES { Some(self.announce(&key, None).await?) } else { None };
        let (version, mut headers, body) = self.open(file).await?;
        CONTENT_HEADERS.into_iter().for_each(|name| _ = headers.remove(name));
        headers.insert(CONTENT_TYPE, HeaderValue::from_static("application/gzip"));

        let (compressed, pump) = gzip::pipe(body, self.ledger.progress());
        let upload = self.session.upload(&self.ends.destination, &key, headers, compressed, None);
        let (pumped, uploaded) = tokio::join!(pump, upload);
        let bytes_written = pumped?;
        uploaded?;
        if let Some(unfinished) = unfinished {
            self.forget(&unfinished).await?;
        }
        Ok(Arrival { version, bytes_written })
    }

    async fn open(&self, file: &File) -> Result<(Version, HeaderMap, Body), Failure> {
        let reply = self.session.get(&self.ends.source, &self.source_key(file), HeaderMap::new()).await?;
        let (version, headers) = self.read_headers(file, reply.headers())?;
        Ok((version, headers, reply.into_body()))
    }

    fn read_headers(&self, file: &File, source: &HeaderMap) -> Result<(Version, HeaderMap), Failure> {
        let text = |name| source.get(name).and_then(|value: &HeaderValue| value.to_str().ok());
        let size = text(CONTENT_LENGTH).and_then(|size| size.parse().ok());
        let size =
            size.ok_or_else(|| Failure::passing("InternalError", "The source did not say its size."))?;
        let version = Version::new(text(ETAG).unwrap_or_default(), size);

        let (mut headers, stamp) = (HeaderMap::new(), self.stamp(file, &version));
        let mut metadata_bytes = STAMP.len() + stamp.len();
        for (name, value) in source.iter().filter(|(name, _)| *name != STAMP) {
            let is_metadata = name.as_str().starts_with(USER_METADATA);
            if is_metadata || CONTENT_HEADERS.contains(&name.as_str()) {
                metadata_bytes += if is_metadata { name.as_str().len() + value.len() } else { 0 };
                headers.append(name, value.clone());
            }
        }
        if metadata_bytes <= MAX_METADATA_BYTES {
            headers.insert(STAMP, stamp.parse().map_err(Failure::internal)?);
        }
        Ok((version, headers))
    }
}
