"""Two-factor sign-in, logins, limits on guessing, and what ends access."""

import base64
import json
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor, as_completed
from functools import partial

import pytest

from harness import error_code, s3_client, wait_until
from harness.people import PASSWORD, STEP, Person, at_once, problem, signed_in

ENDED = (401, "loginEnded", None)


@pytest.fixture(scope="module")
def server(start_shared):
    return start_shared(sign_in_attempts_per_address=1000)


@pytest.fixture
def person(server):
    return signed_in(server)


def me(api):
    return api.request("GET", "/api/auth/me")


def refresh(server, cookie, headers=None):
    headers = {"X-Postern-CSRF": "1"} if headers is None else headers
    return server.api().request(
        "POST", "/api/auth/refresh", headers=headers | {"Cookie": f"postern_refresh={cookie}"}
    )


def test_a_challenge_is_no_access_token_and_works_once(server, person):
    challenge = person.challenge()
    assert problem(me(server.api(challenge)))[:2] == (401, "invalidToken")
    assert problem(person.try_code(person.code(), person.access_token))[1] == "invalidChallenge"
    assert problem(person.try_code(person.wrong_code(), challenge)) == (401, "wrongCode", "code")
    assert person.try_code(person.code(), challenge).ok
    assert problem(person.try_code(person.code(), challenge))[1] == "invalidChallenge"


def test_an_access_token_lasts_15_minutes_holds_only_ids_and_cannot_be_altered(server, person):
    header, payload, signature = person.access_token.split(".")
    claims = json.loads(base64.urlsafe_b64decode(payload + "=="))
    assert claims.keys() == {"sub", "sid", "iat", "exp"}
    assert (claims["sub"], claims["exp"] - claims["iat"]) == (person.id, 900)

    def encode(part):
        return base64.urlsafe_b64encode(json.dumps(part).encode()).decode().rstrip("=")

    longer = f"{header}.{encode(claims | {'exp': claims['exp'] + 1})}.{signature}"
    for altered in (longer, f"{encode({'alg': 'none'})}.{payload}."):
        assert problem(me(server.api(altered)))[:2] == (401, "invalidToken")


def test_emails_and_codes_match_as_people_type_them(server):
    person = Person(server).enrol()
    person.email = f"  {person.email.upper()} "
    code = person.code()
    assert person.try_code(f" {code[:3]} {code[3:]}\n").ok
    assert person.try_code(person.recovery_codes[0].upper().replace("-", " ")).ok
    assert server.admin.get(f"users/{person.id}")["lastLoginAt"]


def test_no_code_works_twice_not_even_the_one_that_enrolled(person):
    for step in person.spent_steps:
        assert problem(person.try_code(person.totp.at(step * STEP)))[1] == "wrongCode"
    assert problem(person.try_code(person.totp.at(time.time() + 5 * STEP)))[1] == "wrongCode"
    code = person.recovery_codes.pop()
    assert [person.try_code(code).status_code for _ in range(2)] == [200, 401]
    assert me(person.api).json()["recoveryCodesLeft"] == 9


@pytest.mark.parametrize("kind", ["authenticator", "recovery"])
def test_one_of_several_racing_uses_of_a_code_wins(server, kind):
    person = Person(server).enrol()
    challenges = [person.challenge() for _ in range(6)]
    code = person.code() if kind == "authenticator" else person.recovery_codes[0]
    replies = at_once([lambda each=each: person.try_code(code, each) for each in challenges])
    assert sorted(reply.status_code for reply in replies) == [200] + [401] * 5


def test_the_refresh_cookie_rotates_and_its_reuse_ends_the_login(server, person):
    other_device = person.api
    person.sign_in()
    reply = refresh(server, person.cookie)
    attributes = set(reply.headers["Set-Cookie"].split("; "))
    assert {"HttpOnly", "SameSite=Strict", "Path=/api/auth"} <= attributes
    renewed = server.api(reply.json()["accessToken"])
    assert me(renewed).ok

    assert problem(refresh(server, person.cookie))[:2] == (401, "refreshTokenReused")
    assert problem(me(renewed)) == ENDED
    assert problem(refresh(server, reply.cookies["postern_refresh"])) == ENDED
    assert me(other_device).ok
    assert person.audit(outcome="denied")[0]["errorCode"] == "refreshTokenReused"


def test_one_of_several_racing_refreshes_wins(server, person):
    replies = at_once([lambda: refresh(server, person.cookie)] * 6)
    assert sorted(reply.status_code for reply in replies) == [200] + [401] * 5


def test_another_site_cannot_refresh(server, person):
    for headers in ({}, {"X-Postern-CSRF": "1", "Sec-Fetch-Site": "same-site"}):
        assert problem(refresh(server, person.cookie, headers))[0] == 403
    preflight = server.api().request("OPTIONS", "/api/auth/refresh", headers={"Origin": server.s3_url})
    assert "Access-Control-Allow-Origin" not in preflight.headers
    assert refresh(server, person.cookie).ok


