"""Clients that change things until the server dies, and remember what they were promised."""

import hashlib
import itertools
from http.client import HTTPException

import requests

from harness.raw import RawClient

SIZES = (0, 1, 3000, 3000, 70_000, 400_000)
CONNECTION_LOST = (OSError, HTTPException, requests.RequestException)


def digest(content):
    return None if content is None else hashlib.sha256(content).hexdigest()


class Client:
    def __init__(self, tenant, random):
        self.tenant, self.random = tenant, random
        # Of each acknowledged change: its request id, and for an object its key.
        self.receipts = []
        self.acknowledged = 0

    def work(self):
        try:
            while True:
                self.step()
        except CONNECTION_LOST:
            return


class Writer(Client):
    """The only one to write under its folder, so each key's history is a sequence."""

    def __init__(self, tenant, random, folder):
        super().__init__(tenant, random)
        self.names = (f"{folder}/{number}" for number in itertools.count())
        self.folder, self.active = folder, []
        # What each key may hold. It is more than one thing only where a change got no reply.
        self.possible, self.touched = {}, set()
        self.open_upload = None

    def step(self):
        # A backend may carry out an unanswered change at any later time, so such a key is left alone.
        self.active = [key for key in self.active if len(self.possible[key]) == 1][-8:]
        if len(self.active) < 3 or self.random.random() < 0.2:
            self.active.append(next(self.names))
            self.possible[self.active[-1]] = {None}
        steps = [self.put, self.put, self.put, self.multipart, self.copy, self.delete, self.delete_batch]
        self.random.choice(steps)(self.random.choice(self.active))

    def content(self):
        return self.random.randbytes(self.random.choice(SIZES))

    def change(self, outcome, method, target, body=b"", headers=None):
        """`outcome` is what the keys hold once the request has succeeded."""
        for key, held in outcome.items():
            self.possible[key].add(held)
            self.touched.add(key)
        reply = self.tenant.raw.request(method, f"/data{target}", body, headers)
        assert reply.status < 300, reply
        assert b"<Error>" not in reply.body, reply
        self.possible |= {key: {held} for key, held in outcome.items()}
        keys = outcome or [target[1:].split("?")[0]]
        self.receipts += [(reply.headers["x-amz-request-id"], key) for key in keys]
        self.acknowledged += 1
        return reply

    def put(self, key):
        content = self.content()
        self.change({key: digest(content)}, "PUT", f"/{key}", content)

    def multipart(self, key):
        content = self.content() + b"part"
        target = f"/{key}?uploadId=" + self.change({}, "POST", f"/{key}?uploads").one("UploadId")
        etag = self.change({}, "PUT", f"{target}&partNumber=1", content).headers["ETag"]
        self.open_upload = (key, target, etag, digest(content))
        # Leaves time for a crash between the part and its completion.
        self.put(self.random.choice([other for other in self.active if other != key] or [key]))
        self.complete()

    def complete(self):
        (key, target, etag, held), self.open_upload = self.open_upload, None
        part = f"<Part><PartNumber>1</PartNumber><ETag>{etag}</ETag></Part>"
        manifest = f"<CompleteMultipartUpload>{part}</CompleteMultipartUpload>"
        if len(self.possible[key]) == 1:
            self.change({key: held}, "POST", target, manifest.encode())

    def copy(self, key):
        for source in self.active:
            [held] = self.possible[source]
            if held and source != key:
                self.change({key: held}, "PUT", f"/{key}", headers={"x-amz-copy-source": f"data/{source}"})
                return

    def delete(self, key):
        self.change({key: None}, "DELETE", f"/{key}")

    def delete_batch(self, key):
        gone = dict.fromkeys([key, self.active[0]])
        objects = "".join(f"<Object><Key>{key}</Key></Object>" for key in gone)
        self.change(gone, "POST", "?delete", f"<Delete>{objects}</Delete>".encode())

    def check(self, everything):
        if self.open_upload:
            self.complete()
        for key in self.possible if everything else self.touched:
            reply = self.tenant.raw.request("GET", f"/data/{key}")
            assert reply.status in (200, 404), reply
            assert digest(reply.body if reply.status == 200 else None) in self.possible[key], key
        self.touched = set()
        if everything:
            listed = set(self.tenant.keys(f"{self.folder}/"))
            assert listed >= {key for key, held in self.possible.items() if None not in held}
            assert listed <= {key for key, held in self.possible.items() if held != {None}}


class Administrator(Client):
    """Issues and revokes keys."""

    def __init__(self, tenant, random):
        super().__init__(tenant, random)
        self.secrets, self.live, self.revoked, self.touched = {}, [], set(), set()

    def step(self):
        if len(self.live) < self.random.randint(2, 8):
            key = self.change("POST", "", {}).json()
            key_id = key["accessKeyId"]
            self.secrets[key_id] = key["secretAccessKey"]
            self.live.append(key_id)
        else:
            key_id = self.live.pop(self.random.randrange(len(self.live)))
            self.change("DELETE", f"/{key_id}")
            self.revoked.add(key_id)
        self.touched.add(key_id)

    def change(self, method, suffix, body=None):
        reply = self.tenant.server.admin.request(method, f"users/{self.tenant.user_id}/keys{suffix}", body)
        assert reply.status_code < 300, reply.text
        self.receipts.append((reply.headers["x-request-id"], None))
        self.acknowledged += 1
        return reply

    def check(self, everything):
        revoked = self.revoked if everything else self.revoked & self.touched
        for key_id, status in (dict.fromkeys(self.live, 200) | dict.fromkeys(revoked, 403)).items():
            client = RawClient(self.tenant.server.s3_url, key_id, self.secrets[key_id])
            assert client.request("GET", "/").status == status, key_id
        self.touched = set()
