"""What happens to existing volumes when the settings name other managed storage."""

import shutil
import uuid

import pytest

from harness import free_port, wait_until
from harness.interposer import Interposer
from harness.volumes import erase_tenant, listed, stored

NONE = dict.fromkeys(
    f"managed_{name}" for name in ["endpoint", "bucket", "access_key_id", "secret_access_key"]
)


def label(real):
    return f"127.0.0.1:{real.port}/{real.bucket}"


def filled(server):
    tenant = server.tenant()
    tenant.put("old", b"text")
    return tenant


def connections(server):
    return len(server.admin.items("connections"))


@pytest.mark.parametrize("first", ["embedded", "seaweedfs"])
def test_volumes_keep_their_files_and_new_ones_go_to_the_new_storage(start, ceph, request, first):
    old, new = request.getfixturevalue(first), ceph.another()
    server = start(**old.settings)
    tenant = filled(server)
    tenant.add_bucket("unused")
    server.stop()
    assert "1 volumes stay" in server.cli("doctor", settings=new.settings).stdout
    assert "1 volumes stay" in server.start(**new.settings).log
    tenant.put("more", b"text")
    tenant.add_bucket("new")
    for bucket in ["new", "unused"]:
        tenant.s3.put_object(Bucket=bucket, Key="a", Body=b"text")

    server.stop()
    server.cli("rotate-master-key")
    server.start()
    assert (tenant.keys(), tenant.get("old")) == (["more", "old"], b"text")
    assert new.keys() == [f"{tenant.tenant_id}/{bucket}/a" for bucket in ["new", "unused"]]
    assert stored(server, tenant.tenant_id) == (16, 4)
    former = server.admin.items("connections")[1]
    assert server.admin.request("DELETE", f"connections/{former['id']}").status_code == 409
    assert erase_tenant(server, tenant.tenant_id)["erased"]["objects"] == 4
    server.admin.delete(f"connections/{former['id']}")


def test_a_backup_holds_the_embedded_volumes_that_stayed(start, ceph, tmp_path):
    server = start()
    tenant = filled(server)
    server.restart(**ceph.another().settings).cli("backup", tmp_path / "backup.tar")
    server.stop()
    shutil.move(server.data_dir, tmp_path / "lost")
    server.settings["master_key_file"] = tmp_path / "lost" / "master-key"
    server.cli("restore", tmp_path / "backup.tar")
    server.start()
    assert tenant.get("old") == b"text"


def test_going_back_to_earlier_storage_finds_both(start, ceph):
    first, second = ceph.another(), ceph.another()
    server = start(**first.settings)
    ada = filled(server)
    bob = filled(server.restart(**second.settings))
    server.restart(**first.settings)
    assert (ada.keys(), bob.keys(), connections(server)) == (["old"], ["old"], 2)


@pytest.mark.parametrize("old_name_works", [True, False])
def test_the_same_storage_is_recognised_under_a_new_host_name(start, ceph, old_name_works):
    real, server = ceph.another(), start(wait=False)
    with Interposer(real) as interposer:
        tenant = filled(server.start(**real.settings | {"managed_endpoint": interposer.url}))
        if not old_name_works:
            interposer.answer = lambda _: None
        server.restart(**real.settings)
    assert (tenant.keys(), connections(server), real.keys()) == (["old"], 1, [f"{tenant.prefix}old"])


def test_another_server_with_the_same_bucket_name_is_other_storage(start, ceph, seaweedfs):
    old = ceph.another()
    seaweedfs.s3.create_bucket(Bucket=old.bucket)
    server = start(**old.settings)
    tenant = filled(server)
    server.restart(**seaweedfs.settings | {"managed_bucket": old.bucket})
    assert (tenant.keys(), connections(server)) == (["old"], 2)


def test_a_typing_error_in_the_first_settings_can_be_corrected(start, ceph):
    real = ceph.another()
    server = start(**real.settings | {"managed_endpoint": f"http://127.0.0.1:{free_port()}"})
    tenant = server.tenant()
    server.restart(**real.settings)
    tenant.put("a")
    assert (real.keys(), connections(server)) == ([f"{tenant.prefix}a"], 1)


