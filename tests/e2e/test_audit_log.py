"""The audit log's own promises: tampering shows, floods are bounded, and nothing goes unrecorded."""

import json
import os
import resource
import signal

import pytest
import requests

from harness import error_code, wait_until
from harness.people import Person
from harness.policies import set_limits


def verify(server, *arguments):
    done = server.cli("audit", "verify", "--json", *arguments, check=False)
    report = json.loads(done.stdout)
    assert done.returncode == (0 if report["intact"] else 1), done
    return report


def uploads(tenant):
    return [record["key"] for record in reversed(tenant.audit(operation="upload", outcome="ok"))]


def test_edited_removed_and_reordered_records_are_found_in_a_stopped_folder(start):
    server = start()
    tenant = server.tenant()
    [segment] = (server.data_dir / "audit").glob("*.log")
    ends = []
    for key in "abcd":
        tenant.put(key)
        ends.append(segment.stat().st_size)
    records = verify(server)["records"]
    server.kill()
    assert verify(server)["records"] == records

    whole = segment.read_bytes()
    a, b, c, d = (whole[begin:end] for begin, end in zip([0, *ends], ends, strict=False))
    edited = b[:30] + bytes([b[30] ^ 1]) + b[31:]
    for damaged in [a + edited + c + d, a + c + d, a + c + b + d, a + b + c]:
        segment.write_bytes(damaged)
        assert "edited, removed or moved" in verify(server)["problems"][0]

    server.start()
    tenant.put("later")
    assert not verify(server)["intact"]
    assert server.admin.items("audit-logs", action="AuditLogDamaged")


def test_read_reaches_the_disk_without_anyone_asking(start):
    server = start()
    tenant = server.tenant()
    tenant.put("key")
    checkpoint = server.data_dir / "audit" / "checkpoint"
    before = checkpoint.read_bytes()
    tenant.get("key")
    wait_until(lambda: checkpoint.read_bytes() != before, "the commit")
    server.kill()
    server.start()
    assert [record["key"] for record in tenant.audit(operation="download")] == ["key"]


def test_flood_of_unauthenticated_requests_is_summarised(start):
    server = start()
    tenant = server.tenant()
    with requests.Session() as stranger:
        for number in range(1000):
            assert stranger.get(f"{server.s3_url}/data/{number}").status_code == 403
    tenant.put("during the flood")

    denied = server.admin.items("audit-logs", outcome="denied", limit=1000)
    assert sum(record["count"] for record in denied) == 1000
    assert len(denied) < 500
    assert denied[0]["action"] == "UnauthenticatedRequests"
    assert denied[0]["address"] == "127.0.0.1"
    assert uploads(tenant) == ["during the flood"]


def posting(form, **changes):
    return {"method": "POST", "url": form["url"], "data": form["fields"] | changes, "files": {"file": b"x"}}


def expired_form(tenant):
    return posting(tenant.s3.generate_presigned_post("data", "a", ExpiresIn=-1))


def form_for_another_key(tenant):
    return posting(tenant.s3.generate_presigned_post("data", "a"), key="b")


def url_of_an_expired_key(tenant):
    key = f"users/{tenant.user_id}/keys/{tenant.access_key_id}"
    tenant.server.admin.patch(key, {"expiresAt": "2001-01-01T00:00:00Z"})
    return {"method": "PUT", "url": tenant.presign("put_object", "a")}


def url_of_a_disabled_user(tenant):
    tenant.server.admin.patch(f"users/{tenant.user_id}", {"status": "disabled"})
    return {"method": "GET", "url": tenant.presign("get_object", "a")}


def expired_invitation(tenant):
    person = Person(tenant.server, expiresIn=1)
    wait_until(lambda: tenant.server.api().request("GET", person.invitation).status_code == 410)
    return {"method": "GET", "url": tenant.server.control_url + person.invitation}


