"""Quotas on bytes and objects, on every backend."""

import http.client
import random
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from urllib.parse import urlsplit

import requests
from botocore.exceptions import BotoCoreError, ClientError

from harness import error_code, refused, wait_until
from harness.policies import recounted, set_limits, stored

MIB = 1 << 20


def listed(tenant):
    sizes = [item["Size"] for item in tenant.s3.list_objects_v2(Bucket="data").get("Contents", [])]
    return sum(sizes), len(sizes)


def with_quota(server, **limits):
    tenant = server.tenant()
    set_limits(tenant, **limits)
    return tenant


def outcome(call, *arguments):
    try:
        call(*arguments)
    except ClientError as error:
        return error.response["Error"]["Code"]
    return "stored"


def begin_put(tenant, key, size):
    """An upload that has been let in and has sent nothing yet."""
    url = urlsplit(tenant.presign("put_object", key))
    connection = http.client.HTTPConnection(url.netloc, timeout=60)
    connection.request(
        "PUT", f"{url.path}?{url.query}", headers={"Content-Length": size, "Expect": "100-continue"}
    )
    assert connection.sock.recv(4096).startswith(b"HTTP/1.1 100")
    return connection


class Upload:
    def __init__(self, tenant, key):
        self.s3, self.etags = tenant.s3, {}
        self.name = {"Bucket": "data", "Key": key}
        self.name["UploadId"] = self.s3.create_multipart_upload(**self.name)["UploadId"]

    def part(self, number, size):
        self.etags[number] = self.s3.upload_part(**self.name, PartNumber=number, Body=bytes(size))["ETag"]

    def complete(self, *numbers):
        parts = [{"PartNumber": number, "ETag": self.etags[number]} for number in numbers]
        self.s3.complete_multipart_upload(**self.name, MultipartUpload={"Parts": parts})


def test_32_concurrent_uploads_fill_a_10_mib_quota_exactly(fronted):
    tenant = with_quota(fronted, quotaBytes=10 * MIB)
    tenant.s3, together = tenant.client(max_pool_connections=32), threading.Barrier(32)

    def upload(number):
        together.wait()
        return outcome(tenant.put, f"file-{number}", bytes(MIB))

    with ThreadPoolExecutor(32) as pool:
        outcomes = list(pool.map(upload, range(32)))
    assert (outcomes.count("stored"), outcomes.count("QuotaExceeded")) == (10, 22)
    assert listed(tenant) == stored(tenant) == (10 * MIB, 10)


def test_refusal_gives_the_figures_and_reads_and_deletes_go_on(fronted):
    tenant = fronted.tenant()
    tenant.put("before", bytes(70))
    set_limits(tenant, quotaBytes=100)
    with refused("QuotaExceeded") as caught:
        tenant.put("more", bytes(31))
    assert caught.value.response["ResponseMetadata"]["HTTPStatusCode"] == 403
    assert "quota is 100 bytes: 70 are stored, 0 are being uploaded, and this request needs 31" in str(
        caught.value
    )

    set_limits(tenant, quotaBytes=10)
    assert tenant.get("before") == bytes(70)
    tenant.put("before", bytes(60))
    tenant.s3.delete_object(Bucket="data", Key="before")
    tenant.put("after", bytes(10))
    assert stored(tenant) == (10, 1)


def test_overwrites_copies_and_deletes_count_rightly(fronted):
    tenant = with_quota(fronted, quotaBytes=1000, quotaObjects=3)
    s3 = tenant.s3
    tenant.put("a", bytes(900))
    tenant.put("a", bytes(1000))
    tenant.put("a", bytes(400))
    s3.copy_object(Bucket="data", Key="b", CopySource="data/a")
    assert error_code(s3.copy_object, Bucket="data", Key="c", CopySource="data/a") == "QuotaExceeded"
    assert error_code(s3.copy_object, Bucket="data", Key="c", CopySource="data/none") == "NoSuchKey"
    s3.copy_object(Bucket="data", Key="b", CopySource="data/a", CopySourceIfNoneMatch='"other"')
    s3.copy_object(
        Bucket="data", Key="b", CopySource="data/b", MetadataDirective="REPLACE", Metadata={"x": "y"}
    )
    assert error_code(tenant.put, "a", b"", IfNoneMatch="*") == "PreconditionFailed"
    tenant.put("c")
    assert stored(tenant) == (800, 3)
    assert error_code(tenant.put, "d") == "QuotaExceeded"
    assert error_code(s3.create_multipart_upload, Bucket="data", Key="d") == "QuotaExceeded"

    s3.delete_object(Bucket="data", Key="none")
    s3.delete_objects(Bucket="data", Delete={"Objects": [{"Key": key} for key in ["a", "a", "none"]]})
    assert stored(tenant) == (400, 2)
    s3.delete_objects(Bucket="data", Delete={"Objects": [{"Key": "b"}, {"Key": "c"}]})
    assert stored(tenant) == listed(tenant) == (0, 0)


