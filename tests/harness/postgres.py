"""A PostgreSQL server of the tests' own, with passwords and TLS."""

import os
import shutil
import signal
import subprocess
import tempfile
import uuid
from contextlib import contextmanager
from pathlib import Path

from .clients import client_environment, run
from .ports import free_port
from .waiting import wait_until

# PostgreSQL refuses to run as root.
AS_OWNER = {"user": 65534, "group": 65534, "extra_groups": []} if os.geteuid() == 0 else {}
PASSWORD = "database-password-0123"


def program(name):
    return max(Path("/usr/lib/postgresql").glob(f"*/bin/{name}"), default=name)


class Postgres:
    def __init__(self, authority):
        self.folder, self.port = Path(tempfile.mkdtemp(prefix="postern-postgres-")), free_port()
        self.ca_file = authority.ca_file
        self.certificate, self.key = authority.issue(self.folder)
        Path(self.key).chmod(0o600)
        if AS_OWNER:
            for path in [self.folder, *self.folder.iterdir()]:
                os.chown(path, AS_OWNER["user"], AS_OWNER["group"])
        options = ["--no-sync", "--no-locale", "-E", "UTF8", "-U", "postgres", "--auth-host=scram-sha-256"]
        run(program("initdb"), *options, "data", cwd=self.folder, **AS_OWNER)
        self.start()

    def start(self):
        command = [
            program("postgres"),
            "-D",
            "data",
            "-h",
            "127.0.0.1",
            "-p",
            str(self.port),
            "-k",
            self.folder,
        ]
        command += ["-l", f"--ssl_cert_file={self.certificate}", f"--ssl_key_file={self.key}"]
        with open(self.folder / "log", "ab") as log:
            self.process = subprocess.Popen(command, cwd=self.folder, stdout=log, stderr=log, **AS_OWNER)
        wait_until(lambda: self.sql("SELECT", check=False).returncode == 0, "PostgreSQL to start")

    def crash(self):
        """Stops without a checkpoint, so that the next start recovers from the write-ahead log."""
        self.process.send_signal(signal.SIGQUIT)
        self.process.wait(60)

    @contextmanager
    def away(self):
        self.crash()
        try:
            yield
        finally:
            self.start()

    def remove(self):
        self.crash()
        shutil.rmtree(self.folder)

    def sql(self, *statements, database="postgres", **options):
        """As the superuser."""
        commands = [word for statement in statements for word in ("-c", statement)]
        place = ["-h", self.folder, "-p", self.port, "-U", "postgres", database]
        return run(program("psql"), "-XqAt", "-v", "ON_ERROR_STOP=1", *commands, *place, **options)


class Database:
    """An empty database, owned by an ordinary role. `settings` make a node of its cluster."""

    def __init__(self, server, backend):
        self.server, self.name = server, f"postern_{uuid.uuid4().hex[:12]}"
        server.sql(
            f"CREATE ROLE {self.name} LOGIN PASSWORD '{PASSWORD}'",
            f"CREATE DATABASE {self.name} OWNER {self.name}",
        )
        self.url = (
            f"postgres://{self.name}:{PASSWORD}@127.0.0.1:{server.port}/{self.name}"
            f"?sslmode=verify-full&sslrootcert={server.ca_file}"
        )
        self.settings = backend.settings | {
            "database_url": self.url,
            "master_key": "Y2x1c3Rlci10ZXN0LW1hc3Rlci1rZXktMzJieXRlcyE=",
            "admin_token": f"token-{uuid.uuid4().hex}",
        }

    def sql(self, *statements):
        return self.server.sql(*statements, database=self.name).stdout.strip()

    def tool(self, name, *arguments, **options):
        """Runs psql, pg_dump or pg_restore as Postern's role, seeing all tenants."""
        environment = client_environment(PGOPTIONS="-c postern.all_tenants=on")
        return run(program(name), "--dbname", self.url, *arguments, env=environment, **options)
