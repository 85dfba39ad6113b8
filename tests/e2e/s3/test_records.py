"""Every S3 operation is on record, however it ends."""

from harness import wait_until
from harness.raw import RawClient


def by_request(tenant, reply):
    return tenant.server.admin.items("audit-logs", requestId=reply.headers["x-amz-request-id"])


def fields(record, *names):
    return tuple(record[name] for name in names)


def test_a_record_says_who_did_what_where(anywhere):
    upload = anywhere.raw.request("PUT", "/data/a%20b", b"12345", unsigned={"User-Agent": "tester/1"})
    (record,) = by_request(anywhere, upload)
    assert fields(record, "tenantId", "userId", "accessKeyId") == (
        anywhere.tenant_id,
        anywhere.user_id,
        anywhere.access_key_id,
    )
    assert fields(record, "bucket", "key", "operation", "action", "outcome", "status") == (
        "data",
        "a b",
        "upload",
        "PutObject",
        "ok",
        200,
    )
    assert fields(record, "bytesIn", "address", "userAgent") == (5, "127.0.0.1", "tester/1")
    assert record["endpoint"] == getattr(anywhere.backend, "url", "embedded")
    assert record["connectionId"]
    assert record["durationMs"] > 0

    for size in (5, 500_000):
        anywhere.put("key", b"x" * size)
        (record,) = by_request(anywhere, anywhere.raw.request("GET", "/data/key"))
        assert fields(record, "operation", "outcome", "bytesOut") == ("download", "ok", size)


def test_an_errors_request_id_finds_its_record(tenant):
    reply = tenant.raw.request("GET", "/data/missing")
    assert reply.one("RequestId") == reply.headers["x-amz-request-id"]
    assert fields(by_request(tenant, reply)[0], "outcome", "status", "errorCode") == (
        "failed",
        404,
        "NoSuchKey",
    )


def test_a_forged_request_is_recorded_as_denied_without_a_user(start):
    tenant = start().tenant()
    (record,) = by_request(
        tenant, RawClient(tenant.server.s3_url, tenant.access_key_id, "wrong").request("DELETE", "/data/key")
    )
    assert fields(record, "action", "outcome", "accessKeyId", "userId") == (
        "DeleteObject",
        "denied",
        tenant.access_key_id,
        None,
    )
    (record,) = by_request(
        tenant, RawClient(tenant.server.s3_url, tenant.secret_access_key, "swapped").request("GET", "/data")
    )
    assert tenant.secret_access_key not in str(record)


def test_a_batch_has_a_record_for_each_key_and_a_copy_names_its_source(tenant):
    tenant.put("a", b"")
    (record,) = by_request(
        tenant, tenant.raw.request("PUT", "/data/b", headers={"x-amz-copy-source": "data/a"})
    )
    assert fields(record, "action", "key", "sourceBucket", "sourceKey") == ("CopyObject", "b", "data", "a")
    tenant.s3.delete_objects(Bucket="data", Delete={"Objects": [{"Key": key} for key in ("a", "b", "../c")]})
    assert sorted(fields(record, "key", "outcome") for record in tenant.audit(operation="delete")) == [
        ("../c", "failed"),
        ("a", "ok"),
        ("b", "ok"),
    ]


def test_an_abandoned_download_is_recorded_as_such(tenant):
    tenant.put("key", b"x" * (32 << 20))
    with tenant.raw.connect() as connection:
        connection.sendall(tenant.raw.head(tenant.raw.sign("GET", "/data/key")))
        connection.recv(1)
    (record,) = wait_until(lambda: tenant.audit(operation="download"))
    assert fields(record, "outcome", "errorCode") == ("failed", "ClientDisconnected")
    assert record["bytesOut"] < 32 << 20