def test_parts_count_until_their_upload_is_completed_or_aborted(fronted, backend):
    tenant = with_quota(fronted, quotaBytes=6 * MIB)
    tenant.put("big", bytes(1000))
    upload, abandoned = Upload(tenant, "big"), Upload(tenant, "never + 100%")
    upload.part(1, 5 * MIB)
    # SeaweedFS may go on listing a replaced part's size, which the manual names as a limit.
    upload.part(2, 200 if backend.name == "seaweedfs" else 500)
    upload.part(2, 200)
    # A part that the completion leaves out is dropped, except by RGW 16, which refuses such a completion.
    dropped = 0 if backend.name == "ceph" else 30
    if dropped:
        upload.part(3, dropped)
    abandoned.part(7, 4)
    tenant.s3.upload_part_copy(**abandoned.name, PartNumber=8, CopySource="data/big")
    assert stored(tenant) == (5 * MIB + 2204 + dropped, 1)
    assert recounted(tenant) == (5 * MIB + 2204 + dropped, 1)
    assert error_code(abandoned.part, 9, MIB) == "QuotaExceeded"

    upload.complete(1, 2)
    assert stored(tenant) == (5 * MIB + 1204, 1)
    tenant.s3.abort_multipart_upload(**abandoned.name)
    outcome(lambda: tenant.s3.abort_multipart_upload(**abandoned.name))
    assert stored(tenant) == listed(tenant) == (5 * MIB + 200, 1)


def test_running_count_equals_a_fresh_listing_after_any_mix_of_writes(fronted):
    tenant, draw = with_quota(fronted, quotaBytes=MIB), random.Random(6)
    s3, keys = tenant.s3, ["a", "b/", "b/c", "b/d/e", "odd +%2F&<\u00e9\t"]

    def in_parts(key):
        upload = Upload(tenant, key)
        upload.part(1, draw.randrange(1, 999))
        draw.choice(
            [lambda: upload.complete(1), lambda: s3.abort_multipart_upload(**upload.name), lambda: None]
        )()

    writes = [
        lambda key: tenant.put(key, bytes(0 if key.endswith("/") else draw.randrange(999))),
        lambda key: s3.delete_object(Bucket="data", Key=key),
        lambda key: s3.delete_objects(Bucket="data", Delete={"Objects": [{"Key": key}]}),
        lambda key: s3.copy_object(
            Bucket="data", Key=key, CopySource={"Bucket": "data", "Key": draw.choice(keys)}
        ),
        in_parts,
    ]
    script = [
        (writes[0], "a"),
        (writes[2], "a/"),
        (writes[0], "b/c"),
        (writes[0], "b/"),
        *[(writes[1], "b/")] * 2,
    ]
    script += [(draw.choice(writes), draw.choice(keys)) for _ in range(30)]
    for step, (write, key) in enumerate(script, 1):
        outcome(write, key)
        if step % 3 == 0:
            assert stored(tenant) == recounted(tenant), f"after step {step}"


def test_racing_writes_to_one_key_count_once(fronted):
    tenant = with_quota(fronted, quotaBytes=1000)

    def write(number):
        if number % 5 == 4:
            return tenant.s3.delete_object(Bucket="data", Key="contested")
        return tenant.put("contested", bytes(1000 - number))

    with ThreadPoolExecutor(8) as pool:
        outcomes = list(pool.map(lambda number: outcome(write, number), range(42)))
    assert "QuotaExceeded" not in outcomes
    assert stored(tenant) == listed(tenant)


