"""Containers without a container engine: buildah, on a Debian that debootstrap makes."""

import json
import os
import signal
import subprocess
from contextlib import contextmanager

from harness import run, wait_until

HOUR = 3600


class Buildah:
    """Keeps its images in `folder`. Containers share this machine's network and process ids."""

    def __init__(self, folder):
        self.command = ["buildah", "--storage-driver", "vfs", "--root", folder / "images"]
        self.command += ["--runroot", folder / "state"]

    def __call__(self, *arguments, **options):
        return run(*self.command, *arguments, timeout=2 * HOUR, **options)

    def container(self, image):
        return self("from", "--pull-never", image).stdout.strip()

    def import_image(self, name, rootfs, **variables):
        container = self.container("scratch")
        self("add", container, rootfs, "/")
        self("config", *(f"--env={key}={value}" for key, value in variables.items()), container)
        self("commit", "--rm", container, name)
        return name

    def settings(self, image):
        return json.loads(self("inspect", "--type", "image", image).stdout)["Docker"]["config"]

    def inside(self, container, *command, options=(), **how):
        return self("run", "--isolation", "chroot", *options, container, "--", *command, **how)

    @contextmanager
    def serving(self, container, *command, options=()):
        """Runs `command` while it is a context, and yields its process id. It must stop cleanly."""
        announce = ["sh", "-c", 'echo $$; exec "$@" >&2', "sh", *command]
        words = [*self.command, "run", "--isolation", "chroot", *options, container, "--", *announce]
        with subprocess.Popen(words, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE) as process:
            pid = int(process.stdout.readline())
            try:
                yield pid
            finally:
                if process.poll() is None:
                    os.kill(pid, signal.SIGTERM)
                wait_until(lambda: process.poll() is not None, "the container to stop")
        assert process.returncode == 0


def debian(rootfs):
    """A base that serves for both stages: Debian 12 with a C compiler and the system's root certificates."""
    if not (rootfs / "usr/bin/cc").is_symlink():
        extra = "--include=ca-certificates,gcc,libc6-dev"
        run("debootstrap", "--variant=minbase", extra, "bookworm", rootfs, timeout=HOUR)
        run("chroot", rootfs, "apt-get", "clean")
    return rootfs
