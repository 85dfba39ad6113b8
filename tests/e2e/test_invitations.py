"""The first administrator, invitations, and enrolment."""

from datetime import UTC, datetime, timedelta

import pyotp
import pytest

from harness import wait_until
from harness.mail import invite_url
from harness.people import PASSWORD, Person, at_once, problem, signed_in

GONE = (404, "invitationNotFound", None)


@pytest.fixture(scope="module")
def server(start_shared):
    return start_shared(sign_in_attempts_per_address=1000)


def accept(person, **answer):
    answer = {"password": PASSWORD} | answer
    return person.server.api().request("POST", f"{person.invitation}/accept", answer)


def opened(person):
    return person.server.api().request("GET", person.invitation)


def test_the_first_administrator_gets_a_link_until_there_is_one(start):
    server = start(admin_email=" Root@Example.com ")
    root = Person(server, "root@example.com", invite_url(server.stdout)).enrol()
    assert root.sign_in().get("/api/auth/me")["role"] == "admin"
    assert root.token not in server.log
    server.restart()
    assert server.stdout.count("/invite/") == 1
    assert [user["email"] for user in root.api.items("users")] == ["root@example.com"]


def test_the_last_administrator_cannot_be_deleted_disabled_or_demoted(start):
    server = start()
    last = signed_in(server, role="admin")
    Person(server, role="admin")
    for api, method, path, body in [
        (server.admin, "DELETE", f"users/{last.id}", None),
        (server.admin, "PATCH", f"users/{last.id}", {"status": "disabled"}),
        (server.admin, "PATCH", f"users/{last.id}", {"role": "user"}),
        (last.api, "POST", f"users/{last.id}/reset", None),
        (last.api, "DELETE", "/api/me", None),
    ]:
        assert problem(api.request(method, path, body))[:2] == (409, "lastAdministrator")

    both = [last, signed_in(server, role="admin")]
    demote = [
        lambda one=one: server.admin.request("PATCH", f"users/{one.id}", {"role": "user"}) for one in both
    ]
    assert sorted(reply.status_code for reply in at_once(demote)) == [200, 409]
    assert sorted(one.api.request("GET", "users").status_code for one in both) == [200, 403]


def test_the_command_line_recovers_a_locked_out_administrator(start):
    server = start(sign_in_attempts_per_account=1)
    root = signed_in(server, role="admin")
    root.try_password("wrong")
    assert root.try_password().status_code == 429
    root.follow(invite_url(server.cli("user", "reset", root.email).stdout)).enrol().sign_in()

    server.restart(admin_token="off")
    assert root.api.items("users")
    assert "locked" in server.cli("recover-admin", root.email, check=False).stderr
    server.stop()
    link = invite_url(server.cli("recover-admin", root.email).stdout)
    server.start()
    assert problem(root.api.request("GET", "users"))[1] == "loginEnded"
    assert root.follow(link).enrol().sign_in().items("audit-logs", action="RecoverAdministrator")


def test_an_invitation_lasts_72_hours_and_shows_an_authenticator_key(server):
    person = Person(server, "Colon.Plus+tag@Example.com")
    invitation = person.open_invitation()
    assert invitation["email"] == "colon.plus+tag@example.com"
    scanned = pyotp.parse_uri(invitation["totpUri"])
    assert (scanned.secret, scanned.issuer) == (invitation["totpSecret"], "Postern")
    assert scanned.name == invitation["email"]
    left = datetime.fromisoformat(invitation["expiresAt"]) - datetime.now(UTC)
    assert timedelta(hours=71) < left <= timedelta(hours=72)
    assert server.admin.get(f"users/{person.id}")["invitation"]["mail"] == "off"
    again = server.admin.request("POST", "users/invite", {"email": " colon.plus+TAG@example.com"})
    assert problem(again) == (409, "emailTaken", "email")


