"""Each way to read and to write an object. A read gives None where it is refused or finds nothing."""

import io
import zipfile
from functools import cached_property

import requests

from harness.clients import s3_client
from harness.people import Folder
from harness.raw import RawClient, manifest

# Where the copy door puts what it reads.
COPIED = "copied"


def is_served(status, body):
    assert status < 500, f"the server gave {status}: {body}"
    return status < 300


def fetch(url):
    reply = requests.get(url, timeout=120)
    return reply.content if is_served(reply.status_code, reply.content) else None


class Signer:
    """The S3 doors, with a key or temporary credentials."""

    def __init__(self, server, key_id, secret, token=None):
        self.server, self.key_id, self.secret, self.token = server, key_id, secret, token
        self.raw = RawClient(server.s3_url, key_id, secret)

    @classmethod
    def from_sts(cls, server, reply):
        given = reply["Credentials"]
        return cls(server, given["AccessKeyId"], given["SecretAccessKey"], given["SessionToken"])

    def client(self, service, **options):
        pair = self.key_id, self.secret
        return s3_client(self.server.s3_url, *pair, token=self.token, service=service, **options)

    @cached_property
    def s3(self):
        return self.client("s3", signature_version="s3v4")

    def ask(self, method, target, body=b"", headers=None):
        token = {"x-amz-security-token": self.token} if self.token else {}
        self.last = self.raw.request(method, target, body, token | (headers or {}))
        return self.last if is_served(self.last.status, self.last.body) else None

    def do(self, method, target, body=b"", headers=None):
        assert self.ask(method, target, body, headers), f"{method} {target} gave {self.last.error}"
        return self.last

    def bucket_names(self):
        reply = self.ask("GET", "/")
        return reply and sorted(reply.all("Buckets/Bucket/Name"))

    def listing(self, bucket, _key):
        return sizes(self.ask("GET", f"/{bucket.name}?list-type=2"), "Contents")

    def version_listing(self, bucket, _key):
        return sizes(self.ask("GET", f"/{bucket.name}?versions="), "Version")

    def get(self, bucket, key):
        reply = self.ask("GET", f"/{bucket.name}/{key}")
        return reply and reply.body

    def oldest_version(self, bucket, key):
        reply = self.ask("GET", f"/{bucket.name}?versions=")
        ids = (
            dict(zip(reply.all("Version/Key"), reply.all("Version/VersionId"), strict=True)) if reply else {}
        )
        reply = key in ids and self.ask("GET", f"/{bucket.name}/{key}?versionId={ids[key]}")
        return reply.body if reply else None

    def copy_source(self, bucket, key, destination):
        source = {"x-amz-copy-source": f"/{bucket.name}/{key}"}
        copied = self.ask("PUT", f"/{destination.name}/{COPIED}", headers=source)
        return copied and self.do("GET", f"/{destination.name}/{COPIED}").body

    def put(self, bucket, key, body):
        self.do("PUT", f"/{bucket.name}/{key}", body)

    def form(self, bucket, key, body):
        form = self.s3.generate_presigned_post(bucket.name, key)
        reply = requests.post(form["url"], data=form["fields"], files={"file": body}, timeout=120)
        assert reply.ok, reply.text

    def multipart(self, bucket, key, body):
        path = f"/{bucket.name}/{key}"
        upload = self.do("POST", f"{path}?uploads=").one("UploadId")
        part = self.do("PUT", f"{path}?partNumber=1&uploadId={upload}", body)
        self.do("POST", f"{path}?uploadId={upload}", manifest(part.headers["ETag"]))


class Bearer:
    """The API's doors, with a login or an issuer's token."""

    def __init__(self, api):
        self.api = api

    def folder(self, bucket):
        return Folder(self.api, {"id": bucket.id, "name": bucket.name})

    def ask(self, path, **query):
        reply = self.api.request("GET", f"/api/me/buckets{path}", params=query)
        return reply if is_served(reply.status_code, reply.content) else None

    def bucket_names(self):
        reply = self.ask("")
        return reply and sorted(bucket["name"] for bucket in reply.json()["items"])

    def file_listing(self, bucket, key):
        reply = self.ask(f"/{bucket.id}/files", prefix=folder_of(key))
        return reply and sorted((item["key"], item["size"]) for item in reply.json()["items"])

    def download(self, bucket, key):
        reply = self.ask(f"/{bucket.id}/files/{key}")
        return reply and reply.content

    def archive(self, bucket, key):
        reply = self.ask(f"/{bucket.id}/archive", prefix=folder_of(key))
        files = reply and zipfile.ZipFile(io.BytesIO(reply.content))
        return (files and sorted(files.read(name) for name in files.namelist())) or None

    def upload(self, bucket, key, body):
        self.folder(bucket).upload(key, body)


def folder_of(key):
    return key[: key.index("/") + 1]


def sizes(reply, element):
    """No two writes have one size, so a listing shows whose each object is."""
    return reply and sorted(
        zip(reply.all(f"{element}/Key"), map(int, reply.all(f"{element}/Size")), strict=True)
    )
