"""Policies of the shapes that AWS and tools tell their users to write."""

import json

import pytest

from harness import error_code
from harness.policies import policy, set_policy, statement

OBJECTS = ["s3:GetObject", "s3:PutObject", "s3:DeleteObject"]
USE_DATA = [statement("Allow", "s3:ListBucket", "data"), statement("Allow", OBJECTS, "data/*")]
KMS_KEY = "arn:aws:kms:eu-west-1:111122223333:key/1234"


def elsewhere(actions, resource, **more):
    return {"Effect": "Allow", "Action": actions, "Resource": resource} | more


# What each adds to the use of a bucket, and how many notices that gets.
ADDITIONS = {
    "velero": (statement("Allow", ["ec2:DescribeVolumes", "ec2:CreateSnapshot"]), 2),
    "terraform": (elsewhere("dynamodb:GetItem", "arn:aws:dynamodb:*:*:table/locks"), 1),
    "loki": (
        elsewhere(["iam:PassRole", "application-autoscaling:PutScalingPolicy"], "arn:aws:iam::1:role/x"),
        2,
    ),
    "veeam": (statement("Allow", ["s3:ListAllMyBuckets", "s3:HeadBucket"]), 1),
    "minio": ({"Effect": "Allow", "Action": ["admin:*", "kms:*"]}, 2),
    "kms": (elsewhere("kms:Decrypt", KMS_KEY, Condition={"StringLike": {"kms:ViaService": "s3.*"}}), 1),
    "attributes": (statement("Allow", ["s3:GetObjectAttributes", "s3:GetObjectVersionAttributes"]), 0),
    "china": (elsewhere("s3:GetBucketLocation", "arn:aws-cn:s3:::data"), 0),
    "account": (
        statement(
            "Deny", "s3:*", Condition={"StringNotEquals": {"s3:ResourceAccount": "${aws:PrincipalAccount}"}}
        ),
        0,
    ),
}


@pytest.mark.parametrize("tool", ADDITIONS)
def test_published_policy_is_saved_with_its_notices_and_works(tenant, tool):
    addition, notices = ADDITIONS[tool]
    document = policy(addition, *USE_DATA)
    set_policy(tenant, document)
    tenant.put("a")
    assert tenant.keys() == ["a"]
    assert error_code(tenant.s3.create_bucket, Bucket="other") == "AccessDenied"
    checked = tenant.server.api().post("/api/policies/validate", {"policy": document})
    assert (checked["valid"], len(checked["notices"])) == (True, notices)


def test_home_folder_is_named_by_the_id_whatever_the_user_is_called(tenant):
    folders = {"StringLike": {"s3:prefix": ["", "home/", "home/${aws:username}/*"]}}
    set_policy(
        tenant,
        policy(
            statement("Allow", ["s3:GetAccountPublicAccessBlock", "s3:ListAccessPoints"]),
            statement("Allow", "s3:ListBucket", "data", Condition=folders),
            statement("Allow", "s3:*", "data/home/${aws:username}/*"),
        ),
    )
    tenant.server.admin.patch(f"users/{tenant.user_id}", {"name": "boss"})
    home = f"home/{tenant.user_id}/"
    tenant.put(f"{home}a")
    assert tenant.keys(home) == [f"{home}a"]
    assert error_code(tenant.put, "home/boss/a") == "AccessDenied"


def test_conditions_on_headers_see_puts_copies_and_new_uploads(tenant):
    tenant.put("source")
    unless_owned = {"StringNotEquals": {"s3:x-amz-acl": "bucket-owner-full-control"}}
    set_policy(tenant, policy(*USE_DATA, statement("Deny", "s3:PutObject", Condition=unless_owned)))
    s3, key = tenant.s3, {"Bucket": "data", "Key": "a"}
    for call, more in [
        (s3.put_object, {}),
        (s3.copy_object, {"CopySource": "data/source"}),
        (s3.create_multipart_upload, {}),
    ]:
        assert error_code(call, **key, **more) == "AccessDenied"
        call(**key, **more, ACL="bucket-owner-full-control")


def test_command_line_prints_notices_and_suggests_a_spelling(tenant, tmp_path):
    cli, file = tenant.server.cli, tmp_path / "policy.json"
    file.write_text(json.dumps(policy(ADDITIONS["velero"][0], *USE_DATA)))
    user = ["--user", tenant.user_id]
    for command in [["policy", "check"], ["policy", "set", *user], ["key", "create", *user, "--policy"]]:
        assert 'the action "ec2:DescribeVolumes" does nothing here' in cli(*command, file).stderr
    file.write_text(file.read_text().replace("s3:DeleteObject", "s3:DeletObject"))
    assert "did you mean s3:DeleteObject?" in cli("policy", "set", *user, file, check=False).stderr