def test_upload_in_flight_holds_its_room_until_it_is_cut_off(fronted):
    tenant = with_quota(fronted, quotaBytes=MIB)
    connection = begin_put(tenant, "slow", MIB)
    assert error_code(tenant.put, "other", b"x") == "QuotaExceeded"
    connection.close()
    wait_until(lambda: outcome(tenant.put, "other", bytes(MIB)) == "stored")
    assert stored(tenant) == listed(tenant) == (MIB, 1)


def test_forms_and_streamed_copies_are_held_to_the_quota(postern, ceph):
    tenant = with_quota(postern, quotaBytes=100)
    form = tenant.s3.generate_presigned_post("data", "form")
    for size, status in [(101, 403), (60, 204)]:
        assert (
            requests.post(form["url"], data=form["fields"], files={"file": bytes(size)}).status_code == status
        )
    tenant.add_bucket("elsewhere", connection=ceph.another().connection)
    copy = {"Bucket": "elsewhere", "Key": "copy", "CopySource": "data/form"}
    assert error_code(tenant.s3.copy_object, **copy) == "QuotaExceeded"
    set_limits(tenant, quotaBytes=120)
    tenant.s3.copy_object(**copy)
    assert recounted(tenant) == (120, 2)


def test_writes_while_a_quota_was_lifted_are_counted_when_it_returns(tenant):
    set_limits(tenant, quotaObjects=2)
    tenant.put("a")
    set_limits(tenant, quotaObjects=None)
    tenant.put("b")
    set_limits(tenant, quotaObjects=2)
    assert error_code(tenant.put, "c") == "QuotaExceeded"


def test_removing_a_bucket_mapping_frees_nothing(tenant):
    set_limits(tenant, quotaBytes=100)
    tenant.put("a", bytes(100))
    tenant.server.admin.delete(f"users/{tenant.user_id}/buckets/{tenant.bucket_id}")
    assert recounted(tenant) == (100, 1)


def test_count_is_right_after_a_crash_under_load(start, backend):
    server = start(**backend.settings)
    tenant, acknowledged = with_quota(server, quotaBytes=2 * MIB), []
    Upload(tenant, "unfinished").part(1, 5000)

    def write(writer):
        with suppress(BotoCoreError):
            for number in range(10_000):
                acknowledged.append(tenant.put(f"{writer}-{number % 20}", bytes(100 + number)))

    with ThreadPoolExecutor(3) as pool:
        writers = pool.map(write, range(3))
        wait_until(lambda: len(acknowledged) > 30)
        in_flight = begin_put(tenant, "cut-off", MIB)
        server.kill()
        list(writers)
    in_flight.close()
    server.start()

    room = 2 * MIB - 5000 - listed(tenant)[0]
    assert error_code(tenant.put, "rest", bytes(room + 1)) == "QuotaExceeded"
    tenant.put("rest", bytes(room))
    assert stored(tenant) == (2 * MIB, listed(tenant)[1])


def test_clean_restart_keeps_the_count_without_a_listing(start):
    tenant = with_quota(start(), quotaBytes=100)
    tenant.put("a", bytes(100))
    usage = f"tenants/{tenant.tenant_id}/usage"
    before = tenant.server.admin.get(usage)
    tenant.server.restart()
    assert tenant.server.admin.get(usage) == before


def test_periodic_listing_finds_changes_made_behind_the_gateway(start, ceph):
    tenant = with_quota(start(recount_interval="1s", **ceph.settings), quotaBytes=100)
    tenant.put("mine", bytes(10))
    behind = {"Bucket": ceph.bucket, "Key": f"{tenant.prefix}behind"}
    ceph.s3.put_object(**behind, Body=bytes(90))
    wait_until(lambda: stored(tenant) == (100, 2))
    assert error_code(tenant.put, "probe", b"x") == "QuotaExceeded"
    ceph.s3.delete_object(**behind)
    wait_until(lambda: outcome(tenant.put, "probe", bytes(90)) == "stored")
