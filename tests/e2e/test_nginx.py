"""Postern behind nginx, with the block that the manual gives."""

import re
import socket
import subprocess

import pytest
import requests

from harness import ROOT, free_port, run, wait_until
from harness.trees import MIB, ODD_NAMES, assert_tree, noise, write_tree


def manual_block(replacements):
    [block] = re.findall(r"```nginx\n(.*?)```", (ROOT / "docs/clients.md").read_text(), re.DOTALL)
    for example, ours in replacements.items():
        assert example in block
        block = block.replace(example, str(ours))
    return block


def listens(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@pytest.fixture(scope="module")
def proxied(start_shared, authority, tmp_path_factory):
    """A tenant, and nginx's address."""
    server = start_shared(trusted_proxies="127.0.0.1")
    folder, port = tmp_path_factory.mktemp("nginx"), free_port()
    cert_file, key_file = authority.issue(folder)
    block = manual_block(
        {
            "listen 443": f"listen 127.0.0.1:{port}",
            "127.0.0.1:9000": f"127.0.0.1:{server.s3_port}",
            "/etc/ssl/s3.example.com.crt": cert_file,
            "/etc/ssl/s3.example.com.key": key_file,
        }
    )
    kinds = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
    temporary = "".join(f"{kind}_temp_path {kind};" for kind in kinds)
    process = "daemon off; master_process off; pid pid; events {}"
    (folder / "nginx.conf").write_text(f"{process} http {{ access_log off; {temporary}\n{block} }}")
    with subprocess.Popen(["/usr/sbin/nginx", "-p", folder, "-c", "nginx.conf", "-e", "stderr"]) as nginx:
        try:
            wait_until(lambda: listens(port), "nginx to start")
            yield server.tenant(), f"https://127.0.0.1:{port}"
        finally:
            nginx.kill()


def test_aws_cli_round_trips_a_tree_through_nginx(proxied, authority, tmp_path):
    tenant, url = proxied
    files = {"empty": b"", "large.bin": noise(9 * MIB)} | {name: name.encode() for name in ODD_NAMES}
    aws = ["/usr/bin/aws", "--endpoint-url", url, "--ca-bundle", authority.ca_file, "s3", "sync"]
    run(*aws, write_tree(tmp_path / "up", files), "s3://data/tree", env=tenant.environment())
    run(*aws, "s3://data/tree", tmp_path / "down", env=tenant.environment())
    assert_tree(tmp_path / "down", files)


@pytest.mark.parametrize("key", ["/leading", "a//b", "folder/", "a%2Fb+c d"])
def test_nginx_changes_nothing_that_is_signed(proxied, authority, key):
    tenant, url = proxied
    s3 = tenant.client(url=url, ca_file=authority.ca_file, signature_version="s3v4")
    metadata = {"with_underscore": "1", "with.dot": "2"}
    s3.put_object(Bucket="data", Key=key, Body=noise(2 * MIB), Metadata=metadata)
    assert s3.head_object(Bucket="data", Key=key)["Metadata"] == metadata
    link = s3.generate_presigned_url("get_object", {"Bucket": "data", "Key": key})
    assert requests.get(link, verify=authority.ca_file, timeout=60).content == noise(2 * MIB)
