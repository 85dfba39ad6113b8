"""Certificates from files, made on the spot, and from a certificate authority."""

import http.client
import json
import socket
import ssl
import subprocess
from contextlib import suppress

import pytest
import requests
from cryptography import x509

from harness import BINARY, client_environment, free_port, run, wait_until

DOMAIN = "s3.postern.test"


def presented(port, ca_file, name="127.0.0.1"):
    """The certificate of a verified handshake, or None."""
    context = ssl.create_default_context(cafile=ca_file)
    context.verify_flags |= ssl.VERIFY_X509_STRICT
    with (
        suppress(OSError),
        socket.create_connection(("127.0.0.1", port), timeout=60) as plain,
        context.wrap_socket(plain, server_hostname=name) as secure,
    ):
        return x509.load_der_x509_certificate(secure.getpeercert(binary_form=True))


@pytest.fixture(scope="module")
def secure(start_shared, authority):
    return start_shared(tls=authority, header_timeout="2s")


def test_both_listeners_speak_tls(secure):
    tenant = secure.tenant()
    tenant.put("a", b"x" * 300_000)
    assert tenant.get("a") == b"x" * 300_000
    assert tenant.user["name"] in secure.cli("user", "list").stdout


def test_plain_http_on_a_tls_port_is_told_so(secure):
    reply = requests.get(f"http://127.0.0.1:{secure.s3_port}/")
    assert reply.status_code == 400
    assert "https://" in reply.text


def test_a_handshake_that_stalls_is_closed(secure):
    with socket.create_connection(("127.0.0.1", secure.s3_port), timeout=60) as connection:
        connection.sendall(b"\x16\x03\x01")
        assert connection.recv(100) == b""


def test_changed_files_are_loaded_without_dropping_connections(start, authority):
    server = start(tls=authority)
    context = ssl.create_default_context(cafile=authority.ca_file)
    kept = http.client.HTTPSConnection("127.0.0.1", server.control_port, context=context)
    kept.connect()
    first = presented(server.s3_port, authority.ca_file)

    server.settings["tls_cert"].write_text("half written")
    wait_until(lambda: "keeping the old TLS certificate" in server.log, "the warning")
    assert presented(server.s3_port, authority.ca_file) == first

    authority.issue(server.folder, names=["new.test"])
    for port in [server.s3_port, server.control_port]:
        wait_until(lambda port=port: presented(port, authority.ca_file, "new.test"), "the new certificate")
    kept.request("GET", "/healthz")
    assert kept.getresponse().status == 200
    assert x509.load_der_x509_certificate(kept.sock.getpeercert(binary_form=True)) == first
    kept.close()


def test_one_pasted_file_can_hold_the_key_and_the_chain(start, authority, tmp_path):
    cert, key = authority.issue(tmp_path)
    lines = (key.read_text() + cert.read_text()).splitlines()
    both = tmp_path / "both.pem"
    both.write_bytes("".join(f"  {line} \r\n" for line in lines).encode("utf-8-sig"))
    assert presented(start(tls=authority, tls_cert=both, tls_key=both).s3_port, authority.ca_file)


def test_unusable_files_stop_start_up_with_the_cause(start, authority, tmp_path):
    server = start(tls=authority, wait=False)
    other_cert, other_key = authority.issue(tmp_path)
    assert "is not that of the first certificate" in server.refusal(tls_key=other_key)
    assert "no usable private key" in server.refusal(tls_key=other_cert)
    assert "no PEM certificate" in server.refusal(tls_cert=other_key)
    assert "absent.pem" in server.refusal(tls_cert="absent.pem")


def test_a_self_signed_certificate_works_at_once_and_is_kept(start):
    server = start(wait=False, tls_self_signed=True, starter_account=True)
    root = server.ca_file = server.data_dir / "certificates" / "self-signed-ca.pem"
    server.launch()
    first = wait_until(lambda: root.exists() and presented(server.s3_port, root), "the certificate")

    run("sh", "-ec", server.stdout.partition("Try the starter account:")[2])
    assert "starter" in run(BINARY, "user", "list", "--data-dir", server.data_dir).stdout
    assert presented(server.restart().s3_port, root, "localhost") == first
    assert presented(server.restart(domains=DOMAIN).s3_port, root, f"data.{DOMAIN}")


