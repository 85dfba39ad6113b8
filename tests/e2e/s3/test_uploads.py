"""Every payload form arrives whole, and no bad upload becomes an object."""

import base64
import hashlib
import os
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness.raw import SIGNED_CHUNKS, SIGNED_TRAILER, UNSIGNED, UNSIGNED_TRAILER, Reply, crc32, sha256

SMALL, LARGE = 3000, (2 << 20) + 17
OLD = b"the old object"
sizes = pytest.mark.parametrize("size", [SMALL, LARGE])


def in_http_chunks(body):
    return b"%x\r\n%s\r\n0\r\n\r\n" % (len(body), body)


@pytest.mark.parametrize("size", [0, SMALL, LARGE])
def test_every_payload_form_is_stored_as_sent(anywhere, size):
    raw, data = anywhere.raw, os.urandom(size)
    unsized = {"Transfer-Encoding": "chunked"}
    forms = {
        "hashed": (raw.sign("PUT", "/data/hashed", payload=sha256(data)), data),
        "unsigned": (raw.sign("PUT", "/data/unsigned"), data),
        "chunks": raw.chunked("/data/chunks", data, SIGNED_CHUNKS),
        "signed-trailer": raw.chunked("/data/signed-trailer", data, SIGNED_TRAILER),
        "one-chunk": raw.chunked("/data/one-chunk", data, UNSIGNED_TRAILER, chunk_size=LARGE),
    }
    request, body = raw.chunked("/data/no-length", data, UNSIGNED_TRAILER)
    forms["no-length"] = (request, in_http_chunks(body), unsized)
    forms["plain-no-length"] = (
        raw.sign("PUT", "/data/plain-no-length"),
        in_http_chunks(data) if data else b"0\r\n\r\n",
        unsized,
    )
    for key, arguments in forms.items():
        assert raw.send(*arguments).status == 200, key
        stored = raw.request("GET", f"/data/{key}")
        assert stored.body == data, key
        assert stored.headers["ETag"] == f'"{hashlib.md5(data).hexdigest()}"'
        assert "Content-Encoding" not in stored.headers


def bad_uploads(raw, target, data):
    """Each is a name, the arguments of `send`, and the expected error."""
    wrong_md5 = base64.b64encode(hashlib.md5(b"other").digest()).decode()
    yield "hash", (raw.sign("PUT", target, payload=sha256(b"other")), data), "XAmzContentSHA256Mismatch"
    yield "md5", (raw.sign("PUT", target, {"Content-MD5": wrong_md5}), data), "BadDigest"
    yield "checksum", (raw.sign("PUT", target, {"x-amz-checksum-crc32": crc32(b"other")}), data), "BadDigest"
    yield "cut", (raw.sign("PUT", target), data[:-1], {"Content-Length": len(data)}, True), "IncompleteBody"
    for sent in (0, 1):
        yield (
            f"cut at {sent}",
            (raw.sign("PUT", target), data[:sent], {"Content-Length": len(data)}, True),
            "IncompleteBody",
        )
    yield "trailer", raw.chunked(target, data, UNSIGNED_TRAILER, trailer=crc32(b"other")), "BadDigest"

    request, body = raw.chunked(target, data, SIGNED_CHUNKS)
    yield "first chunk", (request, body[:200] + bytes([body[200] ^ 1]) + body[201:]), "SignatureDoesNotMatch"
    yield "last signature", (request, body[:-68] + b"0" * 64 + b"\r\n\r\n"), "SignatureDoesNotMatch"
    yield "no last chunk", (request, body[: body.rindex(b"0;chunk-signature")]), "IncompleteBody"
    request, body = raw.chunked(target, data, SIGNED_TRAILER)
    yield "trailer signature", (request, body[:-68] + b"0" * 64 + b"\r\n\r\n"), "SignatureDoesNotMatch"
    request, body = raw.chunked(target, data, UNSIGNED_TRAILER)
    yield "no trailer", (request, body[: body.rindex(b"x-amz-checksum")] + b"\r\n"), "MalformedTrailerError"
    for length in (0, len(data) - 1, len(data) + 1):
        declared = {"x-amz-decoded-content-length": str(length)}
        yield f"length {length}", raw.chunked(target, data, SIGNED_CHUNKS, headers=declared), "IncompleteBody"


