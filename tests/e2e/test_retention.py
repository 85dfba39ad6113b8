"""Retention: lifecycle rules over S3, the API and the command line, and their carrying out."""

import json
import re
from datetime import UTC, datetime, timedelta
from uuid import UUID

import pytest

from harness import error_code, refused, wait_until
from harness.interposer import Interposer
from harness.linked import assume
from harness.people import problem
from harness.policies import temporary_client

EXPIRE = {"ID": "logs", "Filter": {"Prefix": "logs/"}, "Status": "Enabled", "Expiration": {"Days": 30}}
ABORT = {
    "ID": "uploads",
    "Filter": {"Prefix": ""},
    "Status": "Enabled",
    "AbortIncompleteMultipartUpload": {"DaysAfterInitiation": 7},
}


def put_rules(s3, *rules, bucket="data"):
    s3.put_bucket_lifecycle_configuration(Bucket=bucket, LifecycleConfiguration={"Rules": list(rules)})


def get_rules(s3, bucket="data"):
    return s3.get_bucket_lifecycle_configuration(Bucket=bucket)["Rules"]


def route(tenant):
    return f"users/{tenant.user_id}/buckets/{tenant.bucket_id}/retention"


def in_days(days):
    return (datetime.now(UTC) + timedelta(days)).isoformat()


def begin_upload(tenant, key):
    tenant.s3.create_multipart_upload(Bucket="data", Key=key)


def open_uploads(tenant):
    return [upload["Key"] for upload in tenant.s3.list_multipart_uploads(Bucket="data").get("Uploads", [])]


@pytest.fixture(scope="module")
def aged(ceph):
    """A Ceph that lists whatever has `old` in its key as written in 2001."""

    def age(entry):
        is_old = re.search(rb"<Key>[^<]*old", entry[0])
        return (
            re.sub(rb"(<LastModified>|<Initiated>)\d{4}-\d\d-\d\d", rb"\g<1>2001-01-01", entry[0])
            if is_old
            else entry[0]
        )

    def answer(seen):
        reply = interposer.forward(seen)
        reply.body = re.sub(rb"<(Contents|Upload)>.*?</\1>", age, reply.body)
        return reply

    with Interposer(ceph.another()) as interposer:
        interposer.answer = answer
        interposer.settings = interposer.backend.settings | {"managed_endpoint": interposer.url}
        yield interposer


def test_rules_are_stored_read_back_and_removed(tenant):
    legacy = {"ID": "older form", "Prefix": "tmp/", "Status": "Disabled", "Expiration": {"Days": 1}}
    assert error_code(get_rules, tenant.s3) == "NoSuchLifecycleConfiguration"
    put_rules(tenant.s3, EXPIRE, ABORT, legacy)
    assert get_rules(tenant.s3) == [EXPIRE, ABORT, legacy]
    assert [rule["expireAfterDays"] for rule in tenant.server.admin.get(route(tenant))["rules"]] == [
        30,
        None,
        1,
    ]
    tenant.s3.delete_bucket_lifecycle(Bucket="data")
    assert error_code(get_rules, tenant.s3) == "NoSuchLifecycleConfiguration"
    assert tenant.server.admin.get(route(tenant)) == {"rules": [], "defaultRule": None, "lastSweep": None}


def test_other_kinds_of_rule_are_refused_and_change_nothing(tenant):
    put_rules(tenant.s3, EXPIRE)
    for change, code in [
        ({"Transitions": [{"Days": 1, "StorageClass": "GLACIER"}]}, "NotImplemented"),
        ({"NoncurrentVersionExpiration": {"NoncurrentDays": 1}}, "NotImplemented"),
        ({"Expiration": {"Date": "2040-01-01"}}, "NotImplemented"),
        ({"Expiration": {"ExpiredObjectDeleteMarker": True}}, "NotImplemented"),
        ({"Filter": {"And": {"Prefix": "a", "Tags": [{"Key": "a", "Value": "b"}]}}}, "NotImplemented"),
        ({"Filter": {"ObjectSizeGreaterThan": 1}}, "NotImplemented"),
        ({"Filter": {"Prefix": "../"}}, "InvalidArgument"),
        ({"Expiration": {"Days": 0}}, "InvalidArgument"),
        ({"ID": "uploads"}, "InvalidArgument"),
        ({"Status": "enabled"}, "MalformedXML"),
    ]:
        assert error_code(put_rules, tenant.s3, ABORT, EXPIRE | change) == code, change
    assert get_rules(tenant.s3) == [EXPIRE]
    bad = {"rules": [{"expireAfterDays": 1}, {"expireAfterDays": 0}]}
    assert problem(tenant.server.admin.request("PUT", route(tenant), bad))[2] == "rules[1].expireAfterDays"


