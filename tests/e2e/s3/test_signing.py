"""Who gets in: signatures in headers and URLs, addressing, and what is refused unread."""

import http.client
from datetime import UTC, datetime, timedelta
from unittest.mock import patch
from urllib.parse import urlsplit

import pytest
import requests
from botocore.auth import S3SigV4QueryAuth
from botocore.awsrequest import AWSRequest

from harness import refusal
from harness.raw import RawClient, crc32

WEEK = 7 * 24 * 3600
versions = pytest.mark.parametrize("version", [None, "s3v4"], ids=["boto3's default", "v4"])


def presign(client, operation, key="a b+é", lifetime=60, **parameters):
    return client.generate_presigned_url(operation, {"Bucket": "data", "Key": key, **parameters}, lifetime)


def test_a_wrong_or_missing_key_is_refused(tenant):
    assert RawClient(tenant.server.s3_url, tenant.access_key_id, "wrong").request("GET", "/data").error == (
        403,
        "SignatureDoesNotMatch",
    )
    assert RawClient(tenant.server.s3_url, "UNKNOWN", tenant.secret_access_key).request(
        "GET", "/data"
    ).error == (403, "InvalidAccessKeyId")
    assert requests.get(f"{tenant.server.s3_url}/data").status_code == 403


@pytest.mark.parametrize("region", ["US", "auto", "eu-north-9"])
def test_any_signing_region_is_accepted(tenant, region):
    assert (
        RawClient(tenant.server.s3_url, tenant.access_key_id, tenant.secret_access_key, region)
        .request("GET", "/data")
        .status
        == 200
    )


@pytest.mark.parametrize("host", ["s3.example.org", "s3.example.org:443", "[::1]:9000"])
def test_the_host_is_verified_as_received(tenant, host):
    assert tenant.raw.request("GET", "/data", headers={"Host": host}).status == 200


@pytest.mark.parametrize(
    ("minutes", "error"),
    [(14, None), (-14, None), (17, "RequestTimeTooSkewed"), (-17, "RequestTimeTooSkewed")],
)
def test_fifteen_minutes_of_skew_are_allowed(tenant, minutes, error):
    with patch(
        "botocore.auth.get_current_datetime", return_value=datetime.now(UTC) + timedelta(minutes=minutes)
    ):
        request = tenant.raw.sign("GET", "/data")
    assert tenant.raw.send(request).error[1] == error


def test_an_unsigned_amz_header_is_refused(tenant):
    tenant.put("secret", b"secret")
    copy = {"x-amz-copy-source": "data/secret"}
    assert tenant.raw.request("PUT", "/data/key", unsigned=copy).error == (403, "AccessDenied")
    for version in (None, "s3v4"):
        assert (
            requests.put(
                presign(tenant.client(signature_version=version), "put_object"), headers=copy
            ).status_code
            == 403
        )
    assert tenant.keys() == ["secret"]


@versions
def test_presigned_urls_upload_and_download(tenant, version):
    client = tenant.client(signature_version=version)
    url = presign(client, "put_object", ContentType="a/b", Metadata={"m": "1"})
    assert ("AWSAccessKeyId" in url) == (version is None)
    assert (
        requests.put(url, b"content", headers={"Content-Type": "a/b", "x-amz-meta-m": "1"}).status_code == 200
    )
    reply = requests.get(
        presign(client, "get_object", ResponseContentDisposition='attachment; filename="a&b.txt"')
    )
    assert (reply.content, reply.headers["Content-Type"], reply.headers["x-amz-meta-m"]) == (
        b"content",
        "a/b",
        "1",
    )
    assert reply.headers["Content-Disposition"] == 'attachment; filename="a&b.txt"'
    for operation in ("list_objects", "list_objects_v2"):
        assert "<Contents>" in requests.get(client.generate_presigned_url(operation, {"Bucket": "data"})).text


@versions
def test_a_presigned_url_does_only_what_was_signed_and_for_a_week_at_most(tenant, version):
    client = tenant.client(signature_version=version)
    tenant.put("key", b"x")
    url = presign(client, "get_object", "key", WEEK)
    assert requests.get(url).status_code == 200
    for stretched in (
        url.replace("/key?", "/other?"),
        f"{url}&tagging",
        f"{url}&attributes",
        f"{url}&response-content-type=text/html",
    ):
        assert requests.get(stretched).status_code == 403, stretched
    assert requests.delete(url).status_code == 403
    assert "expired" in requests.get(presign(client, "get_object", "key", -5)).text
    too_long = requests.get(presign(client, "get_object", "key", WEEK + 3600))
    assert (too_long.status_code, "604800" in too_long.text) == (400, True)


