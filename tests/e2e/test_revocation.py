"""Revoking an invitation, an identity or a role ends all that came from it, and names prove nothing."""

import json
import uuid

import pytest
import requests

from harness import error_code, wait_until
from harness.exports import Export
from harness.linked import Linked, assume, console_issuer, key_client
from harness.people import Folder, Person, problem, signed_in
from harness.policies import policy, statement
from harness.relay import TlsRelay
from harness.volumes import volumes

MANAGED = str(uuid.UUID(int=0))
APP_TENANT = str(uuid.uuid4())


@pytest.fixture(scope="module")
def server(start_shared, issuer, authority):
    creating = {"audiences": ["app"], "create_users": True}
    server = start_shared(
        oidc_issuers=[
            console_issuer(issuer, link_verified_email=True, create_users=True),
            creating | {"issuer": f"{issuer.url}/team", "tenant": APP_TENANT},
            creating | {"issuer": f"{issuer.url}/readers", "policy": "read-only"},
        ],
        backend_ca_file=authority.ca_file,
        allowed_private_ranges="127.0.0.0/8",
    )
    # So that no other is the last one.
    Linked(server, issuer, role="admin")
    return server


@pytest.fixture
def own(ceph, authority, tmp_path):
    with TlsRelay(ceph.port, authority, tmp_path) as relay:
        yield ceph.another().connection | {"endpoint": relay.url}


def address():
    return f"{uuid.uuid4().hex}@example.com"


def status(api, path="/api/auth/me"):
    return api.request("GET", path).status_code


def arrive(server, issuer, email):
    """The status for a new subject with this verified email."""
    return status(server.api(issuer.token(email=email, email_verified=True)))


def test_an_issuer_activates_only_those_whose_invitation_is_open(server, issuer):
    revoked, expired, invited = (Person(server, role="admin", expiresIn=life) for life in (600, 1, 600))
    reset = signed_in(server)
    server.admin.post(f"users/{reset.id}/reset")
    for person in (revoked, reset):
        server.admin.delete(f"users/{person.id}/invitation")
    wait_until(lambda: status(server.api(), expired.invitation) == 410)
    for person in (revoked, expired, reset):
        assert arrive(server, issuer, person.email) == 401
        shown = server.admin.get(f"users/{person.id}")
        assert (shown["status"], shown["identities"]) == ("invited", [])

    assert arrive(server, issuer, invited.email) == 200
    # It is spent, so revoking it does not pretend to shut them out.
    assert server.admin.request("DELETE", f"users/{invited.id}/invitation").status_code == 404


def test_unlinking_one_identity_of_a_reset_person_does_not_activate_them(server, issuer):
    person = Linked(server, issuer)
    server.cli("user", "link", person.email, f"{issuer.url}/team", "second")
    server.admin.post(f"users/{person.id}/reset")
    server.cli("user", "unlink", person.email, f"{issuer.url}/team")
    assert status(person.app) == 401


def test_unlinking_ends_for_good_all_that_was_made_through_the_identity(server, issuer):
    person = Linked(server, issuer)
    folder = person.folder()
    folder.upload("in/file", b"text")
    doors = [folder, Folder(person.app, {"id": folder.id, "name": folder.name})]
    links = [door.link(key="in/file")["downloadUrl"] for door in doors]
    clients = [*(key_client(door.api, server) for door in doors), person.web_identity()]
    exports = [Export(door, (folder.id, "in"), (folder.id, "out")) for door in doors]
    issued = key_client(server.admin, server, f"users/{person.id}/keys")
    assert all(s3.list_buckets() for s3 in clients)
    assert all(requests.get(link).ok for link in links)

    person.change(identities=[])
    assert status(person.app) == 401
    for _ in ("unlinked", "linked again"):
        assert (status(person.api), person.browser.refresh().status_code) == (401, 401)
        assert [requests.get(link).status_code for link in links] == [403, 403]
        assert {error_code(s3.list_buckets) for s3 in clients} == {"InvalidAccessKeyId"}
        for export in exports:
            export.api, export.root = server.admin, f"users/{person.id}"
            export.path = f"{export.root}/exports/{export.created['id']}"
            export.run("failed")
        person.link()
    assert [item["Key"] for item in issued.list_objects_v2(Bucket=folder.name)["Contents"]] == ["in/file"]
    assert status(person.sign_in()) == status(person.app) == 200
    assert person.web_identity().list_buckets()
    exports[0].edit(name="suspicious", compression="gzip", paused=False)
    exports[0].run("failed")
    exports[0].edit(destination={"bucketId": folder.id, "prefix": "elsewhere"})
    exports[0].run()


