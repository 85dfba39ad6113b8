"""`postern doctor` finds what is wrong and says how to fix it."""

import base64
import json
import socket
import time
from email.utils import formatdate

import pytest

from harness.interposer import Interposer


def doctor(server, **settings):
    """Each subject's last check."""
    done = server.cli("doctor", "--json", settings=settings, check=False)
    checks = json.loads(done.stdout)["checks"]
    assert done.returncode == any(check["health"] == "failed" for check in checks)
    return {check["subject"]: f"{check['health']}: {check['message']}" for check in checks}


def test_a_new_machine_is_checked_without_being_set_up(start, ceph):
    real = ceph.another()
    server = start(wait=False, **real.settings)
    lines = server.cli("doctor").stdout.splitlines()
    assert {line.split()[0] for line in lines} == {"ok"}
    assert "ok       clock: It agrees with the managed backend's." in lines
    assert not server.data_dir.exists()
    assert real.keys() == []


@pytest.mark.parametrize(
    ("settings", "subject", "words"),
    [
        ({"threads": "many"}, "settings", ["failed", "POSTERN_THREADS"]),
        ({"admin_token": "short"}, "settings", ["warning", "openssl rand"]),
        ({"behind_tls_proxy": True}, "settings", ["warning", "POSTERN_TRUSTED_PROXIES"]),
        (
            {"managed_secret_access_key": "no"},
            "connection managed",
            ["secret key is wrong", "POSTERN_MANAGED_"],
        ),
        ({"managed_bucket": "absent"}, "connection managed", ["failed", "no bucket"]),
    ],
)
def test_a_wrong_setting_is_explained(start, ceph, settings, subject, words):
    found = doctor(start(wait=False, **ceph.settings), **settings)[subject]
    assert all(word in found for word in words), found


@pytest.mark.parametrize("is_running", [True, False])
def test_each_connection_is_tested(start, ceph, is_running):
    server = start()
    tenant = server.tenant()
    for name, change in [("good", {}), ("bad", {"secretAccessKey": "wrong"})]:
        tenant.add_bucket(name, connection=ceph.connection | change | {"name": name})
    if not is_running:
        server.stop()
    found = doctor(server)
    assert found["connection managed"].startswith("ok")
    assert found[f"connection good of {tenant.user['name']}"].startswith("ok")
    assert "postern connection rotate" in found[f"connection bad of {tenant.user['name']}"]


@pytest.mark.parametrize(
    ("seconds", "health", "side"), [(300, "warning", "behind"), (-3600, "failed", "ahead")]
)
def test_the_clock_is_compared_with_the_backend(start, ceph, seconds, health, side):
    with Interposer(ceph) as skewed:

        def answer(seen):
            reply = skewed.forward(seen)
            del reply.headers["Date"]
            reply.headers["Date"] = formatdate(time.time() + seconds, usegmt=True)
            return reply

        skewed.answer = answer
        found = doctor(start(wait=False, **ceph.settings), managed_endpoint=skewed.url)["clock"]
    assert all(word in found for word in [health, side, "NTP"]), found


@pytest.mark.parametrize(
    ("days", "settings", "words"),
    [
        (60, {"s3_url": "https://localhost"}, "ok: It is valid until"),
        (2, {}, "warning: It expires on"),
        (-1, {}, "failed: It expired on"),
        (60, {"s3_url": "https://s3.example.com"}, "failed: It does not cover s3.example.com"),
        (60, {"tls_key": "absent.pem"}, "failed: cannot use absent.pem"),
    ],
)
def test_the_certificate_is_checked(start, authority, days, settings, words):
    server = start(wait=False, tls=authority)
    authority.issue(server.folder, days=days)
    assert doctor(server, **settings)["certificate"].startswith(words)


def test_what_would_stop_a_start_is_found(start):
    server = start()
    server.stop()
    (server.data_dir / "master-key").chmod(0o644)
    with socket.create_server(("127.0.0.1", server.s3_port)):
        found = doctor(server, master_key=base64.b64encode(bytes(32)).decode())
    assert "is in use" in found["listeners"]
    assert "wrong master key" in found["stores"]
    assert "chmod 600" in found["data folder"]
