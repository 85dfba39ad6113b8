"""OpenID Connect tokens for STS and the API, and the console's sign-in."""

import base64
import json
import sys
import time
import uuid
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness import client_environment, error_code, run, wait_until
from harness.issuers import ROLE, Browser, MockProvider, exchange, query_of
from harness.policies import temporary_client

APP_TENANT = str(uuid.uuid4())
APP_ORIGIN = "https://app.example"


@pytest.fixture(scope="module")
def provider(tmp_path_factory):
    provider = MockProvider(tmp_path_factory.mktemp("provider")).start()
    yield provider
    provider.stop()


@pytest.fixture(scope="module")
def real_bucket(ceph):
    return ceph.another()


@pytest.fixture(scope="module")
def server(start_shared, real_bucket, provider, issuer):
    app, creating = {"audiences": ["app"]}, {"audiences": ["app"], "create_users": True}
    issuers = [
        creating
        | {"issuer": provider.url, "client_id": "console", "client_secret": "secret", "name": "Acme"},
        creating | {"issuer": issuer.url, "client_id": "console", "id": "public"},
        app | {"issuer": f"{issuer.url}/closed"},
        app | {"issuer": f"{issuer.url}/linking", "link_verified_email": True},
        creating | {"issuer": f"{issuer.url}/app", "tenant": APP_TENANT, "policy": "read-only"},
        creating | {"issuer": f"{issuer.url}/cognito", "provider": "cognito"},
        {
            "issuer": f"{issuer.url}/clerk",
            "provider": "clerk",
            "authorized_parties": [APP_ORIGIN],
            "create_users": True,
        },
        *(creating | {"issuer": f"{issuer.url}/{name}"} for name in ["rotating", "down"]),
    ]
    server = start_shared(oidc_issuers=issuers, **real_bucket.settings)
    server.cli(
        "bucket",
        "create",
        "frames",
        "--everyone",
        "--connection",
        "managed",
        "--prefix",
        "frames/user_id=${user_id}/",
    )
    return server


def whoami(server, token):
    return server.api(token).get("/api/auth/me")


def status(server, token, path="/api/me/buckets"):
    return server.api(token).request("GET", path).status_code


def invite(server, **fields):
    return server.admin.post("users/invite", {"email": f"{uuid.uuid4().hex}@example.com"} | fields)["user"]


def test_boto3_with_a_web_identity_writes_to_its_own_folder_and_reaches_no_other(
    server, provider, real_bucket, tmp_path
):
    ada, grace = provider.token("ada"), provider.token("grace")
    (tmp_path / "token").write_text(ada + "\n")
    stock = {
        "AWS_ENDPOINT_URL": server.s3_url,
        "AWS_ROLE_ARN": ROLE,
        "AWS_WEB_IDENTITY_TOKEN_FILE": tmp_path / "token",
    }
    program = "import boto3; boto3.client('s3').put_object(Bucket='frames', Key='0001.jpg', Body=b'ada')"
    run(sys.executable, "-c", program, env=client_environment(**stock))
    ada_id, grace_id = whoami(server, ada)["id"], whoami(server, grace)["id"]
    assert real_bucket.keys(f"frames/user_id={ada_id}") == [f"frames/user_id={ada_id}/0001.jpg"]

    s3 = temporary_client(server, exchange(server, grace))
    assert s3.list_objects_v2(Bucket="frames")["KeyCount"] == 0
    assert error_code(s3.get_object, Bucket="frames", Key="0001.jpg") == "NoSuchKey"
    sideways = f"../user_id={ada_id}/0001.jpg"
    assert error_code(s3.get_object, Bucket="frames", Key=sideways) == "InvalidArgument"
    assert (
        error_code(s3.copy_object, Bucket="frames", Key="a", CopySource=f"frames/{sideways}")
        == "InvalidArgument"
    )
    assert (
        error_code(exchange, server, grace, RoleArn=f"arn:aws:iam::postern:role/{ada_id}") == "AccessDenied"
    )
    s3.put_object(Bucket="frames", Key="0001.jpg", Body=b"grace")
    for user, body in [(ada_id, b"ada"), (grace_id, b"grace")]:
        stored = real_bucket.s3.get_object(Bucket=real_bucket.bucket, Key=f"frames/user_id={user}/0001.jpg")
        assert stored["Body"].read() == body


def test_provider_that_rotates_its_key_is_followed(server, provider):
    old = provider.token("rotated")
    user = whoami(server, old)["id"]
    provider.stop()
    new = provider.start().token("rotated")
    wait_until(lambda: status(server, new) == 200)
    assert whoami(server, new)["id"] == user
    assert status(server, old) == 401


def test_unknown_keys_are_refetched_but_not_for_every_token(server, issuer):
    whoami(server, issuer.token("/rotating"))
    stranger, started = issuer.token("/rotating", key=issuer.new_key(rsa=False)), time.monotonic()
    assert {status(server, stranger) for _ in range(30)} == {401}
    assert issuer.fetches.count("/rotating/.well-known/jwks.json") <= 2 + (time.monotonic() - started) // 5
    rotated = issuer.token("/rotating", key=issuer.add_key(rsa=False))
    wait_until(lambda: status(server, rotated) == 200)