def test_a_presigned_checksum_is_enforced_unless_it_is_the_empty_bodys(tenant):
    def put(checksum):
        request = AWSRequest(
            "PUT",
            f"{tenant.server.s3_url}/data/key",
            params={"x-amz-checksum-crc32": checksum, "x-amz-sdk-checksum-algorithm": "CRC32"},
        )
        S3SigV4QueryAuth(tenant.raw.auth.credentials, "s3", "us-east-1").add_auth(request)
        return request.url

    assert requests.put(put("AAAAAA=="), b"content").status_code == 200
    assert requests.put(put("AAAAAA==").replace("AAAAAA", "BAAAAA"), b"content").status_code == 403
    assert requests.put(put(crc32(b"other")), b"content").status_code == 400


def test_version_2_can_be_turned_off(start):
    tenant = start(allow_sigv2="false").tenant()
    form = tenant.client(signature_version=None).generate_presigned_post("data", "key")
    for reply in (
        requests.get(presign(tenant.client(signature_version=None), "get_object")),
        requests.post(form["url"], form["fields"], files={"file": b""}),
    ):
        assert (reply.status_code, "s3v4" in reply.text) == (400, True)


def test_a_configured_domain_gives_virtual_host_addressing(start):
    tenant = start(domains="s3.example.org").tenant()
    tenant.s3.create_bucket(Bucket="with.dots")
    assert tenant.raw.request("PUT", "/a/key", b"x", {"Host": "with.dots.s3.example.org:9000"}).status == 200
    assert tenant.raw.request("GET", "/", headers={"Host": "with.dots.s3.example.org"}).all(
        "Contents/Key"
    ) == ["a/key"]
    assert tenant.raw.request("GET", "/with.dots/a/key", headers={"Host": "data.elsewhere.org"}).body == b"x"

    tenant.put("key", b"hosted")
    for version in (None, "s3v4"):
        client = tenant.client(
            url="http://s3.example.org", signature_version=version, s3={"addressing_style": "virtual"}
        )
        url = urlsplit(presign(client, "get_object", "key"))
        connection = http.client.HTTPConnection(urlsplit(tenant.server.s3_url).netloc)
        connection.request("GET", f"{url.path}?{url.query}", headers={"Host": url.netloc})
        assert (url.netloc, connection.getresponse().read()) == ("data.s3.example.org", b"hosted")


@pytest.mark.parametrize(
    ("method", "target", "headers", "error"),
    [
        ("PUT", "/data/key?torrent", {}, (501, "NotImplemented")),
        ("PUT", "/data/key?renameObject=1", {}, (501, "NotImplemented")),
        ("PUT", "/data/key", {"x-amz-write-offset-bytes": "3"}, (501, "NotImplemented")),
        ("PUT", "/data/key?partNumber=1", {}, (400, "InvalidArgument")),
        ("PUT", "/data/key", {"x-amz-meta-postern-checksum": "CRC32:AAAAAA=="}, (400, "InvalidArgument")),
        ("PUT", "/data/key", {"x-amz-expected-bucket-owner": "123456789012"}, (403, "AccessDenied")),
        ("PATCH", "/data/key", {}, (405, "MethodNotAllowed")),
        ("GET", "/data/%FF", {}, (400, "InvalidURI")),
        ("GET", "/data?prefix=a&prefix=b", {}, (400, "InvalidArgument")),
        ("GET", "/data?max-keys=-1", {}, (400, "InvalidArgument")),
    ],
)
def test_a_request_that_is_not_understood_changes_nothing(tenant, method, target, headers, error):
    tenant.put("key", b"old")
    assert tenant.raw.request(method, target, b"new", headers).error == error
    assert tenant.get("key") == b"old"


def test_xml_past_its_limits_is_refused(tenant):
    assert tenant.raw.send(
        tenant.raw.sign("POST", "/data?delete"), unsigned={"Content-Length": 5 << 20}
    ).error == (400, "MaxMessageLengthExceeded")
    for body in (b"<Delete>" + b"<a>" * 100_000, b'<!DOCTYPE d [<!ENTITY a "b">]><Delete/>'):
        assert tenant.raw.request("POST", "/data?delete", body).error == (400, "MalformedXML")
    assert refusal(tenant.s3.get_bucket_policy, Bucket="data") == (501, "NotImplemented")
