"""Service accounts, tenants, buckets and keys through the API, and their audit records."""

import csv
import io
import json
import resource
import uuid
from datetime import UTC, datetime, timedelta

import pytest

from harness import error_code, refused, wait_until
from harness.people import at_once, problem

MANAGED_CONNECTION = str(uuid.UUID(int=0))


def unique(stem):
    return f"{stem}-{uuid.uuid4().hex[:10]}"


@pytest.fixture(scope="module")
def server(start_shared):
    """Of its own, because buckets for everyone would show in other tests' lists."""
    return start_shared()


@pytest.fixture
def app(server):
    return server.tenant()


def test_lists_page_with_cursors_and_survive_deletion_between_pages(server):
    tenant_id = server.admin.post("tenants", {"name": "paged"})["id"]
    made = [server.admin.post("service-accounts", {"name": f"a{n}", "tenantId": tenant_id}) for n in range(5)]
    first = server.admin.get("users", tenantId=tenant_id, limit=2)
    server.admin.delete(f"users/{made[1]['id']}")
    rest = server.admin.items("users", tenantId=tenant_id, limit=2, cursor=first["nextCursor"])
    assert [user["name"] for user in first["items"] + rest] == ["a0", "a1", "a2", "a3", "a4"]


@pytest.mark.parametrize(
    ("method", "path", "body", "field"),
    [
        ("POST", "service-accounts", {}, "name"),
        ("POST", "service-accounts", {"name": "  "}, "name"),
        ("POST", "service-accounts", {"name": "two\nlines"}, "name"),
        ("POST", "service-accounts", {"name": "x" * 201}, "name"),
        ("POST", "service-accounts", {"name": "a", "tenantId": str(uuid.uuid4())}, "tenantId"),
        ("POST", "users/invite", {"email": "not an address"}, "email"),
        ("POST", "users/invite", {"email": "a@example.com\r\nBcc: b@example.com"}, "email"),
        ("POST", "users/invite", {"email": "a@example.com", "role": "root"}, "role"),
        ("POST", "users/invite", {"email": "a@example.com", "role": 7}, "role"),
        ("POST", "users/invite", {"email": "a@example.com", "expiresIn": 0}, "expiresIn"),
        ("PATCH", "users/{user}", {"name": "renamed", "role": "admin"}, "role"),
        ("PATCH", "users/{user}", {"status": "invited"}, "status"),
        ("PATCH", "tenants/{tenant}", {"name": "renamed", "quotaBytes": -1}, "quotaBytes"),
        ("PATCH", "tenants/{tenant}", {"requestsPerSecond": 0}, "requestsPerSecond"),
        ("POST", "users/{user}/keys", {"expiresAt": "2001-01-01T00:00:00Z"}, "expiresAt"),
        ("POST", "users/{user}/keys", {"expiresAt": "tomorrow"}, "expiresAt"),
        ("POST", "users/{user}/keys", {"expires": "2099-01-01T00:00:00Z"}, "expires"),
        ("POST", "users/{user}/buckets", {"name": "Not_Valid", "managed": True}, "name"),
        ("POST", "users/{user}/buckets", {"name": "abc"}, "connection"),
        ("POST", "users/{user}/buckets", {"name": "abc", "managed": True, "prefix": "a/"}, "prefix"),
        (
            "POST",
            "buckets",
            {"name": "abc", "connectionId": MANAGED_CONNECTION, "prefix": "a/../b"},
            "prefix",
        ),
        ("POST", "buckets", {"name": "abc", "connectionId": MANAGED_CONNECTION, "prefix": "${x}"}, "prefix"),
        ("POST", "users/{user}/buckets", {"name": "abc", "connection": {}}, "connection.endpoint"),
        ("GET", "users?limit=1001", None, "limit"),
        ("GET", "users?cursor=nonsense", None, "cursor"),
        ("GET", "audit-logs?operation=sleep", None, "operation"),
        ("GET", "audit-logs?from=yesterday", None, "from"),
        ("GET", "audit-logs?cursor=nonsense", None, "cursor"),
    ],
)
def test_bad_input_names_its_field_and_changes_nothing(server, app, method, path, body, field):
    def everything():
        return [server.admin.items(kind) for kind in ("users", "tenants", "buckets", "keys", "connections")]

    before = everything()
    reply = server.admin.request(method, path.format(user=app.user_id, tenant=app.tenant_id), body)
    assert problem(reply) == (400, "invalidField", field)
    assert everything() == before