def test_issuer_that_is_down_is_named_and_cached_keys_go_on(server, issuer, monkeypatch):
    whoami(server, issuer.token())
    monkeypatch.setattr(issuer, "is_down", True)
    assert error_code(exchange, server, issuer.token("/down")) == "IDPCommunicationError"
    assert status(server, issuer.token("/down")) == 503
    assert status(server, issuer.token()) == 200


def test_bad_tokens_are_refused_and_create_nobody(server, issuer):
    def encode(value):
        return base64.urlsafe_b64encode(json.dumps(value).encode()).decode().rstrip("=")

    name = uuid.uuid4().hex
    header, claims, signature = issuer.token(name=name).split(".")
    other_claims = issuer.token(name=name).split(".")[1]
    for token in [
        "not a token",
        f"{header}.{other_claims}.{signature}",
        f"{encode({'alg': 'none'})}.{claims}.",
        f"{encode({'alg': 'HS256', 'kid': issuer.keys[0].kid})}.{claims}.{signature}",
        issuer.token(name=name, aud="another-app"),
        issuer.token(name=name, exp=None),
        issuer.token(name=name, nbf=int(time.time()) + 600),
        issuer.token("/unlisted", name=name),
    ]:
        assert error_code(exchange, server, token) == "InvalidIdentityToken", token
        assert status(server, token) == 401
    assert (
        error_code(exchange, server, issuer.token(name=name, exp=int(time.time()) - 60))
        == "ExpiredTokenException"
    )
    assert server.admin.items("users", search=name) == []
    assert not any(path.startswith("/unlisted") for path in issuer.fetches)


@pytest.mark.parametrize(
    ("path", "claims", "expected"),
    [
        ("/clerk", {"aud": None, "azp": APP_ORIGIN, "sid": "sess_1", "sts": "active", "v": 2}, 200),
        ("/clerk", {"aud": None}, 200),
        ("/clerk", {"aud": None, "azp": "https://other.example"}, 401),
        ("/clerk", {"aud": None, "azp": APP_ORIGIN, "sts": "pending"}, 401),
        ("/cognito", {"token_use": "id", "cognito:username": "ada", "email_verified": "true"}, 200),
        ("/cognito", {"token_use": "access", "aud": None, "client_id": "app", "scope": "openid"}, 200),
        ("/cognito", {"token_use": "access", "aud": None, "client_id": "other"}, 401),
        ("/cognito", {}, 401),
    ],
)
def test_clerk_and_cognito_tokens_follow_their_providers_rules(server, issuer, path, claims, expected):
    assert status(server, issuer.token(path, **claims)) == expected
    assert f"{path}/.well-known/openid-configuration" not in issuer.fetches


def test_first_use_creates_one_user_where_the_operator_says(server, issuer):
    token = issuer.token("/app", name="Ada")
    with ThreadPoolExecutor(6) as pool:
        users = list(pool.map(lambda _: whoami(server, token), range(6)))
    assert {(user["id"], user["tenantId"], user["name"]) for user in users} == {
        (users[0]["id"], APP_TENANT, "Ada")
    }
    assert [record["action"] for record in server.admin.items("audit-logs", user=users[0]["id"])] == [
        "AdmitIdentity"
    ]
    assert whoami(server, issuer.token("/app"))["tenantId"] == APP_TENANT
    assert (
        error_code(temporary_client(server, exchange(server, token)).put_object, Bucket="frames", Key="a")
        == "AccessDenied"
    )

    same_subject = [
        whoami(server, issuer.token(path, sub="ada", token_use="id")) for path in ["", "/cognito"]
    ]
    assert len({user["tenantId"] for user in same_subject} | {APP_TENANT}) == 3


def test_unknown_subject_is_refused_until_an_administrator_links_it(server, issuer):
    user, token = invite(server), issuer.token("/closed", sub="linked")
    assert error_code(exchange, server, token) == "AccessDenied"
    server.cli("user", "link", user["email"], f"{issuer.url}/closed", "linked")
    assert whoami(server, token)["id"] == user["id"]
    s3 = temporary_client(server, exchange(server, token))
    s3.list_buckets()
    server.cli("user", "unlink", user["email"], f"{issuer.url}/closed")
    assert status(server, token) == 401
    assert error_code(s3.list_buckets) == "InvalidAccessKeyId"


def test_email_links_only_if_verified_and_the_operator_allows_it(server, issuer):
    user = invite(server)
    email = user["email"].upper()
    for verified in [False, "false", None]:
        assert status(server, issuer.token("/linking", email=email, email_verified=verified)) == 401
    apart = whoami(server, issuer.token(email=email, email_verified=True))
    assert (apart["id"] != user["id"], apart["email"]) == (True, None)
    assert whoami(server, issuer.token(email="unverified@example.com"))["email"] is None

    assert whoami(server, issuer.token("/linking", email=email, email_verified=True))["id"] == user["id"]
    assert status(server, issuer.token("/linking", email=email, email_verified=True)) == 401


