"""Two nodes on one PostgreSQL and SeaweedFS: what holds across them, and through failures."""

import itertools
import json
import os
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import pytest
import requests
from botocore.exceptions import ClientError

from harness import error_code, run, wait_until
from harness.balancer import balancer
from harness.postgres import PASSWORD, Database

MIB = 1 << 20


@pytest.fixture(scope="module")
def nodes(start_shared, postgres, seaweedfs):
    """Started together, on a database that has no tables yet."""
    settings = Database(postgres, seaweedfs).settings
    nodes = [start_shared(wait=False, **settings).launch() for _ in range(2)]
    wait_until(lambda: all(node.answers() for node in nodes), "both nodes")
    return nodes


def is_ready(node):
    return node.api().request("GET", "/readyz").ok


def stored_objects(node, tenant):
    return node.admin.get(f"tenants/{tenant.tenant_id}/usage")["stored"]["objects"]


def succeeds(call, *arguments, **keywords):
    with suppress(ClientError):
        call(*arguments, **keywords)
        return True
    return False


def test_key_made_on_one_node_works_and_is_revoked_on_the_other(nodes):
    tenant = nodes[0].tenant()
    elsewhere = tenant.client(url=nodes[1].s3_url)
    wait_until(lambda: succeeds(elsewhere.create_bucket, Bucket="made-there"))
    wait_until(lambda: succeeds(tenant.s3.put_object, Bucket="made-there", Key="key"))
    nodes[0].admin.delete(f"users/{tenant.user_id}/keys/{tenant.access_key_id}")
    wait_until(lambda: not succeeds(elsewhere.list_buckets), "the revocation")
    assert error_code(elsewhere.list_buckets) == "InvalidAccessKeyId"


def test_multipart_upload_begun_on_one_node_completes_on_the_other(nodes):
    tenant = nodes[0].tenant()
    clients, bodies = [tenant.s3, tenant.client(url=nodes[1].s3_url)], [os.urandom(5 * MIB), b"end"]
    upload = {"Bucket": "data", "Key": "large"}
    upload["UploadId"] = clients[0].create_multipart_upload(**upload)["UploadId"]
    parts = [
        {"PartNumber": number, "ETag": client.upload_part(**upload, PartNumber=number, Body=body)["ETag"]}
        for number, client, body in zip([1, 2], clients, bodies, strict=True)
    ]
    clients[1].complete_multipart_upload(**upload, MultipartUpload={"Parts": parts})

    assert tenant.get("large") == b"".join(bodies)
    records = tenant.audit(operation="upload")
    assert [record["action"] for record in records[:3]] == [
        "CompleteMultipartUpload",
        "UploadPart",
        "UploadPart",
    ]
    assert records[0]["node"] == records[1]["node"] != records[2]["node"]


def test_quota_is_passed_by_at_most_a_factor_of_the_nodes_and_then_holds_on_both(nodes):
    tenant = nodes[0].tenant()
    nodes[0].admin.patch(f"tenants/{tenant.tenant_id}", {"quotaObjects": 10})
    clients = [tenant.client(url=node.s3_url) for node in nodes]
    with ThreadPoolExecutor(4) as pool:
        attempts = pool.map(
            lambda n: succeeds(clients[n % 2].put_object, Bucket="data", Key=str(n)), range(50)
        )
    stored = sum(attempts)
    assert 0 < stored == len(tenant.keys()) <= 2 * 10

    wait_until(lambda: all(stored_objects(node, tenant) == stored for node in nodes), "the nodes to agree")

    lone = nodes[0].tenant()
    nodes[0].admin.patch(f"tenants/{lone.tenant_id}", {"quotaObjects": 1})
    lone.put("only")
    wait_until(lambda: stored_objects(nodes[1], lone) == 1)
    assert (
        error_code(lone.client(url=nodes[1].s3_url).put_object, Bucket="data", Key="more") == "QuotaExceeded"
    )


def test_each_node_allows_the_rate_and_no_more(nodes):
    tenant = nodes[0].tenant()
    nodes[0].admin.patch(f"tenants/{tenant.tenant_id}", {"requestsPerSecond": 3})
    clients = [tenant.client(url=node.s3_url) for node in nodes]
    began = time.monotonic()
    with ThreadPoolExecutor(8) as pool:
        passed = sum(pool.map(lambda n: succeeds(clients[n % 2].list_buckets), range(80)))
    assert 2 * 3 <= passed <= 2 * 3 * (1 + time.monotonic() - began)


