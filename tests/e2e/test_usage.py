"""Usage figures, request rates, bandwidth, and what limits cost a backend."""

import json
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta

import pytest
import requests

from harness import error_code, wait_until
from harness.interposer import Interposer, error_reply
from harness.policies import set_limits, stored

COUNTS = ["requests", "errors", "bytesIn", "bytesOut"]


def total(rows):
    """A test can run across midnight or the hour."""
    return [sum(row[name] for row in rows) for name in COUNTS]


def usage(tenant, **query):
    return tenant.server.admin.get(f"tenants/{tenant.tenant_id}/usage", **query)


def test_usage_has_storage_and_traffic_by_user_and_day(postern):
    ada = postern.tenant()
    grace = postern.tenant("hers", tenant_id=ada.tenant_id)
    ada.put("a", bytes(300))
    ada.get("a", Range="bytes=0-99")
    grace.put("b", bytes(50))
    error_code(grace.get, "none")

    report = wait_until(lambda: not (found := usage(ada))["stored"]["counting"] and found)
    assert (report["stored"]["bytes"], report["stored"]["objects"]) == (350, 2)
    for user, expected in [(ada, [2, 0, 300, 100]), (grace, [2, 1, 50, 0])]:
        assert total([row for row in report["days"] if row["userId"] == user.user_id]) == expected
    first = usage(ada, limit=1)
    assert first["days"] + usage(ada, cursor=first["nextCursor"])["days"] == report["days"]
    assert usage(ada, to=str(datetime.now(UTC).date() - timedelta(days=2)))["days"] == []

    assert json.loads(postern.cli("usage", "show", ada.tenant_id, "--json").stdout)["days"] == report["days"]
    assert grace.user["name"] in postern.cli("usage", "show", ada.tenant_id).stdout
    ada.s3.delete_object(Bucket="data", Key="a")
    postern.cli("usage", "recount", ada.tenant_id)
    wait_until(lambda: usage(ada)["stored"]["bytes"] == 50)


def test_overview_has_every_hour_and_day_and_survives_a_restart(start):
    server = start()
    busy, quiet = server.tenant(), server.tenant()
    for _ in range(3):
        busy.put("a", bytes(10))
    quiet.put("a", bytes(5))
    requests.get(f"{server.s3_url}/data/a")
    server.restart()
    busy.client().put_object(Bucket="data", Key="a", Body=bytes(10))

    for interval, points in [("hour", 24), ("day", 30)]:
        overview = server.admin.get("usage", interval=interval)
        assert (len(overview["series"]), total(overview["series"])) == (points, [6, 1, 45, 0])
        assert [(row["name"], row["requests"]) for row in overview["tenants"]] == [
            (busy.user["name"], 4),
            (quiet.user["name"], 1),
        ]
    assert total(server.admin.get("usage", tenantId=quiet.tenant_id)["series"]) == [1, 0, 5, 0]
    assert busy.user["name"] in server.cli("usage", "overview", "--from", "2d").stdout
    for query in [{"from": "yesterday"}, {"from": "2001-01-01"}, {"from": "2030-01-02", "to": "2030-01-01"}]:
        assert server.admin.request("GET", "usage", params=query).json()["field"] == "from"


@pytest.fixture
def watched(postern, ceph):
    """A tenant whose one bucket is behind an interposer."""
    with Interposer(ceph.another()) as interposer:
        tenant = postern.tenant(bucket=None)
        tenant.add_bucket("data", connection=interposer.backend.connection | {"endpoint": interposer.url})
        tenant.bucket = "data"
        yield tenant, interposer


def test_only_a_quota_costs_extra_backend_requests(watched):
    tenant, interposer = watched

    def backend_requests():
        interposer.seen.clear()
        tenant.put("a", b"text")
        tenant.get("a")
        tenant.s3.delete_object(Bucket="data", Key="a")
        return [seen.method for seen in interposer.seen]

    set_limits(tenant, requestsPerSecond=1000, bytesPerSecond=1 << 30)
    assert backend_requests() == ["PUT", "GET", "DELETE"]
    set_limits(tenant, quotaBytes=100)
    stored(tenant)
    assert backend_requests() == ["HEAD", "PUT", "GET", "HEAD", "DELETE"]


def test_write_whose_reply_was_an_error_counts_if_the_backend_made_it(watched):
    tenant, interposer = watched
    set_limits(tenant, quotaBytes=100)

    def store_then_fail(seen):
        reply = interposer.forward(seen)
        return error_reply(500, "InternalError") if seen.method == "PUT" else reply

    interposer.answer = store_then_fail
    assert error_code(tenant.put, "a", bytes(60)) == "InternalError"
    assert error_code(tenant.put, "b", bytes(60)) == "QuotaExceeded"


def test_object_that_head_cannot_size_is_sized_by_a_listing(watched):
    tenant, interposer = watched
    set_limits(tenant, quotaBytes=100)
    tenant.put("under a customer's key", bytes(100))
    interposer.answer = lambda seen: (
        error_reply(400, "") if seen.method == "HEAD" else interposer.forward(seen)
    )
    tenant.s3.delete_object(Bucket="data", Key="under a customer's key")
    tenant.put("b", bytes(100))


def test_requests_beyond_the_rate_get_slow_down_and_neighbours_do_not(postern):
    limited, neighbour = postern.tenant(), postern.tenant()
    set_limits(limited, requestsPerSecond=1)
    urls = [tenant.presign("put_object", "a") for tenant in [limited, neighbour]]
    started = time.monotonic()
    with ThreadPoolExecutor(8) as pool:
        replies = list(pool.map(requests.put, urls * 60))
    statuses = Counter(reply.status_code for reply in replies[::2])
    assert 1 <= statuses[200] <= 1 + time.monotonic() - started
    assert statuses[200] + statuses[503] == 60
    refusal = next(reply for reply in replies if reply.status_code == 503)
    assert ("<Code>SlowDown</Code>" in refusal.text, refusal.headers["Retry-After"]) == (True, "1")
    assert all(reply.ok for reply in replies[1::2])

    set_limits(limited, requestsPerSecond=None)
    assert all(requests.put(urls[0]).ok for _ in range(10))


def test_bandwidth_is_shaped_and_shared_but_nothing_is_refused(tenant):
    rate = 200_000
    body = bytes(range(250)) * (rate // 250)
    set_limits(tenant, bytesPerSecond=rate)
    for transfer in [lambda key: tenant.put(key, body) and body, tenant.get]:
        started = time.monotonic()
        with ThreadPoolExecutor(2) as pool:
            assert list(pool.map(transfer, ["a", "b"])) == [body, body]
        # Two seconds' worth, of which one may pass at once. A slow machine only makes it longer.
        assert time.monotonic() - started >= 0.95