def test_other_refusals_are_problem_documents_too(server):
    send = server.admin.request
    assert problem(send("POST", "tenants", data=b"{not json"))[:2] == (400, "malformedBody")
    assert problem(send("GET", "no-such-route"))[:2] == (404, "notFound")
    assert problem(send("GET", "users/not-an-id"))[:2] == (404, "notFound")
    assert problem(send("PUT", "tenants"))[:2] == (405, "methodNotAllowed")
    assert problem(server.api("wrong").request("GET", "users"))[:2] == (401, "invalidToken")
    too_long = server.api().request("POST", "/api/auth/login", {"email": "x" * 40_000})
    assert problem(too_long)[:2] == (413, "bodyTooLarge")


def test_revoked_key_is_refused_on_its_next_request(server, app):
    app.put("file")
    server.admin.delete(f"users/{app.user_id}/keys/{app.access_key_id}")
    assert error_code(app.get, "file") == "InvalidAccessKeyId"


def test_a_key_shows_its_last_use_and_can_be_renamed_and_expired(server, app):
    keys = f"users/{app.user_id}/keys"
    [unused] = server.admin.items(keys)
    assert unused["lastUsedAt"] is None
    app.put("file")
    [used] = server.admin.items(keys)
    assert datetime.fromisoformat(used["lastUsedAt"]) > datetime.now(UTC) - timedelta(minutes=5)
    assert app.secret_access_key not in json.dumps(used)

    key = f"{keys}/{app.access_key_id}"
    assert server.admin.patch(key, {"name": "old", "expiresAt": "2001-01-01T00:00:00Z"})["name"] == "old"
    assert error_code(app.get, "file") == "AccessDenied"
    assert server.admin.patch(key, {"expiresAt": None})["name"] == "old"
    assert app.get("file") == b""


def test_removing_a_bucket_or_its_user_leaves_the_objects(server, app):
    app.put("kept", b"still here")
    server.admin.delete(f"users/{app.user_id}/buckets/{app.bucket_id}")
    assert error_code(app.get, "kept") == "NoSuchBucket"
    assert problem(server.admin.request("DELETE", f"tenants/{app.tenant_id}"))[1] == "tenantHasUsers"
    server.admin.delete(f"users/{app.user_id}")
    assert server.tenant(tenant_id=app.tenant_id).get("kept") == b"still here"


def test_an_empty_tenant_can_be_deleted_with_its_buckets(server):
    tenant = f"tenants/{server.admin.post('tenants', {'name': 'brief'})['id']}"
    bucket = server.admin.post(f"{tenant}/buckets", {"name": unique("team"), "managed": True})
    server.admin.delete(tenant)
    assert server.admin.request("GET", tenant).status_code == 404
    assert server.admin.items("buckets", name=bucket["name"]) == []


def test_one_of_several_racing_buckets_gets_the_name(server, app):
    def create():
        return server.admin.request(
            "POST", f"users/{app.user_id}/buckets", {"name": "raced", "managed": True}
        )

    assert sorted(reply.status_code for reply in at_once([create] * 6)) == [201] + [409] * 5


def test_a_tenants_bucket_is_seen_by_its_users_alone(server, app):
    colleague, stranger = server.tenant(None, tenant_id=app.tenant_id), server.tenant(None)
    server.admin.post(f"tenants/{app.tenant_id}/buckets", {"name": "team", "managed": True})
    app.s3.put_object(Bucket="team", Key="plan", Body=b"ours")
    assert colleague.s3.get_object(Bucket="team", Key="plan")["Body"].read() == b"ours"
    with refused("NoSuchBucket"):
        stranger.s3.get_object(Bucket="team", Key="plan")


def test_a_bucket_for_everyone_gives_each_user_their_own_prefix(server, ceph):
    real = ceph.another()
    bucket = {"name": unique("frames"), "connection": real.connection}
    one_place = server.admin.request("POST", "buckets", bucket | {"prefix": "frames/"})
    assert problem(one_place) == (409, "prefixOverlaps", "prefix")

    made = server.admin.post("buckets", bucket | {"prefix": "${tenant_id}/user_id=${user_id}"})
    users = [server.tenant(None), server.tenant(None)]
    for user in users:
        user.s3.put_object(Bucket=bucket["name"], Key="0.png")
    server.admin.delete(f"buckets/{made['id']}")
    assert real.keys() == sorted(f"{user.tenant_id}/user_id={user.user_id}/0.png" for user in users)


