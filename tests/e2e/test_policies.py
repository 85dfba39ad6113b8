"""Policies on users and keys, as S3 clients, the API and the command line meet them."""

import json

import pytest
import requests
from botocore.exceptions import ClientError

from harness import error_code, refused, wait_until
from harness.policies import policy, set_policy, statement

EVERYTHING = statement("Allow", "s3:*")


def is_allowed(call, **arguments):
    try:
        call(**arguments)
    except ClientError as error:
        return error.response["ResponseMetadata"]["HTTPStatusCode"] != 403
    return True


def abilities(s3, key="docs/a"):
    calls = {"get": s3.get_object, "put": s3.put_object, "delete": s3.delete_object}
    found = {name for name, call in calls.items() if is_allowed(call, Bucket="data", Key=key)}
    return found | ({"list"} if is_allowed(s3.list_objects_v2, Bucket="data", Prefix=key) else set())


@pytest.mark.parametrize(
    ("preset", "expected"),
    [("read-only", {"get", "list"}), ("write-only", {"put"}), ("no-delete", {"get", "put", "list"})],
)
def test_preset_on_a_key_allows_what_its_name_says(tenant, preset, expected):
    assert abilities(tenant.client(tenant.add_key(policy=preset))) == expected


def test_prefix_preset_confines_a_key_to_one_folder(tenant):
    preset = tenant.server.api().get("/api/policies/presets/prefix", bucket="data", prefix="docs")
    s3 = tenant.client(tenant.add_key(policy=preset["policy"]))
    assert abilities(s3, "docs/a") == {"get", "put", "list", "delete"}
    assert abilities(s3, "docs-old/a") == set()
    assert error_code(s3.list_objects_v2, Bucket="data") == "AccessDenied"


def test_write_only_key_uploads_with_stock_clients(postern, tmp_path):
    writer = postern.tenant(policy="write-only")
    (tmp_path / "big").write_bytes(bytes(9 << 20))
    (tmp_path / "small").write_text("small")
    writer.s3.upload_file(tmp_path / "big", "data", "big")
    writer.rclone(
        "copy",
        "--s3-no-check-bucket",
        "--s3-no-head",
        "--no-check-dest",
        "--include=small",
        tmp_path,
        "postern:data",
    )
    listed = writer.client(writer.add_key()).list_objects_v2(Bucket="data")["Contents"]
    assert [(item["Key"], item["Size"]) for item in listed] == [("big", 9 << 20), ("small", 5)]


def test_user_and_key_must_both_allow_and_a_change_holds_at_once(tenant):
    key = tenant.add_key(policy=policy(statement("Allow", ["s3:PutObject", "s3:DeleteObject"])))
    s3 = tenant.client(key)
    set_policy(tenant, "no-delete")
    assert abilities(s3) == {"put"}
    tenant.server.admin.patch(f"users/{tenant.user_id}/keys/{key['accessKeyId']}", {"policy": None})
    assert abilities(s3) == {"get", "put", "list"}
    set_policy(tenant, None)
    assert abilities(s3) == {"get", "put", "list", "delete"}


def test_variables_give_each_user_a_folder(tenant):
    set_policy(
        tenant, policy(statement("Allow", "s3:*", "data/${aws:PrincipalTag/tenant_id}/${aws:userid}/*"))
    )
    tenant.put(f"{tenant.tenant_id}/{tenant.user_id}/a")
    assert error_code(tenant.put, f"{tenant.tenant_id}/{tenant.tenant_id}/a") == "AccessDenied"


@pytest.mark.parametrize(
    ("condition", "expected"),
    [
        ({"IpAddress": {"aws:SourceIp": "127.0.0.0/8"}}, True),
        ({"NotIpAddress": {"aws:SourceIp": "127.0.0.0/8"}}, False),
        ({"Bool": {"aws:SecureTransport": "true"}}, False),
        ({"DateGreaterThan": {"aws:CurrentTime": "2020-01-01T00:00:00Z"}}, True),
        ({"DateLessThan": {"aws:CurrentTime": "2020-01-01T00:00:00Z"}}, False),
        ({"StringEquals": {"s3:prefix": "a/", "s3:delimiter": "/"}}, True),
        ({"Null": {"s3:delimiter": "true"}}, False),
        ({"NumericLessThanEquals": {"s3:max-keys": 10}}, True),
        ({"NumericLessThan": {"s3:max-keys": 10}}, False),
    ],
)
def test_conditions_see_the_real_request(tenant, condition, expected):
    set_policy(tenant, policy(statement("Allow", "s3:ListBucket", "data", Condition=condition)))
    assert (
        is_allowed(tenant.s3.list_objects_v2, Bucket="data", Prefix="a/", Delimiter="/", MaxKeys=10)
        is expected
    )


