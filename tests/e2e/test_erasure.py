"""Offboarding: erasing a tenant takes all that is its own, and nothing else."""

import json
from datetime import UTC, datetime, timedelta

from harness import error_code, wait_until
from harness.interposer import Interposer
from harness.people import problem, signed_in
from harness.volumes import begin_upload, erase_tenant, erase_volume, finished, listed, stored, volumes

MANAGED = "00000000-0000-0000-0000-000000000000"
AWKWARD = ["plain", "dir/", "dir/ünï + 100%.txt", "line\nbreak", " spaced ", "<&\x01>"]


def closing_record(server, tenant_id):
    records = server.admin.items("audit-logs", tenant=tenant_id, limit=1000)
    [record] = [record for record in records if record["action"] == "FinishErasure"]
    return record


def versions(real):
    page = real.s3.list_object_versions(Bucket=real.bucket)
    return [entry["Key"] for entry in page.get("Versions", []) + page.get("DeleteMarkers", [])]


def test_a_tenant_goes_whole_and_its_neighbour_stays(start, backend):
    real = backend if backend.is_embedded else backend.another()
    server = start(**real.settings)
    server.admin.post("buckets", {"name": "frames", "connectionId": MANAGED, "prefix": "frames/${user_id}/"})
    window = server.tenant(None)
    window.add_bucket("all", connectionId=MANAGED, shared=True)
    leaving, neighbour = server.tenant(), server.tenant()
    earlier = server.tenant("own", tenant_id=leaving.tenant_id)
    for key in AWKWARD:
        leaving.put(key, b"" if key.endswith("/") else b"text")
    for user in [leaving, earlier, neighbour]:
        user.s3.put_object(Bucket="frames", Key="frame", Body=b"text")
        begin_upload(user.s3, user.bucket, "large")
    neighbour.put("kept")
    window.s3.put_object(Bucket="all", Key=f"{leaving.tenant_id}/unrecorded/file", Body=b"text")
    server.admin.delete(f"users/{earlier.user_id}")
    path = f"tenants/{leaving.tenant_id}/erasure"

    preview = server.admin.get(path)
    assert [preview[name] for name in ["users", "keys", "bytes", "uploads", "complete"]] == [
        1,
        1,
        32,
        2,
        True,
    ]
    assert problem(server.admin.request("POST", path, {"confirm": "yes"})) == (400, "invalidField", "confirm")
    assert leaving.get("plain") == b"text"

    result = erase_tenant(server, leaving.tenant_id)
    assert [result["erased"][name] for name in ["users", "keys", "bytes", "uploads"]] == [1, 1, 32, 2]
    assert result["kept"] == []
    assert "bytes=32" in closing_record(server, leaving.tenant_id)["detail"]
    assert error_code(leaving.s3.list_buckets) == "InvalidAccessKeyId"
    assert server.admin.request("GET", f"tenants/{leaving.tenant_id}").status_code == 404
    assert volumes(server, leaving.tenant_id) == []
    files = [key for key in listed(window.s3, "all") if not key.endswith("/")]
    assert sorted(files) == sorted([f"{neighbour.prefix}kept", f"frames/{neighbour.user_id}/frame"])
    uploads = window.s3.list_multipart_uploads(Bucket="all")["Uploads"]
    assert [upload["Key"] for upload in uploads] == [f"{neighbour.prefix}large"]


def test_versions_go_and_locked_objects_are_named(start, ceph):
    real = ceph.another()
    real.s3.delete_bucket(Bucket=real.bucket)
    real.s3.create_bucket(Bucket=real.bucket, ObjectLockEnabledForBucket=True)
    server = start(**real.settings)
    tenant = server.tenant()
    for number in range(260):
        tenant.put(f"key-{number % 3}", b"x")
    tenant.s3.delete_object(Bucket="data", Key="key-0")
    until = datetime.now(UTC) + timedelta(days=1)
    tenant.put("locked", b"text", ObjectLockMode="GOVERNANCE", ObjectLockRetainUntilDate=until)

    result = erase_tenant(server, tenant.tenant_id)
    [kept] = result["kept"]
    assert (result["erased"]["objects"], kept["cause"], kept["keys"]) == (260, "refused", ["locked"])
    assert versions(real) == [f"{tenant.prefix}locked"]
    assert [volume["id"] for volume in volumes(server, tenant.tenant_id)] == [kept["volumeId"]]
    assert "objects=1 bytes=4" in closing_record(server, tenant.tenant_id)["detail"]


