"""An export, driven through the API."""

import io
import zipfile

import requests

from .waiting import wait_until


class Export:
    """`owner` is a Tenant, or a signed-in Person. A place is a bucket's id and a prefix."""

    def __init__(self, owner, source, destination, **fields):
        self.api, self.root = routes_of(owner)
        body = {"source": place(*source), "destination": place(*destination)} | fields
        self.created = self.api.post(f"{self.root}/exports", body)
        self.path = f"{self.root}/exports/{self.created['id']}"

    def show(self):
        return self.api.get(self.path)

    def edit(self, **fields):
        return self.api.patch(self.path, fields)

    def history(self, **query):
        return self.api.items(f"{self.path}/runs", **query)

    def start(self):
        return self.api.post(f"{self.path}/runs")

    def wait(self, run, condition=lambda run: run["finishedAt"], timeout=120):
        def reached():
            current = self.api.get(f"{self.root}/runs/{run['id']}")
            assert condition(current) or not current["finishedAt"], current
            return condition(current) and current

        return wait_until(reached, "the run", timeout)

    def run(self, status="succeeded"):
        ended = self.wait(self.start())
        assert ended["status"] == status, ended
        return ended

    def link(self, run):
        return self.api.request("GET", f"{self.root}/runs/{run['id']}/download")

    def download(self, run):
        reply = requests.get(self.link(run).json()["downloadUrl"], timeout=120)
        assert reply.ok, reply.text
        return reply.content

    def unzip(self, run):
        archive = zipfile.ZipFile(io.BytesIO(self.download(run)))
        return {name: archive.read(name) for name in archive.namelist()}


def routes_of(owner):
    """The client and the path under which this owner's exports and retention rules are."""
    if hasattr(owner, "api"):
        return owner.api, "/api/me"
    return owner.server.admin, f"users/{owner.user_id}"


def place(bucket_id, prefix=""):
    return {"bucketId": bucket_id, "prefix": prefix}
