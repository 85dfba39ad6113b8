"""Every route in the OpenAPI document: who may call it, and whether it behaves as described."""

import json
import re

import pytest

from harness import BINARY, ROOT, client_environment, run
from harness.backends import SECRET_ACCESS_KEY
from harness.people import problem, signed_in
from harness.routes import fill, furnish

PUBLIC = re.compile(
    r"/api/(installation|openapi\.json|policies/(presets.*|validate)|invitations/.*|links/.*|auth/(login|totp/verify|refresh|sso.*))"
)
# For routes that refuse `{}` before they look at whose thing the path names.
BODIES = {
    "createLink": {"key": "file"},
    "deleteSelection": {"keys": ["other"]},
    "setRetention": {"rules": []},
    "downloadSelection": {"keys": ["file"]},
}


@pytest.fixture
def server(start):
    return start(sign_in_attempts_per_address=100_000)


@pytest.fixture
def owner(server):
    """An administrator, who may therefore connect storage on loopback."""
    return signed_in(server, role="admin")


@pytest.fixture
def things(owner, ceph):
    return furnish(owner, ceph.another().connection)


def operations(server):
    """(method, path, description) of each, with deletions last and those of parts before wholes."""
    paths = server.api().get("/api/openapi.json")["paths"]
    found = [(method.upper(), path, each) for path, item in paths.items() for method, each in item.items()]
    return sorted(found, key=lambda operation: (operation[0] == "DELETE", -len(operation[1])))


def test_the_served_document_is_the_one_that_the_command_prints(postern):
    assert postern.api().get("/api/openapi.json") == json.loads(run(BINARY, "openapi").stdout)


def test_every_route_turns_away_strangers_other_users_and_non_administrators(server, owner, things):
    other, replies = signed_in(server, tenantId=owner.tenant_id), []
    outsider = signed_in(server)

    def call(api, method, path, operation):
        body = BODIES.get(operation["operationId"], {}) if "requestBody" in operation else None
        replies.append(api.request(method, fill(path, things), body))
        return replies[-1]

    def everything():
        return [server.admin.items(kind) for kind in ("users", "tenants", "buckets", "keys", "connections")]

    # First, because a person's activity later shows the ids that they tried themselves.
    for method, path, operation in operations(server):
        if method == "GET" and path.startswith("/api/me/") and "{" not in path:
            seen = (
                call(outsider.api, method, path, operation).text
                + call(other.api, method, path, operation).text
            )
            private = ("buckets", "keys", "connections", "exports", "runs")
            assert [kind for kind in private if things[kind] in seen] == [], path

    before, owned = everything(), []
    for method, path, operation in operations(server):
        assert (operation["security"] == []) == bool(PUBLIC.fullmatch(path)), path
        if not operation["security"]:
            continue
        assert problem(call(server.api(), method, path, operation))[:2] == (401, "missingToken"), path
        for person in (other, outsider):
            if path.startswith("/api/admin/"):
                assert problem(call(person.api, method, path, operation))[:2] == (403, "forbidden"), path
            elif path.startswith("/api/me/") and "{" in path:
                assert problem(call(person.api, method, path, operation))[:2] == (404, "notFound"), path
        # No route starts a task that a user owns.
        if path.startswith("/api/me/") and "{" in path and not path.startswith("/api/me/tasks/"):
            owned.append((method, path, operation))
    assert everything() == before
    assert server.admin.items("audit-logs", user=outsider.id, action="DeleteUser", outcome="denied")

    # The same requests find something when their owner sends them, so the 404s were about who asked.
    assert len(owned) > 10
    for method, path, operation in owned:
        assert call(owner.api, method, path, operation).status_code not in (401, 403, 404), (method, path)
    assert SECRET_ACCESS_KEY not in server.log + "".join(reply.text for reply in replies)


@pytest.mark.timeout(900)
def test_schemathesis_finds_no_reply_that_departs_from_the_document(server, owner, things, ceph, tmp_path):
    checks = [
        "not_a_server_error",
        "status_code_conformance",
        "content_type_conformance",
        "response_headers_conformance",
        "response_schema_conformance",
        "unsupported_method",
    ]
    environment = client_environment(
        PYTHONPATH=ROOT / "tests",
        SCHEMATHESIS_HOOKS="harness.schemathesis_hooks",
        POSTERN_TEST_FUZZING=json.dumps({"things": things, "endpoint": ceph.url}),
    )
    report = run(
        *["schemathesis", "run", f"{server.control_url}/api/openapi.json", "--no-color", "--no-shrink"],
        *["--header", f"Authorization: Bearer {owner.access_token}", "--exclude-operation-id", "logout"],
        *["--phases", "fuzzing", "--max-examples", "10", "--seed", "1", "--generation-database", "none"],
        *["--checks", ",".join(checks), "--suppress-health-check", "all", "--request-timeout", "120"],
        *["--max-redirects", "0"],
        env=environment,
        cwd=tmp_path,
        timeout=840,
    ).stdout
    # All but logout, and the document's own route.
    assert f"Tested: {len(operations(server)) - 2}" in report, report
    assert owner.api.request("GET", "/api/auth/me").ok
    reached = {record["endpoint"] for record in server.admin.items("audit-logs", limit=1000)}
    assert reached == {None, "embedded", ceph.url}
    assert SECRET_ACCESS_KEY not in server.log
