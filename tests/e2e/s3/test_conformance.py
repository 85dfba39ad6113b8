"""What ceph/s3-tests found, kept as tests of our own."""

from urllib.parse import urlencode

import pytest

from harness import refusal


@pytest.mark.parametrize("prefix", ["/", "b//"])
def test_a_prefix_with_an_empty_segment_lists_nothing_made_up(anywhere, prefix):
    anywhere.put("b/and/c")
    listings = [anywhere.s3.list_objects, anywhere.s3.list_objects_v2, anywhere.s3.list_object_versions]
    for listing in listings:
        page = listing(Bucket="data", Prefix=prefix, Delimiter="d")
        assert not {"Contents", "Versions", "CommonPrefixes"} & set(page)


def test_an_objects_attributes_have_its_etag_without_quotes(anywhere):
    etag = anywhere.put("key", b"content")["ETag"]
    attributes = anywhere.s3.get_object_attributes(Bucket="data", Key="key", ObjectAttributes=["ETag"])
    assert f'"{attributes["ETag"]}"' == etag


def test_if_none_match_with_an_etag_is_enforced_or_refused(anywhere):
    etag = anywhere.put("key", b"old")["ETag"]
    expected = (412, "PreconditionFailed") if anywhere.backend.is_embedded else (501, "NotImplemented")
    assert refusal(anywhere.put, "key", b"new", IfNoneMatch=etag) == expected
    assert anywhere.get("key") == b"old"


def test_a_completion_need_not_repeat_the_parts_checksums(tenant):
    upload = {"Bucket": "data", "Key": "key"}
    upload["UploadId"] = tenant.s3.create_multipart_upload(**upload, ChecksumAlgorithm="SHA1")["UploadId"]
    part = tenant.s3.upload_part(**upload, PartNumber=1, Body=b"123456789", ChecksumAlgorithm="SHA1")
    manifest = {"Parts": [{"PartNumber": 1, "ETag": part["ETag"]}]}
    done = tenant.s3.complete_multipart_upload(**upload, MultipartUpload=manifest)
    assert done["ChecksumSHA1"] == "zGcEPHvP9e6lVmvZsfPHT9mlz10=-1"


def tags_of(tenant, key):
    return {
        tag["Key"]: tag["Value"] for tag in tenant.s3.get_object_tagging(Bucket="data", Key=key)["TagSet"]
    }


@pytest.mark.parametrize("tags", [{}, {"a b": "1+2", "c": ""}])
def test_a_multipart_upload_keeps_its_tags(anywhere, tags):
    upload = {"Bucket": "data", "Key": "key"}
    tagging = {"Tagging": urlencode(tags)} if tags else {}
    upload["UploadId"] = anywhere.s3.create_multipart_upload(**upload, **tagging)["UploadId"]
    etag = anywhere.s3.upload_part(**upload, PartNumber=1, Body=b"part")["ETag"]
    anywhere.s3.complete_multipart_upload(
        **upload, MultipartUpload={"Parts": [{"PartNumber": 1, "ETag": etag}]}
    )
    assert tags_of(anywhere, "key") == tags
    assert anywhere.s3.head_object(Bucket="data", Key="key")["Metadata"] == {}


@pytest.mark.parametrize("metadata_directive", ["COPY", "REPLACE"])
def test_a_copys_tags_follow_their_own_directive(anywhere, metadata_directive):
    anywhere.put("source", b"content", Tagging="old=1")
    cases = [
        ({}, {"old": "1"}),
        ({"TaggingDirective": "REPLACE"}, {}),
        ({"TaggingDirective": "REPLACE", "Tagging": "new=2"}, {"new": "2"}),
    ]
    for options, tags in cases:
        anywhere.s3.copy_object(
            Bucket="data",
            Key="copy",
            CopySource="data/source",
            MetadataDirective=metadata_directive,
            **options,
        )
        assert tags_of(anywhere, "copy") == tags
