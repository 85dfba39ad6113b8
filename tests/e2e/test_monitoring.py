"""Health, metrics, alert rules, logs and audit streams."""

import json
import re
import subprocess
import threading
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest
import requests

from harness import ROOT, error_code, free_port, refused, run, wait_until

ALERTS = ROOT / "docs" / "alerts.yml"


def metrics(server):
    lines = server.admin.request("GET", "/metrics").text.splitlines()
    samples = (line.removeprefix("postern_").rsplit(" ", 1) for line in lines if not line.startswith("#"))
    return {series: float(value) for series, value in samples}


def json_lines(text):
    return [json.loads(line) for line in text.splitlines(keepends=True) if line.endswith("\n")]


def add_dead_bucket(tenant):
    connection = {"endpoint": f"http://127.0.0.1:{free_port()}", "bucket": "real", "region": "us-east-1"}
    secrets = {"accessKeyId": "dead-id", "secretAccessKey": "dead-secret", "pathStyle": True}
    tenant.add_bucket("dead", connection=connection | secrets)


def test_health_needs_no_token_and_metrics_need_one(start):
    server = start(metrics_token="for-prometheus")
    statuses = [server.api().request("GET", path).status_code for path in ["/healthz", "/readyz", "/metrics"]]
    assert statuses == [200, 200, 401]
    assert server.api("wrong").request("GET", "/metrics").status_code == 401
    assert server.api("for-prometheus").request("GET", "/metrics").ok
    assert server.api("for-prometheus").request("GET", "users").status_code == 401
    assert server.restart(metrics_public=True).api().request("GET", "/metrics").ok


def test_a_node_that_cannot_write_its_log_is_alive_but_not_ready(start):
    server = start(wrapper=["sh", "-c", 'trap "" XFSZ; exec "$@"', "sh"])
    tenant = server.tenant()
    run("prlimit", "--pid", server.process.pid, "--fsize=1:")
    tenant.keys()
    wait_until(lambda: server.api().request("GET", "/readyz").status_code == 503, "unreadiness")
    assert server.answers()
    assert error_code(tenant.keys) == "ServiceUnavailable"
    seen = metrics(server)
    assert (seen["audit_writable"], seen["audit_queued_records"]) == (0, 1)
    assert seen["audit_lag_seconds"] > 0
    assert seen['request_errors_total{operation="Unknown",fault="gateway"}'] == 1

    run("prlimit", "--pid", server.process.pid, "--fsize=unlimited")
    wait_until(lambda: server.api().request("GET", "/readyz").ok, "readiness")


def test_metrics_count_requests_bytes_and_faults(start):
    server = start()
    tenant = server.tenant()
    add_dead_bucket(tenant)
    tenant.put("a", bytes(1000))
    tenant.get("a")
    assert error_code(tenant.get, "absent") == "NoSuchKey"
    assert error_code(tenant.s3.get_object, Bucket="dead", Key="a") == "ServiceUnavailable"

    expected = {
        'requests_total{operation="GetObject"}': 3,
        'request_duration_seconds_bucket{le="+Inf",operation="GetObject"}': 3,
        'received_bytes_total{operation="PutObject"}': 1000,
        'sent_bytes_total{operation="GetObject"}': 1000,
        'request_errors_total{operation="GetObject",fault="client"}': 1,
        'request_errors_total{operation="GetObject",fault="backend"}': 1,
        'request_errors_total{operation="GetObject",fault="gateway"}': 0,
        'backend_requests_total{connection="managed"}': 3,
        'backend_failures_total{connection="user"}': 1,
        'backends_failing{connection="managed"}': 0,
        'backends_failing{connection="user"}': 1,
    }
    seen = metrics(server)
    assert {series: seen.get(series) for series in expected} == expected


def test_clients_cannot_add_series(start):
    server = start()

    def series_after_requests(name):
        server.tenant(name).put(name)
        requests.request(name.upper(), f"{server.s3_url}/{name}/{name}?{name}")
        return {series for series in metrics(server) if "quota" not in series}

    assert series_after_requests("first") == series_after_requests("second")


def test_quota_use_is_a_ratio(start):
    server = start()
    tenant = server.tenant()
    server.admin.patch(f"tenants/{tenant.tenant_id}", {"quotaBytes": 1000})
    tenant.put("a", bytes(900))
    series = f'quota_use_ratio{{tenant="{tenant.tenant_id}",resource="bytes"}}'
    wait_until(lambda: metrics(server).get(series) == 0.9, "the ratio")
    assert [metrics(server)[f'quotas{{at_least_percent="{level}"}}'] for level in (80, 100)] == [1, 0]


