"""A Postern process."""

import json
import os
import re
import signal
import subprocess
import uuid
from pathlib import Path

import requests

from .api import Api
from .clients import client_environment, run
from .ports import free_port
from .tenant import Tenant
from .waiting import wait_until

ROOT = Path(__file__).resolve().parents[2]
TARGET = ROOT / os.environ.get("CARGO_TARGET_DIR", "target")
BINARY = Path(os.environ.get("POSTERN_TEST_BINARY", TARGET / "debug" / "postern"))


def variables(settings):
    """Settings as POSTERN_* variables. None leaves one out."""

    def text(value):
        if isinstance(value, list | tuple) and not any(isinstance(item, dict) for item in value):
            return ",".join(map(str, value))
        return json.dumps(value) if isinstance(value, bool | list | dict) else str(value)

    return {f"POSTERN_{name.upper()}": text(value) for name, value in settings.items() if value is not None}


class Postern:
    """`tls` is an Authority, `env` holds other variables, and `wrapper` is a command to run it under."""

    def __init__(self, folder, *, tls=None, env=None, wrapper=(), **settings):
        self.folder = Path(folder)
        self.folder.mkdir(parents=True, exist_ok=True)
        self.s3_port, self.control_port = free_port(), free_port()
        self.settings = {
            "data_dir": self.folder / "data",
            "s3_listen": f"127.0.0.1:{self.s3_port}",
            "control_listen": f"127.0.0.1:{self.control_port}",
            "starter_account": False,
            "threads": 2,
            "drain_timeout": "5s",
        }
        self.ca_file = tls.ca_file if tls else None
        if tls:
            self.settings["tls_cert"], self.settings["tls_key"] = tls.issue(self.folder)
        self.settings |= settings
        self.env, self.wrapper = env or {}, wrapper
        self.process = None

    @property
    def data_dir(self):
        return Path(self.settings["data_dir"])

    @property
    def s3_url(self):
        return f"{'https' if self.ca_file else 'http'}://127.0.0.1:{self.s3_port}"

    @property
    def control_url(self):
        return f"{'https' if self.ca_file else 'http'}://127.0.0.1:{self.control_port}"

    @property
    def admin_token(self):
        return self.settings.get("admin_token") or (self.data_dir / "admin-token").read_text().strip()

    @property
    def admin(self):
        return self.api(self.admin_token)

    def api(self, token=None):
        return Api(self.control_url, token, self.ca_file)

    def tenant(self, bucket="data", *, tenant_id=None, **key):
        """A new service account, in a new tenant unless one is given. `key` is its key's fields."""
        account = {"name": f"app-{uuid.uuid4().hex[:12]}"} | ({"tenantId": tenant_id} if tenant_id else {})
        return Tenant(self, self.admin.post("service-accounts", account), bucket, **key)

    def environment(self, **settings):
        return client_environment(**variables(self.settings | settings) | self.env)

    def cli(self, *arguments, settings=None, **options):
        """Runs `postern ...` with this server's settings. Options are those of `run`."""
        trust = {"ca_file": self.ca_file}
        return run(BINARY, *arguments, env=self.environment(**trust | (settings or {})), **options)

    def launch(self):
        """Starts the process without waiting for it."""
        with open(self.folder / "stdout", "ab") as stdout, open(self.folder / "stderr", "ab") as stderr:
            self.process = subprocess.Popen(
                [*self.wrapper, BINARY, "serve"],
                env=self.environment(),
                cwd=self.folder,
                stdin=subprocess.DEVNULL,
                stdout=stdout,
                stderr=stderr,
            )
        return self

    def start(self, **changes):
        self.settings |= changes
        self.launch()
        wait_until(self.answers, "Postern to start")
        return self

    def answers(self):
        assert self.process.poll() is None, f"Postern exited with {self.process.returncode}:\n{self.log}"
        try:
            return self.api().request("GET", "/healthz").ok
        except requests.ConnectionError:
            return False

    def stop(self, how=signal.SIGTERM):
        """Returns the exit status."""
        if self.process is None:
            return None
        self.process.send_signal(how)
        try:
            return self.process.wait(60)
        finally:
            self.process.kill()

    def kill(self):
        self.stop(signal.SIGKILL)

    def restart(self, **changes):
        """On the same ports and data folder."""
        self.stop()
        return self.start(**changes)

    def refusal(self, **changes):
        """The one line with which start-up fails under these settings."""
        done = run(BINARY, "serve", env=self.environment(**changes), cwd=self.folder, check=False, timeout=60)
        assert done.returncode == 1, done
        [line] = done.stderr.splitlines()
        return line

    @property
    def log(self):
        return (self.folder / "stderr").read_text(errors="replace")

    @property
    def stdout(self):
        return (self.folder / "stdout").read_text(errors="replace")

    def peak_rss(self):
        """In bytes, since the process started."""
        status = Path(f"/proc/{self.process.pid}/status").read_text()
        return int(re.search(r"VmHWM:\s+(\d+) kB", status)[1]) * 1024

    def peak_own_memory(self):
        """Without the program's mapped files, which in a debug build are three times a release's."""
        status = Path(f"/proc/{self.process.pid}/status").read_text()
        return self.peak_rss() - int(re.search(r"RssFile:\s+(\d+) kB", status)[1]) * 1024