def test_secure_transport_holds_over_tls_and_the_policy_survives_a_restart(start, authority):
    tenant = start(tls=authority).tenant()
    over_tls = statement("Allow", "s3:PutObject", Condition={"Bool": {"aws:SecureTransport": True}})
    set_policy(tenant, policy(over_tls))
    tenant.server.restart()
    assert abilities(tenant.client()) == {"put"}


def test_each_operation_needs_its_own_action(tenant):
    s3, bucket, on_key = tenant.s3, {"Bucket": "data"}, {"Bucket": "data", "Key": "a"}
    upload = on_key | {"UploadId": s3.create_multipart_upload(**on_key)["UploadId"]}
    parts = {"MultipartUpload": {"Parts": [{"PartNumber": 2, "ETag": "x"}]}}
    operations = {
        "s3:ListAllMyBuckets": [(s3.list_buckets, {})],
        "s3:CreateBucket": [(s3.create_bucket, bucket)],
        "s3:ListBucket": [(s3.list_objects, bucket), (s3.head_bucket, bucket)],
        "s3:ListBucketVersions": [(s3.list_object_versions, bucket)],
        "s3:ListBucketMultipartUploads": [(s3.list_multipart_uploads, bucket)],
        "s3:GetBucketLocation": [(s3.get_bucket_location, bucket)],
        "s3:PutBucketCORS": [(s3.delete_bucket_cors, bucket)],
        "s3:PutObject": [
            (s3.put_object, on_key),
            (s3.create_multipart_upload, on_key),
            (s3.upload_part, upload | {"PartNumber": 1}),
            (s3.complete_multipart_upload, upload | parts),
        ],
        "s3:GetObject": [
            (s3.head_object, on_key),
            (s3.get_object_attributes, on_key | {"ObjectAttributes": ["ETag"]}),
        ],
        "s3:GetObjectVersion": [(s3.get_object, on_key | {"VersionId": "null"})],
        "s3:GetObjectTagging": [(s3.get_object_tagging, on_key)],
        "s3:ListMultipartUploadParts": [(s3.list_parts, upload)],
        "s3:AbortMultipartUpload": [(s3.abort_multipart_upload, upload)],
        "s3:DeleteObject": [(s3.delete_object, on_key)],
        "s3:DeleteBucket": [(s3.delete_bucket, bucket)],
    }
    for action, calls in operations.items():
        all_but = {"Effect": "Allow", "NotAction": action, "Resource": "*"}
        for only, expected in [(all_but, False), (statement("Allow", action), True)]:
            set_policy(tenant, policy(only))
            assert [is_allowed(call, **arguments) for call, arguments in calls] == [expected] * len(calls), (
                only
            )


def test_copy_needs_both_ends(tenant):
    tenant.put("from/a", b"text")
    tenant.put("secret/a", b"text")
    set_policy(
        tenant,
        policy(
            statement("Allow", "s3:GetObject", "data/from/*"), statement("Allow", "s3:PutObject", "data/to/*")
        ),
    )
    copy, upload = (
        tenant.s3.copy_object,
        tenant.s3.create_multipart_upload(Bucket="data", Key="to/b")["UploadId"],
    )
    copy(Bucket="data", Key="to/a", CopySource="data/from/a")
    assert error_code(copy, Bucket="data", Key="to/a", CopySource="data/secret/a") == "AccessDenied"
    assert error_code(copy, Bucket="data", Key="from/b", CopySource="data/from/a") == "AccessDenied"
    with refused("AccessDenied"):
        tenant.s3.upload_part_copy(
            Bucket="data", Key="to/b", UploadId=upload, PartNumber=1, CopySource="data/secret/a"
        )


