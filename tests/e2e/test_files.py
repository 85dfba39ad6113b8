"""Browsing, uploading, downloading, deleting and zipping through the API."""

import hashlib
import io
import os
import socket
import zipfile
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import unquote

import pytest
import requests

from harness import run, wait_until
from harness.people import problem, signed_in

MIB = 1 << 20
ODD_NAMES = ["a b+c%20d.txt", 'Zoë "日本" <img>.html', "what?#&=.txt", "line\nbreak"]


@pytest.fixture(scope="module")
def anywhere(fronted):
    """A person on each backend."""
    return signed_in(fronted)


@pytest.fixture(scope="module")
def person(postern):
    return signed_in(postern)


def new_folder(person):
    return person.folder(person.api.post("/api/me/buckets", {"name": os.urandom(6).hex(), "managed": True}))


@pytest.fixture
def folder(person):
    return new_folder(person)


def unzip(reply):
    assert reply.status_code == 200, reply.text
    archive = zipfile.ZipFile(io.BytesIO(reply.content))
    return {name: archive.read(name) for name in archive.namelist()}


def test_a_folder_lists_15_a_page_by_cursor_or_by_number(anywhere):
    folder = new_folder(anywhere)
    expected = sorted([f"top/{number:02}" for number in range(30)] + ["top/10x/", "top/zz/"])
    for key in [*expected, "top/", "outside"]:
        folder.upload(
            key + "inner" * (key in expected and key.endswith("/")), b"" if key == "top/" else b"abc"
        )

    pages = [folder.list(prefix="top/")]
    while pages[-1]["nextCursor"]:
        pages.append(folder.list(prefix="top/", cursor=pages[-1]["nextCursor"]))
    assert [len(page["items"]) for page in pages] == [15, 15, 2]
    assert [item["key"] for page in pages for item in page["items"]] == expected
    by_number = [folder.list(prefix="top/", page=number)["items"] for number in (1, 2, 3, 4)]
    assert by_number == [page["items"] for page in pages] + [[]]
    assert [(item["name"], item["type"], item["size"]) for item in folder.list(prefix="top/10")["items"]] == [
        ("10", "file", 3),
        ("10x", "folder", 0),
    ]
    assert folder.keys() == ["outside", "top/"]


def test_a_cursor_costs_one_listing_and_fits_no_other_bucket(person, folder):
    for number in range(5):
        folder.upload(str(number))
    cursor = folder.list(pageSize=2, page=2)["nextCursor"]
    listings = len(person.audit(bucket=folder.name, operation="list"))
    assert [item["key"] for item in folder.list(cursor=cursor)["items"]] == ["4"]
    assert len(person.audit(bucket=folder.name, operation="list")) == listings + 1
    elsewhere = person.api.request("GET", f"{new_folder(person).path}/files", params={"cursor": cursor})
    assert problem(elsewhere) == (400, "invalidField", "cursor")


def test_odd_names_round_trip_as_attachments(anywhere):
    folder = new_folder(anywhere)
    for name in ODD_NAMES:
        assert folder.upload(f"dir/{name}", name.encode())["size"] == len(name.encode())
        reply = folder.download(f"dir/{name}")
        assert reply.content == name.encode()
        disposition = reply.headers["Content-Disposition"]
        assert disposition.startswith("attachment;")
        assert unquote(disposition.split("UTF-8''")[1]) == name
        assert reply.headers["X-Content-Type-Options"] == "nosniff"
    assert folder.keys(prefix="dir/") == sorted(f"dir/{name}" for name in ODD_NAMES)
    for name in ODD_NAMES:
        assert folder.download(f"dir/{name}", "DELETE").status_code == 204
        assert problem(folder.download(f"dir/{name}"))[:2] == (404, "NoSuchKey")


def test_ranges_work_and_a_resumed_download_never_joins_two_versions(anywhere):
    folder = new_folder(anywhere)
    etag = folder.upload("file", b"0123456789")["etag"]
    resume = {"Range": "bytes=7-", "If-Range": etag}
    part = folder.download("file", headers=resume)
    assert (part.status_code, part.content, part.headers["Content-Range"]) == (206, b"789", "bytes 7-9/10")
    assert problem(folder.download("file", headers={"Range": "bytes=99-"}))[0] == 416
    assert folder.download("file", headers={"If-None-Match": etag}).status_code == 304
    assert folder.download("file", "HEAD").headers["Content-Length"] == "10"
    folder.upload("file", b"replaced whole")
    assert folder.download("file", headers=resume).content == b"replaced whole"