@pytest.mark.parametrize(
    "found",
    [expired_form, form_for_another_key, url_of_an_expired_key, url_of_a_disabled_user, expired_invitation],
)
def test_replaying_what_no_longer_counts_is_summarised_and_spares_the_tenants_rate(start, found):
    server = start()
    tenant = server.tenant()
    colleague = server.tenant("own", tenant_id=tenant.tenant_id)
    set_limits(tenant, requestsPerSecond=1)
    request = found(tenant)
    with requests.Session() as stranger:
        assert {stranger.request(**request).status_code for _ in range(500)} <= {403, 410}
    assert requests.put(colleague.presign("put_object", "a")).ok

    records = server.admin.items("audit-logs", limit=1000)
    refused = [record for record in records if record["status"] in (403, 410)]
    assert len(refused) < 500 <= sum(record["count"] for record in refused)


def test_unwritable_log_gives_503_and_recovers_with_every_record(start, seaweedfs):
    backend = seaweedfs.another()
    server = start(
        wrapper=["sh", "-c", f'trap "" {signal.SIGXFSZ.value}; exec "$@"', "sh"], **backend.settings
    )
    tenant = server.tenant()
    tenant.put("before")
    [segment] = (server.data_dir / "audit").glob("*.log")

    def limit_files(size):
        resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))

    limit_files(segment.stat().st_size + 10)
    assert error_code(tenant.put, "in flight") == "ServiceUnavailable"
    assert error_code(tenant.put, "refused") == "ServiceUnavailable"
    assert error_code(tenant.get, "before") == "ServiceUnavailable"
    assert server.admin.request("POST", "service-accounts", {"name": "refused"}).status_code == 503
    assert server.api().request("GET", "/readyz").status_code == 503
    assert backend.keys() == [tenant.prefix + "before", tenant.prefix + "in flight"]

    limit_files(resource.RLIM_INFINITY)
    wait_until(lambda: server.api().request("GET", "/readyz").ok, "recovery")
    tenant.put("after")
    assert uploads(tenant) == ["before", "in flight", "after"]
    assert verify(server)["intact"]


def test_old_records_go_only_once_archived_and_can_be_read_back(start, tmp_path):
    server = start(audit_max_age="1s", audit_archive="auditor/archive/logs")
    tenant = server.tenant()
    tenant.put("first")
    wait_until(lambda: 'there is no service account "auditor"' in server.log, "the failure")
    assert uploads(tenant) == ["first"]

    auditor = server.tenant("archive")
    server.admin.patch(f"users/{auditor.user_id}", {"name": "auditor"})
    wait_until(lambda: not uploads(tenant), "expiry")
    assert verify(server)["intact"]

    for key in auditor.keys("logs/"):
        (tmp_path / key.removeprefix("logs/")).write_bytes(auditor.get(key))
    assert verify(server, "--archive", tmp_path)["intact"]
    records = [json.loads(line) for line in server.cli("audit", "read", tmp_path).stdout.splitlines()]
    assert [record["sequence"] for record in records] == list(range(len(records)))
    assert "first" in [record["key"] for record in records]

    server.stop()
    oldest = min(tmp_path.glob("*.log"))
    oldest.write_bytes(oldest.read_bytes()[:-1])
    assert not verify(server, "--archive", tmp_path)["intact"]
    assert server.cli("audit", "read", tmp_path, check=False).returncode == 1


def test_oldest_records_go_when_the_log_passes_its_size(start):
    server = start()
    tenant = server.tenant()
    tenant.put("oldest")
    objects = [{"Key": os.urandom(100).hex()} for _ in range(500)]
    tenant.s3.delete_objects(Bucket=tenant.bucket, Delete={"Objects": objects})

    server.restart(audit_max_size="64KiB")
    wait_until(lambda: server.admin.items("audit-logs", action="ExpireAuditRecords"), "expiry")
    tenant.put("newest")
    assert uploads(tenant) == ["newest"]
    assert sum(file.stat().st_size for file in (server.data_dir / "audit").iterdir()) < 64 << 10
    report = verify(server)
    assert report["intact"]
    assert report["chains"][0]["firstSequence"] > 500


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"audit_max_size": "10"}, "give it a unit"),
        ({"audit_max_size": "large"}, "expected a size"),
        ({"audit_archive": "auditor/archive"}, "set POSTERN_AUDIT_MAX_AGE"),
        ({"audit_archive": "s3://archive", "audit_max_age": "1d"}, "expected a service account"),
    ],
)
def test_wrong_retention_setting_stops_start_up(start, settings, cause):
    assert cause in start(wait=False).refusal(**settings)
