"""A header, a condition or a copy needs the action of the operation that it stands for."""

from datetime import UTC, datetime, timedelta

import pytest
import requests

from harness import error_code, refusal
from harness.exports import Export
from harness.policies import policy, set_policy, statement

KEY = {"Bucket": "data", "Key": "a"}


def all_but(*actions):
    return policy(statement("Allow", "s3:*"), statement("Deny", list(actions)))


def denied(tenant, *actions):
    """A client that may do all else."""
    return tenant.client(tenant.add_key(policy=all_but(*actions)))


def tags(tenant, key, bucket="data"):
    return {
        tag["Key"]: tag["Value"] for tag in tenant.s3.get_object_tagging(Bucket=bucket, Key=key)["TagSet"]
    }


@pytest.mark.parametrize("action", ["s3:PutObjectTagging", "s3:GetObjectTagging"])
@pytest.mark.parametrize("metadata", ["COPY", "REPLACE"])
def test_copy_leaves_tags_behind_unless_they_may_be_read_and_set(anywhere, action, metadata):
    anywhere.put("source", b"text", Tagging="class=secret", Metadata={"kept": "yes"})
    copy = {"Bucket": "data", "CopySource": "data/source", "MetadataDirective": metadata}
    anywhere.s3.copy_object(**copy, Key="whole")
    denied(anywhere, action).copy_object(**copy, Key="bare")
    assert (tags(anywhere, "whole"), tags(anywhere, "bare")) == ({"class": "secret"}, {})
    assert anywhere.get("bare") == b"text"
    assert bool(anywhere.s3.head_object(Bucket="data", Key="bare")["Metadata"]) is (metadata == "COPY")


def test_streamed_copy_and_export_leave_forbidden_tags_behind(tenant, ceph):
    tenant.add_bucket("far", prefix=tenant.prefix, connection=ceph.another().connection)
    tenant.put("in/a", b"text", Tagging="class=secret")
    set_policy(tenant, all_but("s3:PutObjectTagging"))
    tenant.s3.copy_object(Bucket="far", Key="a", CopySource="data/in/a")
    Export(tenant, (tenant.bucket_id, "in/"), (tenant.bucket_id, "out/")).run()
    assert (tags(tenant, "a", "far"), tags(tenant, "out/a")) == ({}, {})


@pytest.fixture
def locked(tenant, ceph):
    """An object with retention and a legal hold."""
    real, key = f"locked-{tenant.tenant_id}", {"Bucket": "locked", "Key": "a"}
    ceph.s3.create_bucket(Bucket=real, ObjectLockEnabledForBucket=True)
    tenant.add_bucket("locked", prefix="mine/", connection=ceph.connection | {"bucket": real})
    until = datetime.now(UTC) + timedelta(minutes=10)
    lock = {"ObjectLockMode": "GOVERNANCE", "ObjectLockRetainUntilDate": until}
    tenant.s3.put_object(**key, Body=b"text", Tagging="a=b", ObjectLockLegalHoldStatus="ON", **lock)
    return key


def settings_shown(reply):
    names = reply["ResponseMetadata"]["HTTPHeaders"]
    return {name.removeprefix("x-amz-") for name in names if "object-lock" in name or "tagging" in name}


@pytest.mark.parametrize("action", ["s3:PutObjectRetention", "s3:PutObjectLegalHold"])
def test_copy_sets_no_lock_that_its_key_may_not(tenant, locked, action):
    copy = locked | {"Key": "copy"}
    denied(tenant, action).copy_object(**copy, CopySource="locked/a")
    assert settings_shown(tenant.s3.head_object(**copy)) == {"tagging-count"}


def test_read_shows_lock_and_tag_count_only_with_their_actions(tenant, locked):
    headers = {
        "s3:GetObjectRetention": {"object-lock-mode", "object-lock-retain-until-date"},
        "s3:GetObjectLegalHold": {"object-lock-legal-hold"},
        "s3:GetObjectTagging": {"tagging-count"},
    }
    for action, withheld in headers.items():
        s3 = denied(tenant, action)
        for read in (s3.get_object, s3.head_object):
            assert settings_shown(read(**locked)) == set().union(*headers.values()) - withheld


