"""Limits on the console's file routes, and the mail that warns of a quota."""

import ssl
import time

import pytest

from harness import error_code, wait_until
from harness.interposer import Interposer
from harness.mail import Smtp
from harness.people import problem, signed_in
from harness.policies import recounted, set_limits, stored

MIB = 1 << 20


@pytest.fixture(scope="module")
def inbox():
    with Smtp() as inbox:
        yield inbox


@pytest.fixture(scope="module")
def server(start_shared, inbox):
    return start_shared(**inbox.settings)


def test_owner_and_administrator_are_mailed_once_at_80_and_once_at_100_percent(server, inbox):
    administrator, owner = signed_in(server, role="admin"), signed_in(server)
    app = server.tenant(tenant_id=owner.tenant_id)
    server.admin.patch(f"tenants/{app.tenant_id}", {"name": "<Acme>", "quotaBytes": 1000})

    def warnings(person):
        return [mail for mail in inbox.to(person.email) if "<Acme> has reached" in mail.subject]

    app.put("a", bytes(799))
    app.put("b", bytes(1))
    [mail] = wait_until(lambda: warnings(owner))
    assert "800 bytes of 1000 bytes" in mail.text
    assert "&lt;Acme&gt; stores" in mail.html
    server.restart()
    app.client().put_object(Bucket="data", Key="c", Body=bytes(200))
    for person in [owner, administrator]:
        wait_until(lambda person=person: len(warnings(person)) >= 2)
        assert [mail.subject.split()[3] for mail in warnings(person)] == ["80%", "100%"]


def test_console_upload_is_held_to_the_quota_whatever_its_length(server):
    person = signed_in(server)
    folder = person.folder()
    set_limits(person, quotaBytes=34 * MIB)

    def upload_of_unknown_length(mebibytes):
        body = (bytes(MIB) for _ in range(mebibytes))
        return person.api.request("POST", f"{folder.path}/files", params={"key": "streamed"}, data=body)

    refusal = upload_of_unknown_length(35)
    assert problem(refusal)[0] == 403
    assert f"quota is {34 * MIB} bytes" in refusal.json()["detail"]
    assert stored(person) == (0, 0)
    assert upload_of_unknown_length(34).status_code == 201
    assert person.api.request("POST", f"{folder.path}/files?key=more", data=b"x").status_code == 403
    assert stored(person) == (34 * MIB, 1)
    person.api.delete(f"{folder.path}/files/streamed")
    assert stored(person) == (0, 0)


def test_console_requests_wait_their_turn_and_its_downloads_are_shaped(server):
    person = signed_in(server)
    folder = person.folder()
    folder.upload("a", bytes(20_000))
    for limits, work in [
        ({"requestsPerSecond": 2}, lambda: all(folder.keys() == ["a"] for _ in range(4))),
        (
            {"requestsPerSecond": None, "bytesPerSecond": 10_000},
            lambda: folder.download("a").content == bytes(20_000),
        ),
    ]:
        set_limits(person, **limits)
        started = time.monotonic()
        assert work()
        # Two seconds' worth, of which one may pass at once. A slow machine only makes it longer.
        assert time.monotonic() - started >= 0.95


def test_quota_counts_each_users_part_of_a_shared_bucket_but_not_their_own_storage(
    start, ceph, authority, tmp_path
):
    server = start(allowed_private_ranges=["127.0.0.0/8"], backend_ca_file=authority.ca_file)
    person = signed_in(server)
    ada, stranger = server.tenant(tenant_id=person.tenant_id), server.tenant()
    server.cli(
        "bucket", "create", "home", "--everyone", "--connection", "managed", "--prefix", "home/${user_id}"
    )
    for tenant in [ada, stranger]:
        tenant.s3.put_object(Bucket="home", Key="a", Body=bytes(60))
    set_limits(ada, quotaBytes=100)
    assert error_code(ada.s3.put_object, Bucket="home", Key="b", Body=bytes(41)) == "QuotaExceeded"

    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(*authority.issue(tmp_path))
    with Interposer(ceph.another(), tls) as own:
        bucket = {"name": "own", "connection": own.backend.connection | {"endpoint": own.url}}
        person.folder(person.api.post("/api/me/buckets", bucket)).upload("a", bytes(500))
        assert recounted(ada) == (60, 1)
    usage = person.api.get("/api/me/usage")
    assert (usage["stored"]["bytes"], {row["userId"] for row in usage["days"]}) == (60, {person.id})