def test_rclone_sync_through_nginx_completes_while_a_node_is_killed(start, database, tmp_path):
    victim, survivor = start(**database.settings), start(**database.settings)
    tenant, tree = survivor.tenant(), tmp_path / "tree"
    tree.mkdir()
    for number in range(150):
        (tree / f"file {number} é").write_bytes(os.urandom(number * 100))
    (tree / "large").write_bytes(os.urandom(12 * MIB))

    with balancer(tmp_path, [victim, survivor]) as url, ThreadPoolExecutor() as pool:
        environment = tenant.environment() | {"RCLONE_CONFIG_POSTERN_ENDPOINT": url}
        options = ["--s3-upload-cutoff=5M", "--s3-chunk-size=5M", "--tpslimit=60"]
        sync = pool.submit(run, "rclone", "sync", tree, "postern:data", *options, env=environment)
        wait_until(lambda: len({record["node"] for record in tenant.audit(operation="upload")}) == 2)
        victim.kill()
        assert not sync.done()
        sync.result()
        run("rclone", "check", "--download", tree, "postern:data", env=environment)

    assert len(tenant.keys()) == 151
    assert survivor.admin.get("audit-logs/verify")["intact"]


class Load:
    """Uploads and makes keys on a node, and notes what was acknowledged."""

    def __init__(self, node, tenant):
        self.node, self.tenant, self.s3 = node, tenant, tenant.client(url=node.s3_url)
        self.objects, self.keys, self.refusals = [], [], set()

    def run(self, stop):
        for number in itertools.takewhile(lambda _: not stop.wait(0.02), itertools.count()):
            try:
                self.s3.put_object(Bucket="data", Key=(key := f"{self.node.s3_port}/{number}"))
                self.objects.append(key)
            except ClientError as error:
                self.refusals.add(error.response["ResponseMetadata"]["HTTPStatusCode"])
            reply = self.node.admin.request("POST", f"users/{self.tenant.user_id}/keys", {})
            if reply.ok:
                self.keys.append(reply.json()["accessKeyId"])
            else:
                self.refusals.add(reply.status_code)


def test_database_crash_under_load_loses_no_acknowledged_change_or_record(start, database):
    nodes = [start(**database.settings) for _ in range(2)]
    tenant, stop = nodes[0].tenant(), threading.Event()
    loads = [Load(node, tenant) for node in nodes]

    def await_progress():
        goals = [(load, len(load.objects) + 5, len(load.keys) + 5) for load in loads]
        wait_until(
            lambda: all(len(load.objects) > most and len(load.keys) > keys for load, most, keys in goals)
        )

    with ThreadPoolExecutor() as pool:
        running = [pool.submit(load.run, stop) for load in loads]
        try:
            await_progress()
            with database.server.away():
                wait_until(lambda: all(load.refusals for load in loads), "refusals")
            await_progress()
        finally:
            stop.set()
    [each.result() for each in running]

    recorded = nodes[0].admin.items("audit-logs", outcome="ok", limit=1000)
    for load, other in zip(loads, reversed(nodes), strict=True):
        assert load.refusals == {503}
        assert set(load.objects) <= set(tenant.keys()) & {record["key"] for record in recorded}
        stored = {key["accessKeyId"] for key in other.admin.items(f"users/{tenant.user_id}/keys")}
        assert set(load.keys) <= stored & {record["accessKeyId"] for record in recorded}
    assert nodes[1].admin.get("audit-logs/verify")["intact"]


def test_without_the_database_reads_go_on_and_their_records_outlive_the_node(start, database):
    node = start(**database.settings, database_grace="10m")
    tenant = node.tenant()
    tenant.put("key", b"content")
    with database.server.away():
        wait_until(lambda: "the database is away" in node.log)
        assert [tenant.get("key") for _ in range(5)] == [b"content"] * 5
        assert error_code(tenant.put, "refused") == "ServiceUnavailable"
        assert is_ready(node)
        assert node.stop() == 0
        assert "check POSTERN_DATABASE_URL" in node.refusal()
    node.start()
    assert len(tenant.audit(operation="download")) == 5
    assert tenant.keys() == ["key"]
    assert node.admin.get("audit-logs/verify")["intact"]
    assert PASSWORD not in node.log


