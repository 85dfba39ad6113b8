"""What an issuer's tokens must say, workloads' tokens, and what is on record of a refused one."""

import json
import uuid

import pytest
from botocore.exceptions import ClientError

from harness import Authority, error_code, wait_until
from harness.issuers import Browser, StandInIssuer, exchange
from harness.people import Person, problem
from harness.policies import temporary_client

LOGOUT = {"http://schemas.openid.net/event/backchannel-logout": {}}
POD = {"namespace": "ci", "serviceaccount": {"name": "build"}}
RIGHT = {"repository": "acme/site", "groups": ["sales", "ops"], "protected": "true", "kubernetes.io": POD}
REQUIRED = {
    "repository": ["acme/site", "acme/docs"],
    "groups": "ops",
    "protected": True,
    "kubernetes.io": {"namespace": "ci"},
}


def listing(url, **more):
    return {"issuer": url, "audiences": ["app"], "client_id": "console"} | more


@pytest.fixture(scope="module")
def server(start_shared, issuer):
    return start_shared(oidc_issuers=[listing(issuer.url, create_users=True, link_verified_email=True)])


def open_doors(server, issuer, **claims):
    """The doors that let a token with these claims in."""
    token, opened = issuer.token(**claims), set()
    try:
        opened.add(exchange(server, token) and "sts")
    except ClientError as error:
        if error.response["Error"]["Code"] not in ("InvalidIdentityToken", "AccessDenied"):
            raise
    if server.api(token).request("GET", "/api/me/buckets").ok:
        opened.add("bearer")
    browser = Browser(server, "default")
    browser.visit(issuer.approve(browser.authorization_url, **claims))
    return opened | ({"console"} if browser.refresh().ok else set())


def refusals(server, subject):
    """What each door recorded of this subject."""

    def recorded():
        records = server.admin.items("audit-logs", operation="auth", limit=1000)
        found = [record["detail"] for record in records if subject in (record["detail"] or "")]
        return len(found) == 3 and found

    return wait_until(recorded, "a record from each door")


def test_required_claims_hold_at_every_door_also_for_a_known_user(start, issuer):
    server = start(oidc_issuers=[listing(issuer.url, create_users=True, required_claims=REQUIRED)])
    assert open_doors(server, issuer, sub="known", **RIGHT) == {"sts", "bearer", "console"}
    for wrong in [
        {"repository": "stranger/site"},
        {"repository": None},
        {"groups": ["sales"]},
        {"protected": False},
        {"kubernetes.io": POD | {"namespace": "dev"}},
    ]:
        assert open_doors(server, issuer, sub="known", **RIGHT | wrong) == set(), wrong
        assert open_doors(server, issuer, **RIGHT | wrong) == set(), wrong
    assert len(server.admin.items("users")) == 1


def test_required_claims_come_from_toml_and_empty_ones_stop_start_up(start, issuer, tmp_path):
    server, file = start(wait=False), tmp_path / "postern.toml"
    line = server.refusal(oidc_issuers=[listing(issuer.url, required_claims={"hd": []})])
    assert 'required_claims: "hd" needs' in line
    file.write_text(
        f'[[oidc_issuers]]\nissuer = "{issuer.url}"\naudiences = ["app"]\ncreate_users = true\n'
        '[oidc_issuers.required_claims]\n"kubernetes.io".serviceaccount.name = ["build"]\n'
    )
    server.start(config=file)
    assert exchange(server, issuer.token(**RIGHT))
    assert error_code(exchange, server, issuer.token()) == "InvalidIdentityToken"


def test_an_issuer_for_many_tenants_takes_only_the_required_ones(start, issuer):
    ours, theirs = str(uuid.uuid4()), str(uuid.uuid4())
    any_tenant = listing(f"{issuer.url}/{{tenantid}}/v2.0", create_users=True, required_claims={"tid": ours})
    server = start(oidc_issuers=[any_tenant])
    for named, tid, expected in [(ours, ours, 3), (theirs, theirs, 0), (theirs, ours, 0)]:
        assert len(open_doors(server, issuer, iss=f"{issuer.url}/{named}/v2.0", tid=tid)) == expected