def test_key_sets_a_rule_only_for_what_it_may_delete_itself(tenant):
    resources = ["arn:aws:s3:::data", "arn:aws:s3:::data/logs/*"]
    policy = {
        "Version": "2012-10-17",
        "Statement": [{"Effect": "Allow", "Action": "s3:*", "Resource": resources}],
    }
    narrow = tenant.client(tenant.add_key(policy=policy))
    put_rules(narrow, EXPIRE)
    with refused("AccessDenied"):
        put_rules(narrow, EXPIRE | {"Filter": {"Prefix": "log"}})


def test_each_user_of_a_bucket_has_their_own_rules_unless_tenants_share_its_objects(start, ceph):
    server = start(**ceph.another().settings)
    own, other = server.tenant(), server.tenant()
    managed = {"connectionId": "00000000-0000-0000-0000-000000000000"}
    server.admin.post("buckets", managed | {"name": "frames", "prefix": "frames/${user_id}"})
    server.admin.post("buckets", managed | {"name": "commons", "prefix": "commons", "shared": True})
    put_rules(own.s3, EXPIRE, bucket="frames")
    assert error_code(get_rules, other.s3, "frames") == "NoSuchLifecycleConfiguration"
    other.s3.delete_bucket_lifecycle(Bucket="frames")
    assert get_rules(own.s3, "frames") == [EXPIRE]
    assert error_code(put_rules, own.s3, EXPIRE, bucket="commons") == "AccessDenied"


def test_preview_shows_what_rules_would_delete_and_deletes_nothing(fronted):
    tenant = fronted.tenant()
    for key in ("logs/a", "logs/b", "report"):
        tenant.put(key, b"12345")
    put_rules(tenant.s3, EXPIRE)

    def preview(**body):
        shown = fronted.admin.post(f"{route(tenant)}/preview", body)
        return shown["bytes"], [(item["key"], item["ruleId"]) for item in shown["items"]], shown["complete"]

    assert preview() == preview(at=in_days(29)) == (0, [], True)
    assert preview(at=in_days(32)) == (10, [("logs/a", "logs"), ("logs/b", "logs")], True)
    assert preview(at=in_days(3), rules=[{"prefix": "rep", "expireAfterDays": 1}])[1] == [
        ("report", "rule-1")
    ]
    assert (len(tenant.keys()), get_rules(tenant.s3)) == (3, [EXPIRE])


def test_expiry_is_audited_and_leaves_the_neighbour_and_the_real_bucket_alone(start, aged):
    server = start(retention_interval="200ms", **aged.settings)
    own, neighbour = server.tenant(), server.tenant()
    for tenant in (own, neighbour):
        for key in ("logs/new", "logs/old 1+ü", "logs/old-2", "old"):
            tenant.put(key, b"1")
        for key in ("new-upload", "old-upload"):
            begin_upload(tenant, key)
    put_rules(own.s3, EXPIRE, ABORT)

    sweep = wait_until(lambda: server.admin.get(route(own))["lastSweep"], "the sweep")
    assert (sweep["objectsDeleted"], sweep["uploadsAborted"], sweep["error"]) == (2, 1, None)
    assert (own.keys(), open_uploads(own)) == (["logs/new", "old"], ["new-upload"])
    assert (len(neighbour.keys()), len(open_uploads(neighbour))) == (4, 2)
    deletions = sorted((record["key"], record["detail"]) for record in own.audit(operation="delete"))
    assert deletions == [("logs/old 1+ü", "retention"), ("logs/old-2", "retention")]
    assert not [seen for seen in aged.seen if "lifecycle" in seen.target]


