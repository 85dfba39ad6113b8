"""Each way of installing Postern stores an object and serves the console, away from the checkout."""

import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest
import requests
import yaml
from containers import HOUR, Buildah, debian

from harness import ROOT, client_environment, free_port, run, s3_client, wait_until

GIVEN_BINARY = os.environ.get("POSTERN_TEST_BINARY")
UNIT = ROOT / "packaging/debian/postern.service"
IMAGE_USER = 10001


class Listeners:
    """Loopback ports in place of the defaults."""

    def __init__(self):
        self.s3, self.control = (f"127.0.0.1:{free_port()}" for _ in range(2))
        self.variables = {"POSTERN_S3_LISTEN": self.s3, "POSTERN_CONTROL_LISTEN": self.control}

    def options(self, **more):
        return [f"--env={name}={value}" for name, value in (self.variables | more).items()]

    def fetch(self, path):
        try:
            return requests.get(f"http://{self.control}{path}", timeout=60)
        except requests.ConnectionError:
            return None

    def do_the_main_job(self, data_folder):
        page = wait_until(lambda: self.fetch("/"), "the console")
        assert len(self.fetch(re.search(r'<script[^>]* src="([^"]+)"', page.text)[1]).content) > 1000
        starter = dict(re.findall(r"(\w+)=(.*)", (data_folder / "starter.env").read_text()))
        s3 = s3_client(f"http://{self.s3}", starter["AWS_ACCESS_KEY_ID"], starter["AWS_SECRET_ACCESS_KEY"])
        s3.put_object(Bucket="starter", Key="hello.txt", Body=b"hello")
        assert s3.get_object(Bucket="starter", Key="hello.txt")["Body"].read() == b"hello"


@pytest.fixture(scope="module")
def target(tmp_path_factory):
    return Path(os.environ.get("CARGO_TARGET_DIR") or tmp_path_factory.mktemp("target")).resolve()


@pytest.fixture(scope="module")
def installed(tmp_path_factory, target):
    """The binary that `cargo install` makes of the last commit."""
    home = tmp_path_factory.mktemp("installed")
    source = ["--git", ROOT.as_uri()]
    run(
        "cargo",
        "install",
        "--locked",
        *source,
        "--root",
        home,
        "--target-dir",
        target,
        cwd=home,
        timeout=2 * HOUR,
    )
    return home / "bin/postern"


@pytest.fixture(scope="module")
def buildah(tmp_path_factory):
    folder = tmp_path_factory.mktemp("buildah")
    yield Buildah(folder)
    shutil.rmtree(folder)


@pytest.fixture(scope="module")
def rootfs(tmp_path_factory):
    return debian(Path(os.environ.get("POSTERN_TEST_ROOTFS") or tmp_path_factory.mktemp("debian")))


@pytest.fixture(scope="module")
def base(buildah, rootfs):
    return buildah.import_image(
        "localhost/debian", rootfs, PATH="/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"
    )


def test_cargo_install(installed, tmp_path):
    listeners = Listeners()
    server = subprocess.Popen(
        [installed, "serve"], cwd=tmp_path, env=client_environment(**listeners.variables)
    )
    try:
        listeners.do_the_main_job(tmp_path / "postern-data")
    finally:
        server.terminate()
    assert server.wait(60) == 0


def test_debian_package(request, buildah, base, tmp_path):
    binary = GIVEN_BINARY or request.getfixturevalue("installed")
    package = run(ROOT / "packaging/debian/build", binary, tmp_path).stdout.strip()
    container = buildah.container(base)
    files = Path(buildah("mount", container).stdout.strip())
    shutil.copy(package, files / "postern.deb")
    for _install_and_upgrade in range(2):
        buildah.inside(container, "dpkg", "--install", "/postern.deb")
    assert (files / "etc/postern/postern.toml").stat().st_mode & 0o777 == 0o640
    assert "revoke" in (files / "usr/share/bash-completion/completions/postern").read_text()

    unit, listeners = dict(re.findall(r"^(\w+)=(.*)", UNIT.read_text(), re.MULTILINE)), Listeners()
    with buildah.serving(
        container, *unit["ExecStart"].split(), options=["--user", unit["User"], *listeners.options()]
    ):
        listeners.do_the_main_job(files / "var/lib/postern")
        listed = buildah.inside(container, "postern", "user", "list", "--config", "/etc/postern/postern.toml")
        assert "starter" in listed.stdout

    buildah.inside(container, "dpkg", "--purge", "postern")
    assert not (files / "usr/bin/postern").exists()
    assert (files / "var/lib/postern/master-key").exists()