def test_a_form_upload_takes_its_file_part(person, folder):
    def send(key, **form):
        return person.api.request("POST", f"{folder.path}/files", params={"key": key}, **form)

    reply = send("docs/", data={"note": "ignored"}, files={"file": ("résumé.pdf", b"%PDF")})
    assert (reply.status_code, reply.json()["key"], reply.json()["size"]) == (201, "docs/résumé.pdf", 4)
    assert folder.download("docs/résumé.pdf").headers["Content-Type"] == "application/pdf"
    assert send("named", files={"file": ("other", b"")}).json()["key"] == "named"
    assert problem(send("x", files={"upload": ("a", b"a")})) == (400, "invalidField", "file")
    unfinished = b'--b\r\nContent-Disposition: form-data; name="file"\r\n\r\nno closing boundary'
    assert (
        problem(send("x", data=unfinished, headers={"Content-Type": "multipart/form-data; boundary=b"}))[0]
        == 400
    )
    assert folder.keys() == ["docs/", "named"]


def test_bad_keys_and_pages_name_their_field(person, folder):
    for method, route, query, body, field in [
        ("POST", "files", {}, None, "key"),
        ("POST", "files", {"key": "../neighbour/x"}, None, "key"),
        ("POST", "files", {"key": "k" * 1025}, None, "key"),
        ("GET", "files/a%2F..%2Fb", {}, None, "key"),
        ("GET", "files", {"prefix": "../"}, None, "prefix"),
        ("GET", "files", {"page": 0}, None, "page"),
        ("GET", "files", {"page": 10**9}, None, "page"),
        ("GET", "files", {"pageSize": 1001}, None, "pageSize"),
        ("GET", "archive", {"prefix": ".."}, None, "prefix"),
        ("POST", "archive", {}, {"keys": []}, "keys"),
        ("POST", "deletions", {}, {"keys": ["a", ""]}, "keys[1]"),
        ("POST", "links", {}, {"keys": ["a", "..\\b"]}, "keys[1]"),
        ("POST", "links", {}, {"key": "a", "expiresIn": 604801}, "expiresIn"),
        ("POST", "links", {}, {}, "key"),
    ]:
        reply = person.api.request(method, f"{folder.path}/{route}", body, params=query)
        assert problem(reply) == (400, "invalidField", field)


def test_a_cut_off_or_unwanted_upload_leaves_the_old_file(postern, person, folder):
    folder.upload("file", b"old")
    with socket.create_connection(("127.0.0.1", postern.control_port)) as client:
        head = f"POST {folder.path}/files?key=file HTTP/1.1\r\nHost: x\r\nContent-Length: 100\r\n"
        client.sendall(f"{head}Authorization: Bearer {person.access_token}\r\n\r\nonly this".encode())
        client.shutdown(socket.SHUT_WR)
        client.recv(1)
    wait_until(lambda: person.audit(bucket=folder.name, outcome="failed"), "the failure's record")
    again = person.api.request(
        "POST", f"{folder.path}/files?key=file", data=b"new", headers={"If-None-Match": "*"}
    )
    assert problem(again)[0] == 412
    assert folder.download("file").content == b"old"


def test_large_uploads_downloads_and_zips_stream(start, seaweedfs):
    server = start(**seaweedfs.another().settings)
    folder, block, blocks = signed_in(server).folder(), os.urandom(MIB), 128
    folder.upload("warm-up", block)
    baseline = server.peak_rss()

    def form():
        yield b'--b\r\nContent-Disposition: form-data; name="file"; filename="big"\r\n\r\n'
        yield from [block] * blocks
        yield b"\r\n--b--\r\n"

    uploaded = folder.upload("big", form(), headers={"Content-Type": "multipart/form-data; boundary=b"})
    assert uploaded["size"] == blocks * MIB
    expected = hashlib.sha1(block * blocks).digest()
    assert hashlib.sha1(folder.download("big").content).digest() == expected
    assert (
        hashlib.sha1(unzip(folder.api.request("GET", f"{folder.path}/archive"))["big"]).digest() == expected
    )
    assert server.peak_rss() - baseline < 48 * MIB


