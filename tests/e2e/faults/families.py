"""One request from each family of operations, and the backend request in it that a fault strikes."""

from collections.abc import Callable
from dataclasses import dataclass

from urllib3 import encode_multipart_formdata

from harness import wait_until
from harness.backends import ACCESS_KEY_ID, SECRET_ACCESS_KEY
from harness.raw import RawClient

# Above the sizes that the gateway reads whole, so that they stream.
OLD, NEW = b"o" * 100_000, b"n" * 100_000
TAGS = b"<Tagging><TagSet><Tag><Key>a</Key><Value>b</Value></Tag></TagSet></Tagging>"


class Place:
    """A bucket behind a saboteur. Its object `key` starts as OLD, and writes make it `content`."""

    def __init__(self, tenant, bucket, saboteur, content=NEW):
        self.tenant, self.bucket, self.content = tenant, bucket, content
        backend = saboteur.backend
        self.real_path = f"/{backend.bucket}/{saboteur.bucket_for(tenant, bucket)}"
        self.direct = RawClient(backend.url, ACCESS_KEY_ID, SECRET_ACCESS_KEY)
        self.plant("key", OLD)

    def plant(self, key, content):
        assert self.direct.request("PUT", self.real_path + key, content).status == 200

    def stored(self):
        reply = self.direct.request("GET", self.real_path + "key")
        return None if reply.status == 404 else reply.body

    def call(self, method, target, body=b"", headers=None):
        """A request, ready to be sent."""
        raw = self.tenant.raw
        return lambda: raw.send(raw.sign(method, f"/{self.bucket}{target}", headers), body)

    def upload(self, with_part=False):
        target = "/key?uploadId=" + succeed(self.call("POST", "/key?uploads")).one("UploadId")
        if with_part:
            self.etag = succeed(self.call("PUT", f"{target}&partNumber=1", NEW)).headers["ETag"]
        return target

    def copy_to(self, target):
        self.plant("source", NEW)
        return self.call("PUT", target, headers={"x-amz-copy-source": f"{self.bucket}/source"})


def is_success(reply):
    return reply.status < 300 and b"<Error>" not in reply.body


def succeed(call):
    """The gateway under test has a short timeout, which a busy machine can trip."""
    return wait_until(lambda: is_success(reply := call()) and reply, "a request to succeed", timeout=120)


def complete(place):
    target = place.upload(with_part=True)
    part = f"<Part><PartNumber>1</PartNumber><ETag>{place.etag}</ETag></Part>"
    return place.call("POST", target, f"<CompleteMultipartUpload>{part}</CompleteMultipartUpload>".encode())


def form(place):
    fields = place.tenant.s3.generate_presigned_post(place.bucket, "key")["fields"]
    body, content_type = encode_multipart_formdata(fields | {"file": ("a", place.content)})
    return place.call("POST", "", body, {"Content-Type": content_type})


def small_download(place):
    place.plant("small", OLD[:1000])
    return place.call("GET", "/small")


@dataclass(frozen=True)
class Family:
    action: str
    pattern: str
    prepare: Callable
    # What the backend's reply holds: a "document", an "etag" alone, an "object", or nothing to check.
    reply: str | None = None
    streams_upload: bool = False
    has_quota: bool = False


def plain(*arguments):
    return lambda place: place.call(*arguments)


UPLOAD = {"reply": "etag", "streams_upload": True, "has_quota": True}
BATCH = b"<Delete><Object><Key>key</Key></Object></Delete>"

# The slow ones come first, since they are given fifteen timeouts.
FAMILIES = {
    "copy": Family("CopyObject", "copy-source", lambda place: place.copy_to("/key"), "document"),
    "part copy": Family(
        "UploadPartCopy", "copy-source", lambda it: it.copy_to(f"{it.upload()}&partNumber=1"), "document"
    ),
    "completion": Family(
        "CompleteMultipartUpload", r"^POST \S+uploadId", complete, "document", has_quota=True
    ),
    "download": Family("GetObject", "^GET", plain("GET", "/key"), "object"),
    "small download": Family("GetObject", "^GET", small_download, "object"),
    "head": Family("HeadObject", "^HEAD", plain("HEAD", "/key")),
    "upload": Family("PutObject", "^PUT", lambda place: place.call("PUT", "/key", place.content), **UPLOAD),
    "small upload": Family("PutObject", "^PUT", plain("PUT", "/small", b"x"), "etag", has_quota=True),
    "form": Family("PostObject", "^PUT", form, **UPLOAD),
    # Under a quota, a copy on Ceph streams through the gateway.
    "streamed copy's read": Family(
        "CopyObject", r"^GET \S+/source ", lambda place: place.copy_to("/key"), "object", has_quota=True
    ),
    "streamed copy's write": Family(
        "CopyObject", "^PUT", lambda place: place.copy_to("/key"), "etag", has_quota=True
    ),
    "upload start": Family("CreateMultipartUpload", "^POST", plain("POST", "/key?uploads"), "document"),
    "part": Family(
        "UploadPart", "^PUT", lambda it: it.call("PUT", f"{it.upload()}&partNumber=1", it.content), **UPLOAD
    ),
    "part listing": Family("ListParts", "^GET", lambda place: place.call("GET", place.upload()), "document"),
    "abort": Family(
        "AbortMultipartUpload", "^DELETE", lambda it: it.call("DELETE", it.upload(True)), has_quota=True
    ),
    "listing": Family("ListObjectsV2", "^GET", plain("GET", "?list-type=2"), "document"),
    "delete": Family("DeleteObject", "^DELETE", plain("DELETE", "/key"), has_quota=True),
    "batch delete": Family(
        "DeleteObjects", "^POST", plain("POST", "?delete", BATCH), "document", has_quota=True
    ),
    "tag read": Family("GetObjectTagging", "^GET", plain("GET", "/key?tagging"), "document"),
    "tag write": Family("PutObjectTagging", "^PUT", plain("PUT", "/key?tagging", TAGS)),
}