@pytest.mark.parametrize("way_out", ["keep", "moved_from"])
def test_storage_that_cannot_be_reached_stops_start_up_until_the_operator_decides(start, ceph, way_out):
    old, new = ceph.another(), ceph.another()
    with Interposer(old) as interposer:
        server = start(**old.settings | {"managed_endpoint": interposer.url})
        tenant = filled(server)
        server.stop()
        interposer.answer = lambda _: None
        place = f"{interposer.url.removeprefix('http://')}/{old.bucket}"
        assert f"POSTERN_MANAGED_{way_out.upper()}={place}" in server.refusal(**new.settings)
        new.s3.put_object(Bucket=new.bucket, Key=f"{tenant.prefix}copied")
        server.start(**new.settings, **{f"managed_{way_out}": place})
        interposer.answer = interposer.forward
        assert tenant.keys() == ["old" if way_out == "keep" else "copied"]


def test_a_start_without_the_real_buckets_settings_is_refused(start, ceph):
    real = ceph.another()
    server = start(**real.settings)
    tenant = filled(server)
    server.stop()
    assert label(real) in server.refusal(**NONE)
    assert not (server.data_dir / "objects").exists()
    server.start(**NONE, managed_keep=label(real))
    assert (tenant.keys(), filled(server).keys(), len(real.keys())) == (["old"], ["old"], 1)


@pytest.mark.parametrize("has_moved_on", [False, True])
def test_a_missing_embedded_store_stops_start_up(start, ceph, has_moved_on):
    server = start()
    filled(server)
    server.restart(**ceph.another().settings if has_moved_on else {}).stop()
    shutil.rmtree(server.data_dir / "objects")
    assert "put that folder back" in server.refusal()
    server.start(managed_moved_from="embedded").restart(managed_moved_from=None)


@pytest.mark.parametrize(
    ("host", "shared"), [("127.0.0.1", False), ("127.0.0.1", True), ("localhost", False)]
)
def test_storage_whose_root_is_a_tenants_bucket_is_refused(start, ceph, host, shared):
    real, server = ceph.another(), start()
    tenant = server.tenant()
    connection = real.connection | {"endpoint": f"http://{host}:{real.port}"}
    bucket = tenant.add_bucket("root", connection=connection, shared=shared)
    server.stop()
    assert "inside the volume" in server.refusal(**real.settings)
    server.start().admin.delete(f"connections/{bucket['location']['connectionId']}")
    server.restart(**real.settings)


def test_a_running_node_follows_one_that_starts_on_other_storage(start, database, ceph):
    running, new = start(**database.settings), ceph.another()
    tenant = filled(running)
    start(**database.settings | new.settings)
    wait_until(lambda: connections(running) == 2, "the first node to hear of it")
    tenant.add_bucket("new")
    tenant.s3.put_object(Bucket="new", Key="a")
    assert (listed(tenant.s3, "data"), new.keys()) == (["old"], [f"{tenant.tenant_id}/new/a"])


def test_going_back_is_refused_where_two_tenants_would_meet(start, ceph):
    first, second, server = ceph.another(), ceph.another(), start(wait=False)
    for real in [first, second]:
        user = server.restart(**real.settings).tenant(None)
        user.add_bucket("projects", connectionId=str(uuid.UUID(int=0)), prefix="projects/")
        if real is first:
            user.s3.put_object(Bucket="projects", Key="secret")
    server.stop()
    assert "of two tenants" in server.refusal(**first.settings)
    server.start(**first.settings, managed_keep=label(second))
    assert listed(user.s3, "projects") == []


def test_storage_that_was_moved_from_is_not_taken_for_the_present_one(start, ceph):
    old = ceph.another()
    server = start(**old.settings)
    filled(server)
    with Interposer(ceph.another()) as interposer:
        new = interposer.backend.settings | {"managed_endpoint": interposer.url}
        server.restart(**new, managed_moved_from=label(old)).stop()
        interposer.answer = lambda _: None
        assert "cannot reach" in server.refusal(**old.settings, managed_moved_from=None)


def test_files_that_no_volume_records_stay_in_reach(start, ceph):
    old = ceph.another()
    server = start(**old.settings)
    tenant = server.tenant(None)
    old.s3.put_object(Bucket=old.bucket, Key=f"{tenant.tenant_id}/unrecorded/file")
    erase_tenant(server.restart(**ceph.another().settings), tenant.tenant_id)
    assert old.keys() == []