def test_the_cookie_is_secure_behind_https(start, authority):
    person = Person(start(tls=authority)).enrol()
    assert "Secure" in person.try_code(person.code()).headers["Set-Cookie"].split("; ")


def test_replies_do_not_show_who_has_an_account(server, person):
    disabled = Person(server).enrol()
    server.admin.patch(f"users/{disabled.id}", {"status": "disabled"})
    unknown = Person(server, "nobody@example.com", "/unused")
    replies = [person.try_password("wrong"), disabled.try_password(), Person(server).try_password()]
    replies.append(unknown.try_password())
    assert len({(reply.status_code, reply.text, frozenset(reply.headers)) for reply in replies}) == 1

    [known] = person.audit(outcome="denied")
    assert (known["action"], known["operation"], known["errorCode"]) == ("Login", "auth", "wrongCredentials")
    [stranger] = server.admin.items("audit-logs", requestId=replies[-1].headers["X-Request-Id"])
    assert (stranger["outcome"], stranger["userId"], stranger["address"]) == ("denied", None, "127.0.0.1")


def test_guesses_are_limited_per_account_even_at_once_and_across_a_restart(start):
    server = start(sign_in_attempts_per_account=3)
    person, bystander, invited = Person(server).enrol(), Person(server).enrol(), Person(server)
    challenge = person.challenge()
    invited.open_invitation()
    answer = {"password": PASSWORD, "code": invited.wrong_code()}
    guesses = {
        lambda: person.try_password("wrong"): 401,
        Person(server, "nobody@example.com", "/unused").try_password: 401,
        lambda: person.try_code(person.wrong_code(), challenge): 401,
        lambda: server.api().request("POST", f"{invited.invitation}/accept", answer): 400,
    }
    for guess, refusal in guesses.items():
        assert sorted(reply.status_code for reply in at_once([guess] * 6)) == [refusal] * 3 + [429] * 3

    server.restart()
    for right in (person.try_password(), person.try_code(person.code(), challenge)):
        assert problem(right)[:2] == (429, "tooManyAttempts")
        assert 0 < int(right.headers["Retry-After"]) <= 900
    bystander.sign_in()


def test_a_right_password_buys_no_more_guesses_at_the_code(server, person):
    statuses = [person.try_code(person.wrong_code()).status_code for _ in range(11)]
    assert statuses == [401] * 10 + [429]


def test_guesses_are_limited_per_address(start):
    server = start(sign_in_attempts_per_address=2, trusted_proxies="127.0.0.1")
    for method, path, body, refusal in [
        ("POST", "/api/auth/login", lambda n: {"email": f"{n}@example.com", "password": "x"}, 401),
        ("POST", "/api/auth/totp/verify", lambda n: {"challenge": str(n), "code": "123456"}, 401),
        ("GET", "/api/invitations/guess", lambda _: None, 404),
    ]:
        clients = enumerate(["192.0.2.1", "192.0.2.1", "192.0.2.1", "192.0.2.2"])
        replies = [
            server.api().request(method, path, body(n), headers={"X-Forwarded-For": ip}) for n, ip in clients
        ]
        assert [reply.status_code for reply in replies] == [refusal, refusal, 429, refusal]
        assert "Retry-After" in replies[2].headers


def test_a_strangers_wrong_passwords_do_not_lock_the_owner_out_even_at_a_new_address(start):
    person = Person(start(trusted_proxies="127.0.0.1")).enrol()
    assert [person.try_password("wrong", "192.0.2.1").status_code for _ in range(11)] == [401] * 10 + [429]

    assert person.try_password("a slip", "198.51.100.1").status_code == 401
    assert person.try_password(address="198.51.100.1").ok
    assert person.try_password(address="192.0.2.1").status_code == 429


def test_guesses_from_many_addresses_are_bounded_and_leave_the_owner_a_known_address(start):
    server = start(trusted_proxies="127.0.0.1", sign_in_attempts_per_account=4)
    person = Person(server).enrol()
    for target in (person, Person(server, "nobody@example.com", "/unused")):
        guesses = [partial(target.try_password, "wrong", f"192.0.2.{n % 15}") for n in range(45)]
        assert Counter(reply.status_code for reply in at_once(guesses)) == {401: 12, 429: 33}

    assert person.try_password(address="198.51.100.1").status_code == 429
    person.sign_in()


def test_known_addresses_outlast_a_change_of_email(start):
    server = start(trusted_proxies="127.0.0.1", sign_in_attempts_per_account=1)
    person = Person(server).enrol()
    person.email = server.admin.patch(f"users/{person.id}", {"email": "new@example.com"})["email"]
    assert [person.try_password("wrong", f"192.0.2.{n}").status_code for n in range(4)] == [401] * 3 + [429]
    person.sign_in()


