"""Every release opens the data folders and backups that earlier releases wrote."""

import json
import tarfile

import pyotp
import pytest

from harness import ROOT, error_code, s3_client

RELEASES = ["0.1.0"]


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
    assert error_code(s3.put_object, Bucket="data", Key="big", Body=bytes(1000)) == "QuotaExceeded"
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
@pytest.mark.parametrize("version", RELEASES)
def test_what_a_release_wrote_still_serves(start, tmp_path, version, take):
    with tarfile.open(ROOT / "tests" / "fixtures" / f"data-folder-{version}.tar.xz") as archive:
        archive.extractall(tmp_path)
    facts, server = json.loads((tmp_path / "facts.json").read_text()), start(wait=False)
    take(server, tmp_path)
    server.start()

    assert len(server.admin.items("audit-logs")) >= facts["auditRecords"]
    check_objects(server, facts)
    check_settings(server, facts)
    check_people(server, facts)
    assert server.admin.get("audit-logs/verify")["intact"]
    assert "ERROR" not in server.log
