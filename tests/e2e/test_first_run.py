"""`postern serve` with nothing set up."""

import stat

import pytest

from harness import BINARY, client_environment, run


@pytest.fixture
def fresh(start):
    return start(starter_account=None, data_dir=None, threads=None)


def printed_commands(server):
    return server.stdout.partition("Try the starter account:")[2]


def test_the_printed_commands_upload_a_file(fresh):
    download = f"aws --endpoint-url {fresh.s3_url} s3 cp s3://starter/hello.txt -"
    done = run("sh", "-ec", printed_commands(fresh) + download, cwd=fresh.folder)
    assert done.stdout == "hello\n"


def test_secrets_are_in_private_files_and_never_printed(fresh):
    folder = fresh.folder / "postern-data"
    assert stat.S_IMODE(folder.stat().st_mode) == 0o700
    for name in ["master-key", "admin-token", "starter.env"]:
        assert stat.S_IMODE((folder / name).stat().st_mode) == 0o600
    show = '. ./starter.env; echo "$AWS_SECRET_ACCESS_KEY"; cat master-key admin-token'
    secrets = run("sh", "-ec", show, cwd=folder).stdout.split()
    assert len(secrets) == 3
    assert not [secret for secret in secrets if secret in fresh.stdout + fresh.log]


def test_the_command_line_finds_the_server_through_the_data_folder(fresh):
    assert "starter" in run(BINARY, "user", "list", cwd=fresh.folder, env=client_environment()).stdout


def test_a_second_start_keeps_the_keys_and_makes_no_second_account(start):
    server = start(starter_account=True)
    names = ["master-key", "admin-token", "starter.env"]
    before = [(server.data_dir / name).read_bytes() for name in names]
    assert server.stop() == 0
    server.start()
    assert [(server.data_dir / name).read_bytes() for name in names] == before
    assert [user["name"] for user in server.admin.items("users")] == ["starter"]


def test_the_same_command_fronts_a_real_bucket(start, ceph, tmp_path):
    real = ceph.another()
    server = start(starter_account=True, data_dir=tmp_path / "Ada's files", **real.settings)
    run("sh", "-ec", printed_commands(server))
    [starter] = server.admin.items("users")
    assert real.keys() == [f"{starter['tenantId']}/starter/hello.txt"]


def test_one_thread_serves_too(start, ceph, authority):
    tenant = start(threads=1, tls=authority, **ceph.settings).tenant()
    tenant.put("a", b"one thread")
    assert tenant.get("a") == b"one thread"
    assert [record["action"] for record in tenant.audit(operation="upload")] == ["PutObject"]


def test_naming_an_administrator_does_not_cost_the_starter_account(start):
    server = start(starter_account=None, admin_email="first@example.com")
    assert "/invite/" in server.stdout
    assert (server.data_dir / "starter.env").exists()
