"""Every release opens the data folders, backups and databases that earlier releases wrote."""

import json
import tarfile

import pyotp
import pytest

from harness import ROOT, error_code, s3_client, wait_until
from harness.volumes import listed, volumes

RELEASES = ["0.1.0"]
FOLDERS = [*RELEASES, "format-2"]


def unpack(name, folder):
    with tarfile.open(ROOT / "tests" / "fixtures" / f"{name}.tar.xz") as archive:
        archive.extractall(folder)
    return json.loads((folder / "facts.json").read_text())


def as_it_is(server, release):
    (release / "data").rename(server.data_dir)


def after_a_rotation(server, release):
    as_it_is(server, release)
    server.cli("rotate-master-key")


def from_its_backup(server, release):
    server.settings["master_key_file"] = release / "data" / "master-key"
    server.cli("restore", release / "backup.tar")


def client(server, key):
    return s3_client(server.s3_url, key["accessKeyId"], key["secretAccessKey"])


def check_objects(server, facts):
    s3, text = client(server, facts["key"]), {"Bucket": "data", "Key": "dir/ünï + 100%.txt"}
    found = s3.get_object(**text)
    assert (found["Body"].read(), found["ContentType"], found["Metadata"]) == (
        b"kept",
        "text/plain",
        {"a": "b"},
    )
    assert s3.get_object_tagging(**text)["TagSet"] == [{"Key": "c", "Value": "d"}]
    [upload] = s3.list_multipart_uploads(Bucket="data")["Uploads"]
    s3.complete_multipart_upload(**facts["upload"] | {"UploadId": upload["UploadId"]})
    for key, body in [("empty", b""), ("assembled", b"part"), ("unfinished", b"part")]:
        assert s3.get_object(Bucket="data", Key=key)["Body"].read() == body


def check_settings(server, facts):
    s3, reader = client(server, facts["key"]), client(server, facts["readOnlyKey"])
    assert s3.get_bucket_cors(Bucket="data")["CORSRules"][0]["AllowedMethods"] == ["GET"]
    assert s3.get_bucket_lifecycle_configuration(Bucket="data")["Rules"][0]["Expiration"] == {"Days": 7}
    assert error_code(s3.put_object, Bucket="data", Key="big", Body=bytes(1001)) == "QuotaExceeded"
    # Its credentials were unsealed, or the gateway would have failed before it tried to connect.
    assert error_code(s3.list_objects_v2, Bucket="own") == "ServiceUnavailable"
    assert reader.head_object(Bucket="data", Key="empty")
    assert error_code(reader.delete_object, Bucket="data", Key="empty") == "AccessDenied"


def check_people(server, facts):
    person, anyone = facts["person"], server.api()
    challenge = anyone.post("/api/auth/login", {"email": person["email"], "password": person["password"]})
    answer = {"challenge": challenge["challenge"], "code": pyotp.TOTP(person["totp"]).now()}
    api = server.api(anyone.post("/api/auth/totp/verify", answer)["accessToken"])
    assert api.get(facts["run"])["filesCopied"] == 2
    assert len(api.items("/api/me/exports")) == 2
    assert anyone.get(facts["invitation"]["path"])["totpSecret"] == facts["invitation"]["totp"]


@pytest.mark.parametrize("take", [as_it_is, after_a_rotation, from_its_backup])
@pytest.mark.parametrize("version", FOLDERS)
def test_what_a_release_wrote_still_serves(start, tmp_path, version, take):
    facts, server = unpack(f"data-folder-{version}", tmp_path), start(wait=False)
    take(server, tmp_path)
    server.start()

    assert len(server.admin.items("audit-logs")) >= facts["auditRecords"]
    check_objects(server, facts)
    check_settings(server, facts)
    check_people(server, facts)
    if "leaver" in facts:
        assert {volume["name"] for volume in volumes(server, facts["leaver"], shown="false")} == {
            "data",
            "frames",
        }
        assert [task["status"] for task in server.admin.items("tasks")] == ["succeeded"]
    assert server.admin.get("audit-logs/verify")["intact"]
    assert "ERROR" not in server.log


