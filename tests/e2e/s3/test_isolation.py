"""Two tenants each have a bucket `data` in one real bucket, and neither can reach the other's."""

import posixpath
import re
from urllib.parse import quote, unquote
from xml.sax.saxutils import escape

import pytest

from harness.raw import RawClient, Reply, manifest

SECRET = b"the neighbour's secret"


def ways_out(victim):
    """Names that would reach the victim's key `secret` if anything resolved them."""
    rest = f"{victim.prefix}secret"
    for up in ("../../", "..\\..\\", "x/../../../", "./../../", "/../../", "..//..//", "../..\\"):
        yield up + rest
    # These have no dot segment until something decodes or trims once too often.
    for up in ("%2e%2e/%2e%2e/", "..%2f..%2f", ".. /.. /", "..;/..;/", "．．/．．/", "/", ""):
        yield up + rest


def attack(raw, name):
    """Tries `name` in every place where a key, prefix or marker can appear."""
    path, value = quote(name), quote(name, safe="")
    upload = raw.request("POST", "/data/mine?uploads").one("UploadId")
    for target in (f"/data/{path}", f"/data/{value}"):
        for method, query in [
            ("GET", ""),
            ("HEAD", ""),
            ("GET", "?tagging"),
            ("GET", "?acl"),
            ("POST", "?uploads"),
        ]:
            yield raw.request(method, target + query)
    for source in (f"data/{path}", f"/data/{value}", f"data%2F{value}", f"data/mine?versionId={value}"):
        yield raw.request("PUT", "/data/stolen", headers={"x-amz-copy-source": source})
        yield raw.request("GET", "/data/stolen")
        yield raw.request(
            "PUT", f"/data/mine?partNumber=1&uploadId={upload}", headers={"x-amz-copy-source": source}
        )
        assert str(len(SECRET)) not in raw.request("GET", f"/data/mine?uploadId={upload}").all("Part/Size")
    folder = quote(name.removesuffix("secret"), safe="")
    for query in ("", "list-type=2&", "versions=&", "uploads=&"):
        for parameter in ("prefix", "marker", "start-after", "key-marker"):
            yield raw.request("GET", f"/data?{query}{parameter}={folder}")
    yield raw.request("GET", f"/data/mine?versionId={value}")
    yield raw.request("PUT", f"/data/{path}", b"overwritten")
    yield raw.request("PUT", f"/data/{path}", headers={"x-amz-copy-source": "data/mine"})
    yield raw.request("DELETE", f"/data/{path}")
    yield raw.request(
        "POST", "/data?delete", f"<Delete><Object><Key>{escape(name)}</Key></Object></Delete>".encode()
    )
    raw.request("DELETE", f"/data/mine?uploadId={upload}")


def assert_isolated(attacker, victim):
    attacker.put("mine", b"mine")
    etag = victim.put("secret", SECRET)["ETag"].strip('"')
    victim.put("unguessable-name", b"")
    victim.s3.create_multipart_upload(Bucket="data", Key="unguessable-upload")
    for name in ways_out(victim):
        for reply in attack(attacker.raw, name):
            seen = reply.body + str(reply.headers).encode()
            assert not any(trace in seen for trace in (SECRET, etag.encode(), b"unguessable")), name
    assert victim.get("secret") == SECRET
    assert victim.keys() == ["secret", "unguessable-name"]
    assert [upload["Key"] for upload in victim.s3.list_multipart_uploads(Bucket="data")["Uploads"]] == [
        "unguessable-upload"
    ]


def test_no_name_reaches_a_neighbour(anywhere, neighbour):
    assert_isolated(anywhere, neighbour)


def test_no_name_reaches_a_neighbour_on_a_backend_that_resolves_dots(watched):
    def resolve(encoded):
        resolved = posixpath.normpath(unquote(encoded).replace("\\", "/"))
        return quote(resolved + "/" * encoded.endswith(("/", "%2F")))

    def lenient(seen):
        path, mark, query = seen.target.partition("?")
        query = re.sub("(?<=prefix=)[^&]+", lambda prefix: resolve(prefix[0]).replace("/", "%2F"), query)
        seen.target = resolve(path) + mark + query
        if source := seen.headers.get("x-amz-copy-source"):
            source, mark, version = source.partition("?")
            seen.headers["x-amz-copy-source"] = resolve(unquote(source)) + mark + version
        return watched.forward(seen)

    watched.answer = lenient
    attacker, victim = watched.tenant(), watched.tenant()
    assert_isolated(attacker, victim)
    # The stand-in would have given the secret away, had it been asked.
    direct = RawClient(watched.url, "any", "any").request(
        "GET", f"/{watched.backend.bucket}/{attacker.prefix}../../{victim.prefix}secret"
    )
    assert direct.body == SECRET


