"""Invitation mail through SMTP and Resend, from a durable outbox."""

import ssl

import pytest
from aiosmtpd.smtp import AuthResult

from harness import wait_until
from harness.linked import Linked, console_issuer
from harness.mail import Resend, Smtp, invite_url
from harness.people import Person, signed_in


@pytest.fixture(scope="module")
def resend():
    with Resend() as resend:
        yield resend


@pytest.fixture(scope="module")
def server(start_shared, resend):
    return start_shared(**resend.settings)


def delivery(person):
    return person.server.admin.get(f"users/{person.id}")["invitation"]


def settled(person):
    return wait_until(lambda: (state := delivery(person))["mail"] != "queued" and state, "the outbox")


def test_smtp_mail_has_the_link_and_keeps_names_as_text(start):
    with Smtp() as smtp:
        server = start(**smtp.settings)
        inviter = signed_in(server, role="admin", name='<a href="//x">Eve</a>')
        invited = inviter.api.post("users/invite", {"email": "zoe@example.com", "name": "Zoë <script> & co"})
        mail = smtp.wait_for("zoe@example.com")
    assert invite_url(mail.text) == invite_url(mail.html) == invited["inviteUrl"]
    assert "Zoë <script> & co" in mail.text
    assert "Zoë &lt;script&gt; &amp; co" in mail.html
    assert mail.html.count("<a ") == 1


def test_smtp_signs_in_over_starttls(start, authority, tmp_path):
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(*authority.issue(tmp_path))

    def check(_server, _session, _envelope, _mechanism, given):
        return AuthResult(success=(given.login, given.password) == (b"postern", b"p@ss/word"), handled=False)

    with Smtp(tls_context=tls, require_starttls=True, authenticator=check, auth_required=True) as smtp:
        url = f"smtp://postern:p%40ss%2Fword@localhost:{smtp.port}?tls=required"
        server = start(**smtp.settings | {"smtp_url": url}, env={"SSL_CERT_FILE": authority.ca_file})
        assert settled(Person(server))["mail"] == "sent"


def test_queued_mail_survives_a_kill_and_revoked_mail_is_never_sent(start):
    smtp = Smtp()
    server = start(**smtp.settings)
    revoked, person = Person(server), Person(server)
    server.admin.delete(f"users/{revoked.id}/invitation")
    assert "SMTP" in wait_until(lambda: delivery(person)["mailError"])
    server.kill()
    assert person.token.encode() not in (server.data_dir / "control.redb").read_bytes()

    smtp.refusals = ["451 Try again later"]
    with smtp:
        server.start()
        assert settled(person)["mail"] == "sent"
        smtp.refusals = ["550 No such user"]
        bounced = settled(Person(server))
    assert (bounced["mail"], "550" in bounced["mailError"]) == ("failed", True)
    assert [mail.to for mail in smtp.mails] == [person.email]


def test_resend_is_sent_at_most_two_a_second_and_sending_again_is_a_new_mail(server, resend):
    people = [Person(server) for _ in range(3)]
    for person in people:
        assert invite_url(resend.wait_for(person.email).text).endswith(person.token)
    again = server.admin.post(f"users/{people[0].id}/invitation")["inviteUrl"]
    assert invite_url(resend.wait_for(people[0].email, 2).html) == again
    assert resend.throttled == 0


@pytest.mark.parametrize(
    ("fault", "least_wait"),
    [
        ((429, "rate_limit_exceeded", {"retry-after": "2"}), 2),
        ((409, "concurrent_idempotent_requests", {}), 1),
        ((502, None, {}), 1),
        ((500, "lost", {}), 1),
    ],
)
def test_resends_passing_failures_are_retried_and_deliver_once(server, resend, fault, least_wait):
    resend.faults = [fault]
    person = Person(server)
    assert settled(person)["mail"] == "sent"
    assert len(resend.to(person.email)) == 1
    assert resend.arrivals[-1] - resend.arrivals[-2] >= least_wait


@pytest.mark.parametrize("fault", [(429, "daily_quota_exceeded", {}), (422, "validation_error", {})])
def test_resends_lasting_failures_are_shown_and_not_retried(server, resend, fault):
    resend.faults, asked = [fault], len(resend.arrivals)
    person = Person(server)
    state = settled(person)
    assert (state["mail"], fault[1] in state["mailError"]) == ("failed", True)
    assert len(resend.arrivals) == asked + 1
    assert resend.API_KEY not in server.log
    assert person.token not in server.log
    person.enrol()


def test_a_stop_while_a_mail_is_being_acknowledged_does_not_send_it_twice(start):
    with Smtp() as smtp:
        smtp.seconds_to_acknowledge = 2
        server = start(**smtp.settings)
        user = server.admin.post("users/invite", {"email": "once@example.com"})["user"]
        smtp.wait_for("once@example.com")
        server.restart()
        wait_until(lambda: server.admin.get(f"users/{user['id']}")["invitation"]["mail"] == "sent")
    assert len(smtp.to("once@example.com")) == 1


@pytest.mark.parametrize("query", ["starttls=true", "TLS=required", "tls=off&tls=required", "tls=hunter2"])
def test_an_smtp_parameter_that_would_be_ignored_stops_start_up(start, query):
    smtp = Smtp()
    url = f"smtp://postern:hunter2@127.0.0.1:{smtp.port}?{query}"
    line = start(wait=False).refusal(**smtp.settings | {"smtp_url": url})
    assert ("POSTERN_SMTP_URL" in line, "tls=required" in line, "hunter2" in line) == (True, True, False)


def test_no_password_goes_to_a_server_without_the_required_tls(start):
    logins = []
    with Smtp(authenticator=lambda *given: logins.append(given), auth_require_tls=False) as smtp:
        url = f"smtp://postern:hunter2@127.0.0.1:{smtp.port}?tls=required"
        person = Person(start(**smtp.settings | {"smtp_url": url}))
        assert "STARTTLS" in wait_until(lambda: delivery(person)["mailError"])
    assert (logins, smtp.mails) == ([], [])


def test_what_is_addressed_to_this_machine_passes_no_proxy(start):
    with Resend() as resend, Resend() as proxy, Resend() as webhook:
        person = Person(
            start(
                **resend.settings,
                audit_webhook_url=webhook.settings["resend_url"],
                env={"HTTP_PROXY": proxy.settings["resend_url"], "NO_PROXY": "", "no_proxy": ""},
            )
        )
        wait_until(lambda: proxy.arrivals or (webhook.arrivals and resend.to(person.email)))
        assert proxy.arrivals == []


def test_an_invitation_that_ended_in_the_outbox_is_not_mailed(start, issuer):
    with Smtp() as smtp:
        server = start(**smtp.settings, oidc_issuers=[console_issuer(issuer, link_verified_email=True)])
        _, boss = (Linked(server, issuer, role="admin") for _ in range(2))
        server.cli("pause")
        boss.api.post("users/invite", {"email": "unbacked@example.com"})
        boss.change(role="user")
        arrived, waiting = Person(server), Person(server)
        server.api(issuer.token(email=arrived.email, email_verified=True)).get("/api/auth/me")
        server.cli("resume")
        # Mail goes in the order in which it was queued.
        smtp.wait_for(waiting.email)
    assert smtp.to("unbacked@example.com") == smtp.to(arrived.email) == []
