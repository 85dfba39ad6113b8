"""S3 requests byte by byte, for what no client would send. botocore does the signing."""

import base64
import hashlib
import http.client
import socket
import zlib
from dataclasses import dataclass
from urllib.parse import urlsplit
from xml.etree import ElementTree

from botocore.auth import SigV4Auth
from botocore.awsrequest import AWSRequest
from botocore.credentials import Credentials

UNSIGNED = "UNSIGNED-PAYLOAD"
UNSIGNED_TRAILER = "STREAMING-UNSIGNED-PAYLOAD-TRAILER"
SIGNED_CHUNKS = "STREAMING-AWS4-HMAC-SHA256-PAYLOAD"
SIGNED_TRAILER = "STREAMING-AWS4-HMAC-SHA256-PAYLOAD-TRAILER"


def sha256(data):
    return hashlib.sha256(data).hexdigest()


def crc32(data):
    return base64.b64encode(zlib.crc32(data).to_bytes(4)).decode()


def manifest(etag="x"):
    """Completes an upload of one part."""
    part = f"<Part><PartNumber>1</PartNumber><ETag>{etag}</ETag></Part>"
    return f"<CompleteMultipartUpload>{part}</CompleteMultipartUpload>".encode()


@dataclass
class Reply:
    status: int
    headers: http.client.HTTPMessage
    body: bytes

    @classmethod
    def read(cls, connection, method="GET"):
        response = http.client.HTTPResponse(connection, method=method)
        response.begin()
        return cls(response.status, response.headers, response.read())

    def all(self, path):
        """The texts of the elements at a path such as `Contents/Key`."""
        found = ElementTree.fromstring(self.body).findall(
            "/".join(f"{{*}}{name}" for name in path.split("/"))
        )
        return [element.text or "" for element in found]

    def one(self, path):
        return next(iter(self.all(path)), None)

    @property
    def error(self):
        return self.status, self.one("Code") if self.body.startswith(b"<") else None


class ExactAuth(SigV4Auth):
    """Signs the path as it is: botocore's own would tidy it."""

    def _normalize_url_path(self, path):
        return path


class RawClient:
    def __init__(self, url, key_id, secret, region="us-east-1"):
        self.address = urlsplit(url)
        self.auth = ExactAuth(Credentials(key_id, secret), "s3", region)

    def sign(self, method, target, headers=None, payload=UNSIGNED):
        headers = {"Host": self.address.netloc, "x-amz-content-sha256": payload, **(headers or {})}
        request = AWSRequest(method, f"http://{self.address.netloc}{target}", headers)
        self.auth.add_auth(request)
        return request

    def connect(self):
        return socket.create_connection((self.address.hostname, self.address.port), timeout=120)

    def head(self, request, unsigned=None):
        url = urlsplit(request.url)
        lines = [f"{request.method} {url.path}{'?' if url.query else ''}{url.query} HTTP/1.1"]
        lines += [f"{name}: {value}" for name, value in [*request.headers.items(), *(unsigned or {}).items()]]
        return "\r\n".join([*lines, "", ""]).encode()

    def send(self, request, body=b"", unsigned=None, hang_up=False):
        """`unsigned` headers are added after signing. `hang_up` ends the sending side after the body."""
        unsigned = dict(unsigned or {})
        if "Transfer-Encoding" not in unsigned:
            unsigned.setdefault("Content-Length", len(body))
        with self.connect() as connection:
            try:
                connection.sendall(self.head(request, unsigned) + body)
                if hang_up:
                    connection.shutdown(socket.SHUT_WR)
            except (BrokenPipeError, ConnectionResetError):
                pass  # The refusal came before the body's end, and is waiting to be read.
            return Reply.read(connection, request.method)

    def request(self, method, target, body=b"", headers=None, unsigned=None):
        return self.send(self.sign(method, target, headers, sha256(body)), body, unsigned)

    def chunked(self, target, data, payload, chunk_size=64 << 10, headers=None, trailer=None):
        """A signed PUT and its aws-chunked body. `trailer` replaces the right CRC32."""
        has_trailer = payload.endswith("TRAILER")
        declared = {"x-amz-decoded-content-length": str(len(data))}
        declared |= {"x-amz-trailer": "x-amz-checksum-crc32"} if has_trailer else {}
        request = self.sign("PUT", target, declared | (headers or {}), payload)
        previous = request.headers["Authorization"].rsplit("=", 1)[1]

        def signature(kind, *hashes):
            nonlocal previous
            lines = [
                kind,
                request.context["timestamp"],
                self.auth.credential_scope(request),
                previous,
                *hashes,
            ]
            previous = self.auth.signature("\n".join(lines), request)
            return previous

        body = []
        for chunk in [*(data[at : at + chunk_size] for at in range(0, len(data), chunk_size)), b""]:
            line = f"{len(chunk):x}"
            if payload != UNSIGNED_TRAILER:
                line += ";chunk-signature=" + signature(
                    "AWS4-HMAC-SHA256-PAYLOAD", sha256(b""), sha256(chunk)
                )
            body += [f"{line}\r\n".encode(), chunk, b"\r\n" if chunk else b""]
        if has_trailer:
            line = f"x-amz-checksum-crc32:{trailer or crc32(data)}"
            body.append(f"{line}\r\n".encode())
            if payload == SIGNED_TRAILER:
                signed = signature("AWS4-HMAC-SHA256-TRAILER", sha256(f"{line}\n".encode()))
                body.append(f"x-amz-trailer-signature:{signed}\r\n".encode())
        return request, b"".join(body) + b"\r\n"