def test_a_folder_or_a_selection_downloads_as_a_zip(anywhere, tmp_path):
    folder = new_folder(anywhere)
    files = {"a/b/one.txt": b"1", "a/b/deep/Zoë.bin": os.urandom(300_000), "a/b/empty": b"", "a/bb": b"2"}
    for key, content in files.items():
        folder.upload(key, content)
    route = f"{folder.path}/archive"

    whole = anywhere.api.request("GET", route, params={"prefix": "a/b"})
    assert 'filename="b.zip"' in whole.headers["Content-Disposition"]
    assert unzip(whole) == {key[2:]: content for key, content in files.items() if key != "a/bb"}
    (tmp_path / "b.zip").write_bytes(whole.content)
    run("unzip", "-t", tmp_path / "b.zip")
    chosen = anywhere.api.request("POST", route, {"keys": ["a/bb", "a/b/deep/", "a/b/deep/Zoë.bin"]})
    assert list(unzip(chosen)) == ["b/deep/Zoë.bin", "bb"]
    assert problem(anywhere.api.request("GET", route, params={"prefix": "nothing/"}))[0] == 404


def test_zip_names_cannot_leave_their_folder_or_hide_each_other(folder):
    keys = ["/etc/passwd", "C:\\boot.ini", "a//b", "a/b", ".. /up", "empty/"]
    for key in keys:
        folder.upload(key, b"" if key.endswith("/") else key.encode())
    entries = unzip(folder.api.request("GET", f"{folder.path}/archive"))
    assert {"etc/passwd", "C__boot.ini", "a/b", "_/up", "empty/"} < entries.keys()
    assert sorted(entries.values()) == sorted([b""] + [key.encode() for key in keys[:-1]])


def test_a_zip_that_lacks_a_file_never_looks_whole(folder):
    folder.upload("here", b"x")
    route = f"{folder.path}/archive"
    assert problem(folder.api.request("POST", route, {"keys": ["absent", "here"]}))[1] == "NoSuchKey"
    with pytest.raises((requests.exceptions.ChunkedEncodingError, requests.ConnectionError)):
        folder.api.request("POST", route, {"keys": ["here", "missing"]})


def test_deleting_a_selection_takes_folders_whole_and_reports_refusals(postern):
    person = signed_in(postern)
    folder = person.folder()
    for key in ["old/", "old/a", "old/deep/b", "older", "loose", "locked/a"]:
        folder.upload(key)
    deny = {"Effect": "Deny", "Action": "s3:DeleteObject", "Resource": "arn:aws:s3:::files/locked/*"}
    statements = [{"Effect": "Allow", "Action": "*", "Resource": "*"}, deny]
    postern.admin.patch(f"users/{person.id}", {"policy": {"Version": "2012-10-17", "Statement": statements}})

    done = person.api.post(f"{folder.path}/deletions", {"keys": ["old/", "loose", "locked/"]})
    assert (done["deleted"], done["more"]) == (4, False)
    assert [(each["key"], each["code"]) for each in done["failures"]] == [("locked/a", "AccessDenied")]
    assert folder.keys() == ["locked/", "older"]
    assert len(person.audit(operation="delete")) == 5


def test_a_large_folder_is_deleted_over_several_requests(person, folder):
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(folder.upload, ["loose", *(f"many/{number}" for number in range(1001))]))
    rounds = [person.api.post(f"{folder.path}/deletions", {"keys": ["loose", "many/"]}) for _ in range(2)]
    assert [(done["deleted"], done["more"]) for done in rounds] == [(1000, True), (2, False)]
    assert folder.keys() == []


def test_people_see_their_own_activity_without_the_operators_backend(anywhere, backend):
    stranger, folder = signed_in(anywhere.server), new_folder(anywhere)
    folder.upload("seen", b"12345")
    folder.download("seen")
    mine = anywhere.api.items("/api/me/activity", bucket=folder.name)
    assert [record["operation"] for record in mine] == ["download", "upload", "admin"]
    assert (mine[1]["key"], mine[1]["bytesIn"], mine[1]["userEmail"]) == ("seen", 5, anywhere.email)
    assert {(record["endpoint"], record["connectionId"]) for record in mine} == {(None, None)}
    assert backend.is_embedded or anywhere.audit(bucket=folder.name)[0]["endpoint"] == backend.url
    assert {record["userId"] for record in stranger.api.items("/api/me/activity", user=anywhere.id)} == {
        stranger.id
    }
