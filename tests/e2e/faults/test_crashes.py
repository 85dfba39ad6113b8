"""kill -9 at random points of a mixed workload, checked against what the clients were promised."""

import os
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime
from random import Random

import pytest
from workload import Administrator, Writer

from harness import wait_until

ROUNDS = int(os.environ.get("POSTERN_TEST_CRASH_ROUNDS", 5))
SEED = int(os.environ.get("POSTERN_TEST_CRASH_SEED", 1))


def acknowledged(clients):
    return sum(client.acknowledged for client in clients)


def work_until_killed(server, clients, random):
    goal = acknowledged(clients) + random.randint(1, 40)
    with ThreadPoolExecutor(len(clients)) as pool:
        working = [pool.submit(client.work) for client in clients]
        try:
            wait_until(lambda: acknowledged(clients) >= goal or any(work.done() for work in working))
            time.sleep(random.uniform(0, 0.02))
            stopped_early = any(work.done() for work in working)
        finally:
            server.kill()
    for work in working:
        work.result()
    assert not stopped_early, "a client lost its connection before the kill"


def assert_recorded(server, receipts, since):
    records = server.admin.items("audit-logs", outcome="ok", limit=1000, **{"from": since.isoformat()})
    recorded = {(record["requestId"], key) for record in records for key in (record["key"], None)}
    assert set(receipts) - recorded == set()


@pytest.mark.timeout(300 + 20 * ROUNDS)
@pytest.mark.parametrize("store", ["embedded", "ceph"])
def test_nothing_acknowledged_is_lost(request, start, store):
    random, server = Random(SEED), start(**request.getfixturevalue(store).settings)
    free, limited = server.tenant(), server.tenant()
    server.admin.patch(f"tenants/{limited.tenant_id}", {"quotaBytes": 1 << 40})
    clients = [
        *(Writer(it, Random(random.random()), f"w{at}") for at, it in enumerate([free, free, free, limited])),
        Administrator(server.tenant(), Random(random.random())),
    ]
    began, all_receipts = datetime.now(UTC), []
    for number in range(1, ROUNDS + 1):
        since = datetime.now(UTC)
        work_until_killed(server, clients, random)
        if number % 4 == 0:
            server.cli("audit", "verify")
            server.launch()
            time.sleep(random.uniform(0, 0.1))
            server.kill()
        server.start()
        receipts = []
        for client in clients:
            client.check(everything=number == ROUNDS)
            receipts, client.receipts = receipts + client.receipts, []
        assert_recorded(server, receipts, since)
        all_receipts += receipts
        assert "intact" in server.cli("audit", "verify").stdout
    assert_recorded(server, all_receipts, began)
    print(f"{store}: {ROUNDS} rounds, {acknowledged(clients)} acknowledged changes, none lost")
