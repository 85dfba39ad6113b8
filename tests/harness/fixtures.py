"""The pytest plugin. The package's own page lists the fixtures."""

import os
import resource
import shutil
import tempfile
from contextlib import contextmanager
from pathlib import Path

import pytest

from . import backends
from .authority import Authority
from .clients import isolate_this_process
from .issuers import StandInIssuer
from .postgres import Database, Postgres
from .server import Postern

RUN_FOLDER = "POSTERN_TEST_RUN_FOLDER"
LOG_TAIL = 4000

_running = []


def pytest_configure(config):
    isolate_this_process()
    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))
    if not hasattr(config, "workerinput"):
        # Workers inherit the variable, and so share the backends.
        folder = os.environ[RUN_FOLDER] = tempfile.mkdtemp(prefix="postern-backends-")
        config.add_cleanup(lambda: shutil.rmtree(folder, ignore_errors=True))
        config.add_cleanup(lambda: backends.stop_servers(folder))


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.failed:
        logs = [(f"log of {server.folder.name}", server.log) for server in _running if server.process]
        report.sections += [(title, log[-LOG_TAIL:]) for title, log in logs]
    return report


@contextmanager
def _servers(tmp_path_factory):
    servers = []

    def start(*, wait=True, **settings):
        """With wait=False the server is made but not started."""
        server = Postern(tmp_path_factory.mktemp("postern"), **settings)
        servers.append(server)
        _running.append(server)
        return server.start() if wait else server

    yield start
    for server in servers:
        _running.remove(server)
        server.kill()
        shutil.rmtree(server.folder / "data", ignore_errors=True)
    for server in servers:
        assert not server.process or "panicked at" not in server.log, server.log


@pytest.fixture
def start(tmp_path_factory):
    with _servers(tmp_path_factory) as start:
        yield start


@pytest.fixture(scope="module")
def start_shared(tmp_path_factory):
    with _servers(tmp_path_factory) as start:
        yield start


@pytest.fixture(scope="session")
def front(tmp_path_factory):
    """front(backend) is the run's shared server in front of that backend."""
    servers = {}
    with _servers(tmp_path_factory) as start:
        yield lambda backend: servers.get(backend) or servers.setdefault(backend, start(**backend.settings))


@pytest.fixture(scope="session")
def postern(front, embedded):
    return front(embedded)


@pytest.fixture
def tenant(postern):
    return postern.tenant()


@pytest.fixture(scope="session")
def embedded():
    return backends.Backend("embedded")


def _real_backend(name):
    given = backends.given_port(name)
    backend = backends.Backend(name, given or backends.server_port(name, Path(os.environ[RUN_FOLDER])))
    yield backend
    if given:
        backend.remove()


@pytest.fixture(scope="session")
def ceph():
    yield from _real_backend("ceph")


@pytest.fixture(scope="session")
def seaweedfs():
    yield from _real_backend("seaweedfs")


@pytest.fixture(scope="module", params=["embedded", "ceph", "seaweedfs"])
def backend(request):
    return request.getfixturevalue(request.param)


@pytest.fixture(scope="module")
def fronted(front, backend):
    return front(backend)


@pytest.fixture(scope="session")
def authority(tmp_path_factory):
    return Authority(tmp_path_factory.mktemp("authority"))


@pytest.fixture(scope="module")
def issuer():
    issuer = StandInIssuer()
    yield issuer
    issuer.stop()


@pytest.fixture(scope="session")
def postgres(authority):
    server = Postgres(authority)
    yield server
    server.remove()


@pytest.fixture
def database(postgres, seaweedfs):
    return Database(postgres, seaweedfs)