class Pebble:
    """Let's Encrypt's test authority, with a name server that points every domain at loopback."""

    def __init__(self, folder, authority):
        self.folder, self.authority, self.processes = folder, authority, []
        self.port, self.management_port = free_port(), free_port()
        self.settings = {
            "acme_domains": [DOMAIN, "console.postern.test"],
            "acme_email": "ada@postern.test",
            "acme_directory": f"https://127.0.0.1:{self.port}/dir",
            "acme_ca_file": authority.ca_file,
        }

    def start(self, challenge_port, lifetime):
        """Returns the file of the root that its certificates lead to."""
        dns_port = free_port()
        dns = f"127.0.0.1:{dns_port}"
        off = ["-http01=", "-https01=", "-tlsalpn01=", "-defaultIPv6="]
        self._run("pebble-challtestsrv", *off, f"-dns01={dns}", f"-management=127.0.0.1:{free_port()}")
        cert, key = self.authority.issue(self.folder)
        config = {
            "listenAddress": f"127.0.0.1:{self.port}",
            "managementListenAddress": f"127.0.0.1:{self.management_port}",
            "certificate": str(cert),
            "privateKey": str(key),
            "tlsPort": challenge_port,
            "certificateValidityPeriod": lifetime,
        }
        (self.folder / "pebble.json").write_text(json.dumps({"pebble": config}))
        self._run("pebble", "-config", self.folder / "pebble.json", "-dnsserver", dns)
        wait_until(lambda: presented(self.management_port, self.authority.ca_file), "pebble")
        url = f"https://127.0.0.1:{self.management_port}/roots/0"
        root = self.folder / "root.pem"
        root.write_bytes(requests.get(url, verify=self.authority.ca_file).content)
        return root

    def stop(self):
        while self.processes:
            process = self.processes.pop()
            process.kill()
            process.wait()

    def _run(self, *command):
        environment = client_environment(PEBBLE_VA_NOSLEEP=1, PEBBLE_WFE_NONCEREJECT=0)
        self.processes.append(subprocess.Popen(command, env=environment, stderr=subprocess.STDOUT))


@pytest.fixture
def pebble(tmp_path, authority):
    pebble = Pebble(tmp_path, authority)
    yield pebble
    pebble.stop()


def certificate(server, root, other_than=None):
    def changed():
        return (found := presented(server.s3_port, root, DOMAIN)) != other_than and found

    return wait_until(changed, "a certificate", timeout=150)


def test_acme_gets_a_certificate_and_renews_it_before_it_expires(start, pebble):
    server = start(wait=False, **pebble.settings)
    root = pebble.start(server.s3_port, lifetime=15)
    first = certificate(server.launch(), root)
    second = certificate(server, root, other_than=first)
    assert second.not_valid_after_utc > first.not_valid_after_utc
    assert second.public_key() != first.public_key()
    wait_until(lambda: presented(server.control_port, root, "console.postern.test"), "the other listener")
    assert f"https://{DOMAIN}:{server.s3_port}" in server.stdout


def test_acme_waits_for_its_authority_and_then_does_without_it(start, pebble):
    server = start(wait=False, **pebble.settings).launch()
    wait_until(lambda: "no TLS certificate over ACME" in server.log, "the first failure")
    root = pebble.start(server.s3_port, lifetime=90 * 86400)
    first = certificate(server, root)

    pebble.stop()
    server.stop()
    assert certificate(server.launch(), root) == first


def test_a_failed_challenge_is_explained(start, pebble):
    elsewhere = free_port()
    pebble.start(elsewhere, lifetime=86400)
    server = start(wait=False, **pebble.settings).launch()
    wait_until(lambda: "did not accept the challenge" in server.log, "the refusal")
    assert str(elsewhere) in server.log