def test_an_unlinked_subject_does_not_come_back_as_a_new_user(server, issuer):
    app = server.api(issuer.token("/team"))
    user = f"users/{app.get('/api/auth/me')['id']}"
    server.admin.patch(user, {"identities": []})
    assert status(app) == 401
    server.admin.delete(user)
    assert status(app) == 200


@pytest.mark.parametrize("narrowing", [{"policy": "read-only"}, {}], ids=str)
def test_a_user_cannot_undo_an_unlinking_by_leaving(start, issuer, narrowing):
    server = start(oidc_issuers=[console_issuer(issuer, create_users=True)])
    person, app = signed_in(server), server.api(issuer.token(sub="former"))
    for identities in ([{"issuer": issuer.url, "subject": "former"}], []):
        server.admin.patch(f"users/{person.id}", narrowing | {"identities": identities})
    assert problem(person.api.request("DELETE", "/api/me"))[:2] == (403, "forbidden")
    assert status(app) == 401


def test_a_password_login_and_its_keys_outlast_an_identity(server, issuer):
    person = signed_in(server)
    assert arrive(server, issuer, person.email) == 200
    s3 = key_client(person.api, server)
    server.cli("user", "unlink", person.email, issuer.url)
    assert status(person.api) == 200
    assert s3.list_buckets()


@pytest.mark.parametrize("loss", [{"role": "user"}, {"status": "disabled"}, "deleted"], ids=str)
def test_an_administrators_invitations_and_links_end_with_the_role(server, issuer, loss):
    boss, app = Linked(server, issuer, role="admin"), server.tenant()
    invited = boss.api.post("users/invite", {"email": address(), "role": "admin"})
    reset = boss.api.post(f"users/{Person(server).id}/reset")
    s3 = key_client(boss.api, server, f"users/{app.user_id}/keys")
    boss.api.post(
        f"users/{app.user_id}/buckets", {"name": "given", "connectionId": MANAGED, "prefix": boss.id[:8]}
    )
    app.put("in/file")
    export = Export(app, (app.bucket_id, "in"), (app.bucket_id, "out"))
    link = boss.api.get(f"users/{app.user_id}/runs/{export.run()['id']}/download")["downloadUrl"]
    assert requests.get(link).ok
    wait_until(lambda: any(f"by {boss.id}" in (record["detail"] or "") for record in app.audit()))

    if loss == "deleted":
        server.admin.delete(f"users/{boss.id}")
    else:
        boss.change(**loss)
        boss.change(role="admin", status="active")
    for made in (invited, reset):
        assert status(server.api(), f"/api/invitations/{made['inviteUrl'].rsplit('/', 1)[1]}") == 404
        assert arrive(server, issuer, made["user"]["email"]) == 401
        assert server.admin.get(f"users/{made['user']['id']}")["invitation"] is None
    assert requests.get(link).status_code == 403
    assert s3.put_object(Bucket="given", Key="still")


def test_an_administrator_who_resets_themselves_can_accept_until_their_identity_is_unlinked(server, issuer):
    boss = Linked(server, issuer, role="admin")
    assert boss.follow(boss.api.post(f"users/{boss.id}/reset")["inviteUrl"]).open_invitation()
    boss.change(identities=[])
    assert status(server.api(), boss.invitation) == 404


def test_demotion_takes_the_storage_that_only_the_role_allowed(server, issuer, own, ceph):
    boss = Linked(server, issuer, role="admin")
    operators = {"connectionId": MANAGED, "prefix": "operators"}
    for name, place in {
        "everything": {"connectionId": MANAGED, "shared": True},
        "operators": operators,
        "plain-http": {"connection": ceph.another().connection},
        "anyones": {"connection": own},
        "managed": {"managed": True},
    }.items():
        boss.api.post("/api/me/buckets", {"name": name} | place)
    boss.api.post(f"users/{boss.id}/buckets", operators | {"name": "roundabout"})
    server.admin.post(f"users/{boss.id}/buckets", operators | {"name": "given"})
    s3 = key_client(boss.api, server)
    s3.put_object(Bucket="everything", Key="file")

    boss.change(role="user")
    assert [bucket["Name"] for bucket in s3.list_buckets()["Buckets"]] == ["anyones", "given", "managed"]
    assert [each["selfService"] for each in boss.api.items("/api/me/connections")] == [True]
    assert s3.put_object(Bucket="anyones", Key="still")
    assert "removed bucket everything" in server.admin.items("audit-logs", action="UpdateUser")[0]["detail"]
    s3.create_bucket(Bucket="everything")
    assert s3.list_objects_v2(Bucket="everything")["KeyCount"] == 0