def test_bearer_token_serves_own_routes_only_and_ends_with_its_user(server, issuer):
    token = issuer.token()
    user = f"users/{whoami(server, token)['id']}"
    [frames] = server.api(token).items("/api/me/buckets")
    assert server.api(token).request("POST", f"/api/me/buckets/{frames['id']}/files?key=a", data=b"text").ok
    server.admin.patch(user, {"role": "admin", "policy": "write-only"})
    assert status(server, token, "/api/admin/users") == 403
    assert status(server, token, f"/api/me/buckets/{frames['id']}/files/a") == 403
    asked = {"action": "s3:GetObject", "bucket": "frames", "key": "a"}
    assert server.api(token).post("/api/me/explain", asked)["allowed"] is False

    other = issuer.token()
    server.admin.patch(f"users/{whoami(server, other)['id']}", {"status": "disabled"})
    assert status(server, other) == 401
    assert error_code(exchange, server, other) == "AccessDenied"


def test_administrators_bearer_token_places_storage_as_any_user_does(server, issuer, real_bucket):
    token = issuer.token()
    app, user = server.api(token), f"users/{whoami(server, token)['id']}"
    server.admin.patch(user, {"role": "admin"})
    attached = server.admin.post(f"{user}/connections", real_bucket.another().connection)["id"]
    everything = {"name": "everything", "connectionId": str(uuid.UUID(int=0))}
    for method, path, body, expected in [
        ("POST", "buckets", everything | {"shared": True}, 403),
        ("POST", "buckets", everything | {"prefix": "unused/"}, 400),
        ("POST", "buckets", {"name": "wider", "connectionId": attached}, 403),
        ("POST", "connections", real_bucket.connection, 400),
        ("POST", "connections/test", {"connection": real_bucket.connection}, 400),
        ("DELETE", f"connections/{attached}", None, 403),
    ]:
        assert app.request(method, f"/api/me/{path}", body).status_code == expected, (path, body)
    assert [(bucket["name"], bucket["location"]) for bucket in app.items("/api/me/buckets")] == [
        ("frames", None)
    ]


def test_console_signs_in_at_a_real_provider_without_a_second_factor(server, provider):
    user = whoami(server, provider.token("console-user"))

    def signs_in():
        browser = Browser(server, "default")
        assert browser.visit(provider.approve(browser.authorization_url, "console-user")) == "/"
        return browser.refresh().json()["accessToken"]

    assert whoami(server, signs_in())["id"] == user["id"]
    server.admin.patch(f"users/{user['id']}", {"role": "admin"})
    assert status(server, signs_in(), "/api/admin/users") == 200
    record = server.admin.items("audit-logs", user=user["id"], operation="auth")[-1]
    assert (record["action"], record["detail"]) == ("FinishSingleSignOn", f"console-user at {provider.url}")


def test_console_sign_in_is_bound_to_its_browser_by_state_pkce_and_nonce(server, issuer):
    ours, theirs = Browser(server, "public"), Browser(server, "public")
    assert ours.visit(issuer.approve(theirs.authorization_url)) == "/sign-in?ssoError=attemptExpired"

    ours = Browser(server, "public")
    their_state, our_state = (query_of(browser.authorization_url)["state"] for browser in [theirs, ours])
    their_code = issuer.approve(theirs.authorization_url).replace(their_state, our_state)
    assert ours.visit(their_code) == "/sign-in?ssoError=providerRefused"

    for claims in [{"nonce": "another"}, {"aud": "app"}]:
        ours = Browser(server, "public")
        assert (
            ours.visit(issuer.approve(ours.authorization_url, **claims)) == "/sign-in?ssoError=invalidToken"
        )
    assert ours.refresh().status_code == 401
    denials = {"operation": "auth", "outcome": "denied"}
    wait_until(
        lambda: any(
            record["action"] == "FinishSingleSignOn" for record in server.admin.items("audit-logs", **denials)
        )
    )

    back = issuer.approve(theirs.authorization_url)
    assert theirs.visit(back) == "/"
    assert theirs.visit(back) == "/sign-in?ssoError=attemptExpired"
    assert theirs.refresh().ok


def test_issuers_come_from_toml_and_wrong_ones_stop_start_up(start, issuer, tmp_path):
    server = start(wait=False)
    for given, words in [
        ({"issuer": "https://id.example.com"}, "needs audiences or a client_id"),
        ({"issuer": "http://id.example.com", "audiences": ["app"]}, "must use https"),
        ({"issuer": issuer.url, "audience": "app"}, "unknown field `audience`"),
        ({"issuer": issuer.url, "client_secret": 123456}, "client_secret: expected text"),
    ]:
        line = server.refusal(oidc_issuers=[given])
        assert "POSTERN_OIDC_ISSUERS" in line
        assert words in line
    file = tmp_path / "postern.toml"
    file.write_text(f'[[oidc_issuers]]\nissuer = "{issuer.url}"\naudiences = ["app"]\ncreate_users = true\n')
    assert status(server.start(config=file), issuer.token()) == 200
