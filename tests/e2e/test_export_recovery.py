"""Exports at size, through a crash, and in a cluster."""

import gzip
import hashlib
import os
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness import wait_until
from harness.exports import Export
from harness.postgres import Database

MIB = 1 << 20
FILES, PARTS, PART = 2000, 128, 8 * MIB


@pytest.fixture
def versioned(ceph):
    """It keeps every write, so a file that is delivered twice shows."""
    backend = ceph.another()
    backend.s3.put_bucket_versioning(Bucket=backend.bucket, VersioningConfiguration={"Status": "Enabled"})
    yield backend
    doomed = [{"Key": version["Key"], "VersionId": version["VersionId"]} for version in versions(backend)]
    for at in range(0, len(doomed), 1000):
        backend.s3.delete_objects(Bucket=backend.bucket, Delete={"Objects": doomed[at : at + 1000]})


def versions(backend):
    pages = backend.s3.get_paginator("list_object_versions").paginate(Bucket=backend.bucket)
    return [version for page in pages for version in page.get("Versions", [])]


def put_small_files(tenant, count):
    files = {f"{number % 7}/{number:04}.json": os.urandom(number % 900) for number in range(count)}
    with ThreadPoolExecutor(8) as pool:
        replies = pool.map(lambda name: tenant.raw.request("PUT", f"/data/{name}", files[name]), files)
        assert {reply.status for reply in replies} == {200}
    return files


def put_gibibyte(tenant, key):
    """Returns its SHA-256. No two parts are alike."""
    upload, noise, digest = {"Bucket": "data", "Key": key}, os.urandom(PART - 8), hashlib.sha256()
    s3 = tenant.client(request_checksum_calculation="when_required")
    upload["UploadId"], parts = s3.create_multipart_upload(**upload)["UploadId"], []
    for number in range(1, PARTS + 1):
        body = number.to_bytes(8) + noise
        digest.update(body)
        parts.append(
            {"PartNumber": number, "ETag": s3.upload_part(**upload, PartNumber=number, Body=body)["ETag"]}
        )
    s3.complete_multipart_upload(**upload, MultipartUpload={"Parts": parts})
    return digest.digest()


def crash_when(server, export, run, condition):
    """Returns the peak memory of the process that was killed."""
    export.wait(run, condition, timeout=600)
    peak = server.peak_own_memory()
    server.kill()
    return peak


@pytest.mark.timeout(900)
def test_2000_files_and_a_gibibyte_survive_kill_9_and_arrive_once_in_little_memory(start, versioned):
    server = start()
    app = server.tenant()
    files, digest = put_small_files(app, FILES), put_gibibyte(app, "whole.bin")
    export = Export(
        app, (app.bucket_id,), (app.add_bucket("far", connection=versioned.connection)["id"], "out")
    )

    run = export.start()
    peaks = [crash_when(server, export, run, lambda run: run["filesCopied"] > 100)]
    assert len(versioned.keys()) < FILES
    peaks.append(crash_when(server.start(), export, run, lambda run: run["bytesCopied"] > 200 * MIB))
    assert versioned.keys("out/whole") == []
    server.start()
    run = export.wait(run, timeout=600)
    peaks.append(server.peak_own_memory())

    size = PARTS * PART + sum(map(len, files.values()))
    assert (run["status"], run["attempts"]) == ("succeeded", 3)
    assert (run["filesCopied"], run["bytesCopied"]) == (FILES + 1, size)
    assert max(peaks) < 128 * MIB, peaks
    print("peak MiB:", [peak // MIB for peak in peaks])

    stored = versions(versioned)
    assert len(stored) == FILES + 1
    etags = {version["Key"]: version["ETag"].strip('"') for version in stored}
    assert all(etags[f"out/{name}"] == hashlib.md5(body).hexdigest() for name, body in files.items())
    whole = versioned.s3.get_object(Bucket=versioned.bucket, Key="out/whole.bin")["Body"]
    arrived = hashlib.sha256()
    for chunk in whole.iter_chunks(MIB):
        arrived.update(chunk)
    assert arrived.digest() == digest
    assert "Uploads" not in versioned.s3.list_multipart_uploads(Bucket=versioned.bucket)
    actions = Counter(record["action"] for record in app.audit(bucket="far", operation="upload"))
    assert actions["CreateMultipartUpload"] == 1
    assert actions["UploadPartCopy"] <= 64 + 2

    assert export.run()["filesUnchanged"] == FILES + 1


def test_gzip_that_a_crash_cuts_off_leaves_no_parts_behind(start, versioned):
    server = start()
    app, body = server.tenant(), os.urandom(MIB) * 40
    app.put("noise", body)
    far = app.add_bucket("far", connection=versioned.connection)["id"]
    export, listing = Export(app, (app.bucket_id,), (far,), compression="gzip"), {"Bucket": versioned.bucket}
    # Slow enough that the last 8 MiB take seconds.
    server.admin.patch(f"tenants/{app.tenant_id}", {"bytesPerSecond": 4 * MIB})
    run = export.start()
    wait_until(lambda: "Uploads" in versioned.s3.list_multipart_uploads(**listing), "the upload", timeout=240)
    server.kill()
    server.start().admin.patch(f"tenants/{app.tenant_id}", {"bytesPerSecond": None})

    assert gzip.decompress(export.download(export.wait(run))) == body
    assert "Uploads" not in versioned.s3.list_multipart_uploads(**listing)


def test_in_a_cluster_one_node_runs_a_slot_and_another_takes_over_from_a_dead_one(
    start, postgres, seaweedfs, versioned
):
    settings = Database(postgres, seaweedfs.another()).settings
    first = start(**settings)
    app = first.tenant()
    files = put_small_files(app, 60)
    far = app.add_bucket("far", connection=versioned.connection)["id"]
    export = Export(app, (app.bucket_id,), (far,))
    first.admin.patch(f"tenants/{app.tenant_id}", {"requestsPerSecond": 4})

    run = export.start()
    export.wait(run, lambda run: run["filesCopied"])
    second = start(**settings)
    first.kill()
    export.api = second.admin
    second.admin.patch(f"tenants/{app.tenant_id}", {"requestsPerSecond": None})
    run = export.wait(run)
    assert (run["status"], run["attempts"], run["filesCopied"]) == ("succeeded", 2, len(files))

    first.start()
    app.put("late", b"late")
    export.edit(cron="* * * * *")
    [slot] = wait_until(lambda: export.history()[-2:-1], "the next minute", timeout=120)
    slot = export.wait(slot)
    assert (slot["trigger"], slot["attempts"], slot["filesCopied"]) == ("schedule", 1, 1)
    minutes = [run["queuedAt"][:16] for run in export.history() if run["trigger"] == "schedule"]
    assert len(set(minutes)) == len(minutes)
    assert len(versions(versioned)) == len(files) + 1
