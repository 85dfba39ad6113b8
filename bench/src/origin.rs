//! A GET of `…/<n>` gives n bytes, a listing gives 1,000 keys, and a PUT is read and dropped.

use std::{fmt::Write, io::IoSlice, net::SocketAddr};

use anyhow::Result;
use tokio::{
    io::AsyncWriteExt,
    net::{TcpSocket, TcpStream},
};

use crate::wire::{FILL, Reader, content_length};

const ETAG: &str = "0123456789abcdef0123456789abcdef";
static CONTENT: [u8; 256 << 10] = [FILL; 256 << 10];

pub async fn serve(address: SocketAddr) -> Result<()> {
    let socket = TcpSocket::new_v4()?;
    socket.bind(address)?;
    let listener = socket.listen(4096)?;
    loop {
        let (stream, _) = listener.accept().await?;
        tokio::spawn(answer(stream));
    }
}

async fn answer(mut stream: TcpStream) -> Result<()> {
    stream.set_nodelay(true)?;
    let mut reader = Reader::new(CONTENT.len());
    let mut listed = (String::new(), String::new());
    loop {
        let request = reader.head(&mut stream).await?;
        let mut unread = content_length(&request);
        while unread > 0 {
            unread -= reader.piece(&mut stream, unread).await?.len();
        }
        let target = request.strip_prefix("get ").and_then(|rest| rest.split(' ').next()).unwrap_or_default();
        if target.contains("list-type=2") {
            if listed.0 != target {
                listed = (target.to_owned(), listing(target));
            }
            send(&mut stream, listed.1.as_bytes(), listed.1.len()).await?;
        } else {
            let name = target.split('?').next().and_then(|path| path.rsplit('/').next());
            send(&mut stream, &CONTENT, name.and_then(|name| name.parse().ok()).unwrap_or(0)).await?;
        }
    }
}

/// Sends `length` bytes by repeating `content`, with the headers that S3 sends.
async fn send(stream: &mut TcpStream, content: &[u8], length: usize) -> Result<()> {
    let head = format!(
        "HTTP/1.1 200 OK\r\nx-amz-id-2: {ETAG}{ETAG}\r\nx-amz-request-id: 0123456789ABCDEF\r\n\
         Date: Thu, 01 Jan 2026 00:00:00 GMT\r\nLast-Modified: Thu, 01 Jan 2026 00:00:00 GMT\r\nETag: \"{ETAG}\"\r\n\
         Accept-Ranges: bytes\r\nContent-Type: application/octet-stream\r\nServer: origin\r\nContent-Length: {length}\r\n\r\n"
    );
    let (mut head, mut sent) = (head.as_bytes(), 0);
    while !head.is_empty() || sent < length {
        let rest = &content[sent % content.len()..];
        let count = stream
            .write_vectored(&[IoSlice::new(head), IoSlice::new(&rest[..rest.len().min(length - sent)])])
            .await?;
        sent += count.saturating_sub(head.len());
        head = &head[count.min(head.len())..];
    }
    Ok(())
}

fn listing(target: &str) -> String {
    let prefix = target
        .split(['?', '&'])
        .find_map(|pair| pair.strip_prefix("prefix="))
        .unwrap_or_default()
        .replace("%2f", "/");
    let mut xml = format!(
        "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<ListBucketResult xmlns=\"http://s3.amazonaws.com/doc/2006-03-01/\">\
         <Name>origin</Name><Prefix>{prefix}</Prefix><KeyCount>1000</KeyCount><MaxKeys>1000</MaxKeys>\
         <EncodingType>url</EncodingType><IsTruncated>false</IsTruncated>"
    );
    for number in 0..1000 {
        let _ = write!(
            xml,
            "<Contents><Key>{prefix}photos/2026/image-{number:06}.jpg</Key><LastModified>2026-01-01T00:00:00.000Z</LastModified>\
             <ETag>&quot;{ETAG}&quot;</ETag><Size>4096</Size><StorageClass>STANDARD</StorageClass></Contents>"
        );
    }
    xml + "</ListBucketResult>"
}