def test_the_manual_and_the_alert_rules_name_the_metrics_that_exist(postern):
    page = postern.admin.request("GET", "/metrics").text
    families = re.findall(r"# TYPE (\w+) (\w+)", page)
    names = {name + "_total" * (kind == "counter") for name, kind in families}
    assert set(re.findall(r"`(postern_\w+)`", (ROOT / "docs" / "operations.md").read_text())) == names
    assert {name.removesuffix("_bucket") for name in re.findall(r"postern_\w+", ALERTS.read_text())} <= names


def test_prometheus_scrapes_and_the_rules_notice_trouble(start, authority, tmp_path):
    server = start(tls=authority, metrics_token="for-prometheus", wait=False)
    authority.issue(server.folder, days=1)
    dead = {"managed_endpoint": f"http://127.0.0.1:{free_port()}", "managed_bucket": "real"}
    tenant = server.start(**dead, managed_access_key_id="id", managed_secret_access_key="secret").tenant()
    job = {
        "job_name": "postern",
        "scheme": "https",
        "tls_config": {"ca_file": str(authority.ca_file)},
        "authorization": {"credentials": "for-prometheus"},
        "static_configs": [{"targets": [f"127.0.0.1:{server.control_port}"]}],
    }
    pace = {"scrape_interval": "1s", "evaluation_interval": "500ms"}
    config = {"global": pace, "rule_files": [str(ALERTS)], "scrape_configs": [job]}
    (tmp_path / "config.yml").write_text(json.dumps(config))
    address = f"127.0.0.1:{free_port()}"
    flags = ["--config.file=config.yml", "--storage.tsdb.path=data", f"--web.listen-address={address}"]

    def alerts():
        with refused("ServiceUnavailable"):
            tenant.get("a")
        with suppress(requests.RequestException):
            raised = requests.get(f"http://{address}/api/v1/alerts").json()["data"]["alerts"]
            return {alert["labels"]["alertname"] for alert in raised}

    with subprocess.Popen(["prometheus", *flags], cwd=tmp_path) as prometheus:
        try:
            wait_until(lambda: alerts() == {"PosternBackendFailing", "PosternCertificateExpiring"}, "alerts")
        finally:
            prometheus.kill()


def test_json_logs_carry_request_ids_and_no_secret(start):
    server = start(log_format="json", log_level="debug")
    tenant = server.tenant()
    add_dead_bucket(tenant)
    served = tenant.put("a")["ResponseMetadata"]["RequestId"]
    with refused("ServiceUnavailable") as failure:
        tenant.s3.get_object(Bucket="dead", Key="a")
    api_request = server.admin.request("GET", "users").headers["x-request-id"]

    lines = json_lines(server.log)
    by_id = {line.get("span", line).get("request_id"): line for line in lines}
    assert (by_id[served]["action"], by_id[served]["status"]) == ("PutObject", 200)
    assert by_id[failure.value.response["ResponseMetadata"]["RequestId"]]["level"] == "WARN"
    assert by_id[api_request]["span"]["action"] == "ListUsers"
    for secret in [tenant.secret_access_key, server.admin_token, "dead-secret"]:
        assert secret not in server.log


def test_standard_output_carries_every_audit_record_and_nothing_else(start):
    server = start(audit_stdout=True)
    tenant = server.tenant()
    tenant.put('line\none "two"')
    logged = server.admin.items("audit-logs")
    tenant.keys()
    server.stop()
    *streamed, last = json_lines(server.stdout)
    assert streamed == logged[::-1]
    assert last["action"] == "ListObjectsV2"


class Receiver(BaseHTTPRequestHandler):
    def do_POST(self):
        body, status = self.rfile.read(int(self.headers["Content-Length"])), self.server.status
        self.server.posts.append((status, self.headers["Authorization"], json_lines(body.decode())))
        self.send_response(status)
        self.end_headers()


@pytest.fixture
def webhook():
    with HTTPServer(("127.0.0.1", 0), Receiver) as server:
        server.status, server.posts = 503, []
        threading.Thread(target=server.serve_forever, args=[0.05], daemon=True).start()
        yield server
        server.shutdown()


def test_a_webhook_that_was_down_gets_every_record_in_order(start, webhook):
    url = f"http://127.0.0.1:{webhook.server_port}/hunter2"
    server = start(audit_webhook_url=url, audit_webhook_token="for-the-hook")
    tenant = server.tenant()
    for key in "abc":
        tenant.put(key)
    wait_until(lambda: len(webhook.posts) > 1, "a second attempt")
    webhook.status = 204

    logged = server.admin.items("audit-logs")
    sent = 'audit_streamed_records_total{stream="webhook"}'
    wait_until(lambda: metrics(server)[sent] == len(logged), "delivery")
    assert [record for status, _, batch in webhook.posts if status == 204 for record in batch] == logged[::-1]
    assert {token for _, token, _ in webhook.posts} == {"Bearer for-the-hook"}
    assert "hunter2" not in server.log