def test_doctor_and_start_up_warn_of_creating_users_for_strangers(start):
    github = {"issuer": "https://token.actions.githubusercontent.com", "audiences": ["app"]}
    server = start(wait=False)

    def warnings(**more):
        checks = json.loads(server.cli("doctor", "--json", settings={"oidc_issuers": [github | more]}).stdout)
        return [check["message"] for check in checks["checks"] if "required_claims" in check["message"]]

    assert warnings() == []
    [warning] = warnings(create_users=True)
    assert github["issuer"] in warning
    assert warnings(create_users=True, required_claims={"repository": "acme/site"}) == []
    assert "required_claims" in server.start(oidc_issuers=[github | {"create_users": True}]).log


def test_entras_verified_domain_counts_as_a_verified_email(server, issuer):
    person = Person(server)

    def user_of(**claims):
        return server.api(issuer.token(email=person.email, **claims)).get("/api/auth/me")["id"]

    assert person.id not in [user_of(xms_edov=value) for value in (False, "0", None)]
    assert user_of(xms_edov=True) == person.id


@pytest.mark.parametrize(
    "marks",
    [{"events": LOGOUT}, {"header": {"typ": "logout+jwt"}}, {"header": {"typ": "application/secevent+JWT"}}],
)
def test_logout_token_opens_no_door(server, issuer, marks):
    assert len(open_doors(server, issuer, sub="leaving", header={"typ": "at+jwt"})) == 3
    assert open_doors(server, issuer, sub="leaving", **marks) == set()


def test_workload_gets_temporary_credentials_and_nothing_that_lasts(server, issuer):
    job, subject = server.tenant(), "repo:acme/site:ref:refs/heads/main"
    server.cli("user", "link", job.user_id, issuer.url, subject)
    assert open_doors(server, issuer, sub=subject) == {"sts"}
    token = issuer.token(sub=subject)
    s3 = temporary_client(server, exchange(server, token))
    s3.put_object(Bucket="data", Key="built", Body=b"site")
    assert job.get("built") == b"site"
    assert problem(server.api(token).request("POST", "/api/me/keys", {})) == (403, "serviceAccount", None)
    assert len(server.admin.items(f"users/{job.user_id}/keys")) == 1
    server.cli("user", "unlink", job.user_id, issuer.url)
    assert error_code(s3.list_buckets) == "InvalidAccessKeyId"


def test_private_ca_is_trusted_for_its_issuer_alone(start, authority, tmp_path):
    cluster = StandInIssuer(tls=authority.issue(tmp_path))
    trust = {"/own": authority.ca_file, "/other": Authority(tmp_path).ca_file, "/none": None}
    issuers = [
        {
            "issuer": cluster.url + path,
            "audiences": ["app"],
            "create_users": True,
            "ca_file": file and str(file),
        }
        for path, file in trust.items()
    ]
    try:
        server = start(oidc_issuers=issuers)
        assert exchange(server, cluster.token("/own"))
        for path in ["/other", "/none"]:
            assert server.api(cluster.token(path)).request("GET", "/api/me/buckets").status_code == 503
    finally:
        cluster.stop()
    missing = listing(cluster.url, ca_file=str(tmp_path / "missing.pem"))
    assert "cannot use its ca_file" in server.refusal(oidc_issuers=[missing])


def test_refused_token_is_on_record_at_every_door(server, issuer):
    for subject, claims, url, is_verified in [
        ("early", {"nbf": 1 << 32}, issuer.url, True),
        ("forged", {"key": issuer.new_key()}, issuer.url, False),
        ("foreign", {"iss": "https://unlisted.example"}, "https://unlisted.example", False),
    ]:
        assert open_doors(server, issuer, sub=subject, **claims) == set()
        for detail in refusals(server, f'"{subject}"'):
            assert detail.startswith(f'{"" if is_verified else "unverified "}token of "{subject}" at "{url}"')


def test_refused_tokens_claims_are_bounded_text(server, issuer):
    assert open_doors(server, issuer, sub="long\n\x1b[2J" + "x" * 5000) == set()
    for detail in refusals(server, r'"long\n'):
        assert detail.isprintable()
        assert issuer.url in detail
        assert len(detail) < 500
