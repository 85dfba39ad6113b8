"""The real S3 servers behind Postern. Each is started at most once in a run, when a test first needs it."""

import fcntl
import os
import signal
import subprocess
import uuid
from contextlib import suppress
from functools import cached_property
from pathlib import Path

from botocore.exceptions import BotoCoreError, ClientError

from .clients import s3_client
from .ports import free_port
from .server import ROOT
from .waiting import wait_until

ACCESS_KEY_ID, SECRET_ACCESS_KEY = "backendkey", "backendsecret0123456789"
# Each server's script, and the ports that it takes from its first one on.
SERVERS = {
    "ceph": ("ceph-rgw", (0, 1)),
    "seaweedfs": ("seaweedfs", (0, 1, 2, 3, 10000, 10001, 10002, 10003)),
}


class Backend:
    """A real bucket of its own on a server, or the embedded store, which has no `url`, `s3` or `bucket`."""

    def __init__(self, name, port=None):
        self.name, self.port = name, port
        self.is_embedded = port is None
        self.others = []
        if port:
            self.url = f"http://127.0.0.1:{port}"
            self.bucket = f"real-{uuid.uuid4().hex[:16]}"
            self.s3.create_bucket(Bucket=self.bucket)

    @cached_property
    def s3(self):
        """A direct client, without the checksums that RGW 16 refuses."""
        plain = dict.fromkeys(
            ["request_checksum_calculation", "response_checksum_validation"], "when_required"
        )
        return s3_client(self.url, ACCESS_KEY_ID, SECRET_ACCESS_KEY, **plain)

    @property
    def settings(self):
        """Makes it the managed connection: start(**backend.settings)."""
        if self.is_embedded:
            return {}
        return {
            "managed_endpoint": self.url,
            "managed_bucket": self.bucket,
            "managed_access_key_id": ACCESS_KEY_ID,
            "managed_secret_access_key": SECRET_ACCESS_KEY,
            "managed_provider": self.name,
        }

    @property
    def connection(self):
        """As the API takes it: tenant.add_bucket("own", connection=backend.connection)."""
        return {
            "endpoint": self.url,
            "region": "us-east-1",
            "bucket": self.bucket,
            "accessKeyId": ACCESS_KEY_ID,
            "secretAccessKey": SECRET_ACCESS_KEY,
            "pathStyle": True,
            "provider": self.name,
        }

    def another(self):
        """A new, empty real bucket on the same server."""
        self.others.append(Backend(self.name, self.port))
        return self.others[-1]

    def keys(self, prefix=""):
        pages = self.s3.get_paginator("list_objects_v2").paginate(Bucket=self.bucket, Prefix=prefix)
        return [item["Key"] for page in pages for item in page.get("Contents", [])]

    def remove(self):
        """Frees the space on a server that outlives the run."""
        for other in self.others:
            other.remove()
        with suppress(BotoCoreError, ClientError):
            for key in self.keys():
                self.s3.delete_object(Bucket=self.bucket, Key=key)
            self.s3.delete_bucket(Bucket=self.bucket)


def given_port(name):
    """POSTERN_TEST_CEPH_PORT and POSTERN_TEST_SEAWEEDFS_PORT name servers that are already running."""
    return int(os.environ.get(f"POSTERN_TEST_{name.upper()}_PORT", 0))


def server_port(name, run_folder):
    """Starts the server unless another worker of this run has."""
    script, offsets = SERVERS[name]
    folder, note = run_folder / name, run_folder / f"{name}.started"
    with open(run_folder / f"{name}.lock", "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not note.exists():
            port = free_port(offsets)
            with open(run_folder / f"{name}.log", "w") as log:
                command = [ROOT / "tests" / "backends" / script, folder, str(port)]
                server = subprocess.Popen(command, stdout=log, stderr=log, start_new_session=True)
            note.write_text(f"{server.pid} {port}")
            wait_until(lambda: (folder / "ready").exists() or server.poll() is not None, name, timeout=180)
    assert (folder / "ready").exists(), f"{name} did not start: {(run_folder / f'{name}.log').read_text()}"
    return int(note.read_text().split()[1])


def stop_servers(run_folder):
    for note in Path(run_folder).glob("*.started"):
        with suppress(ProcessLookupError):
            os.killpg(int(note.read_text().split()[0]), signal.SIGKILL)