def test_condition_on_content_needs_the_right_to_read(tenant):
    etag, blind = tenant.put("a", b"secret")["ETag"], denied(tenant, "s3:GetObject")
    upload = KEY | {"UploadId": blind.create_multipart_upload(**KEY)["UploadId"]}
    parts = {"Parts": [{"PartNumber": 1, "ETag": blind.upload_part(**upload, PartNumber=1)["ETag"]}]}
    tenant.put("source")
    only_source = policy(statement("Allow", "s3:*"), statement("Deny", "s3:GetObject", "data/a"))
    copier = tenant.client(tenant.add_key(policy=only_source))
    for guess in (etag, '"0"'):
        for call, more in [
            (blind.put_object, KEY),
            (blind.delete_object, KEY),
            (blind.complete_multipart_upload, upload | {"MultipartUpload": parts}),
            (copier.copy_object, KEY | {"CopySource": "data/source"}),
        ]:
            assert error_code(call, **more, IfMatch=guess) == "AccessDenied"
        assert error_code(blind.put_object, **KEY, IfNoneMatch=guess) == "AccessDenied"
        batch = blind.delete_objects(Bucket="data", Delete={"Objects": [{"Key": "a", "ETag": guess}]})
        assert [error["Code"] for error in batch["Errors"]] == ["AccessDenied"]
    assert tenant.get("a") == b"secret"
    blind.delete_object(**KEY, IfMatch="*")
    blind.put_object(**KEY, IfNoneMatch="*")


def test_missing_key_is_told_only_to_those_who_may_list_it(tenant):
    blind = denied(tenant, "s3:ListBucket")
    upload = {"UploadId": blind.create_multipart_upload(**KEY)["UploadId"], "PartNumber": 1}
    preset = tenant.server.api().get("/api/policies/presets/prefix", bucket="data", prefix="docs")
    for s3, status in [(blind, 403), (tenant.client(tenant.add_key(policy=preset["policy"])), 404)]:
        missing = {"Bucket": "data", "Key": "docs/missing"}
        for call, more in [
            (s3.get_object, {}),
            (s3.head_object, {}),
            (s3.get_object_attributes, {"ObjectAttributes": ["ETag"]}),
            (s3.get_object_tagging, {}),
            (s3.get_object_acl, {}),
            (s3.copy_object, {"Key": "docs/copy", "CopySource": "data/docs/missing"}),
        ]:
            assert refusal(call, **missing | more)[0] == status, call
    assert error_code(blind.upload_part_copy, **KEY, **upload, CopySource="data/missing") == "AccessDenied"


def test_attributes_and_acl_headers_obey_a_deny(tenant):
    tenant.put("a")
    s3 = denied(tenant, "s3:GetObjectAttributes", "s3:PutObjectAcl")
    assert error_code(s3.get_object_attributes, **KEY, ObjectAttributes=["ETag"]) == "AccessDenied"
    assert error_code(s3.put_object, **KEY, ACL="private") == "AccessDenied"
    s3.put_object(**KEY)
    s3.head_object(**KEY)


@pytest.mark.parametrize(
    ("action", "field"),
    [
        ("s3:PutObjectAcl", {"acl": "private"}),
        ("s3:PutObjectTagging", {"tagging": "<Tagging><TagSet><Tag><Key>a</Key></Tag></TagSet></Tagging>"}),
    ],
)
def test_form_field_needs_its_headers_action(tenant, action, field):
    for s3, status in [(denied(tenant, action), 403), (tenant.s3, 204)]:
        form = s3.generate_presigned_post("data", "a", Fields=dict(field), Conditions=[field])
        assert requests.post(form["url"], data=form["fields"], files={"file": b"x"}).status_code == status
