"""From an empty data folder to a deleted account, on real backends."""

import requests

from harness import client_environment, run
from harness.backends import ACCESS_KEY_ID, SECRET_ACCESS_KEY
from harness.mail import Smtp, invite_url
from harness.people import Person, problem
from harness.relay import TlsRelay


def test_an_invited_person_stores_shares_and_leaves(start, ceph, seaweedfs, authority, tmp_path, monkeypatch):
    replies, send = [], requests.Session.send

    def send_and_note(*arguments, **options):
        reply = send(*arguments, **options)
        replies.append(f"{reply.headers} {reply.text}")
        return reply

    monkeypatch.setattr(requests.Session, "send", send_and_note)
    managed, own = seaweedfs.another(), ceph.another()
    with Smtp() as smtp, TlsRelay(ceph.port, authority, tmp_path) as relay:
        trust = {"backend_ca_file": authority.ca_file, "allowed_private_ranges": "127.0.0.1"}
        server = start(
            admin_email="root@example.com", log_level="debug", **managed.settings | smtp.settings | trust
        )

        def arrive(email):
            return Person(server, email, invite_url(smtp.wait_for(email).text)).enrol()

        admin = arrive("root@example.com").sign_in()
        admin.post("users/invite", {"email": "ada@example.com"})
        ada = arrive("ada@example.com")
        api = ada.sign_in()

        files = ada.folder()
        connection = own.connection | {"endpoint": relay.url}
        assert api.post("/api/me/connections/test", {"connection": connection})["ok"]
        archive = ada.folder(
            api.post("/api/me/buckets", {"name": "archive", "prefix": "ada", "connection": connection})
        )
        key = api.post("/api/me/keys", {"name": "laptop"})

        def aws(*words, **options):
            keys = {"AWS_ACCESS_KEY_ID": key["accessKeyId"], "AWS_SECRET_ACCESS_KEY": key["secretAccessKey"]}
            command = ["/usr/bin/aws", "--endpoint-url", key["endpoint"], "s3", *words]
            done = run(*command, env=client_environment(**keys), **options)
            replies.append(done.stdout + done.stderr)
            return done

        aws("cp", "-", "s3://files/notes.txt", input="hello")
        aws("cp", "s3://files/notes.txt", "s3://archive/2030/notes.txt")
        assert (files.keys(), archive.keys()) == (["notes.txt"], ["2030/"])
        link = archive.link(key="2030/notes.txt")["downloadUrl"]
        assert requests.get(link, timeout=120).text == "hello"
        assert api.items("/api/me/keys")[0]["lastUsedAt"]
        assert len(admin.items("connections")) == 2
        assert api.items("/api/me/activity")

        admin.delete(f"users/{ada.id}")

        assert problem(api.request("GET", "/api/auth/me"))[0] == 401
        assert problem(requests.get(link, timeout=120))[0] == 403
        assert "InvalidAccessKeyId" in aws("ls", check=False).stderr
        assert (len(admin.items("connections")), admin.items("keys"), admin.items("buckets")) == (1, [], [])
        assert (managed.keys(), own.keys()) == ([f"{ada.tenant_id}/files/notes.txt"], ["ada/2030/notes.txt"])
        actions = {record["action"] for record in admin.items("audit-logs", user=ada.id)}
        assert {
            "AcceptInvitation",
            "VerifyTotp",
            "CreateMyKey",
            "PutObject",
            "CreateLink",
            "GetObject",
        } <= actions
        assert admin.request("GET", "audit-logs/export").ok
        assert admin.get("audit-logs/verify")["intact"]

    server.stop()
    stored = [path.read_bytes().decode("latin-1") for path in server.folder.rglob("*") if path.is_file()]
    seen = "".join(replies + stored + [mail.text for mail in smtp.mails])
    assert "ada@example.com" in seen
    assert SECRET_ACCESS_KEY not in seen
    assert ACCESS_KEY_ID not in seen
    assert seen.count(key["secretAccessKey"]) == 1
