"""Where settings come from, and the one line with which a bad start-up ends."""

import base64
import os
import socket

import pytest

from harness import BINARY, run

KEY = base64.b64encode(b"k" * 32).decode()
MANAGED = {"managed_endpoint": "http://127.0.0.1:1", "managed_bucket": "real"}


@pytest.fixture
def unstarted(start):
    return start(wait=False)


def public_s3_url(server):
    return server.stdout.split("S3 endpoint")[-1].split()[0]


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_a_flag_beats_a_variable_which_beats_the_file(start, tmp_path):
    file = tmp_path / "postern.toml"
    file.write_text('s3_url = "https://file.test"\n')
    server = start(config=file, s3_url="")
    assert public_s3_url(server) == "https://file.test"
    assert public_s3_url(server.restart(s3_url="https://variable.test/")) == "https://variable.test"
    server.wrapper = ["sh", "-c", 'exec "$@" --s3-url https://flag.test --allow-sigv2', "sh"]
    assert public_s3_url(server.restart()) == "https://flag.test"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_files_work_as_windows_saves_them(start, tmp_path, encoding):
    token, file = tmp_path / "token", tmp_path / "postern.toml"
    token.write_bytes("  a-token-from-notepad \r\n\r\n".encode(encoding))
    lines = [f' admin_token_file = "{token} "', 'domains = ["a.test", " B.test"]', "idle_timeout = 30", ""]
    file.write_bytes("\r\n".join(lines).encode(encoding))
    server = start(config=file, threads=" 1\r")
    assert server.api("a-token-from-notepad").items("users") == []
    assert server.cli("user", "list", "--json").stdout.strip() == "[]"
    assert not (server.data_dir / "admin-token").exists()


@pytest.mark.parametrize("word", ["off", "false"])
def test_the_admin_token_can_be_turned_off(start, word):
    server = start()
    earlier = server.admin_token
    server.restart(admin_token=word)
    for token in [earlier, word]:
        assert server.api(token).request("GET", "users").status_code == 401


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"threads": "many"}, ["POSTERN_THREADS", '"many"', "whole number"]),
        ({"s3_listen": "9000"}, ["POSTERN_S3_LISTEN", "127.0.0.1:9000"]),
        ({"idle_timeout": "soon"}, ["POSTERN_IDLE_TIMEOUT", "30s"]),
        ({"s3_url": "https://ada:hunter2@s3.test/x"}, ["POSTERN_S3_URL", "no path"]),
        ({"manged_bucket": "real"}, ["POSTERN_MANGED_BUCKET", "did you mean POSTERN_MANAGED_BUCKET"]),
        ({"master_key": "hunter2"}, ["POSTERN_MASTER_KEY", "openssl rand"]),
        ({"master_key_file": "absent"}, ["POSTERN_MASTER_KEY_FILE", "absent"]),
        ({"admin_token_file": os.devnull}, ["POSTERN_ADMIN_TOKEN_FILE", "empty"]),
        ({"master_key": KEY, "master_key_file": "key"}, ["both set"]),
        ({"managed_bucket": "real"}, ["POSTERN_MANAGED_ENDPOINT"]),
        (MANAGED, ["POSTERN_MANAGED_SECRET_ACCESS_KEY"]),
        (MANAGED | {"managed_bucket": "s3://real"}, ["POSTERN_MANAGED_BUCKET", "name alone"]),
        ({"managed_provider": "cloud"}, ["POSTERN_MANAGED_PROVIDER", "seaweedfs"]),
        ({"s3_listen": "0.0.0.0:9000"}, ["plain HTTP", "POSTERN_BEHIND_TLS_PROXY"]),
        ({"control_listen": "[::]:9001"}, ["POSTERN_CONTROL_LISTEN", "plain HTTP"]),
        ({"tls_cert": "cert.pem"}, ["POSTERN_TLS_KEY"]),
        ({"tls_cert": "a", "tls_key": "b", "tls_self_signed": True}, ["keep one"]),
        ({"smtp_url": "smtp://ada:hunter2@127.0.0.1"}, ["POSTERN_MAIL_FROM"]),
        ({"audit_webhook_url": "hunter2"}, ["POSTERN_AUDIT_WEBHOOK_URL"]),
        ({"config": "absent.toml"}, ["absent.toml"]),
    ],
)
def test_a_wrong_setting_is_named_before_anything_is_made(unstarted, settings, words):
    line = unstarted.refusal(**settings)
    assert all(word in line for word in words), line
    assert "hunter2" not in line
    assert not unstarted.data_dir.exists()


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('s3-listen = "127.0.0.1:1"', ['"s3-listen"', "did you mean s3_listen"]),
        ('[server]\nthreads = "1"', ['"server"', "not a setting"]),
        ("\nadmin_token = hunter2", ["postern.toml, line 2"]),
        ("max_connections = 0", ["max_connections in", "above 0"]),
    ],
)
def test_a_mistake_in_the_file_is_named(unstarted, tmp_path, text, words):
    (tmp_path / "postern.toml").write_text(text)
    line = unstarted.refusal(config=tmp_path / "postern.toml")
    assert all(word in line for word in words), line
    assert "hunter2" not in line


def test_variables_that_kubernetes_adds_only_get_a_warning(start):
    server = start(port="tcp://127.0.0.1:9000", s3_port="tcp://127.0.0.1:9000")
    assert "POSTERN_S3_PORT is not a setting" in server.log


def test_a_port_in_use_is_named_with_its_setting(unstarted):
    with socket.create_server(("127.0.0.1", unstarted.control_port)):
        line = unstarted.refusal()
    assert f"127.0.0.1:{unstarted.control_port} is in use" in line
    assert "POSTERN_CONTROL_LISTEN" in line


def test_a_second_server_on_one_folder_is_refused(postern):
    assert "locked by another Postern" in postern.refusal()
    assert postern.answers()


def test_the_wrong_or_a_missing_master_key_is_refused_and_loses_nothing(start):
    server = start()
    tenant = server.tenant()
    server.stop()
    assert "wrong master key" in server.refusal(master_key=KEY)

    file = server.data_dir / "master-key"
    right = file.read_text()
    file.unlink()
    assert "master key is missing" in server.refusal()
    assert not file.exists()
    for text, words in [(KEY, "wrong master key"), ("junk", "is damaged")]:
        file.write_text(text)
        assert words in server.refusal()

    server.start(master_key=right)
    assert [bucket["Name"] for bucket in tenant.s3.list_buckets()["Buckets"]] == ["data"]


@pytest.mark.parametrize(
    ("name", "words"), [("format", "run a newer Postern"), ("objects/mine", "not a Postern data folder")]
)
def test_a_newer_or_foreign_folder_is_refused_untouched(unstarted, name, words):
    file = unstarted.data_dir / name
    file.parent.mkdir(parents=True)
    file.write_text("2\n")
    assert words in unstarted.refusal()
    assert contents(unstarted.data_dir) == {file: b"2\n"}


def test_a_data_folder_that_cannot_be_made_is_named(unstarted, tmp_path):
    (tmp_path / "file").touch()
    assert "POSTERN_DATA_DIR" in unstarted.refusal(data_dir=tmp_path / "file" / "data")


def test_help_shows_defaults_and_no_secret(unstarted):
    text = run(BINARY, "serve", "--help", env=unstarted.environment(master_key=KEY)).stdout
    assert "[default: 127.0.0.1:9000]" in text
    assert KEY not in text
