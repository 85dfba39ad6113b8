"""Rotating the master key, also with a crash at each step, and rotating the managed credentials."""

import base64
import itertools
import os
import shutil
import stat

import pytest

from harness import BINARY, error_code, free_port, run, wait_until
from harness.people import Person, signed_in


def new_key():
    return base64.b64encode(os.urandom(32)).decode()


def rotate_and_crash(server, call, number, *arguments):
    """Kills the command as it enters its nth such system call. False if it never made that many."""
    crash = [
        "strace",
        "-f",
        "-o",
        os.devnull,
        f"-etrace={call}",
        f"-einject={call}:signal=KILL:when={number}",
    ]
    done = run(*crash, BINARY, "rotate-master-key", *arguments, env=server.environment(), check=False)
    assert done.returncode in (0, -9, 137), done.stderr
    return done.returncode != 0


def test_every_kind_of_secret_survives_a_rotation(start, ceph):
    server = start(smtp_url=f"smtp://127.0.0.1:{free_port()}", mail_from="postern@example.com")
    tenant, member, invited = server.tenant(), signed_in(server), Person(server)
    tenant.add_bucket("own", connection=ceph.another().connection)
    tenant.s3.put_object(Bucket="own", Key="a", Body=b"elsewhere")
    half_enrolled = invited.open_invitation()["totpSecret"]
    key_file = server.data_dir / "master-key"
    old = key_file.read_text()
    assert "locked" in server.cli("rotate-master-key", check=False).stderr

    server.stop()
    output = server.cli("rotate-master-key").stdout
    assert key_file.read_text() != old
    assert key_file.read_text().strip() not in output
    assert "wrong master key" in server.refusal(master_key=old)

    server.start()
    assert tenant.s3.get_object(Bucket="own", Key="a")["Body"].read() == b"elsewhere"
    assert member.api.request("GET", "/api/auth/me").status_code == 401
    assert member.sign_in().get("/api/auth/me")
    assert invited.open_invitation()["totpSecret"] == half_enrolled
    assert "RotateMasterKey" in [record["action"] for record in server.admin.items("audit-logs")]
    server.cli("audit", "verify")


@pytest.mark.parametrize("call", ["/^rename", "fdatasync"])
def test_a_crash_at_any_step_leaves_a_folder_that_serves(start, tmp_path, call):
    server = start()
    tenant = server.tenant()
    tenant.put("a", b"before")
    server.stop()
    old, was_rotated = (server.data_dir / "master-key").read_text(), set()
    shutil.copytree(server.data_dir, tmp_path / "before")

    for number in itertools.count(1):
        if not rotate_and_crash(server, call, number):
            break
        server.start()
        assert tenant.get("a") == b"before"
        assert server.admin.get("audit-logs/verify")["intact"]
        server.kill()
        was_rotated.add((server.data_dir / "master-key").read_text() != old)
        assert not (server.data_dir / "master-key.next").exists()
        shutil.rmtree(server.data_dir)
        shutil.copytree(tmp_path / "before", server.data_dir)
    assert was_rotated == {False, True}


def test_a_key_from_the_settings_rotates_into_a_file_and_repeating_is_safe(start, tmp_path):
    server = start(master_key=new_key())
    tenant = server.tenant()
    server.stop()
    assert "--new-key-file" in server.cli("rotate-master-key", check=False).stderr

    file = tmp_path / "new.key"
    assert rotate_and_crash(server, "fsync", 1, "--new-key-file", file)
    assert "now sealed" in server.cli("rotate-master-key", "--new-key-file", file).stdout
    assert "already sealed" in server.cli("rotate-master-key", "--new-key-file", file).stdout
    assert stat.S_IMODE(file.stat().st_mode) == 0o600
    assert not list(server.data_dir.glob("master-key*"))
    server.start(master_key=None, master_key_file=file)
    assert tenant.keys() == []


def test_a_cluster_rotates_once_every_node_has_stopped(start, database, tmp_path):
    node, operator = start(**database.settings), start(wait=False, **database.settings)
    tenant = node.tenant()
    tenant.put("a", b"before")
    command = ["rotate-master-key", "--new-key-file", tmp_path / "new.key"]
    assert "stop every node" in operator.cli(*command, check=False).stderr
    assert "pg_dump" in node.cli("backup", tmp_path / "backup.tar", check=False).stderr
    assert "failed" not in node.cli("doctor").stdout

    node.stop()
    wait_until(lambda: operator.cli(*command, check=False).returncode == 0, "the rotation")
    assert "wrong master key" in node.refusal()
    node.start(master_key=None, master_key_file=tmp_path / "new.key")
    assert tenant.get("a") == b"before"
    node.cli("audit", "verify")


def test_managed_credentials_rotate_by_changing_the_settings(start, ceph):
    server = start(**ceph.settings)
    tenant = server.tenant()
    tenant.put("a", b"kept")
    server.restart(managed_secret_access_key="withdrawn")
    assert error_code(tenant.get, "a") not in ("NoSuchKey", "AccessDenied", "SignatureDoesNotMatch")
    server.restart(**ceph.settings)
    assert tenant.get("a") == b"kept"