def test_tenants_share_a_prefix_only_when_it_is_marked_shared(server, app, ceph):
    bucket = {"name": "common", "prefix": "common/", "connection": ceph.another().connection}
    other = server.tenant()
    server.admin.post(f"users/{app.user_id}/buckets", bucket)
    assert problem(server.admin.request("POST", f"users/{other.user_id}/buckets", bucket))[0] == 409
    assert server.admin.items(f"users/{other.user_id}/connections") == []
    server.admin.post(f"users/{other.user_id}/buckets", bucket | {"shared": True})
    app.s3.put_object(Bucket="common", Key="note", Body=b"both")
    assert other.s3.get_object(Bucket="common", Key="note")["Body"].read() == b"both"


def test_an_acknowledged_change_and_its_record_survive_a_kill(start):
    server = start()
    app = server.tenant()
    revoked = server.admin.request("DELETE", f"users/{app.user_id}/keys/{app.access_key_id}")
    server.kill()
    server.start()

    assert error_code(app.keys) == "InvalidAccessKeyId"
    records = server.admin.items("audit-logs", operation="admin")
    actions = ["RevokeUserKey", "CreateUserKey", "CreateUserBucket", "CreateServiceAccount"]
    assert [record["action"] for record in records] == actions
    assert records[0]["requestId"] == revoked.headers["X-Request-Id"]
    assert (records[0]["accessKeyId"], records[0]["tenantId"]) == (app.access_key_id, app.tenant_id)
    assert (records[0]["outcome"], records[0]["address"]) == ("ok", "127.0.0.1")
    assert app.user_id in records[0]["detail"]


def test_nothing_changes_while_the_audit_log_cannot_be_written(start):
    server = start(wrapper=["sh", "-c", 'trap "" XFSZ; exec "$@"', "sh"])
    unlimited = resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE)
    resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, (1, unlimited[1]))
    wait_until(lambda: server.api().request("GET", "users").status_code == 503, "the log to fail")

    reply = server.admin.request("POST", "tenants", {"name": "unrecorded"})
    assert (problem(reply)[0], reply.json()["detail"]) == (503, "the audit log is unavailable")
    resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, unlimited)
    wait_until(lambda: server.admin.request("POST", "tenants", {"name": "recorded"}).ok, "the log to recover")
    assert [tenant["name"] for tenant in server.admin.items("tenants")] == ["recorded"]


def test_audit_records_filter_by_time_bucket_operation_and_outcome(app):
    app.add_bucket("other")
    app.put("first")
    app.s3.put_object(Bucket="other", Key="second")
    error_code(app.get, "missing")

    def keys(**query):
        return [record["key"] for record in app.audit(**query)]

    second = app.audit(bucket="other")[0]["time"]
    assert keys(operation="upload") == ["second", "first"]
    assert keys(outcome="failed") == ["missing"]
    assert keys(**{"from": second}) == ["missing", "second"]
    assert keys(to=second) == ["first"]
    assert keys(bucket="other", to=second[:10], operation="", outcome="") == ["second"]


def test_exports_hold_every_record_and_no_formula(server, app):
    names = ["=cmd|' /C calc'!A0", "+1", "-1", "@SUM(A1)", "\t=1", " =1", 'a,"b"\nc', "é;=1"]
    batch = names + [f"bulk-{number}" for number in range(1000 - len(names))]
    app.s3.delete_objects(Bucket="data", Delete={"Objects": [{"Key": key} for key in batch]})
    app.put("last")

    def export(kind):
        reply = server.admin.request("GET", "audit-logs/export", params={"user": app.user_id, "format": kind})
        assert reply.headers["Content-Disposition"] == f'attachment; filename="audit.{kind}"'
        return reply.content

    lines = [json.loads(line) for line in export("jsonl").splitlines()]
    assert sorted(line["key"] for line in lines) == sorted([*batch, "last"])
    rows = list(csv.DictReader(io.StringIO(export("csv").decode("utf-8-sig"), newline="")))
    assert rows[0].keys() == lines[0].keys()
    expected = [f"'{name}" for name in names[:6]] + batch[6:] + ["last"]
    assert sorted(row["key"] for row in rows) == sorted(expected)
    assert len(server.admin.items("audit-logs", action="ExportAuditRecords")) == 2
