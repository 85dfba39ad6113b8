"""The limits of a connection, overload, forwarded addresses and draining."""

import os
import resource
import signal
import socket
from contextlib import ExitStack
from urllib.parse import urlsplit

import pytest
import requests

from harness import wait_until

BIG = 24 << 20


def connect(server):
    return socket.create_connection(("127.0.0.1", server.s3_port), timeout=60)


def head(method, url="/", *headers):
    parts = urlsplit(url)
    lines = [f"{method} {parts.path}?{parts.query} HTTP/1.1", f"Host: {parts.netloc or 'a'}", *headers]
    return "\r\n".join([*lines, "", ""]).encode()


def until_closed(connection):
    return b"".join(iter(lambda: connection.recv(1 << 20), b""))


def begin_upload(tenant, key):
    """Returns once the server is waiting for the four bytes of the body."""
    connection = connect(tenant.server)
    url = tenant.presign("put_object", key)
    connection.sendall(head("PUT", url, "Content-Length: 4", "Expect: 100-continue"))
    assert connection.recv(100).startswith(b"HTTP/1.1 100")
    return connection


def is_closed(server):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", server.s3_port)) != 0


@pytest.fixture(scope="module")
def impatient(start_shared):
    return start_shared(header_timeout="1s", idle_timeout="2s", client_timeout="3s")


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ([f"X-{number}: a" for number in range(290)], b"403"),
        (["X-Long: " + "a" * 30_000], b"403"),
        ([f"X-{number}: a" for number in range(300)], b"431"),
        (["X-Long: " + "a" * 4_000_000], b"431"),
    ],
    ids=["many", "long", "too many", "too long"],
)
def test_headers_have_limits(postern, headers, status):
    with connect(postern) as connection:
        connection.sendall(head("GET", "/", "Connection: close", *headers))
        assert until_closed(connection).split()[1] == status


def test_a_header_may_hold_bytes_that_are_not_ascii(tenant):
    url = tenant.presign("put_object", "a")
    assert requests.put(url, headers={"User-Agent": "Zoë".encode()}).ok
    assert tenant.audit(operation="upload")[0]["userAgent"] == "Zoë"


def test_a_head_that_trickles_in_gets_408(impatient):
    with connect(impatient) as connection:
        connection.sendall(b"GET / HTTP/1.1\r\nX-Slow: ")
        connection.settimeout(0.05)

        def trickle():
            connection.sendall(b"a")
            try:
                return connection.recv(1000)
            except TimeoutError:
                return None

        assert wait_until(trickle, "the refusal").startswith(b"HTTP/1.1 408")


def test_idle_connections_are_closed_without_a_word(impatient):
    with connect(impatient) as unused, connect(impatient) as used:
        used.sendall(head("GET"))
        assert until_closed(used).count(b"HTTP/1.1") == 1
        assert until_closed(unused) == b""


def test_a_request_in_progress_is_not_idle(start):
    tenant = start(header_timeout="1s", idle_timeout="1s").tenant()
    with begin_upload(tenant, "slow") as upload:
        with connect(tenant.server) as later:
            assert until_closed(later) == b""
        upload.sendall(b"slow")
        assert upload.recv(1000).startswith(b"HTTP/1.1 200")


def test_a_client_that_stops_reading_is_cut_off_and_on_record(impatient):
    tenant = impatient.tenant()
    tenant.put("big", bytes(BIG))
    url = tenant.presign("get_object", "big")
    with connect(impatient) as connection:
        connection.sendall(head("GET", url))
        [record] = wait_until(lambda: tenant.audit(operation="download"), "the cut")
        assert record["outcome"] == "failed"
        assert len(until_closed(connection)) < BIG


def test_a_client_that_is_still_sending_can_read_its_refusal(postern):
    with connect(postern) as connection:
        connection.sendall(head("PUT", "/data/a", f"Content-Length: {BIG}") + bytes(BIG))
        assert b"<Code>AccessDenied</Code>" in until_closed(connection)