@pytest.mark.parametrize(("colleagues", "left"), [(0, ["plain"]), (1, ["everything", "operators", "plain"])])
def test_demotion_takes_a_tenants_buckets_if_nobody_else_has_them(server, issuer, colleagues, left):
    boss = Linked(server, issuer, role="admin")
    for name, place in {
        "everything": {"connectionId": MANAGED, "shared": True},
        "operators": {"connectionId": MANAGED, "prefix": f"of-{boss.id}"},
        "plain": {"managed": True},
    }.items():
        boss.api.post(f"tenants/{boss.tenant_id}/buckets", {"name": name} | place)
    for _ in range(colleagues):
        Person(server, tenantId=boss.tenant_id)
    boss.change(role="user")
    assert sorted(bucket["name"] for bucket in boss.api.items("/api/me/buckets")) == left


def test_demotion_takes_the_way_into_a_colleagues_volume(server, issuer):
    colleague = server.tenant("payroll")
    colleague.put("secret")
    boss = Linked(server, issuer, role="admin", tenantId=colleague.tenant_id)
    boss.api.post(f"users/{boss.id}/buckets", {"name": "payroll", "managed": True})
    s3, secret = key_client(boss.api, server), {"Bucket": "payroll", "Key": "secret"}
    assert s3.get_object(**secret)

    boss.change(role="user")
    assert error_code(s3.get_object, **secret) == "NoSuchBucket"
    s3.create_bucket(Bucket="payroll")
    assert error_code(s3.get_object, **secret) == "NoSuchKey"
    assert colleague.s3.get_object(**secret)


@pytest.mark.parametrize("bucket", ["kept", "removed", "made again"])
def test_demotion_gives_back_a_volume_that_they_transferred_to_themselves(server, issuer, bucket):
    former, boss = server.tenant(), Linked(server, issuer, role="admin")
    former.put("secret")
    server.admin.delete(f"users/{former.user_id}/buckets/{former.bucket_id}")
    [volume] = volumes(server, former.tenant_id)
    [shown_by] = boss.api.post(f"volumes/{volume['id']}/transfer", {"userId": boss.id})["bucketIds"]
    s3, secret = key_client(boss.api, server), {"Bucket": "data", "Key": "secret"}
    assert s3.get_object(**secret)
    if bucket != "kept":
        boss.api.delete(f"/api/me/buckets/{shown_by}")
    if bucket == "made again":
        s3.create_bucket(Bucket="data")

    boss.change(role="user")
    assert volumes(server, former.tenant_id) == [volume | {"ownerId": None, "ownerName": None}]
    assert error_code(s3.get_object, **secret) == "NoSuchBucket"
    s3.create_bucket(Bucket="data")
    assert error_code(s3.get_object, **secret) == "NoSuchKey"
    server.admin.post(f"volumes/{volume['id']}/transfer", {"userId": former.user_id})
    assert former.keys() == ["secret"]


def test_a_demoted_administrators_connection_reaches_public_addresses_only(start, issuer, authority, own):
    server = start(oidc_issuers=[console_issuer(issuer)], backend_ca_file=authority.ca_file)
    _, boss = (Linked(server, issuer, role="admin") for _ in range(2))
    folder = boss.folder(boss.api.post("/api/me/buckets", {"name": "private", "connection": own}))
    folder.upload("file")
    boss.change(role="user")
    assert not folder.download("file").ok


def test_credentials_from_lost_trust_do_not_return_with_new_trust(server):
    account = server.tenant()
    user = server.tenant(tenant_id=account.tenant_id)
    server.cli("user", "trust", account.user_id)
    s3 = assume(account, user.user_id)
    assert s3.list_buckets()
    for command in ("distrust", "trust"):
        server.cli("user", command, account.user_id)
        assert error_code(s3.list_buckets) == "AccessDenied"
    assert assume(account, user.user_id).list_buckets()


def test_a_narrowed_user_cannot_shed_the_policy_with_the_account(server, issuer):
    app = server.api(issuer.token("/team"))
    user = app.get("/api/auth/me")
    bucket = server.admin.post(f"tenants/{APP_TENANT}/buckets", {"name": "team", "managed": True})
    server.admin.patch(f"users/{user['id']}", {"policy": "read-only"})
    assert problem(app.request("DELETE", "/api/me"))[:2] == (403, "forbidden")
    assert app.request("POST", f"/api/me/buckets/{bucket['id']}/files?key=a", data=b"a").status_code == 403

    # Here the issuer gives the next account the same policy.
    app = server.api(issuer.token("/readers"))
    app.delete("/api/me")
    assert app.request("POST", "/api/me/managed-bucket").status_code == 403