def test_operators_default_covers_managed_buckets_without_rules(start, aged):
    server = start(retention_interval="200ms", **aged.settings)
    plain, ruled = server.tenant(), server.tenant()
    for tenant in (plain, ruled):
        tenant.put("new")
        tenant.put("old")
    put_rules(ruled.s3, EXPIRE)
    wait_until(lambda: server.admin.get(route(ruled))["lastSweep"], "a round without a default")
    assert plain.keys() == ["new", "old"]

    server.restart(retention_default_days=90)
    wait_until(lambda: plain.keys() == ["new"], "the default's sweep")
    assert server.admin.get(route(plain))["defaultRule"]["expireAfterDays"] == 90
    assert ruled.keys() == ["new", "old"]


def test_command_line_sets_previews_and_removes_rules(postern, tenant):
    def retention(command, *words):
        return postern.cli("retention", command, "data", "--user", tenant.user_id, *words).stdout

    tenant.put("logs/a", b"123")
    begin_upload(tenant, "unfinished")
    assert "nothing expires" in retention("show")
    assert "1 objects (3 bytes)" in retention("preview", "--expire-after", "1", "--at", "3d")
    retention("set", "--id", "logs", "--prefix", "logs/", "--expire-after", "5")
    retention("set", "--id", "uploads", "--abort-uploads-after", "7")
    retention("set", "--id", "logs", "--prefix", "logs/", "--expire-after", "30")
    assert get_rules(tenant.s3) == [EXPIRE, ABORT]
    assert "unfinished" in retention("preview", "--at", "9d")
    assert [rule["id"] for rule in json.loads(retention("remove", "--id", "logs", "--json"))["rules"]] == [
        "uploads"
    ]
    assert "nothing expires" in retention("remove", "--all")


def test_rules_stay_with_the_objects_when_their_author_is_deleted(start, aged):
    server = start(**aged.settings)
    author = server.tenant()
    colleague = server.tenant(tenant_id=author.tenant_id)
    put_rules(author.s3, EXPIRE | {"Filter": {}, "Expiration": {"Days": 36_500}})
    author.put("old")
    server.admin.delete(f"users/{author.user_id}")
    server.restart(retention_default_days=30)
    assert wait_until(lambda: server.admin.get(route(colleague))["lastSweep"])["objectsDeleted"] == 0
    assert (colleague.keys(), get_rules(colleague.s3)[0]["ID"]) == (["old"], "logs")


def test_the_default_leaves_the_audit_archive_and_another_volumes_objects_alone(start, aged):
    server = start(**aged.settings)
    auditor = server.tenant()
    place = {"connectionId": "00000000-0000-0000-0000-000000000000", "prefix": "${tenant_id}/data/legal/"}
    auditor.add_bucket("legal", **place)
    put_rules(auditor.s3, EXPIRE | {"Filter": {}, "Expiration": {"Days": 36_500}}, bucket="legal")
    for key in ["audit/old", "legal/old", "old"]:
        auditor.put(key)
    archive = {"audit_archive": f"{auditor.user_id}/data/audit", "audit_max_age": "30d"}
    server.restart(**archive, retention_default_days=30, retention_interval="200ms")
    assert wait_until(lambda: server.admin.get(route(auditor))["lastSweep"])["objectsDeleted"] == 1
    assert auditor.keys() == ["audit/old", "legal/old"]
    server.restart(audit_archive=None, retention_default_days=31)
    wait_until(lambda: server.admin.get(route(auditor))["lastSweep"]["objectsDeleted"] == 0, "another sweep")
    assert auditor.keys() == ["audit/old", "legal/old"]


