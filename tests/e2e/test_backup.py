"""Backups of a server at work, and restoring them."""

import base64
import hashlib
import io
import os
import shutil
import stat
import tarfile
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness import error_code, wait_until
from harness.people import signed_in


def master_key(server):
    return (server.data_dir / "master-key").read_text().strip()


def restore(start, source, backup):
    server = start(wait=False, master_key=master_key(source))
    server.cli("restore", backup)
    return server.start()


def body_files(server):
    return [path for path in (server.data_dir / "objects" / "bodies").rglob("*") if path.is_file()]


@pytest.fixture(scope="module")
def saved(start_shared):
    """A stopped server, and a backup made from its folder."""
    server = start_shared()
    server.first = server.tenant()
    server.first.put("kept", b"a needle of some length")
    server.stop()
    server.backup = server.folder / "backup.tar"
    server.cli("backup", server.backup)
    return server


def test_a_backup_under_load_restores_and_serves(start, ceph, tmp_path):
    server = start()
    tenant, person, revoked = server.tenant(), signed_in(server), server.tenant()
    tenant.add_bucket("own", connection=ceph.another().connection)
    tenant.s3.put_object(Bucket="own", Key="a", Body=b"elsewhere")
    server.admin.delete(f"users/{revoked.user_id}/keys/{revoked.access_key_id}")
    place = {"Bucket": "data", "Key": "unfinished"}
    place["UploadId"] = tenant.s3.create_multipart_upload(**place)["UploadId"]
    part = {"PartNumber": 1, "ETag": tenant.s3.upload_part(**place, PartNumber=1, Body=b"part")["ETag"]}
    acknowledged, done = [], threading.Event()

    def write():
        while not done.is_set():
            body = os.urandom(20_000)
            tenant.put("overwritten", body)
            tenant.put(key := hashlib.sha256(body).hexdigest(), body)
            acknowledged.append(key)

    with ThreadPoolExecutor() as pool:
        writer = pool.submit(write)
        try:
            before = wait_until(lambda: len(acknowledged) > 5 and list(acknowledged), "some writes")
            server.cli("backup", tmp_path / "backup.tar")
        finally:
            done.set()
        writer.result()
    server.kill()

    tenant.server = person.server = restored = restore(start, server, tmp_path / "backup.tar")
    tenant.s3 = tenant.client()
    keys = set(tenant.keys()) - {"overwritten"}
    assert set(before) <= keys
    assert all(hashlib.sha256(tenant.get(key)).hexdigest() == key for key in keys)
    assert hashlib.sha256(tenant.get("overwritten")).hexdigest() in acknowledged
    assert set(before) <= {record["key"] for record in tenant.audit(operation="upload")}
    assert tenant.s3.get_object(Bucket="own", Key="a")["Body"].read() == b"elsewhere"
    tenant.s3.complete_multipart_upload(**place, MultipartUpload={"Parts": [part]})
    assert tenant.get("unfinished") == b"part"
    assert error_code(revoked.client(url=restored.s3_url).list_buckets) == "InvalidAccessKeyId"
    assert person.sign_in().get("/api/auth/me")
    assert "CreateBackup" in [record["action"] for record in restored.admin.items("audit-logs")]
    restored.cli("audit", "verify")


def test_objects_deleted_during_a_backup_are_in_it_and_freed_after_it(start, tmp_path):
    server = start()
    tenant = server.tenant()
    tenant.put("first", bytes(24 << 20))
    tenant.put("last", b"deleted meanwhile")
    with server.admin.request("POST", "backups", stream=True) as reply:
        for key in tenant.keys():
            tenant.s3.delete_object(Bucket="data", Key=key)
        assert server.admin.request("POST", "backups").json()["code"] == "backupRunning"
        (tmp_path / "backup.tar").write_bytes(reply.content)
    wait_until(lambda: not body_files(server), "the space to be freed")

    s3 = tenant.client(url=restore(start, server, tmp_path / "backup.tar").s3_url)
    assert s3.get_object(Bucket="data", Key="last")["Body"].read() == b"deleted meanwhile"


def test_a_backup_goes_through_a_pipe_to_a_folder_that_holds_the_key(start, saved):
    server = start(wait=False)
    server.data_dir.mkdir()
    shutil.copy(saved.data_dir / "master-key", server.data_dir)
    server.cli("restore", "-", input=saved.cli("backup", "-", text=False).stdout, text=False)
    assert saved.first.client(url=server.start().s3_url).head_object(Bucket="data", Key="kept")


def test_a_backup_is_private_and_holds_no_secret(saved):
    assert stat.S_IMODE(saved.backup.stat().st_mode) == 0o600
    for secret in [master_key(saved), saved.admin_token, saved.first.secret_access_key]:
        assert secret.encode() not in saved.backup.read_bytes()


def test_only_the_admin_token_gets_a_backup(postern):
    assert signed_in(postern, role="admin").api.request("POST", "backups").status_code == 403


def test_nothing_is_overwritten(saved):
    assert "exists" in saved.cli("backup", saved.backup, check=False).stderr
    assert "already holds an installation" in saved.cli("restore", saved.backup, check=False).stderr


def with_stray_file(backup):
    output = io.BytesIO()
    with tarfile.open(fileobj=io.BytesIO(backup)) as old, tarfile.open(fileobj=output, mode="w") as new:
        new.addfile(header := old.next(), old.extractfile(header))
        new.addfile(tarfile.TarInfo("audit/../../stray"))
    return output.getvalue()


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda backup: backup[: len(backup) // 2], "cut off or damaged"),
        (lambda backup: backup[:-2048], "cut off or damaged"),
        (lambda backup: backup.replace(b"needle", b"noodle"), "cut off or damaged"),
        (with_stray_file, "cut off or damaged"),
        (lambda backup: backup.replace(b'{"format":1', b'{"format":9', 1), "run a newer Postern"),
        (lambda _: b"notes\n" * 1000, "not a Postern backup"),
        (lambda _: b"", "not a Postern backup"),
    ],
    ids=["half", "no checksum", "changed", "stray file", "newer", "text", "empty"],
)
def test_a_bad_backup_restores_nothing(start, saved, spoil, words):
    server = start(wait=False, master_key=master_key(saved))
    done = server.cli("restore", "-", input=spoil(saved.backup.read_bytes()), text=False, check=False)
    assert done.returncode == 1
    assert words in done.stderr.decode()
    assert sorted(path.name for path in server.data_dir.iterdir()) == ["format", "lock"]
    server.cli("restore", saved.backup)


def test_restoring_needs_the_right_master_key(start, saved):
    server = start(wait=False)
    assert "needs the master key" in server.cli("restore", saved.backup, check=False).stderr
    other = {"master_key": base64.b64encode(bytes(32)).decode()}
    assert "wrong master key" in server.cli("restore", saved.backup, settings=other, check=False).stderr
