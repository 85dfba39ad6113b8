"""Download links."""

import io
import zipfile

import pytest
import requests

from harness import wait_until
from harness.people import problem, signed_in


@pytest.fixture(scope="module")
def server(start_shared):
    return start_shared()


@pytest.fixture
def person(server):
    return signed_in(server)


@pytest.fixture
def folder(person):
    folder = person.folder()
    folder.upload("reports/q1 é.pdf", b"quarterly")
    return folder


@pytest.fixture
def link(folder):
    return folder.link(key="reports/q1 é.pdf")


def follow(link, **options):
    return requests.get(link["downloadUrl"], timeout=120, **options)


def test_a_link_needs_no_sign_in_and_is_recorded_when_made_and_used(server, person, link):
    assert link["expiresIn"] == 1800
    assert link["downloadUrl"].startswith(f"{server.s3_url}/")
    reply = follow(link, headers={"User-Agent": "a stranger"})
    assert reply.content == b"quarterly"
    assert reply.headers["Content-Disposition"].startswith("attachment;")
    assert server.api().request("GET", link["path"], headers={"Range": "bytes=0-3"}).content == b"quar"

    [made] = person.audit(action="CreateLink")
    assert (made["bucket"], made["key"]) == ("files", "reports/q1 é.pdf")
    used = person.audit(action="GetObject")[-1]
    assert (used["detail"], used["userAgent"], used["bytesOut"]) == ("link", "a stranger", 9)
    assert link["path"].split("/")[3] not in server.log + str(person.audit())


def test_making_a_link_costs_one_head_and_a_zip_link_nothing(server, person, tenant):
    keys = {"accessKeyId": tenant.access_key_id, "secretAccessKey": tenant.secret_access_key}
    behind = {"name": "far", "connection": {"endpoint": tenant.server.s3_url, "bucket": "data"} | keys}
    folder = person.folder(server.admin.post(f"users/{person.id}/buckets", behind))
    tenant.put("file")
    folder.link(key="file")
    folder.link(keys=["file", "folder/"])
    assert [record["action"] for record in tenant.audit()] == ["HeadObject", "PutObject"]
    assert problem(person.api.request("POST", f"{folder.path}/links", {"key": "missing"}))[0] == 404


def test_a_link_expires_and_the_refusal_is_recorded(person, folder):
    link = folder.link(key="reports/q1 é.pdf", expiresIn=1)
    wait_until(lambda: not follow(link).ok)
    assert problem(follow(link))[:2] == (403, "linkExpired")
    assert person.audit(outcome="denied")[0]["key"] == "reports/q1 é.pdf"


def test_an_altered_link_is_no_link(server, link):
    token = link["path"].split("/")[3]
    other_user = signed_in(server).id.replace("-", "") + token[32:]
    flipped = token[:60] + ("A" if token[60] != "A" else "B") + token[61:]
    for altered in (other_user, flipped, token[:-8]):
        reply = follow({"downloadUrl": link["downloadUrl"].replace(token, altered)})
        assert problem(reply)[:2] == (404, "linkNotFound")


def test_only_the_logout_of_its_own_login_ends_a_link(server, person, link):
    maker = person.api
    person.sign_in().post("/api/auth/logout")
    server.restart()
    assert follow(link).ok
    maker.post("/api/auth/logout")
    assert problem(follow(link))[1] == "linkEnded"


def test_a_link_has_its_makers_rights_as_they_are_when_it_is_used(server, person, folder, link):
    only_writing = {"Effect": "Allow", "Action": "s3:PutObject", "Resource": "*"}
    server.admin.patch(
        f"users/{person.id}", {"policy": {"Version": "2012-10-17", "Statement": [only_writing]}}
    )
    assert problem(follow(link))[:2] == (403, "AccessDenied")
    server.admin.patch(f"users/{person.id}", {"policy": None})
    assert follow(link).ok
    person.api.delete(folder.path)
    assert person.folder().keys() == ["reports/"]
    assert problem(follow(link))[1] == "linkEnded"


def test_a_link_downloads_a_zip_however_long_the_selection(folder):
    names = [f"{number}-{'n' * 200}" for number in range(12)]
    for name in names:
        folder.upload(f"long/{name}")

    def entries(link):
        assert len(link["downloadUrl"]) < 2000
        return zipfile.ZipFile(io.BytesIO(follow(link).content)).namelist()

    assert entries(folder.link(keys=["reports/"])) == ["reports/q1 é.pdf"]
    links = [folder.link(keys=[f"long/{name}" for name in names]) for _ in range(33)]
    assert entries(links[1]) == entries(links[-1]) == sorted(names)
    assert problem(follow(links[0]))[1] == "linkEnded"


def test_the_s3_listener_serves_no_other_part_of_the_api(server):
    headers = {"Authorization": f"Bearer {server.admin_token}"}
    for path in ("/_postern/links/%2E%2E%2Fadmin/users", "/_postern/links/a", "/api/admin/users"):
        assert requests.get(server.s3_url + path, headers=headers, timeout=120).status_code in (400, 403, 404)
