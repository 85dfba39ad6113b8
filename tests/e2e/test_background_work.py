"""The runner: its pause switch, its tasks, and fair turns between tenants."""

import json
import uuid

from harness import wait_until
from harness.exports import Export
from harness.mail import Smtp
from harness.people import Person, problem, signed_in


def export_of(tenant):
    tenant.s3.put_object(Bucket="data", Key="in/file", Body=b"text")
    return Export(tenant, (tenant.bucket_id, "in/"), (tenant.bucket_id, "out/"))


def test_a_pause_holds_exports_and_mail_across_a_restart_but_not_counters(start):
    with Smtp() as smtp:
        server = start(**smtp.settings)
        assert "paused" in server.cli("pause").stdout
        tenant, person = server.tenant(), Person(server)
        export = export_of(tenant)
        run = export.start()
        server.restart()
        wait_until(lambda: "paused until `postern resume`" in server.log)

        assert server.admin.get("jobs")["paused"]
        assert server.admin.get(f"tenants/{tenant.tenant_id}/usage")["stored"]["objects"] == 1
        assert (export.history()[0]["status"], smtp.mails) == ("queued", [])

        assert json.loads(server.cli("resume", "--json").stdout) == {"paused": False, "pausedAt": None}
        assert export.wait(run)["status"] == "succeeded"
        smtp.wait_for(person.email)
    changes = server.admin.items("audit-logs", action="UpdateJobs")
    assert [record["detail"].split("; ")[-1] for record in changes] == ["paused=false", "paused=true"]


def test_a_pause_holds_on_every_node(start, database):
    first, second = start(**database.settings), start(**database.settings)
    export = export_of(second.tenant())
    first.cli("pause")
    run = export.start()
    wait_until(lambda: "paused until" in second.log)
    assert export.history()[0]["status"] == "queued"

    first.cli("resume")
    first.stop()
    assert export.wait(run)["status"] == "succeeded"


def test_an_unknown_task_is_named_as_such(postern):
    person, unknown = signed_in(postern), uuid.uuid4()
    assert person.api.items("/api/me/tasks") == postern.admin.items(f"users/{person.id}/tasks") == []
    assert problem(person.api.request("GET", f"/api/me/tasks/{unknown}"))[:2] == (404, "notFound")
    assert problem(postern.admin.request("GET", "tasks", params={"status": "lost"}))[::2] == (400, "status")
    assert postern.cli("task", "list").stdout.split()[:3] == ["ID", "KIND", "STATUS"]
    assert "no such task" in postern.cli("task", "wait", str(unknown), check=False).stderr
    assert "not a task's id" in postern.cli("task", "show", "../users", check=False).stderr