@pytest.mark.parametrize("flood", ["strength", "invitation", "accept", "login"])
def test_a_flood_of_password_work_is_overtaken_by_anothers_sign_in(start, flood):
    server = start(trusted_proxies="127.0.0.1")
    flooder, invited, other = signed_in(server), Person(server), Person(server).enrol()
    costly = {"password": ("4@8({[<3691!|70$5+%2" * 3)[:48]}
    api, path, body = {
        "strength": (flooder.api, "/api/me/password-strength", lambda _: costly),
        "invitation": (server.api(), f"{invited.invitation}/password-strength", lambda _: costly),
        "accept": (server.api(), f"{invited.invitation}/accept", lambda _: costly | {"code": "x"}),
        "login": (server.api(), "/api/auth/login", lambda n: costly | {"email": f"{n}@example.com"}),
    }[flood]

    with ThreadPoolExecutor(40) as pool:
        calls = [pool.submit(api.request, "POST", path, body(n)) for n in range(40)]
        next(as_completed(calls))
        assert other.try_password(address="198.51.100.1").ok
        unanswered = sum(not call.done() for call in calls)
        server.kill()
    assert unanswered >= 10


def test_a_limit_lifts_when_its_window_ends(start):
    person = Person(start(sign_in_attempts_per_account=1, sign_in_window="2s")).enrol()
    wait_until(lambda: person.try_password("wrong").status_code == 429)
    wait_until(lambda: person.try_password().ok)


def test_changing_the_password_ends_the_other_logins(server, person):
    other_device, new = person.api, "a wholly different tangerine 41"
    api, challenge = person.sign_in(), person.challenge()

    def change(current, new):
        return api.request("POST", "/api/me/password", {"currentPassword": current, "newPassword": new})

    assert problem(change("wrong", new)) == (403, "wrongPassword", "currentPassword")
    assert problem(change(PASSWORD, "password1234")) == (400, "invalidField", "newPassword")
    assert change(PASSWORD, new).status_code == 204
    assert (me(api).ok, problem(me(other_device))) == (True, ENDED)
    assert problem(person.try_code(person.code(), challenge))[1] == "invalidChallenge"
    assert (person.try_password().ok, person.try_password(new).ok) == (False, True)


def test_people_rename_themselves_and_renew_their_recovery_codes(server, person):
    person.api.patch("/api/me", {"name": " <b>Zoë</b> "})
    assert server.admin.get(f"users/{person.id}")["name"] == "<b>Zoë</b>"
    assert problem(person.api.request("PATCH", "/api/me", {"name": "Zoë", "role": "admin"}))[2] == "role"
    fresh = person.api.post("/api/me/recovery-codes", {"password": PASSWORD})["recoveryCodes"]
    assert (person.try_code(person.recovery_codes[0]).ok, person.try_code(fresh[0]).ok) == (False, True)


@pytest.mark.parametrize(
    ("by_admin", "method", "path", "body", "key_error"),
    [
        (False, "POST", "/api/auth/logout", None, None),
        (True, "PATCH", "users/{}", {"status": "disabled"}, "AccessDenied"),
        (True, "POST", "users/{}/reset", None, "AccessDenied"),
        (True, "DELETE", "users/{}", None, "InvalidAccessKeyId"),
        (False, "DELETE", "/api/me", None, "InvalidAccessKeyId"),
    ],
    ids=["logout", "disable", "reset", "delete", "delete-self"],
)
def test_access_ends_on_the_next_request(server, person, by_admin, method, path, body, key_error):
    folder = person.folder()
    folder.upload("file", b"mine")
    link, key = folder.link(key="file")["path"], person.api.post("/api/me/keys")
    s3 = s3_client(server.s3_url, key["accessKeyId"], key["secretAccessKey"])
    assert server.api().request("GET", link).ok
    assert s3.list_buckets()["Buckets"]

    assert (server.admin if by_admin else person.api).request(method, path.format(person.id), body).ok

    assert problem(me(person.api)) == ENDED
    assert problem(refresh(server, person.cookie)) == ENDED
    assert problem(server.api().request("GET", link))[:2] == (403, "linkEnded")
    if key_error:
        assert error_code(s3.list_buckets) == key_error
        assert person.try_password().status_code == 401
    else:
        assert s3.list_buckets()["Buckets"]
    assert person.audit(action="PutObject")[0]["userEmail"] == person.email


def test_enabling_brings_back_keys_and_sign_in_but_no_old_login_or_link(server, person):
    link, key = person.folder().link(keys=[""])["path"], person.api.post("/api/me/keys")
    for status in ("disabled", "active"):
        server.admin.patch(f"users/{person.id}", {"status": status})
    assert problem(me(person.api)) == ENDED
    assert problem(server.api().request("GET", link))[1] == "linkEnded"
    assert s3_client(server.s3_url, key["accessKeyId"], key["secretAccessKey"]).list_buckets()["Buckets"]
    assert me(person.sign_in()).ok
