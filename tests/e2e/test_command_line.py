"""`postern user|tenant|bucket|connection|key|audit`."""

import json
import uuid

import pytest

from harness import client_environment, error_code, free_port, run
from harness.people import Person
from harness.server import BINARY


@pytest.fixture(scope="module")
def server(start_shared):
    return start_shared()


@pytest.fixture
def ask(server):
    return lambda *words, **options: json.loads(server.cli(*words, "--json", **options).stdout)


@pytest.fixture
def account(server):
    name = f"app {uuid.uuid4().hex[:8]}"
    server.cli("user", "create", name)
    server.cli("bucket", "create", "data", "--user", name)
    return name


def failure(server, *words, **options):
    done = server.cli(*words, check=False, **options)
    assert done.returncode == 1
    [line] = done.stderr.splitlines()
    return line


def test_it_finds_the_server_and_the_token_in_the_data_folder(server, account):
    table = run(BINARY, "user", "list", "--data-dir", server.data_dir).stdout.splitlines()
    [row] = [line for line in table if account in line]
    assert row.index(account) == table[0].index("NAME")
    assert row.index("active") == table[0].index("STATUS")


def test_a_printed_profile_remote_and_environment_work_in_their_clients(server, account, tmp_path):
    def printed(kind):
        path = tmp_path / kind
        path.write_text(server.cli("key", "create", "--user", account, "--format", kind).stdout)
        return path

    aws = client_environment(AWS_CONFIG_FILE=printed("aws"))
    assert server.s3_url in (tmp_path / "aws").read_text()
    copy = ["s3", "cp", "-", "s3://data/a", "--profile", "postern", "--endpoint-url", server.s3_url]
    run("aws", *copy, input="hello", env=aws)
    assert run("rclone", "--config", printed("rclone"), "cat", "postern:data/a").stdout == "hello"
    script = '. "$1" && aws --endpoint-url "$AWS_ENDPOINT_URL" s3 cp s3://data/a -'
    assert run("sh", "-c", script, "sh", printed("env")).stdout == "hello"


def test_keys_are_listed_renamed_expired_and_revoked(server, ask):
    app = server.tenant()
    assert ask("key", "create", "--user", app.user_id, "--expires", "30d")["expiresAt"]
    assert ask("key", "rename", app.access_key_id, "nightly")["name"] == "nightly"
    assert (
        ask("key", "expire", app.access_key_id, "--at", "2001-01-01")["expiresAt"] == "2001-01-01T00:00:00Z"
    )
    assert ask("key", "expire", app.access_key_id, "--never")["expiresAt"] is None
    server.cli("key", "revoke", app.access_key_id)
    assert error_code(app.keys) == "InvalidAccessKeyId"
    assert len(ask("key", "list", "--user", app.user_id)) == 1


def test_people_are_invited_reset_disabled_and_deleted(server, ask):
    ask("tenant", "create", "Acme")
    first = ask("user", "invite", "Ada@example.com", "--tenant", "acme")
    assert first["user"]["tenantName"] == "Acme"
    server.cli("user", "uninvite", "ada@example.com")
    assert ask("user", "show", "ada@example.com")["invitation"] is None
    link = server.cli("user", "reinvite", "ADA@example.com").stdout.split()[-1]
    ada = Person(server, "ada@example.com", link).enrol()
    assert ask("user", "disable", ada.email)["status"] == "disabled"
    assert ask("user", "enable", ada.email)["status"] == "active"
    assert ask("user", "rename", ada.email, "Ada L")["name"] == "Ada L"
    ada.follow(ask("user", "reset", "Ada L")["inviteUrl"]).enrol().sign_in()
    assert "still has users" in failure(server, "tenant", "delete", "Acme")
    server.cli("user", "delete", ada.email)
    server.cli("tenant", "delete", "Acme")


def test_limits_take_sizes_and_none(ask, account):
    limited = ask("tenant", "limit", account, "--quota-bytes", "10GiB", "--quota-objects", "5")
    assert (limited["quotaBytes"], limited["quotaObjects"]) == (10 << 30, 5)
    lifted = ask("tenant", "limit", account, "--quota-objects", "none")
    assert (lifted["quotaBytes"], lifted["quotaObjects"]) == (10 << 30, None)


def test_a_connection_is_added_tested_rotated_mapped_and_removed(server, ask, account, ceph, tmp_path):
    real = ceph.another().connection
    place = ["--endpoint", real["endpoint"], "--bucket", real["bucket"]]
    key = ["--access-key-id", real["accessKeyId"]]
    server.cli("connection", "add", "archive", "--user", account, *place, *key, input="wrong\n")
    assert "list step" in failure(server, "connection", "test", "archive")

    secret = tmp_path / "secret.txt"
    secret.write_text(f"\ufeff{real['secretAccessKey']} \r\n")
    server.cli("connection", "rotate", "archive", *key, "--secret-access-key-file", secret)
    assert ask("connection", "test", "archive")["ok"]
    server.cli("bucket", "create", "old", "--user", account, "--connection", "archive", "--prefix", "a/b")
    assert [bucket["location"]["prefix"] for bucket in ask("bucket", "list", "--user", account)][1] == "a/b/"
    server.cli("connection", "remove", "archive")
    server.cli("bucket", "delete", "data", "--user", account)
    assert ask("bucket", "list", "--user", account) == []


def test_audit_records_are_shown_safely_exported_and_verified(server):
    app = server.tenant()
    app.put("clear\x1b[2Jscreen")
    table = server.cli("audit", "list", "--user", app.user["name"], "--from", "1h").stdout
    assert "PutObject" in table
    assert "\x1b" not in table
    [line] = server.cli("audit", "export", "--user", app.user_id).stdout.splitlines()
    assert json.loads(line)["key"] == "clear\x1b[2Jscreen"
    assert "intact" in server.cli("audit", "verify").stdout


def test_a_failure_is_one_line_that_says_what_to_do(server, account):
    assert "postern user list" in failure(server, "user", "show", "nobody")
    assert "name: " in failure(server, "bucket", "create", "No", "--user", account)
    assert "--everyone" in failure(server, "bucket", "create", "whose")
    assert "token" in failure(server, "user", "list", "--admin-token", "wrong")
    assert "postern serve" in failure(
        server, "user", "list", "--control-url", f"http://127.0.0.1:{free_port()}"
    )
    server.cli("user", "create", account)
    assert "give an id" in failure(server, "user", "delete", account)


def test_bash_completes_commands_and_options():
    script = 'source <("$1" completions bash); shift; COMP_WORDS=("$@"); COMP_CWORD=$(($# - 1))'
    script += '; _postern postern "${@: -1}" "${@: -2:1}"; echo "${COMPREPLY[@]}"'
    for typed, offered in [("postern key rev", "revoke"), ("postern serve --s3-lis", "--s3-listen")]:
        assert run("bash", "-c", script, "bash", BINARY, *typed.split()).stdout.split() == [offered]


def test_health_says_whether_the_server_answers(start, authority):
    server = start(tls=authority)
    server.cli("health", settings={"ca_file": None})
    server.stop()
    assert "not healthy" in failure(server, "health")