def test_batch_delete_is_judged_key_by_key_and_the_record_names_the_statement(tenant):
    keys = ["invoices/1", "scratch/1"]
    for key in keys:
        tenant.put(key)
    set_policy(
        tenant, policy(EVERYTHING, statement("Deny", "s3:DeleteObject", "data/invoices/*", Sid="Keep"))
    )
    reply = tenant.s3.delete_objects(Bucket="data", Delete={"Objects": [{"Key": key} for key in keys]})
    assert [(error["Key"], error["Code"]) for error in reply["Errors"]] == [("invoices/1", "AccessDenied")]
    assert tenant.keys() == ["invoices/1"]
    [record] = wait_until(lambda: tenant.audit(outcome="denied"))
    assert record["key"] == "invoices/1"
    assert record["detail"] == "s3:DeleteObject is denied by Statement[1] (Keep) of the user's policy"


def test_presigned_url_and_form_are_held_to_the_policy(tenant):
    url, form = tenant.presign("put_object", "a"), tenant.s3.generate_presigned_post("data", "a")
    set_policy(tenant, "read-only")
    assert requests.put(url, data=b"x").status_code == 403
    assert requests.post(form["url"], data=form["fields"], files={"file": b"x"}).status_code == 403
    assert tenant.keys() == []


def test_unsupported_policy_is_refused_with_its_position_and_changes_nothing(tenant):
    kept = policy(statement("Allow", "s3:GetObject"))
    set_policy(tenant, kept)
    text = json.dumps(
        policy(EVERYTHING, statement("Deny", "*", Condition={"StringLike": {"aws:Referer": "x"}})), indent=1
    )
    admin, user = tenant.server.admin, f"users/{tenant.user_id}"
    for method, path in [("PATCH", user), ("POST", f"{user}/keys")]:
        reply = admin.request(method, path, {"policy": text})
        assert (reply.status_code, reply.json()["field"]) == (400, "policy")
        assert "Statement[1].Condition.StringLike.aws:Referer (line 15, column 21)" in reply.json()["detail"]
    assert admin.get(user)["policy"] == kept
    assert len(admin.items(f"{user}/keys")) == 1
    fault = tenant.server.api().post("/api/policies/validate", {"policy": text})["error"]
    assert text.splitlines()[fault["line"] - 1][fault["column"] - 1 :] == '"x"'


def test_explain_agrees_with_the_gateway_and_shows_each_statement(tenant):
    from_office = {"IpAddress": {"aws:SourceIp": "10.0.0.0/8"}}
    set_policy(
        tenant,
        policy(statement("Allow", "s3:Get*"), statement("Allow", "s3:PutObject", Condition=from_office)),
    )

    def explain(**request):
        asked = {"action": "s3:PutObject", "bucket": "data", "key": "a", "sourceIp": "127.0.0.1"}
        return tenant.server.admin.post(f"users/{tenant.user_id}/explain", asked | request)

    assert error_code(tenant.put, "a") == "AccessDenied"
    denied = explain()
    assert (denied["allowed"], denied["reason"]) == (False, tenant.audit(outcome="denied")[0]["detail"])
    assert [found["reason"] for found in denied["policies"][0]["statements"]] == [
        "it is about other actions",
        "its condition IpAddress aws:SourceIp does not hold",
    ]
    assert explain(sourceIp="10.1.2.3")["reason"] == "allowed by Statement[1] of the user's policy"
    assert explain(sourceIp="10.1.2.3", sessionPolicy="read-only")["allowed"] is False
    assert explain(action="GetObject", bucket="other")["reason"] == "the user has no bucket other"


def test_command_line_sets_shows_explains_and_removes_a_policy(tenant, tmp_path):
    cli, key, file = tenant.server.cli, ["--access-key", tenant.access_key_id], tmp_path / "policy.json"
    preset = cli("policy", "preset", "prefix", "--bucket", "data", "--prefix", "docs").stdout
    # As Windows PowerShell saves redirected output.
    file.write_text(preset, encoding="utf-16", newline="\r\n")
    cli("policy", "set", *key, file)
    assert json.loads(cli("policy", "show", *key).stdout) == json.loads(preset)
    assert "is allowed" in cli("policy", "explain", *key, "s3:ListBucket", "data/docs/").stdout
    denied = cli("policy", "explain", *key, "s3:GetObject", "s3://data/other", check=False)
    assert denied.returncode == 1
    assert "no statement of the key's policy allows s3:GetObject" in denied.stdout

    checked = cli(
        "policy", "check", "-", input=preset.replace("s3:ListBucket*", "s3:ListObjects"), check=False
    )
    assert checked.returncode == 1
    assert "Statement[1].Action[0] (line 13, column 18)" in checked.stderr
    cli("policy", "remove", *key)
    tenant.put("other")