def test_connections_past_the_limit_are_told_to_slow_down(start):
    server = start(max_connections=3)
    with connect(server), connect(server), connect(server):
        reply = requests.get(server.s3_url)
        assert (reply.status_code, reply.headers["Retry-After"]) == (503, "1")
        assert "<Code>SlowDown</Code>" in reply.text
        assert server.answers()
    wait_until(lambda: requests.get(server.s3_url).status_code == 403, "room")


def test_the_limit_on_open_files_is_raised_and_bounds_the_connections(start):
    server = start(wrapper=["prlimit", "--nofile=64:600"])
    assert resource.prlimit(server.process.pid, resource.RLIMIT_NOFILE) == (600, 600)
    assert "only 200 connections" in server.log


def test_running_out_of_file_descriptors_only_delays_connections(start):
    server = start()
    tenant = server.tenant()
    room = len(os.listdir(f"/proc/{server.process.pid}/fd")) + 10
    resource.prlimit(server.process.pid, resource.RLIMIT_NOFILE, (room, room))
    with ExitStack() as crowd:
        for _ in range(30):
            crowd.enter_context(connect(server))
        wait_until(lambda: "cannot accept connections" in server.log, "the shortage")
        waiting = connect(server)
        waiting.sendall(head("GET", "/", "Connection: close"))
    with waiting:
        assert until_closed(waiting).startswith(b"HTTP/1.1 403")
    wait_until(lambda: len(os.listdir(f"/proc/{server.process.pid}/fd")) < room - 5, "descriptors")
    tenant.put("a", b"still here")
    assert tenant.get("a") == b"still here"


@pytest.mark.parametrize(
    ("proxies", "address", "status"), [("127.0.0.0/8", "192.0.2.7", 200), ("10.0.0.1", "127.0.0.1", 403)]
)
def test_forwarded_headers_are_believed_only_from_trusted_proxies(start, proxies, address, status):
    secure = {"Bool": {"aws:SecureTransport": "true"}}
    statement = {"Effect": "Allow", "Action": "s3:*", "Resource": "*", "Condition": secure}
    tenant = start(trusted_proxies=proxies).tenant(policy={"Version": "2012-10-17", "Statement": [statement]})
    headers = {"X-Forwarded-For": "198.51.100.1, 192.0.2.7", "X-Forwarded-Proto": "https"}
    assert requests.put(tenant.presign("put_object", "a"), headers=headers).status_code == status
    assert tenant.audit(operation="upload")[0]["address"] == address


@pytest.mark.parametrize("threads", [1, 2])
def test_sigterm_lets_an_upload_finish_and_closes_idle_connections(start, threads):
    server = start(drain_timeout="10m", threads=threads)
    tenant = server.tenant()
    with connect(server) as idle, begin_upload(tenant, "late") as upload:
        server.process.send_signal(signal.SIGTERM)
        assert until_closed(idle) == b""
        wait_until(lambda: is_closed(server), "the listener to close")
        upload.sendall(b"late")
        reply = until_closed(upload)
    assert reply.startswith(b"HTTP/1.1 200")
    assert b"connection: close" in reply
    assert server.process.wait(60) == 0
    server.start()
    assert tenant.get("late") == b"late"


def test_draining_ends_at_its_deadline_with_everything_on_record(start):
    server = start(drain_timeout="200ms", client_timeout="10m")
    tenant = server.tenant()
    with begin_upload(tenant, "stuck"):
        assert server.stop() == 0
    server.start()
    assert tenant.keys() == []
    assert [record["outcome"] for record in tenant.audit(operation="upload")] == ["failed"]


def test_a_second_signal_stops_at_once(start):
    server = start(drain_timeout="10m", client_timeout="10m")
    with begin_upload(server.tenant(), "stuck"):
        server.process.send_signal(signal.SIGINT)
        wait_until(lambda: is_closed(server), "the listener to close")
        assert server.stop(signal.SIGINT) == 1
