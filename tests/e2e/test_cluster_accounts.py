"""What works once, or only so often, stays so when the uses are spread over nodes."""

from functools import partial

import pytest

from harness import wait_until
from harness.mail import Smtp
from harness.people import PASSWORD, Person, at_once, signed_in
from harness.postgres import Database

ATTEMPTS = 4


@pytest.fixture(scope="module")
def inbox():
    with Smtp() as inbox:
        yield inbox


@pytest.fixture(scope="module")
def database(postgres, seaweedfs):
    return Database(postgres, seaweedfs)


@pytest.fixture(scope="module")
def nodes(start_shared, database, inbox):
    settings = database.settings | inbox.settings | {"sign_in_attempts_per_account": ATTEMPTS}
    return [start_shared(**settings) for _ in range(2)]


def post(node, path, body=None, **options):
    return node.api().request("POST", path, body, **options)


def accepted(replies):
    assert all(reply.status_code < 500 for reply in replies), [reply.text for reply in replies]
    return [reply for reply in replies if reply.ok]


def test_invitation_is_accepted_once(nodes):
    person = Person(nodes[0])
    person.open_invitation()
    answers = [{"password": PASSWORD, "code": person.code()} for _ in nodes]
    calls = [partial(post, node, f"{person.invitation}/accept", answers.pop()) for node in nodes]
    assert len(accepted(at_once(calls))) == 1


def test_code_is_accepted_once_and_a_challenge_on_any_node(nodes):
    person = Person(nodes[0]).enrol()
    code = person.code()
    answers = [{"challenge": person.challenge(), "code": code} for _ in range(2)]
    calls = [partial(post, node, "/api/auth/totp/verify", answers.pop()) for node in nodes]
    assert len(accepted(at_once(calls))) == 1
    answer = {"challenge": person.challenge(), "code": person.recovery_codes[0]}
    assert post(nodes[1], "/api/auth/totp/verify", answer).ok


def test_refresh_token_reused_on_another_node_ends_the_login_on_both(nodes):
    person = signed_in(nodes[0])
    headers = {"X-Postern-CSRF": "1", "Cookie": f"postern_refresh={person.cookie}"}
    token = post(nodes[1], "/api/auth/refresh", headers=headers).json()["accessToken"]
    nodes[0].api(token).get("/api/auth/me")
    assert post(nodes[0], "/api/auth/refresh", headers=headers).status_code == 401
    assert [node.api(token).request("GET", "/api/auth/me").status_code for node in nodes] == [401, 401]


def test_sign_in_limit_counts_the_attempts_on_all_nodes(nodes):
    guess = {"email": Person(nodes[0]).enrol().email, "password": "not the password"}
    replies = at_once([partial(post, node, "/api/auth/login", guess) for node in nodes * ATTEMPTS])
    assert sorted(reply.status_code for reply in replies) == [401] * ATTEMPTS + [429] * ATTEMPTS


def test_each_mail_is_sent_once(nodes, inbox, database):
    people = at_once([partial(Person, node) for node in nodes * 3])
    for person in people:
        inbox.wait_for(person.email)
    wait_until(lambda: not database.sql("SELECT 1 FROM records WHERE kind = 'lease' AND id = 'mail'"))
    assert [len(inbox.to(person.email)) for person in people] == [1] * len(people)


def test_own_routes_work_under_row_level_security_and_stop_with_it(nodes, database):
    person = signed_in(nodes[0])
    elsewhere = nodes[1].api(person.access_token)
    folder = person.folder()
    folder.upload("note", b"text")
    key = elsewhere.post("/api/me/keys")
    assert "PutObject" in [record["action"] for record in elsewhere.items("/api/me/activity")]

    # The code's own filter still matches these rows; only the database's policy hides them.
    database.sql(f"UPDATE audit_records SET tenant_id = gen_random_uuid() WHERE user_id = '{person.id}'")
    assert elsewhere.items("/api/me/activity") == []
    database.sql(f"UPDATE records SET tenant_id = gen_random_uuid() WHERE id = '{key['accessKeyId']}'")
    assert elsewhere.request("PATCH", f"/api/me/keys/{key['accessKeyId']}", {"name": "x"}).status_code == 503


@pytest.mark.parametrize("by", ["administrator", "themselves"])
def test_a_deleted_user_leaves_no_sign_in_addresses(nodes, database, by):
    stored = "SELECT count(*) FROM records WHERE kind = 'sign-in-addresses'"
    before, person = int(database.sql(stored)), signed_in(nodes[0])
    assert int(database.sql(stored)) == before + 1
    if by == "administrator":
        nodes[0].admin.delete(f"users/{person.id}")
    else:
        person.api.delete("/api/me")
    assert int(database.sql(stored)) == before
