"""nginx in front of several nodes, set up as docs/cluster.md shows."""

import re
import socket
import subprocess
from contextlib import contextmanager

from .ports import free_port
from .server import ROOT
from .waiting import wait_until

FRAME = """
daemon off;
master_process off;
pid nginx.pid;
events {}
http {
    access_log off;
    client_body_temp_path .; proxy_temp_path .; fastcgi_temp_path .; uwsgi_temp_path .; scgi_temp_path .;
    %s
}
"""


@contextmanager
def balancer(folder, nodes):
    """Yields the S3 endpoint's URL."""
    port = free_port()
    [config] = re.findall(r"```nginx\n(.*?)```", (ROOT / "docs" / "cluster.md").read_text(), re.DOTALL)
    for number, node in enumerate(nodes, 1):
        config = config.replace(f"10.0.0.{number}:9000", f"127.0.0.1:{node.s3_port}")
    config = re.sub(r"ssl_certificate.*", "", config.replace("443 ssl", f"127.0.0.1:{port}"))
    assert "10.0.0." not in config, config
    (folder / "nginx.conf").write_text(FRAME % config)

    def listens():
        assert nginx.poll() is None, (folder / "error.log").read_text()
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    with subprocess.Popen(["/usr/sbin/nginx", "-p", folder, "-c", "nginx.conf", "-e", "error.log"]) as nginx:
        try:
            wait_until(listens, "nginx to start")
            yield f"http://127.0.0.1:{port}"
        finally:
            nginx.kill()