@pytest.mark.parametrize("version", RELEASES)
def test_an_upgrade_that_also_names_a_real_bucket_keeps_the_embedded_files(start, tmp_path, ceph, version):
    facts, server = unpack(f"data-folder-{version}", tmp_path), start(wait=False)
    as_it_is(server, tmp_path)
    check_objects(server.start(**ceph.another().settings), facts)
    check_settings(server, facts)


@pytest.mark.parametrize("version", RELEASES)
def test_a_kill_during_the_upgrade_leaves_a_folder_that_opens(start, tmp_path, version):
    for writes in range(1, 5):
        facts, server = unpack(f"data-folder-{version}", tmp_path), start(wait=False)
        as_it_is(server, tmp_path)
        store = server.data_dir / "control.redb"
        server.launch()
        seen = {store.stat().st_mtime_ns}
        while len(seen) <= writes and not server.stdout:
            assert server.process.poll() is None, server.log
            seen.add(store.stat().st_mtime_ns)
        server.kill()
        check_objects(server.start(), facts)
        check_settings(server, facts)
        server.stop()


def rule_ids(s3, bucket):
    return sorted(rule["ID"] for rule in s3.get_bucket_lifecycle_configuration(Bucket=bucket)["Rules"])


def check_team(server, team):
    ada, bob = (client(server, team[name]["key"]) for name in ["ada", "bob"])
    for s3, facts in [(ada, team["ada"]), (bob, team["bob"])]:
        names = [bucket["Name"] for bucket in s3.list_buckets()["Buckets"]]
        assert {name: listed(s3, name) for name in names} == facts["buckets"]
        assert [rule_ids(s3, name) for name in ["joint", "team", "each-tenant"]] == [
            ["ada", "bob"],
            ["bob"],
            ["bob"],
        ]
    assert rule_ids(ada, "frames") == ["ada"]
    assert error_code(rule_ids, bob, "frames") == "NoSuchLifecycleConfiguration"
    owners = {
        (volume["name"], volume["ownerId"]) for volume in volumes(server, team["ada"]["user"]["tenantId"])
    }
    assert {("joint", None), ("team", None), ("own", team["bob"]["user"]["id"])} <= owners
    # Files that had lost their bucket go to an administrator's, and not to a colleague who takes the name.
    ada.create_bucket(Bucket="orphaned")
    server.admin.post(f"users/{team['bob']['user']['id']}/buckets", {"name": "orphaned", "managed": True})
    assert (listed(ada, "orphaned"), listed(bob, "orphaned")) == ([], ["gone"])


@pytest.mark.parametrize("version", RELEASES)
def test_a_releases_database_still_serves(start, tmp_path, database, seaweedfs, version):
    facts, real = unpack(f"database-{version}", tmp_path), seaweedfs.another()
    for key, body in facts["objects"].items():
        real.s3.put_object(Bucket=real.bucket, Key=key, Body=bytes.fromhex(body))
    database.tool("pg_restore", "--no-owner", tmp_path / "postern.dump")
    settings = database.settings | real.settings | {"master_key": facts["masterKey"]}
    # Both upgrade at once.
    nodes = [start(wait=False, **settings).launch() for _ in range(2)]
    wait_until(lambda: all(node.answers() for node in nodes), "both nodes to start")
    assert real.keys() == list(facts["objects"])
    assert len(nodes[0].admin.items("audit-logs")) >= facts["auditRecords"]
    check_settings(nodes[0], facts)
    check_people(nodes[1], facts)
    check_team(nodes[1], facts["team"])
    assert nodes[0].admin.get("audit-logs/verify")["intact"]
    assert "ERROR" not in nodes[0].log + nodes[1].log