def test_after_the_grace_a_node_fails_closed_and_then_recovers(start, database):
    node = start(**database.settings)
    tenant = node.tenant()
    tenant.put("key")
    node.restart(database_grace="2s")
    with database.server.away():
        wait_until(lambda: not is_ready(node), "the grace to end")
        assert error_code(tenant.get, "key") == "ServiceUnavailable"
    wait_until(lambda: succeeds(tenant.put, "after"), "recovery")


def test_edited_row_is_found_with_no_node_running(start, database):
    node = start(**database.settings)
    node.tenant().put("evidence")
    node.stop()
    assert json.loads(node.cli("audit", "verify", "--json").stdout)["intact"]
    database.sql("UPDATE audit_records SET key = 'harmless' WHERE key = 'evidence'")
    found = node.cli("audit", "verify", check=False)
    assert (found.returncode, "record 3 was edited" in found.stdout) == (1, True), found


def test_dump_restores_into_a_working_cluster(start, database, seaweedfs, tmp_path):
    tenant = start(**database.settings).tenant()
    tenant.put("key", b"content")
    restored = Database(database.server, seaweedfs)
    database.tool("pg_dump", "--enable-row-security", "--format=custom", "--file", tmp_path / "dump")
    restored.tool("pg_restore", "--no-owner", tmp_path / "dump")

    node = start(**restored.settings)
    tenant.client(url=node.s3_url).head_object(Bucket="data", Key="key")
    assert node.admin.items("audit-logs", action="PutObject")
    assert node.admin.get("audit-logs/verify")["intact"]


def test_single_node_migrates_whole(start, database, seaweedfs):
    node = start(**seaweedfs.settings)
    tenant = node.tenant()
    tenant.add_bucket("own", connection=seaweedfs.another().connection)
    tenant.put("key", b"content")
    link, records = tenant.presign("get_object", "key"), tenant.audit()
    in_cluster = {"database_url": database.url}
    assert "locked" in node.cli("migrate", settings=in_cluster, check=False).stderr
    node.stop()
    assert "run `postern migrate`" in node.refusal(**in_cluster)

    node.cli("migrate", settings=in_cluster)
    assert "already holds" in node.cli("migrate", settings=in_cluster, check=False).stderr
    node.start(**in_cluster)
    assert [record | {"node": None} for record in tenant.audit()] == records
    assert requests.get(link).content == b"content"
    tenant.s3.put_object(Bucket="own", Key="sealed credentials still open")
    assert node.admin.get("audit-logs/verify")["intact"]
    node.stop()
    assert "a cluster's node" in node.refusal(database_url=None)


def test_embedded_objects_are_not_left_behind_silently(start, database):
    node = start()
    node.tenant().put("key")
    node.stop()
    in_cluster = database.settings | {"master_key": None}
    assert "--leave-objects" in node.cli("migrate", settings=in_cluster, check=False).stderr
    node.cli("migrate", "--leave-objects", settings=in_cluster)


def test_node_with_wrong_settings_is_refused_in_one_line(start, database):
    assert "embedded object store is for one node" in start(wait=False).refusal(database_url=database.url)
    node = start(**database.settings)
    node.stop()
    assert "set POSTERN_MASTER_KEY" in node.refusal(master_key=None)
    assert "wrong master key" in node.refusal(master_key="A" * 43 + "=")
    line = node.refusal(database_url=database.url.replace(PASSWORD, "not-the-password"))
    assert "password authentication failed" in line
    assert "not-the-password" not in line


def test_a_deleted_tenant_leaves_no_storage_figures(start, database):
    node = start(**database.settings)
    tenant = node.admin.post("tenants", {"name": "brief"})["id"]
    node.admin.patch(f"tenants/{tenant}", {"quotaBytes": MIB})
    accounts = "SELECT count(*) FROM records WHERE kind = 'storage-account'"
    wait_until(lambda: database.sql(accounts) == "1")
    node.admin.delete(f"tenants/{tenant}")
    assert node.stop() == 0
    assert database.sql(accounts) == "0"
