"""The web console: how the binary serves it, and its Playwright tests in the system's Chromium."""

import json
import os
import re
from datetime import UTC, datetime, timedelta

import pytest
import requests

from harness import ROOT, client_environment, run
from harness.issuers import MockProvider
from harness.ports import free_port
from harness.relay import TlsRelay

CONSOLE = ROOT / "control-plane" / "console"
SPECS = sorted(spec.name.removesuffix(".spec.ts") for spec in (CONSOLE / "tests").glob("*.spec.ts"))
PASSED_ON = {"POSTERN_TEST_CHROMIUM", "POSTERN_TEST_SCREENSHOTS"}


@pytest.fixture(scope="module")
def provider(tmp_path_factory):
    provider = MockProvider(tmp_path_factory.mktemp("provider")).start()
    yield provider
    provider.stop()


@pytest.fixture
def relay(ceph, authority, tmp_path):
    with TlsRelay(ceph.port, authority, tmp_path) as relay:
        yield relay


@pytest.fixture
def vault(ceph):
    """A real bucket with an object that cannot be deleted."""
    real = ceph.another()
    real.s3.delete_bucket(Bucket=real.bucket)
    real.s3.create_bucket(Bucket=real.bucket, ObjectLockEnabledForBucket=True)
    lock = {
        "ObjectLockMode": "GOVERNANCE",
        "ObjectLockRetainUntilDate": datetime.now(UTC) + timedelta(days=1),
    }
    place = {"Bucket": real.bucket, "Key": "contract.pdf"}
    version = real.s3.put_object(**place, Body=b"text", **lock)["VersionId"]
    yield real
    real.s3.delete_object(**place, VersionId=version, BypassGovernanceRetention=True)


@pytest.fixture
def get(postern):
    return lambda path, **headers: requests.get(postern.control_url + path, headers=headers)


@pytest.mark.timeout(900)
@pytest.mark.parametrize("spec", SPECS)
def test_in_a_browser(spec, start, ceph, provider, authority, relay, vault):
    issuer = {"issuer": provider.url, "name": "Acme", "client_id": "console", "client_secret": "secret"}
    server = start(
        oidc_issuers=[issuer | {"create_users": True}],
        allowed_private_ranges="127.0.0.1",
        backend_ca_file=authority.ca_file,
        **ceph.another().settings,
    )
    environment = client_environment(
        POSTERN_TEST_CONSOLE_URL=server.control_url,
        POSTERN_TEST_S3_URL=server.s3_url,
        POSTERN_TEST_ADMIN_TOKEN=server.admin_token,
        POSTERN_TEST_CONNECTION=json.dumps(ceph.another().connection | {"endpoint": relay.url}),
        POSTERN_TEST_LOCKED_CONNECTION=json.dumps(vault.connection),
        POSTERN_TEST_DEAD_ENDPOINT=f"http://127.0.0.1:{free_port()}",
        POSTERN_TEST_ISSUER=provider.url,
        **{name: value for name, value in os.environ.items() if name in PASSED_ON},
    )
    playwright = CONSOLE / "node_modules" / ".bin" / "playwright"
    output = f"--output=test-results/{spec}"
    run(playwright, "test", f"{spec}.spec.ts", output, cwd=CONSOLE, env=environment, timeout=880)


@pytest.mark.parametrize("path", ["/", "/invite/token", "/buckets/my.bucket?folder=a/", "/admin/users"])
def test_every_address_of_the_console_gives_the_page_under_a_strict_policy(get, path):
    reply = get(path)
    assert (reply.status_code, reply.content) == (200, (CONSOLE / "dist" / "index.html").read_bytes())
    assert reply.headers["Content-Type"] == "text/html; charset=utf-8"
    assert reply.headers["Cache-Control"] == "no-cache"
    assert reply.headers["Referrer-Policy"] == "no-referrer"
    policy = dict(rule.split(" ", 1) for rule in reply.headers["Content-Security-Policy"].split("; "))
    assert policy["default-src"] == policy["frame-ancestors"] == policy["base-uri"] == "'none'"
    assert {sources for name, sources in policy.items() if name.endswith("-src")} == {"'none'", "'self'"}


def test_assets_are_compressed_and_cached_for_good(get):
    paths = re.findall(r'"(/assets/[^"]+)"', get("/").text)
    largest = max(paths, key=lambda path: len(get(path).content))
    for accepted, encoding in [("br, gzip", "gzip"), ("identity", None), ("gzip;q=0", None)]:
        reply = get(largest, **{"Accept-Encoding": accepted})
        assert reply.headers.get("Content-Encoding") == encoding
        assert reply.content == (CONSOLE / "dist" / largest[1:]).read_bytes()
    assert reply.headers["Content-Type"] == "text/javascript; charset=utf-8"
    assert "immutable" in reply.headers["Cache-Control"]


def test_an_unchanged_page_is_not_sent_again(get):
    assert get("/", **{"If-None-Match": get("/").headers["ETag"]}).status_code == 304
    assert get("/", **{"If-None-Match": '"older"'}).status_code == 200


@pytest.mark.parametrize("path", ["/api", "/api/", "/api/unknown", "/assets/gone.js"])
def test_the_page_never_stands_in_for_a_route_or_an_asset(get, path):
    reply = get(path)
    assert (reply.status_code, reply.json()["code"]) == (404, "notFound")


def test_a_mistyped_health_check_fails(get):
    assert get("/healthzz").status_code == 404