@pytest.mark.parametrize("narrowed", ["key", "revoked key", "session"])
def test_a_rule_keeps_the_narrowing_of_the_credentials_that_saved_it(start, aged, narrowed):
    server = start(**aged.settings)
    tenant = server.tenant()
    local = {"IpAddress": {"aws:SourceIp": "127.0.0.0/8"}}
    statements = [
        {"Effect": "Allow", "Action": "s3:*", "Resource": "*", "Condition": local},
        {"Effect": "Deny", "Action": "s3:DeleteObject", "Resource": "arn:aws:s3:::data/invoices/*"},
    ]
    policy = {"Version": "2012-10-17", "Statement": statements}
    key, token = tenant.add_key(policy=policy), None
    if narrowed == "session":
        made = tenant.client(service="sts").get_federation_token(Name="app", Policy=json.dumps(policy))
        made = made["Credentials"]
        key = {"accessKeyId": made["AccessKeyId"], "secretAccessKey": made["SecretAccessKey"]}
        token = made["SessionToken"]
    tenant.put("invoices/old")
    tenant.put("old")
    put_rules(tenant.client(key, token=token), EXPIRE | {"Filter": {}})
    if narrowed == "revoked key":
        server.admin.delete(f"users/{tenant.user_id}/keys/{key['accessKeyId']}")
    server.restart()
    sweep = wait_until(lambda: server.admin.get(route(tenant))["lastSweep"])
    assert (tenant.keys(), "invoices/old" in sweep["error"]) == (["invoices/old"], True)


def assert_rules_wait(server, aged, prefix):
    """A restart begins a round, which is over when a witness's files are swept in the one after it."""
    server.restart(retention_interval="200ms")
    for witness in (server.tenant() for _ in range(2)):
        witness.put("old")
        put_rules(witness.s3, EXPIRE | {"Filter": {}})
        wait_until(lambda: witness.keys() == [], "the round")  # noqa: B023
    assert aged.backend.keys(prefix) == [f"{prefix}old"]


@pytest.mark.parametrize("then", ["the user is deleted", "the trust is given again"])
def test_rules_from_lost_trust_do_not_come_back(start, aged, then):
    server = start(**aged.settings)
    ada = server.tenant()
    app = server.tenant(None, tenant_id=ada.tenant_id)
    server.admin.patch(f"users/{app.user_id}", {"trusted": True})
    ada.put("old")
    put_rules(assume(app, ada.user_id), EXPIRE | {"Filter": {}})
    server.admin.patch(f"users/{app.user_id}", {"trusted": False})
    if then == "the user is deleted":
        server.admin.delete(f"users/{ada.user_id}")
    server.admin.patch(f"users/{app.user_id}", {"trusted": True})
    assert_rules_wait(server, aged, ada.prefix)


def test_a_disabled_users_rules_do_not_start_when_they_are_deleted(start, aged):
    server = start(**aged.settings)
    ada = server.tenant()
    ada.put("old")
    put_rules(ada.s3, EXPIRE | {"Filter": {}})
    server.admin.patch(f"users/{ada.user_id}", {"status": "disabled"})
    server.admin.delete(f"users/{ada.user_id}")
    assert_rules_wait(server, aged, ada.prefix)


@pytest.mark.parametrize("gone", ["buckets", "users"])
def test_rules_on_a_place_that_an_administrator_lent_end_with_the_bucket(start, aged, gone):
    server = start(**aged.settings)
    colleague = server.tenant()
    lead = server.tenant(None, tenant_id=colleague.tenant_id)
    wide = lead.add_bucket("wide", connectionId=str(UUID(int=0)), prefix="${tenant_id}/")
    colleague.put("old")
    put_rules(lead.s3, EXPIRE | {"Filter": {}}, bucket="wide")
    server.admin.delete(f"{gone}/{wide['id'] if gone == 'buckets' else lead.user_id}")
    assert_rules_wait(server, aged, colleague.prefix)


def test_a_users_deny_on_sessions_holds_for_a_sessions_rules(start, aged):
    server = start(**aged.settings)
    ada = server.tenant()
    ada.put("old")
    made = ada.client(service="sts").get_federation_token(Name="app")
    put_rules(temporary_client(server, made), EXPIRE | {"Filter": {}})
    ended = {"DateLessThan": {"aws:TokenIssueTime": in_days(1)}}
    statements = [
        {"Effect": "Allow", "Action": "s3:*", "Resource": "*"},
        {"Effect": "Deny", "Action": "s3:DeleteObject", "Resource": "*", "Condition": ended},
    ]
    server.admin.patch(f"users/{ada.user_id}", {"policy": {"Version": "2012-10-17", "Statement": statements}})
    assert_rules_wait(server, aged, ada.prefix)
