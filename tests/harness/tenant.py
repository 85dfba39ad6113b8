"""A user with a key, and the clients that sign with it."""

from functools import cached_property

from .clients import client_environment, run, s3_client
from .raw import RawClient


class Tenant:
    def __init__(self, server, user, bucket, **key):
        self.server = server
        self.user = user
        self.user_id = user["id"]
        self.tenant_id = user["tenantId"]
        self.bucket = bucket
        self.bucket_id = self.add_bucket(bucket)["id"] if bucket else None
        # Where the bucket's objects are in the real bucket.
        self.prefix = f"{self.tenant_id}/{bucket}/"
        made = self.add_key(**key)
        self.access_key_id = made["accessKeyId"]
        self.secret_access_key = made["secretAccessKey"]

    @cached_property
    def s3(self):
        return self.client()

    @cached_property
    def raw(self):
        return RawClient(self.server.s3_url, self.access_key_id, self.secret_access_key)

    def client(self, key=None, url=None, **options):
        """Another boto3 client: for a key from `add_key`, another node, or other options."""
        pair = (
            (key["accessKeyId"], key["secretAccessKey"])
            if key
            else (self.access_key_id, self.secret_access_key)
        )
        return s3_client(url or self.server.s3_url, *pair, **{"ca_file": self.server.ca_file} | options)

    def add_bucket(self, name, **fields):
        """Managed, unless `fields` say otherwise."""
        body = {"name": name} | (fields or {"managed": True})
        return self.server.admin.post(f"users/{self.user_id}/buckets", body)

    def add_key(self, **fields):
        return self.server.admin.post(f"users/{self.user_id}/keys", fields)

    def put(self, key, body=b"", **options):
        return self.s3.put_object(Bucket=self.bucket, Key=key, Body=body, **options)

    def get(self, key, **options):
        return self.s3.get_object(Bucket=self.bucket, Key=key, **options)["Body"].read()

    def keys(self, prefix=""):
        pages = self.s3.get_paginator("list_objects_v2").paginate(Bucket=self.bucket, Prefix=prefix)
        return [item["Key"] for page in pages for item in page.get("Contents", [])]

    def presign(self, operation, key, **parameters):
        """A SigV4 URL, for requests made by hand."""
        parameters = {"Bucket": self.bucket, "Key": key} | parameters
        return self.client(signature_version="s3v4").generate_presigned_url(operation, parameters)

    def audit(self, **query):
        """This user's audit records, newest first."""
        return self.server.admin.items("audit-logs", user=self.user_id, limit=1000, **query)

    def environment(self, **extra):
        """For command-line clients. rclone gets the remote `postern:`."""
        ca_file = self.server.ca_file
        trust = dict.fromkeys(["SSL_CERT_FILE", "NODE_EXTRA_CA_CERTS"], ca_file) if ca_file else {}
        return client_environment(
            AWS_ACCESS_KEY_ID=self.access_key_id,
            AWS_SECRET_ACCESS_KEY=self.secret_access_key,
            AWS_ENDPOINT_URL=self.server.s3_url,
            RCLONE_CONFIG_POSTERN_TYPE="s3",
            RCLONE_CONFIG_POSTERN_PROVIDER="Other",
            RCLONE_CONFIG_POSTERN_ENDPOINT=self.server.s3_url,
            RCLONE_CONFIG_POSTERN_ENV_AUTH="true",
            **trust | extra,
        )

    def aws(self, *arguments, program="/usr/bin/aws", **options):
        """Debian's is version 2; `program="aws"` is version 1."""
        trust = ["--ca-bundle", self.server.ca_file] if self.server.ca_file else []
        endpoint = ["--endpoint-url", self.server.s3_url]
        return run(program, *endpoint, *trust, *arguments, env=self.environment(), **options)

    def rclone(self, *arguments, **options):
        return run("rclone", *arguments, env=self.environment(), **options)