@sizes
def test_a_bad_upload_is_refused_and_leaves_the_old_object(anywhere, size):
    anywhere.put("key", OLD)
    for name, arguments, code in bad_uploads(anywhere.raw, "/data/key", os.urandom(size)):
        status, actual = anywhere.raw.send(*arguments).error
        assert (status // 100, actual) == (4, code), name
        assert anywhere.get("key") == OLD, name


def test_a_bad_part_is_refused_and_not_kept(anywhere):
    upload = anywhere.s3.create_multipart_upload(Bucket="data", Key="key")["UploadId"]
    target = f"/data/key?partNumber=1&uploadId={upload}"
    for name, arguments, code in bad_uploads(anywhere.raw, target, os.urandom(200_000)):
        assert anywhere.raw.send(*arguments).error[1] == code, name
    assert "Parts" not in anywhere.s3.list_parts(Bucket="data", Key="key", UploadId=upload)


def test_an_upload_of_unknown_length_goes_in_parts_and_only_if_whole(anywhere):
    data, unsized = os.urandom(33 << 20), {"Transfer-Encoding": "chunked"}
    wrong = anywhere.raw.sign("PUT", "/data/key", payload=sha256(b"other"))
    assert anywhere.raw.send(wrong, in_http_chunks(data), unsized).error == (400, "XAmzContentSHA256Mismatch")
    assert "Uploads" not in anywhere.s3.list_multipart_uploads(Bucket="data")
    assert anywhere.keys() == []

    stored = anywhere.raw.send(anywhere.raw.sign("PUT", "/data/key"), in_http_chunks(data), unsized)
    assert stored.headers["ETag"].endswith('-2"')
    assert anywhere.get("key") == data
    anywhere.s3.delete_object(Bucket="data", Key="key")


@sizes
@pytest.mark.parametrize(
    ("sent", "kept"), [("aws-chunked", None), ("aws-chunked,gzip", "gzip"), ("gzip, aws-chunked", "gzip")]
)
def test_only_the_aws_chunked_coding_is_dropped(anywhere, size, sent, kept):
    data = os.urandom(size)
    anywhere.raw.send(
        *anywhere.raw.chunked("/data/key", data, UNSIGNED_TRAILER, headers={"Content-Encoding": sent})
    )
    stored = anywhere.raw.request("GET", "/data/key", unsigned={"Accept-Encoding": "gzip"})
    assert (stored.headers["Content-Encoding"], stored.body) == (kept, data)


def test_of_racing_conditional_writes_one_wins(anywhere):
    def create(number):
        return anywhere.raw.request("PUT", "/data/lock", b"%d" % number, {"If-None-Match": "*"}).status

    with ThreadPoolExecutor(4) as pool:
        statuses = list(pool.map(create, range(4)))
    assert statuses.count(200) == 1
    assert set(statuses) <= {200, 409, 412}
    assert anywhere.get("lock") == b"%d" % statuses.index(200)
    assert create(9) == 412


def test_if_match_guards_an_overwrite(anywhere):
    etag = anywhere.put("key", OLD)["ETag"]
    assert anywhere.raw.request("PUT", "/data/key", b"new", {"If-Match": f'"{"0" * 32}"'}).error == (
        412,
        "PreconditionFailed",
    )
    assert anywhere.raw.request("PUT", "/data/key", b"new", {"If-Match": etag}).status == 200
    assert anywhere.get("key") == b"new"


def test_an_upload_past_five_gibibytes_is_refused_at_once(tenant):
    reply = tenant.raw.send(tenant.raw.sign("PUT", "/data/key"), unsigned={"Content-Length": (5 << 30) + 1})
    assert reply.error == (400, "EntityTooLarge")


@pytest.mark.parametrize(
    ("target", "length", "status"), [("/data/empty", 0, b"200"), ("/missing/key", 10, b"404")]
)
def test_without_a_100_continue_the_connection_is_closed(tenant, target, length, status):
    request = tenant.raw.sign("PUT", target, payload=UNSIGNED)
    with tenant.raw.connect() as connection:
        connection.sendall(tenant.raw.head(request, {"Content-Length": length, "Expect": "100-continue"}))
        everything = connection.makefile("rb").read()
    assert everything.startswith(b"HTTP/1.1 " + status)
    assert b"connection: close" in everything.lower()


def test_an_accepted_upload_gets_its_100_continue(tenant):
    with tenant.raw.connect() as connection:
        connection.sendall(
            tenant.raw.head(
                tenant.raw.sign("PUT", "/data/key"), {"Content-Length": 2, "Expect": "100-continue"}
            )
        )
        assert connection.recv(100) == b"HTTP/1.1 100 Continue\r\n\r\n"
        connection.sendall(b"hi")
        assert Reply.read(connection).status == 200


def test_boto3_uploads_again_after_an_empty_object(tenant):
    for body in (b"", b"more", b""):
        assert tenant.put("key", body)["ResponseMetadata"]["RetryAttempts"] == 0
        assert tenant.get("key") == body