def test_the_unit_is_hardened():
    """systemd rates exposure from 0 to 100."""
    report = run("systemd-analyze", "security", "--offline=true", "--threshold=20", UNIT)
    assert "postern.service:" not in report.stderr


def build_stage(buildah, rootfs, base, target, tmp_path):
    """Gives the Dockerfile this machine's Rust, or a finished binary in place of its first stage."""
    if GIVEN_BINARY:
        run("install", "-D", GIVEN_BINARY, tmp_path / "stage/out/usr/local/bin/postern")
        return [f"--build-arg=BUILD_IMAGE={base}", f"--build-context=build={tmp_path / 'stage'}"]
    toolchain = run("rustc", "--print", "sysroot").stdout.strip()
    cargo_home = os.environ.get("CARGO_HOME", Path.home() / ".cargo")
    run("cargo", "fetch", "--locked", cwd=ROOT, timeout=HOUR)
    path = f"{toolchain}/bin:/usr/bin:/bin"
    rust = buildah.import_image(
        "localhost/rust", rootfs, PATH=path, CARGO_HOME=cargo_home, CARGO_NET_OFFLINE="true"
    )
    # The same paths as outside, so that cargo finds its compiled dependencies still fresh.
    mounts = [f"{toolchain}:{toolchain}:ro", f"{cargo_home}:{cargo_home}", f"{target}:/src/target"]
    return [f"--build-arg=BUILD_IMAGE={rust}", *(f"--volume={mount}" for mount in mounts)]


def test_container_image(buildah, rootfs, base, target, tmp_path):
    run("hadolint", ROOT / "Dockerfile")
    how = ["--isolation", "chroot", "--format", "docker", "--pull-never", f"--build-arg=RUNTIME_IMAGE={base}"]
    buildah("bud", *how, *build_stage(buildah, rootfs, base, target, tmp_path), "--tag", "postern", ROOT)
    image, container = buildah.settings("postern"), buildah.container("postern")
    assert list(image["Volumes"]) == ["/data"]
    assert buildah.inside(container, "stat", "--format=%u", "/data").stdout.strip() == str(IMAGE_USER)

    listeners = Listeners()
    options = listeners.options()
    health_check = image["Healthcheck"]["Test"][1:]
    with buildah.serving(container, *image["Entrypoint"], *image["Cmd"], options=options) as pid:
        listeners.do_the_main_job(Path(f"/proc/{pid}/root/data"))
        assert f"Uid:\t{IMAGE_USER}" in Path(f"/proc/{pid}/status").read_text()
        buildah.inside(container, *health_check, options=options)
    assert "not healthy" in buildah.inside(container, *health_check, options=options, check=False).stderr


def test_compose_files_name_real_settings_and_files(authority, tmp_path):
    folder, settings = ROOT / "packaging/compose", (ROOT / "docs/configuration.md").read_text()
    for file in ("single.yaml", "cluster.yaml"):
        for service in yaml.safe_load((folder / file).read_text())["services"].values():
            if "build" in service:
                assert (folder / service["build"] / "Dockerfile").exists()
                assert [name for name in service["environment"] if f"`{name}`" not in settings] == []

    (tmp_path / "tls").mkdir()
    authority.issue(tmp_path / "tls")
    on_loopback = re.sub(
        r"listen \d+", lambda _: f"listen 127.0.0.1:{free_port()}", (folder / "nginx.conf").read_text()
    )
    (tmp_path / "nginx.conf").write_text(on_loopback)
    run("nginx", "-t", "-e", "stderr", "-c", tmp_path / "nginx.conf", "-g", f"pid {tmp_path}/pid;")