def test_storage_that_is_a_users_or_that_others_share_is_not_touched(start, ceph):
    server, own, common = start(), ceph.another(), ceph.another()
    leaving, partner = server.tenant(), server.tenant(None)
    leaving.add_bucket("own", connection=own.connection)
    operators = server.admin.post("connections", common.connection)["id"]
    leaving.add_bucket("common", connectionId=operators, prefix="common/", shared=True)
    leaving.add_bucket("alone", connectionId=operators, prefix="alone/")
    partner.add_bucket("inbox", connectionId=MANAGED, prefix=f"{leaving.prefix}inbox/", shared=True)
    for bucket, key in [("own", "a"), ("common", "a"), ("alone", "a"), ("data", "a"), ("data", "inbox/a")]:
        leaving.s3.put_object(Bucket=bucket, Key=key)

    result = erase_tenant(server, leaving.tenant_id)
    assert {kept["name"]: kept["cause"] for kept in result["kept"]} == {
        "own": "usersStorage",
        "common": "shared",
    }
    assert (own.keys(), common.keys(), listed(partner.s3, "inbox")) == (["a"], ["common/a"], ["a"])
    assert result["erased"]["objects"] == 2


def test_erasing_a_view_of_all_managed_storage_deletes_nothing(start):
    server = start()
    tenant, auditor = server.tenant(), server.tenant(None)
    tenant.put("kept")
    window = auditor.add_bucket("all", connectionId=MANAGED, shared=True)
    server.admin.delete(f"buckets/{window['id']}")
    [volume] = volumes(server, auditor.tenant_id)
    assert [kept["cause"] for kept in erase_volume(server, volume)["kept"]] == ["shared"]
    assert (tenant.keys(), volumes(server, auditor.tenant_id)) == (["kept"], [])


def test_a_volume_that_was_given_away_outlasts_its_first_tenant(tenant):
    server, heir = tenant.server, tenant.server.tenant(None)
    tenant.put("kept", b"text")
    server.admin.delete(f"buckets/{tenant.bucket_id}")
    [volume] = volumes(server, tenant.tenant_id)
    server.admin.post(f"volumes/{volume['id']}/transfer", {"userId": heir.user_id})
    assert erase_tenant(server, tenant.tenant_id)["erased"]["objects"] == 0
    assert stored(server, heir.tenant_id) == (4, 1)
    assert erase_tenant(server, heir.tenant_id)["erased"]["objects"] == 1


def test_an_erasure_goes_on_after_a_crash_and_nothing_joins_the_tenant_meanwhile(start, seaweedfs):
    with Interposer(seaweedfs.another()) as interposer:
        real = interposer.backend
        server = start(**real.settings | {"managed_endpoint": interposer.url})
        tenant = server.tenant()
        tenant.put("a")
        interposer.answer = lambda seen: None if seen.method == "POST" else interposer.forward(seen)
        confirmation = {"confirm": tenant.user["name"]}
        reply = server.admin.request("POST", f"tenants/{tenant.tenant_id}/erasure", confirmation)
        wait_until(lambda: any(seen.method == "POST" for seen in interposer.seen), "the first deletion")
        joiner = server.admin.request(
            "POST", "service-accounts", {"name": "new", "tenantId": tenant.tenant_id}
        )
        bucket = {"name": "data", "managed": True}
        mapping = server.admin.request("POST", f"tenants/{tenant.tenant_id}/buckets", bucket)
        assert {problem(joiner)[:2], problem(mapping)[:2]} == {(409, "beingErased")}
        server.kill()
        interposer.answer = interposer.forward
        assert finished(server.start(), reply)["status"] == "succeeded"
        assert real.keys() == []


def test_the_last_administrators_tenant_is_not_erased(start):
    server = start()
    admin = signed_in(server, role="admin")
    reply = admin.api.request("POST", f"tenants/{admin.tenant_id}/erasure", {"confirm": admin.email})
    assert problem(reply)[:2] == (409, "lastAdministrator")


def test_the_command_line_previews_and_wants_the_name(tenant):
    server, name = tenant.server, tenant.user["name"]
    tenant.put("a", b"text")
    assert "1 objects, 4 bytes" in server.cli("tenant", "erase", name, "--preview").stdout
    for unconfirmed in [[], ["--confirm", "yes"]]:
        assert "nothing was erased" in server.cli("tenant", "erase", name, *unconfirmed, check=False).stderr
    assert tenant.keys() == ["a"]
    done = server.cli("tenant", "erase", name, "--confirm", name, "--wait", "--json")
    assert json.loads(done.stdout)["result"]["erased"]["objects"] == 1


def test_a_users_connection_inside_the_operators_storage_is_not_touched(start, ceph):
    server, real = start(), ceph.another()
    ada = server.tenant(None)
    ada.add_bucket(
        "all", connectionId=server.admin.post("connections", real.connection)["id"], prefix="acme/"
    )
    ada.add_bucket("own", connection=real.connection, prefix="acme/ada/")
    for bucket in ["all", "own"]:
        ada.s3.put_object(Bucket=bucket, Key="file")
    assert server.admin.get(f"tenants/{ada.tenant_id}/erasure")["objects"] == 1
    erase_tenant(server, ada.tenant_id)
    assert real.keys() == ["acme/ada/file"]
