//! Just enough HTTP/1.1 to leave the core to the proxy under test.

use anyhow::{Result, ensure};
use tokio::io::{AsyncRead, AsyncReadExt};

/// Every object's content is this byte.
pub const FILL: u8 = b'p';

pub struct Reader {
    buffer: Vec<u8>,
    /// The part of the buffer that is read but not yet used.
    unused: std::ops::Range<usize>,
}

impl Reader {
    pub fn new(capacity: usize) -> Self {
        Self { buffer: vec![0; capacity], unused: 0..0 }
    }

    /// The next message's head, in lower case.
    pub async fn head(&mut self, stream: &mut (impl AsyncRead + Unpin)) -> Result<String> {
        self.buffer.copy_within(self.unused.clone(), 0);
        let mut filled = self.unused.len();
        loop {
            if let Some(end) = memchr::memmem::find(&self.buffer[..filled], b"\r\n\r\n") {
                self.unused = end + 4..filled;
                return Ok(String::from_utf8(self.buffer[..end].to_ascii_lowercase())?);
            }
            let count = stream.read(&mut self.buffer[filled..]).await?;
            ensure!(count > 0, "the connection closed before a head");
            filled += count;
        }
    }

    /// The next piece of a body, of `most` bytes at most.
    pub async fn piece(&mut self, stream: &mut (impl AsyncRead + Unpin), most: usize) -> Result<&[u8]> {
        if self.unused.is_empty() {
            self.unused = 0..stream.read(&mut self.buffer).await?;
            ensure!(!self.unused.is_empty(), "the connection closed inside a body");
        }
        let start = self.unused.start;
        self.unused.start += most.min(self.unused.len());
        Ok(&self.buffer[start..self.unused.start])
    }
}

pub fn content_length(head: &str) -> usize {
    head.lines().find_map(|line| line.strip_prefix("content-length:")?.trim().parse().ok()).unwrap_or(0)
}