def test_no_token_password_or_authenticator_secret_is_stored_in_the_clear(server):
    waiting, enrolled = Person(server), signed_in(server)
    secrets = [waiting.token, waiting.open_invitation()["totpSecret"], enrolled.totp.secret, PASSWORD]
    secrets += [*enrolled.recovery_codes, *enrolled.cookie.split("."), enrolled.access_token]
    stored = b"".join(path.read_bytes() for path in server.folder.rglob("*") if path.is_file())
    assert enrolled.email.encode() in stored
    assert [secret for secret in secrets if secret.encode() in stored] == []


def test_accepting_needs_a_strong_password_and_a_right_code(server):
    person = Person(server, "wolfgang.amadeus@salzburg.example")
    person.open_invitation()
    code = person.code()
    for weak in ["x7#Qp!2vZ9k", "password12345", "aaaaaaaaaaaaaaaa", person.email, PASSWORD * 9]:
        assert problem(accept(person, password=weak, code=code)) == (400, "invalidField", "password"), weak
        assert server.api().post(f"{person.invitation}/password-strength", {"password": weak})["objection"]
    assert problem(accept(person, code=person.wrong_code())) == (400, "invalidField", "code")
    assert problem(accept(person)) == (400, "invalidField", "code")
    assert problem(person.try_password())[:2] == (401, "wrongCredentials")
    assert problem(server.admin.request("PATCH", f"users/{person.id}", {"status": "active"}))[2] == "status"

    codes = accept(person, code=person.code(), name="Wolfgang").json()["recoveryCodes"]
    assert len(set(codes)) == 10
    user = server.admin.get(f"users/{person.id}")
    assert (user["status"], user["name"], user["invitation"]) == ("active", "Wolfgang", None)
    assert problem(opened(person)) == GONE


def test_one_of_several_racing_acceptances_wins(server):
    person = Person(server)
    person.open_invitation()
    code, passwords = person.code(), [f"{PASSWORD} {number}" for number in range(6)]
    replies = at_once([lambda each=each: accept(person, password=each, code=code) for each in passwords])
    assert sorted(reply.status_code for reply in replies) == [200] + [404] * 5
    assert [person.try_password(each).ok for each in passwords] == [reply.ok for reply in replies]


def test_an_expired_invitation_says_so_and_can_be_sent_again(server):
    person = Person(server, expiresIn=1)
    wait_until(lambda: opened(person).status_code == 410)
    assert problem(accept(person, code="123456"))[1] == "invitationExpired"
    fresh = server.admin.post(f"users/{person.id}/invitation")["inviteUrl"]
    assert problem(opened(person)) == GONE
    person.follow(fresh).enrol()
    assert problem(server.admin.request("POST", f"users/{person.id}/invitation"))[1] == "notInvited"


@pytest.mark.parametrize(
    ("method", "tail", "body"),
    [("DELETE", "/invitation", None), ("PATCH", "", {"status": "disabled"}), ("DELETE", "", None)],
)
def test_revoking_disabling_and_deleting_end_an_invitation(server, method, tail, body):
    person = Person(server)
    person.open_invitation()
    assert server.admin.request(method, f"users/{person.id}{tail}", body).ok
    assert problem(accept(person, code=person.code())) == GONE


def test_enabling_someone_who_never_enrolled_leaves_them_invited(server):
    user = f"users/{Person(server).id}"
    server.admin.patch(user, {"status": "disabled"})
    assert server.admin.patch(user, {"status": "active"})["status"] == "invited"


def test_invitations_and_their_use_are_on_record(server):
    inviter = signed_in(server, role="admin")
    invited = inviter.api.post("users/invite", {"email": "recorded@example.com"})
    Person(server, "recorded@example.com", invited["inviteUrl"]).enrol()
    records = server.admin.items("audit-logs", tenant=invited["user"]["tenantId"])
    assert [(record["action"], record["operation"], record["userEmail"]) for record in records] == [
        ("AcceptInvitation", "auth", "recorded@example.com"),
        ("OpenInvitation", "auth", "recorded@example.com"),
        ("InviteUser", "admin", inviter.email),
    ]
