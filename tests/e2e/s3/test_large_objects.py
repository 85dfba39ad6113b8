"""Memory does not follow an object's size."""

import base64
import http.client
import os
import zlib

from harness.raw import UNSIGNED_TRAILER, Reply

SIZE, PIECE = 5 << 30, 4 << 20


def test_five_gibibytes_move_each_way_in_under_64_mebibytes(start, seaweedfs):
    """The upload is a single unsigned chunk, as the Go and Rust SDKs send it."""
    server = start(**seaweedfs.settings)
    tenant, piece, sent = server.tenant(), os.urandom(PIECE), 0
    size_line, trailer = b"%x\r\n" % SIZE, b"\r\n0\r\nx-amz-checksum-crc32:%s\r\n\r\n"
    declared = {"x-amz-decoded-content-length": str(SIZE), "x-amz-trailer": "x-amz-checksum-crc32"}
    request = tenant.raw.sign("PUT", "/data/large", declared, UNSIGNED_TRAILER)
    with tenant.raw.connect() as connection:
        connection.sendall(
            tenant.raw.head(request, {"Content-Length": len(size_line) + SIZE + len(trailer % b"AAAAAA==")})
            + size_line
        )
        for _ in range(SIZE // PIECE):
            connection.sendall(piece)
            sent = zlib.crc32(piece, sent)
        connection.sendall(trailer % base64.b64encode(sent.to_bytes(4)))
        assert Reply.read(connection).status == 200

        connection.sendall(tenant.raw.head(tenant.raw.sign("GET", "/data/large")))
        download = http.client.HTTPResponse(connection)
        download.begin()
        assert download.length == SIZE
        assert all(download.read(PIECE) == piece for _ in range(SIZE // PIECE))
    tenant.s3.delete_object(Bucket="data", Key="large")
    assert server.peak_own_memory() < 64 << 20