def test_a_narrowed_user_cannot_rename_objects_or_list_what_is_denied(server, issuer, own):
    person = Linked(server, issuer)
    made = person.api.post("/api/me/buckets", {"name": "books", "connection": own, "prefix": "books"})
    denials = statement("Deny", "s3:*", "books/secret/*"), statement("Deny", "s3:ListAllMyBuckets")
    person.change(policy=policy(statement("Allow", "s3:*"), *denials))
    other = {"name": "other", "connectionId": made["location"]["connectionId"]}
    for prefix, expected in [("", 403), ("books/secret", 403), ("films", 201)]:
        assert (
            person.api.request("POST", "/api/me/buckets", other | {"prefix": prefix}).status_code == expected
        )
    assert status(person.api, "/api/me/buckets") == 403
    assert "s3:ListAllMyBuckets is denied" in person.audit(action="ListMyBuckets")[0]["detail"]


def test_commands_find_nobody_by_a_name_that_they_chose(server, issuer, own):
    person, name = Linked(server, issuer, name="Grace H"), address()
    assert person.id in server.cli("user", "show", "grace h").stdout
    person.api.patch("/api/me", {"name": name})
    person.api.post("/api/me/connections", own | {"name": "production"})
    server.api(issuer.token(name="Acme")).get("/api/auth/me")
    for command in [
        ("user", "set-role", name, "admin"),
        ("audit", "list", "--user", name),
        ("user", "set-role", "Acme", "admin"),
        ("user", "create", "app", "--tenant", "Acme"),
        ("connection", "test", "production"),
    ]:
        assert "there is no " in server.cli(*command, check=False).stderr, command

    # Nor can they get in the way of whoever has the name by right.
    account = server.admin.post("service-accounts", {"name": name})
    assert account["id"] in server.cli("user", "show", name).stdout


def test_commands_find_no_tenant_that_a_release_named_after_a_stranger(start, database, issuer):
    server = start(**database.settings, oidc_issuers=[console_issuer(issuer, create_users=True)])
    stranger, invited = server.api(issuer.token(name="finance")), Person(server, name="bob")
    tenant = stranger.get("/api/auth/me")["tenantId"]
    stranger.patch("/api/me", {"name": "someone else"})
    server.admin.patch(f"tenants/{tenant}", {"name": "finance"})
    server.stop()
    # As release 0.1.0 stored them.
    database.sql(
        "UPDATE records SET content = content::jsonb - 'nameIsAssigned' WHERE kind IN ('tenant', 'user')"
    )
    server.start()

    assert f"give its id: {tenant}" in server.cli("tenant", "show", "finance", check=False).stderr
    assert f"give its email or id: {invited.id}" in server.cli("user", "show", "bob", check=False).stderr
    assert invited.tenant_id in server.cli("tenant", "show", invited.email).stdout
    server.admin.patch(f"tenants/{tenant}", {"name": "finance"})
    assert tenant in server.cli("tenant", "show", "finance").stdout


def test_an_administrator_changes_an_email(server, issuer):
    person, invited, email = signed_in(server), Person(server), address()
    old = person.email
    shown = json.loads(server.cli("user", "set-email", old, f" {email.upper()} ", "--json").stdout)
    assert (shown["email"], shown["tenantName"]) == (email, email)
    detail = server.admin.items("audit-logs", action="UpdateUser")[0]["detail"]
    assert old in detail
    assert email in detail
    assert person.try_password().status_code == 401
    person.email = email
    assert status(person.sign_in()) == 200

    for user, given, expected in [
        (invited.id, email, (409, "emailTaken", "email")),
        (invited.id, "nobody", (400, "invalidField", "email")),
        (server.tenant().user_id, address(), (400, "invalidField", "email")),
    ]:
        assert problem(server.admin.request("PATCH", f"users/{user}", {"email": given})) == expected
    server.admin.patch(f"tenants/{invited.tenant_id}", {"name": "Research"})
    assert server.admin.patch(f"users/{invited.id}", {"email": invited.email})["invitation"]
    assert server.admin.patch(f"users/{invited.id}", {"email": old})["tenantName"] == "Research"
    assert status(server.api(), invited.invitation) == 404