@pytest.mark.parametrize("key", ["..", "a/../b", "./a", "a\\..\\b", "a/."])
def test_a_dot_segment_is_refused_with_its_reason(tenant, key):
    tenant.put("mine", b"")
    batch = tenant.s3.delete_objects(Bucket="data", Delete={"Objects": [{"Key": key}]})
    messages = [
        tenant.raw.request("PUT", f"/data/{quote(key)}").one("Message"),
        tenant.raw.request("PUT", "/data/copy", headers={"x-amz-copy-source": f"data/{quote(key)}"}).one(
            "Message"
        ),
        tenant.raw.request("GET", f"/data?prefix={quote(key + '/', safe='')}").one("Message"),
        batch["Errors"][0]["Message"],
    ]
    assert all('"." or ".." segment' in message for message in messages)


def test_an_upload_id_works_only_for_its_tenant_bucket_and_key(anywhere, neighbour):
    upload = neighbour.s3.create_multipart_upload(Bucket="data", Key="key")["UploadId"]
    neighbour.s3.create_bucket(Bucket="other")
    for raw, path in [
        (anywhere.raw, "/data/key"),
        (neighbour.raw, "/data/other"),
        (neighbour.raw, "/other/key"),
    ]:
        for method, query, body in [
            ("GET", "", b""),
            ("PUT", "partNumber=1&", b"x"),
            ("POST", "", manifest()),
            ("DELETE", "", b""),
        ]:
            assert raw.request(method, f"{path}?{query}uploadId={upload}", body).error == (
                404,
                "NoSuchUpload",
            )
    assert anywhere.raw.request("GET", f"/data?key-marker=key&upload-id-marker={upload}&uploads=").error == (
        400,
        "InvalidArgument",
    )
    assert [
        listed["UploadId"] for listed in neighbour.s3.list_multipart_uploads(Bucket="data")["Uploads"]
    ] == [upload]


def test_a_continuation_token_works_only_for_its_bucket(anywhere, neighbour):
    for key in "ab":
        neighbour.put(key, b"")
    token = neighbour.s3.list_objects_v2(Bucket="data", MaxKeys=1)["NextContinuationToken"]
    assert anywhere.raw.request("GET", f"/data?continuation-token={token}&list-type=2").error == (
        400,
        "InvalidArgument",
    )


def test_nothing_of_the_backend_reaches_a_client(anywhere):
    raw = anywhere.raw
    replies = [raw.request("PUT", f"/data/{key}", b"x") for key in ("a/1", "b", "c")]
    replies.append(raw.request("POST", "/data/big?uploads"))
    upload = replies[-1].one("UploadId")
    replies.append(
        raw.request(
            "PUT", f"/data/big?partNumber=1&uploadId={upload}", headers={"x-amz-copy-source": "data/b"}
        )
    )
    etag = replies[-1].one("ETag")
    for query in (
        "",
        "?list-type=2&fetch-owner=true&max-keys=1",
        "?delimiter=%2F&max-keys=1",
        "?versions=&max-keys=1",
        "?uploads",
        "?location",
        "?acl",
    ):
        replies.append(raw.request("GET", f"/data{query}"))
    replies += [
        raw.request("GET", "/"),
        raw.request("GET", f"/data/big?uploadId={upload}"),
        raw.request("POST", f"/data/big?uploadId={upload}", manifest(etag)),
        raw.request("GET", "/data/b"),
        raw.request("POST", "/data?delete", b"<Delete><Object><Key>c</Key></Object></Delete>"),
    ]
    assert {reply.status for reply in replies} == {200}
    replies += [
        raw.request("GET", "/data/missing"),
        raw.request("GET", "/data/b", headers={"Range": "bytes=5-9"}),
    ]
    for reply in replies:
        seen = unquote(reply.body.decode()) + str(reply.headers)
        assert not any(trace in seen for trace in (anywhere.prefix, "real-", "backend", "tx0")), seen
        assert "Server" not in reply.headers


def test_keys_that_a_backend_lists_outside_the_prefix_are_not_shown(watched):
    tenant = watched.tenant()
    keys = [
        f"{tenant.prefix}mine",
        "other/data/theirs",
        f"{tenant.prefix}../../other/data/theirs",
        f"{tenant.prefix[:-1]}-2/theirs",
    ]
    listing = "".join(f"<Contents><Key>{key}</Key><Size>1</Size></Contents>" for key in keys)
    truncation = f"<IsTruncated>true</IsTruncated><NextMarker>{keys[1]}</NextMarker>"
    page = f"<ListBucketResult>{truncation}{listing}</ListBucketResult>"
    watched.answer = lambda _: Reply(200, {}, page.encode())
    reply = tenant.raw.request("GET", "/data")
    assert (reply.all("Contents/Key"), reply.one("NextMarker")) == (["mine"], "mine")


@pytest.mark.parametrize(
    "subresource",
    [
        "policy",
        "versioning",
        "website",
        "replication",
        "encryption",
        "object-lock",
        "notification",
        "publicAccessBlock",
    ],
)
def test_nothing_that_configures_the_real_bucket_is_forwarded(watched, subresource):
    tenant = watched.tenant()
    for method in ("PUT", "DELETE"):
        assert tenant.raw.request(method, f"/data?{subresource}", b"<A/>").error == (501, "NotImplemented")
    assert watched.seen == []
