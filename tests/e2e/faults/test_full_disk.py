"""The data folder on a small tmpfs, in a mount namespace of its own, which needs no privilege."""

import itertools
import subprocess
from pathlib import Path

import pytest
import requests

from harness import wait_until

DISK_BYTES = 48 << 20


@pytest.fixture
def disk(tmp_path):
    script = f'mount -t tmpfs -o size={DISK_BYTES} tmpfs "$0" && echo mounted && exec cat'
    command = ["unshare", "--user", "--map-root-user", "--mount", "sh", "-c", script, tmp_path]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        assert holder.stdout.readline() == b"mounted\n", "this test needs user namespaces"
        yield Path(f"/proc/{holder.pid}/root{tmp_path}")


def fill(disk):
    with pytest.raises(OSError, match="No space left"):
        (disk / "ballast").write_bytes(bytes(DISK_BYTES))


def until_refused(request):
    """The replies before the first 503. Files have room left in their last page."""
    replies = []
    for number in range(2000):
        status, reply = request(number)
        if status == 503:
            return replies
        assert status < 300, reply
        replies.append(reply)
    pytest.fail("nothing was refused")


@pytest.mark.parametrize("store", ["embedded", "ceph"])
@pytest.mark.parametrize("crashes", [False, True], ids=["running", "killed"])
def test_full_disk_gives_503_and_nothing_is_lost_when_space_returns(request, disk, start, store, crashes):
    server = start(data_dir=disk / "data", **request.getfixturevalue(store).settings)
    tenant = server.tenant()
    tenant.put("old", b"old")

    def upload(number):
        reply = tenant.raw.request("PUT", f"/data/{number}", b"x" * 5000)
        return reply.status, reply

    def add_user(number):
        reply = server.admin.request("POST", "service-accounts", {"name": f"app-{number}"})
        return reply.status_code, reply.json()

    fill(disk)
    users, uploads = until_refused(add_user), until_refused(upload)
    assert tenant.raw.request("PUT", "/data/old", b"new" * 100_000).error == (503, "ServiceUnavailable")
    if crashes:
        server.kill()
    (disk / "ballast").unlink()
    if crashes:
        server.start()
    wait_until(lambda: upload("after")[0] == 200, "uploads to be served again")
    tenant.client(tenant.add_key()).list_buckets()

    server.kill()
    server.start()
    assert tenant.get("old") in (b"old", b"new" * 100_000)
    assert all(tenant.get(str(key)) == b"x" * 5000 for key in [*range(len(uploads)), "after"])
    assert {user["id"] for user in users} <= {user["id"] for user in server.admin.items("users")}
    recorded = {record["requestId"] for record in tenant.audit(outcome="ok")}
    assert {reply.headers["x-amz-request-id"] for reply in uploads} <= recorded
    server.cli("audit", "verify")


def test_uploads_leave_room_to_record_and_delete(disk, start):
    tenant = start(data_dir=disk / "data").tenant()
    content = bytes(8 << 20)
    for number in itertools.count():
        reply = tenant.raw.send(tenant.raw.sign("PUT", f"/data/{number}"), content)
        if reply.status != 200:
            break
    assert reply.error == (503, "ServiceUnavailable")
    assert (tenant.get("0"), len(tenant.keys())) == (content, number)
    for key in map(str, range(number)):
        tenant.s3.delete_object(Bucket="data", Key=key)
    wait_until(lambda: tenant.raw.request("PUT", "/data/again", content).status == 200, "space to return")


def test_credentials_asked_for_by_get_are_on_record_before_they_are_handed_out(disk, start):
    server = start(data_dir=disk / "data")
    tenant = server.tenant()
    sts = tenant.client(service="sts")
    url = sts.generate_presigned_url("get_federation_token", {"Name": "page"}, HttpMethod="GET")

    def federate(_):
        reply = requests.get(url)
        return reply.status_code, reply.text

    assert federate(0)[0] == 200
    fill(disk)
    issued = 1 + len(until_refused(federate))
    server.kill()
    (disk / "ballast").unlink()
    server.start()
    assert len(tenant.audit(action="GetFederationToken", outcome="ok")) >= issued
