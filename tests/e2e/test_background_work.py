"""The runner: its pause switch, its tasks, and fair turns between tenants."""

import json
import uuid
from contextlib import closing

from harness import wait_until
from harness.exports import Export, routes_of
from harness.mail import Smtp
from harness.people import Person, problem, signed_in
from harness.saboteur import Fault, Saboteur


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
        assert "jobs: They have been paused" in server.cli("doctor").stdout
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


def doomed_exports(owner, bucket_id, count):
    """Exports whose runs fail at once, because their destination is gone."""
    api, root = routes_of(owner)
    gone = api.post(f"{root}/buckets", {"name": "gone", "managed": True})["id"]
    exports = [Export(owner, (bucket_id,), (gone,), name=f"Win a prize {n}") for n in range(count)]
    api.delete(f"/api/me/buckets/{gone}" if root == "/api/me" else f"buckets/{gone}")
    return exports


def test_ten_failing_exports_give_one_digest_with_a_subject_of_our_own(start):
    with Smtp() as smtp:
        server = start(**smtp.settings, export_alert_after=1)
        admin, person = signed_in(server, role="admin"), signed_in(server)
        apps = [server.tenant() for _ in range(2)]
        exports = doomed_exports(person, person.folder().id, 11)
        exports += [export for app in apps for export in doomed_exports(app, app.bucket_id, 1)]
        late = exports.pop(0)
        runs = [export.start() for export in exports]
        assert {export.wait(run)["status"] for export, run in zip(exports, runs, strict=True)} == {"failed"}

        def about_exports(reader):
            return [mail for mail in smtp.to(reader.email) if "export" in mail.subject]

        [digest] = wait_until(lambda: about_exports(person))
        assert (digest.subject, digest.text.count("Win a prize")) == ("10 exports are failing", 10)
        assert wait_until(lambda: about_exports(admin))[0].subject == "2 exports are failing"

        # The bystander's digest comes later than a second one for the person would.
        late.run("failed")
        bystander = signed_in(server)
        doomed_exports(bystander, bystander.folder().id, 1)[0].run("failed")
        wait_until(lambda: about_exports(bystander))
        assert (len(about_exports(person)), len(about_exports(admin))) == (1, 1)


def test_an_invitation_goes_before_older_mail_even_when_it_is_tried_again(start):
    smtp = Smtp()
    server = start(**smtp.settings, export_alert_after=1)
    person = signed_in(server)
    doomed_exports(person, person.folder().id, 1)[0].run("failed")
    wait_until(lambda: 'topic="export' in server.log, "an attempt at the digest")
    invited = Person(server)
    wait_until(lambda: server.admin.get(f"users/{invited.id}")["invitation"]["mailError"])

    smtp.refusals = ["451 Try again later"] * 2
    with smtp:
        smtp.wait_for(person.email)
    assert [mail.to for mail in smtp.mails] == [invited.email, person.email]


def test_buckets_on_a_silent_backend_do_not_hold_up_another_tenants_retention(start, seaweedfs):
    server = start(retention_interval="200ms", backend_timeout="10m")
    stuck, other = server.tenant(), server.tenant()
    rules = {"Rules": [{"Filter": {}, "Status": "Enabled", "Expiration": {"Days": 1}}]}
    with closing(Saboteur(seaweedfs.another())) as silent:
        names = [f"silent-{number}" for number in range(20)]
        for name in names:
            silent.bucket_for(stuck, name)
        silent.fault = Fault("stall")
        for name in names:
            stuck.s3.put_bucket_lifecycle_configuration(Bucket=name, LifecycleConfiguration=rules)
        wait_until(lambda: silent.strikes)

        other.s3.put_bucket_lifecycle_configuration(Bucket="data", LifecycleConfiguration=rules)
        route = f"users/{other.user_id}/buckets/{other.bucket_id}/retention"
        wait_until(lambda: server.admin.get(route)["lastSweep"], "the other tenant's sweep", timeout=30)
