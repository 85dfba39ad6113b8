"""Real values for the parameters of the API's paths, so that a request gets past "no such thing"."""

import re
import uuid

from .waiting import wait_until


def furnish(person, storage):
    """Gives `person` one of each thing that a path can name, on the connection `storage`.

    The result is keyed by the path segment before the parameter. A new kind of thing needs a line here.
    """
    api, folder = person.api, person.folder()
    folder.upload("file", b"private")
    ends = {end: {"bucketId": folder.id, "prefix": f"{end}/"} for end in ("source", "destination")}
    folder.upload("source/file", b"exported")
    export = api.post("/api/me/exports", ends)["id"]
    run = api.post(f"/api/me/exports/{export}/runs")["id"]
    wait_until(lambda: api.get(f"/api/me/runs/{run}")["downloadable"], "the export")
    api.delete(f"/api/me/buckets/{api.post('/api/me/buckets', {'name': 'left', 'managed': True})['id']}")
    [left] = person.server.admin.items("volumes", ownerId=person.id, shown="false")
    return {
        "users": person.id,
        "tenants": person.tenant_id,
        "buckets": folder.id,
        "volumes": left["id"],
        "files": "file",
        "keys": api.post("/api/me/keys")["accessKeyId"],
        "connections": api.post("/api/me/connections", storage)["id"],
        "exports": export,
        "runs": run,
        "tasks": str(uuid.uuid4()),
        "presets": "read-only",
    }


def fill(path, things):
    return re.sub(r"/([\w-]+)/\{\w+\}", lambda found: f"/{found[1]}/{things[found[1]]}", path)
