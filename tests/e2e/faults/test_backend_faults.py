"""Every fault, at every stage, in every family of operations. The cases run side by side."""

import os
import re
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import ExitStack, suppress
from http.client import IncompleteRead
from pathlib import Path

import pytest
from families import FAMILIES, NEW, OLD, Place, is_success

from harness import wait_until
from harness.saboteur import ANSWERS, BREAKS, STAGES, Fault, Saboteur

QUOTA = 1 << 30
# More than the socket buffers take, so that the gateway is caught in a write.
FLOOD = b"n" * (6 << 20)
RETRYABLE = {(500, "InternalError"), (502, "InternalError"), (503, "ServiceUnavailable"), (503, "SlowDown")}
CAUSES = dict.fromkeys(["reset", "truncate", "garbage"], "broke|cut off") | {
    "stall": "timed out|error writing",
    "500": "answered 500",
    "502 page": "answered 502",
    "SlowDown": "answered 503",
    "200 page": "did not send|without an ETag|before its end|makes no sense",
    "404 page": "404 without an S3 error",
}


def faults_of(family):
    """Leaves out stages that the exchange lacks, and pages that nothing can tell from a right answer."""
    for stage in STAGES:
        if stage == "request body" and not family.streams_upload:
            continue
        if stage == "reply body" and family.reply not in ("document", "object"):
            continue
        kinds = {*BREAKS, *(() if stage in ("reply head", "reply body") else ANSWERS)}
        kinds -= set() if family.reply in ("document", "etag") else {"200 page"}
        kinds -= {"404 page"} if family.action == "HeadObject" else set()
        yield from (Fault(kind, stage, family.pattern) for kind in sorted(kinds))


def open_files(server):
    """Its sockets and spooled uploads."""
    found = []
    for descriptor in Path(f"/proc/{server.process.pid}/fd").iterdir():
        with suppress(FileNotFoundError):
            found.append(os.readlink(descriptor))
    return [name for name in found if name.startswith("socket:") or name.endswith("(deleted)")]


def attempt(call):
    """The reply, or None if the client could see that it was cut off."""
    with suppress(IncompleteRead, ConnectionError):
        return call()


class Trial:
    def __init__(self, server, backend, cleanup):
        self.server, self.backend = server, backend
        self.idle_files = len(open_files(server))
        self.saboteurs, self.tenants, self.cases = [], {}, {}
        cleanup.callback(lambda: [saboteur.close() for saboteur in self.saboteurs])
        for name, family in FAMILIES.items():
            tenant = self.tenants[name] = server.tenant()
            assert tenant.s3  # boto3 cannot make clients on several threads.
            if family.has_quota:
                server.admin.patch(f"tenants/{tenant.tenant_id}", {"quotaBytes": QUOTA})
        waiting, working = (cleanup.enter_context(ThreadPoolExecutor(size)) for size in (24, 6))
        for name, family in FAMILIES.items():
            self.cases[name] = {
                fault: (waiting if fault.kind == "stall" else working).submit(self.run, name, fault, number)
                for number, fault in enumerate(faults_of(family))
            }

    def run(self, name, fault, number):
        family, tenant, saboteur = FAMILIES[name], self.tenants[name], Saboteur(self.backend)
        self.saboteurs.append(saboteur)
        floods = fault.stage == "request body" and fault.kind in ("stall", "truncate", "SlowDown")
        place = Place(tenant, f"case-{number}", saboteur, FLOOD if floods else NEW)

        def strike():
            call, saboteur.fault = family.prepare(place), fault
            reply, saboteur.fault = attempt(call), None
            return saboteur.strikes and [reply]

        [reply] = wait_until(strike, "the fault to strike", timeout=120)
        record = self.find_record(tenant, place.bucket, self.check_reply(reply, family, fault))
        assert (record["action"], record["endpoint"]) == (family.action, saboteur.url)
        assert record["bytesOut"] < len(OLD)
        # On a busy machine the short timeout can get in before any fault.
        assert re.search(f"{CAUSES[fault.kind]}|timed out|stalled", record["detail"]), record
        assert (record["errorCode"] == "SlowDown") == ("SlowDown" in record["detail"])
        was_done = fault.stage.startswith("reply")
        assert place.stored() in ((OLD, place.content, None) if was_done else (OLD,))

        place.content = NEW
        wait_until(lambda: (reply := attempt(family.prepare(place))) and is_success(reply), "recovery")

    def check_reply(self, reply, family, fault):
        """Returns what the record must say."""
        if reply is None:
            assert (family.action, fault.stage) == ("GetObject", "reply body")
            return {"errorCode": "ServiceUnavailable"}
        assert b"backend-host-7" not in reply.body
        assert self.backend.bucket.encode() not in reply.body
        expected = {"requestId": reply.headers["x-amz-request-id"]}
        if family.action == "HeadObject":
            assert reply.status in (500, 502, 503)
            return expected | {"status": reply.status}
        code = reply.one("Code")
        if reply.status == 200:
            # As on S3, these answer early to keep the connection alive, and may then fail in the body.
            assert family.action in ("CopyObject", "UploadPartCopy", "CompleteMultipartUpload")
            assert code in {code for _, code in RETRYABLE}
        else:
            assert reply.error in RETRYABLE
            expected["status"] = reply.status
        return expected | {"errorCode": code}

    def find_record(self, tenant, bucket, expected):
        records = tenant.audit(bucket=bucket, outcome="failed")
        return next(record for record in records if expected.items() <= record.items())

    def finish(self):
        wait([case for cases in self.cases.values() for case in cases.values()])


@pytest.fixture(scope="module")
def trial(start_shared, ceph):
    with ExitStack() as cleanup:
        yield Trial(start_shared(backend_timeout="1s", drain_timeout="1h"), ceph.another(), cleanup)


@pytest.mark.parametrize("family", FAMILIES)
def test_fault_gives_a_retryable_error_and_a_true_record_and_then_passes(trial, family):
    failed = {fault: case.exception() for fault, case in trial.cases[family].items() if case.exception()}
    if failed:
        raise ExceptionGroup(", ".join(f"{it.kind} at {it.stage}" for it in failed), list(failed.values()))


def test_no_quota_stays_reserved(trial):
    trial.finish()
    for name in (name for name, family in FAMILIES.items() if family.has_quota):
        raw = trial.tenants[name].raw
        reply = raw.send(raw.sign("PUT", "/data/all"), unsigned={"Content-Length": QUOTA + 1})
        assert reply.error == (403, "QuotaExceeded")
        assert " 0 are being uploaded" in reply.one("Message")


def test_no_connection_spool_file_or_task_is_left(trial):
    trial.finish()

    def is_idle():
        for saboteur in trial.saboteurs:
            saboteur.hang_up_healthy()
        return len(open_files(trial.server)) <= trial.idle_files

    wait_until(is_idle, "the gateway to let go of every struck connection", timeout=45)
    # Stopping waits for every request and every change without a client, here for up to an hour.
    assert trial.server.stop() == 0
    trial.server.start()
