"""People who are invited, enrol and sign in, and what the API's refusals look like."""

import threading
import time
import uuid
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import quote

import pyotp

PASSWORD = "plover anvil quietly 93 marzipan"
STEP = 30


class Person:
    """Invited on creation, unless `invite_url` says that they already are. `fields` go in the invitation."""

    def __init__(self, server, email=None, invite_url=None, **fields):
        self.server = server
        self.email = email or f"person-{uuid.uuid4().hex[:12]}@example.com"
        self.password = PASSWORD
        if not invite_url:
            invited = server.admin.post("users/invite", {"email": self.email} | fields)
            self.id, self.tenant_id = invited["user"]["id"], invited["user"]["tenantId"]
            invite_url = invited["inviteUrl"]
        self.follow(invite_url)

    def follow(self, invite_url):
        self.token = invite_url.rsplit("/", 1)[1]
        self.invitation = f"/api/invitations/{self.token}"
        self.spent_steps, self.recovery_codes = set(), []
        return self

    def open_invitation(self):
        opened = self.server.api().get(self.invitation)
        self.totp = pyotp.TOTP(opened["totpSecret"])
        return opened

    def enrol(self):
        self.open_invitation()
        answer = {"password": self.password, "code": self.code()}
        self.recovery_codes = self.server.api().post(f"{self.invitation}/accept", answer)["recoveryCodes"]
        return self

    def code(self):
        """An unspent code that stays good if the step turns meanwhile; failing that, a recovery code."""
        now = int(time.time()) // STEP
        for step in (now, now + 1):
            if step not in self.spent_steps:
                self.spent_steps.add(step)
                return self.totp.at(step * STEP)
        return self.recovery_codes.pop()

    def wrong_code(self):
        near = {self.totp.at(time.time() + steps * STEP) for steps in range(-2, 4)}
        return next(code for code in (str(digit) * 6 for digit in range(10)) if code not in near)

    def try_password(self, password=None, address=None):
        """`address` needs a server that trusts 127.0.0.1 as its proxy."""
        given = {"email": self.email, "password": password or self.password}
        return self.server.api().request(
            "POST", "/api/auth/login", given, headers={"X-Forwarded-For": address}
        )

    def challenge(self):
        return self.try_password().json()["challenge"]

    def try_code(self, code, challenge=None):
        answer = {"challenge": challenge or self.challenge(), "code": code}
        return self.server.api().request("POST", "/api/auth/totp/verify", answer)

    def sign_in(self):
        """Starts another login, and returns its `Api`, which also becomes `self.api`."""
        reply = self.try_code(self.code())
        assert reply.ok, reply.text
        self.access_token, self.cookie = reply.json()["accessToken"], reply.cookies["postern_refresh"]
        self.id, self.tenant_id = reply.json()["user"]["id"], reply.json()["user"]["tenantId"]
        self.api = self.server.api(self.access_token)
        return self.api

    def folder(self, bucket=None):
        """The file routes of a bucket; without one, of the person's managed bucket."""
        return Folder(self.api, bucket or self.api.post("/api/me/managed-bucket"))

    def audit(self, **query):
        return self.server.admin.items("audit-logs", user=self.id, limit=1000, **query)


class Folder:
    def __init__(self, api, bucket):
        self.api, self.id, self.name = api, bucket["id"], bucket["name"]
        self.path = f"/api/me/buckets/{self.id}"

    def upload(self, key, data=b"", **options):
        reply = self.api.request("POST", f"{self.path}/files", params={"key": key}, data=data, **options)
        assert reply.status_code == 201, reply.text
        return reply.json()

    def download(self, key, method="GET", **options):
        return self.api.request(method, f"{self.path}/files/{quote(key)}", **options)

    def list(self, **query):
        return self.api.get(f"{self.path}/files", **query)

    def keys(self, **query):
        return [item["key"] for item in self.api.items(f"{self.path}/files", pageSize=1000, **query)]

    def link(self, **fields):
        return self.api.post(f"{self.path}/links", fields)


def signed_in(server, **fields):
    person = Person(server, **fields).enrol()
    person.sign_in()
    return person


def problem(reply):
    """The status, code and field of a problem document."""
    assert reply.headers.get("Content-Type") == "application/problem+json", (reply.status_code, reply.text)
    body = reply.json()
    assert body["status"] == reply.status_code
    assert body["detail"].startswith(body.get("field", ""))
    return reply.status_code, body["code"], body.get("field")


def at_once(calls):
    """Runs each call in a thread of its own, all from one starting line, and returns their results."""
    line = threading.Barrier(len(calls))

    def run(call):
        line.wait()
        return call()

    with ThreadPoolExecutor(len(calls)) as pool:
        return list(pool.map(run, calls))
