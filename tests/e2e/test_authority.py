"""Each act, at each door, with each kind of credential.

A row says who may. Everyone else must be refused. A new route needs a row in ROUTES.
"""

import io
import json
import uuid
import zipfile
from contextlib import suppress

import pytest
import requests
from botocore import UNSIGNED
from botocore.exceptions import ClientError

from harness import s3_client
from harness.exports import Export
from harness.linked import Linked, assume, console_issuer, key_client
from harness.people import PASSWORD, Person
from harness.policies import temporary_client
from harness.relay import TlsRelay
from harness.routes import fill, furnish

MANAGED = str(uuid.UUID(int=0))

OPERATOR = {"admin token"}
ADMINS = OPERATOR | {"administrator"}
DELETERS = {"administrator", "administrator's app", "user", "user's app", "colleague", "outsider"}
CREATORS = DELETERS | {"no-delete"}
READERS, WRITERS = CREATORS | {"read-only"}, CREATORS | {"write-only"}
USERS = READERS | WRITERS
ANYONE = USERS | OPERATOR | {"nobody", "disabled"}
# These name the things of a user who is not they.
STRANGERS = {"colleague", "outsider"}

# In a body, "$kind" stands for one of `things`.
BUCKET = {"name": "$name", "managed": True}
EXPORT = {end: {"bucketId": "$buckets", "prefix": end} for end in ("source", "destination")}
RULES = {"rules": [{"prefix": "old/", "expireAfterDays": 1}]}
QUESTION = {"action": "s3:ListAllMyBuckets"}

# Each of these is under /api/me, and for administrators under /api/admin/users/{userId}.
OWNED = {
    "GET /buckets/{id}/retention": (READERS,),
    "PUT /buckets/{id}/retention": (DELETERS, RULES),
    "POST /buckets/{id}/retention/preview": (READERS, RULES),
    "GET /exports": (USERS,),
    "POST /exports": (USERS, EXPORT),
    "GET /exports/{id}": (USERS,),
    "PATCH /exports/{id}": (USERS, {"name": "$name"}),
    "DELETE /exports/{id}": (USERS,),
    "GET /exports/{id}/runs": (USERS,),
    "POST /exports/{id}/runs": (USERS,),
    "GET /runs/{id}": (USERS,),
    "GET /runs/{id}/download": (READERS,),
    "POST /schedule-preview": (USERS, {}),
    "GET /tasks": (USERS,),
    "GET /tasks/{id}": (USERS, None, 404),
}

# Who may, the body, and the status that they get if it is not a success.
ROUTES = {
    "GET /api/admin/audit-logs": (ADMINS,),
    "GET /api/admin/audit-logs/export": (ADMINS,),
    "GET /api/admin/audit-logs/verify": (ADMINS,),
    "POST /api/admin/backups": (OPERATOR,),
    "GET /api/admin/buckets": (ADMINS,),
    "POST /api/admin/buckets": (ADMINS, BUCKET),
    "DELETE /api/admin/buckets/{id}": (ADMINS,),
    "GET /api/admin/connections": (ADMINS,),
    "POST /api/admin/connections": (ADMINS, "$storage"),
    "POST /api/admin/connections/test": (ADMINS, {"connection": "$storage"}),
    "PATCH /api/admin/connections/{id}": (ADMINS, {"name": "$name"}),
    "DELETE /api/admin/connections/{id}": (ADMINS,),
    "POST /api/admin/connections/{id}/test": (ADMINS,),
    "POST /api/admin/diagnosis": (ADMINS,),
    "GET /api/admin/jobs": (ADMINS,),
    "PATCH /api/admin/jobs": (ADMINS, {"paused": False}),
    "GET /api/admin/keys": (ADMINS,),
    "POST /api/admin/service-accounts": (ADMINS, {"name": "$name"}),
    "GET /api/admin/tasks": (ADMINS,),
    "GET /api/admin/tasks/{id}": (ADMINS, None, 404),
    "GET /api/admin/tenants": (ADMINS,),
    "POST /api/admin/tenants": (ADMINS, {"name": "$name"}),
    "GET /api/admin/tenants/{id}": (ADMINS,),
    "PATCH /api/admin/tenants/{id}": (ADMINS, {"name": "$name"}),
    "DELETE /api/admin/tenants/{id}": (ADMINS, None, 409),
    "GET /api/admin/tenants/{id}/buckets": (ADMINS,),
    "POST /api/admin/tenants/{id}/buckets": (ADMINS, BUCKET),
    "GET /api/admin/tenants/{id}/erasure": (ADMINS,),
    "POST /api/admin/tenants/{id}/erasure": (ADMINS, {"confirm": "$name"}, 400),
    "POST /api/admin/tenants/{id}/recount": (ADMINS,),
    "GET /api/admin/tenants/{id}/usage": (ADMINS,),
    "GET /api/admin/usage": (ADMINS,),
    "GET /api/admin/users": (ADMINS,),
    "POST /api/admin/users/invite": (ADMINS, {"email": "$email"}),
    "GET /api/admin/users/{id}": (ADMINS,),
    "PATCH /api/admin/users/{id}": (ADMINS, {"email": "$email"}),
    "DELETE /api/admin/users/{id}": (ADMINS,),
    "GET /api/admin/users/{id}/buckets": (ADMINS,),
    "POST /api/admin/users/{id}/buckets": (ADMINS, BUCKET),
    "DELETE /api/admin/users/{id}/buckets/{bucketId}": (ADMINS,),
    "GET /api/admin/users/{id}/connections": (ADMINS,),
    "POST /api/admin/users/{id}/connections": (ADMINS, "$storage"),
    "POST /api/admin/users/{id}/explain": (ADMINS, QUESTION),
    "POST /api/admin/users/{id}/invitation": (ADMINS, None, 409),
    "DELETE /api/admin/users/{id}/invitation": (ADMINS, None, 404),
    "GET /api/admin/users/{id}/keys": (ADMINS,),
    "POST /api/admin/users/{id}/keys": (ADMINS, {}),
    "PATCH /api/admin/users/{id}/keys/{accessKeyId}": (ADMINS, {"policy": None}),
    "DELETE /api/admin/users/{id}/keys/{accessKeyId}": (ADMINS,),
    "POST /api/admin/users/{id}/reset": (ADMINS,),
    "GET /api/admin/volumes": (ADMINS,),
    "GET /api/admin/volumes/{id}": (ADMINS,),
    "GET /api/admin/volumes/{id}/erasure": (ADMINS,),
    "POST /api/admin/volumes/{id}/erasure": (ADMINS,),
    "POST /api/admin/volumes/{id}/transfer": (ADMINS, {"userId": "$users"}),
    "POST /api/auth/login": (ANYONE, {"email": "$email", "password": PASSWORD}, 401),
    "POST /api/auth/logout": (USERS,),
    "GET /api/auth/me": (USERS,),
    "POST /api/auth/refresh": (ANYONE, None, 401),
    "GET /api/auth/sso": (ANYONE,),
    "GET /api/auth/sso/{provider}": (ANYONE,),
    "GET /api/auth/sso/{provider}/callback": (ANYONE,),
    "POST /api/auth/totp/verify": (ANYONE, {"challenge": "none", "code": "000000"}, 401),
    "GET /api/installation": (ANYONE,),
    "GET /api/invitations/{token}": (ANYONE,),
    "POST /api/invitations/{token}/accept": (ANYONE, {"password": "weak", "code": "000000"}, 400),
    "POST /api/invitations/{token}/password-strength": (ANYONE, {"password": "weak"}),
    "GET /api/links/{token}/{name}": (ANYONE,),
    "PATCH /api/me": (USERS, {"name": "$name"}),
    "DELETE /api/me": (DELETERS,),
    "GET /api/me/activity": (USERS,),
    "GET /api/me/buckets": (USERS,),
    "POST /api/me/buckets": (CREATORS, BUCKET),
    "GET /api/me/buckets/{id}": (USERS,),
    "DELETE /api/me/buckets/{id}": (DELETERS,),
    "GET /api/me/buckets/{id}/archive": (READERS,),
    "POST /api/me/buckets/{id}/archive": (READERS, {"keys": ["file"]}),
    "POST /api/me/buckets/{id}/deletions": (READERS, {"keys": ["empty/"]}),
    "GET /api/me/buckets/{id}/files": (READERS,),
    "POST /api/me/buckets/{id}/files": (WRITERS,),
    "GET /api/me/buckets/{id}/files/{key}": (READERS,),
    "DELETE /api/me/buckets/{id}/files/{key}": (DELETERS,),
    "POST /api/me/buckets/{id}/links": (READERS, {"key": "file"}),
    "GET /api/me/connections": (USERS,),
    "POST /api/me/connections": (CREATORS, "$storage"),
    "POST /api/me/connections/test": (CREATORS, {"connection": "$storage"}),
    "PATCH /api/me/connections/{id}": (CREATORS - {"administrator's app"}, {"name": "$name"}),
    "DELETE /api/me/connections/{id}": (DELETERS - {"administrator's app"},),
    "POST /api/me/connections/{id}/test": (WRITERS,),
    "POST /api/me/explain": (USERS, QUESTION),
    "GET /api/me/keys": (USERS,),
    "POST /api/me/keys": (USERS, {}),
    "PATCH /api/me/keys/{accessKeyId}": (USERS - {"administrator's app"}, {"policy": None}),
    "DELETE /api/me/keys/{accessKeyId}": (USERS,),
    "POST /api/me/managed-bucket": (USERS,),
    "POST /api/me/password": (USERS, {"currentPassword": PASSWORD, "newPassword": PASSWORD}, 409),
    "POST /api/me/password-strength": (USERS, {"password": "weak"}),
    "POST /api/me/recovery-codes": (USERS, {"password": PASSWORD}, 409),
    "GET /api/me/usage": (USERS,),
    "GET /api/openapi.json": (ANYONE,),
    "GET /api/policies/presets": (ANYONE,),
    "GET /api/policies/presets/{name}": (ANYONE,),
    "POST /api/policies/validate": (ANYONE, {"policy": "read-only"}),
}
for route, (who, *rest) in OWNED.items():
    ROUTES[route.replace(" ", " /api/me")] = (who, *rest)
    ROUTES[route.replace(" ", " /api/admin/users/{userId}")] = (ADMINS, *rest)


@pytest.fixture(scope="module")
def server(start_shared, issuer, authority):
    server = start_shared(
        oidc_issuers=[console_issuer(issuer)],
        backend_ca_file=authority.ca_file,
        allowed_private_ranges="127.0.0.0/8",
        sign_in_attempts_per_address=100_000,
    )
    # So that no other is the last one.
    Linked(server, issuer, role="admin")
    server.admin.post("buckets", {"name": "commons", "connectionId": MANAGED, "prefix": "c", "shared": True})
    return server


@pytest.fixture(scope="module")
def storage(ceph, authority, tmp_path_factory):
    with TlsRelay(ceph.port, authority, tmp_path_factory.mktemp("relay")) as relay:
        yield ceph.another().connection | {"endpoint": relay.url}


def unique():
    return f"n{uuid.uuid4().hex[:16]}"


class Holder:
    """Credentials of one kind for the API and for S3, where the kind has them, and whose things they name."""

    def __init__(self, server, issuer, kind, prepare):
        self.server, self.kind = server, kind
        person = self.owner = Linked(server, issuer, role="admin" if "administrator" in kind else "user")
        self.things = prepare(person)
        if kind in STRANGERS:
            person = Linked(server, issuer, tenantId=person.tenant_id if kind == "colleague" else None)
        self.api = person.app if kind.endswith("'s app") else person.api
        self.s3 = key_client(self.api, server)
        match kind.split():
            case ["nobody"]:
                self.api, self.s3 = server.api(), s3_client(server.s3_url, "", "", signature_version=UNSIGNED)
            case ["admin", "token"]:
                self.api, self.s3 = server.admin, None
            case ["disabled"]:
                person.change(status="disabled")
            case ["read-only" | "write-only" | "no-delete"]:
                person.change(policy=kind)
            case [preset, "key"]:
                self.api, self.s3 = None, key_client(person.api, server, policy=preset)
            case [preset, "session"]:
                document = server.api().get(f"/api/policies/presets/{preset}")["policy"]
                sts = key_client(person.api, server, service="sts")
                reply = sts.get_federation_token(Name="app", Policy=json.dumps(document))
                self.api, self.s3 = None, temporary_client(server, reply)
            case [_, "web", "identity"]:
                self.api, self.s3 = None, person.web_identity()
            case ["assumed", _]:
                account = server.tenant(None, tenant_id=person.tenant_id)
                server.admin.patch(f"users/{account.user_id}", {"trusted": True})
                self.api, self.s3 = None, assume(account, person.id)


def test_each_route_has_a_row_and_each_row_a_route(postern):
    paths = postern.api().get("/api/openapi.json")["paths"]
    assert set(ROUTES) == {f"{method.upper()} {path}" for path, item in paths.items() for method in item}


def with_things(body, things):
    if isinstance(body, dict):
        return {name: with_things(value, things) for name, value in body.items()}
    return things[body[1:]] if isinstance(body, str) and body.startswith("$") else body


def expected_status(kind, path, who, body, status):
    """None stands for any success."""
    if who is ANYONE:
        return status
    if kind in ("nobody", "disabled"):
        return 401
    if kind in STRANGERS and path.startswith("/api/me/") and ("{" in path or "$buckets" in str(body)):
        return 404
    if kind in who:
        return status
    return 403


@pytest.mark.parametrize("kind", sorted(ANYONE))
def test_each_route_answers_those_whom_its_row_names(server, issuer, storage, kind):
    def prepare(person):
        things = furnish(person, storage)
        mapping = {"name": "connected", "connectionId": things["connections"], "prefix": person.id}
        person.api.post("/api/me/buckets", mapping)
        return things

    sharer = Linked(server, issuer).folder()
    sharer.upload("file")
    public = {
        "links": sharer.link(key="file")["path"].split("/")[3],
        "invitations": Person(server).token,
        "sso": "default",
        "storage": storage,
    }
    holder, subject, wrong = None, None, {}
    for route, row in ROUTES.items():
        (method, path), (who, body, status) = route.split(), (*row, None, None)[:3]
        holder = holder or Holder(server, issuer, kind, prepare)
        is_own = not path.startswith("/api/admin/")
        subject = subject if is_own else subject or prepare(Linked(server, issuer))
        things = (holder.things if is_own else subject) | public
        things |= {"name": unique(), "email": f"{unique()}@example.com"}
        query = {"key": "upload"} if route.endswith("/files") and method == "POST" else {}
        reply = holder.api.request(
            method, fill(path, things), with_things(body, things), params=query, allow_redirects=False
        )
        expected = expected_status(kind, path, who, body, status)
        if not (reply.status_code == expected if expected else reply.ok):
            wrong[route] = (expected or "success", reply.status_code, reply.text[:200])
        is_an_end = method == "POST" and path.endswith(("/logout", "/reset", "/erasure"))
        if reply.ok and (method == "DELETE" or is_an_end):
            holder, subject = (None, subject) if is_own else (holder, None)
    assert wrong == {}


class Doors:
    """Each method tries one act at one door, on a new bucket of the owner's, and says if it took effect."""

    def __init__(self, holder):
        self.holder, self.s3, self.api, self.admin = holder, holder.s3, holder.api, holder.server.admin
        self.witness, self.bucket = holder.things, unique()
        self.place = {"Bucket": self.bucket}
        self.buckets = f"users/{holder.owner.id}/buckets"
        # An administrator who gives two users of a tenant one name gives them the same objects.
        self.witness.add_bucket(self.bucket)
        self.id = self.admin.post(self.buckets, {"name": self.bucket, "managed": True})["id"]
        self.witness.s3.put_object(**self.place, Key="in/file", Body=b"secret")

    def call(self, method, path="", body=None, **options):
        return self.api.request(method, f"/api/me/buckets/{self.id}{path}", body, **options)

    def has(self, key):
        return self.witness.s3.list_objects_v2(**self.place, Prefix=key)["KeyCount"] > 0

    def shows(self, name):
        return any(bucket["name"] == name for bucket in self.admin.items(self.buckets))

    def s3_list(self):
        return self.s3.list_objects_v2(**self.place)["KeyCount"] == 1

    def api_list(self):
        return "in/" in self.call("GET", "/files").text

    def s3_read(self):
        return self.s3.get_object(**self.place, Key="in/file")["Body"].read() == b"secret"

    def s3_read_presigned(self):
        url = self.s3.generate_presigned_url("get_object", self.place | {"Key": "in/file"})
        return requests.get(url).content == b"secret"

    def api_read(self):
        return self.call("GET", "/files/in/file").content == b"secret"

    def api_read_by_link(self):
        made = self.call("POST", "/links", {"key": "in/file"})
        return made.ok and requests.get(made.json()["downloadUrl"]).content == b"secret"

    def api_read_by_zip_link(self):
        made = self.call("POST", "/links", {"keys": ["in/"]})
        reply = made.ok and requests.get(made.json()["downloadUrl"])
        return bool(reply) and zipfile.ZipFile(io.BytesIO(reply.content)).namelist() != []

    def s3_write(self):
        self.s3.put_object(**self.place, Key="new")
        return self.has("new")

    def s3_write_in_parts(self):
        return "UploadId" in self.s3.create_multipart_upload(**self.place, Key="new")

    def s3_write_by_form(self):
        if self.holder.kind == "nobody":
            form = {"url": f"{self.holder.server.s3_url}/{self.bucket}", "fields": {"key": "new"}}
        else:
            form = self.s3.generate_presigned_post(self.bucket, "new")
        requests.post(form["url"], form["fields"], files={"file": b"text"})
        return self.has("new")

    def api_write(self):
        self.call("POST", "/files?key=new", data=b"text")
        return self.has("new")

    def s3_copy(self):
        self.s3.copy_object(**self.place, Key="new", CopySource=f"{self.bucket}/in/file")
        return self.has("new")

    def api_copy_by_export(self):
        ends = {"source": {"bucketId": self.id, "prefix": "in"}}
        ends["destination"] = {"bucketId": self.id, "prefix": "new"}
        if self.api.request("POST", "/api/me/exports", ends).ok:
            export = Export(self.holder, (self.id, "in"), (self.id, "new"))
            export.wait(export.start())
        return self.has("new")

    def s3_delete(self):
        self.s3.delete_object(**self.place, Key="in/file")
        return not self.has("in/")

    def s3_delete_many(self):
        self.s3.delete_objects(**self.place, Delete={"Objects": [{"Key": "in/file"}]})
        return not self.has("in/")

    def api_delete(self):
        self.call("DELETE", "/files/in/file")
        return not self.has("in/")

    def api_delete_many(self):
        self.call("POST", "/deletions", {"keys": ["in/file"]})
        return not self.has("in/")

    def s3_expire(self, bucket=None):
        rule = {"Filter": {"Prefix": "old/"}, "Status": "Enabled", "Expiration": {"Days": 1}}
        rules = {"LifecycleConfiguration": {"Rules": [rule]}}
        return bool(self.s3.put_bucket_lifecycle_configuration(Bucket=bucket or self.bucket, **rules))

    def api_expire(self):
        return self.call("PUT", "/retention", RULES).ok

    def s3_create_bucket(self):
        self.s3.create_bucket(Bucket=f"{self.bucket}-2")
        return self.shows(f"{self.bucket}-2")

    def api_create_bucket(self):
        self.api.request("POST", "/api/me/buckets", BUCKET | {"name": f"{self.bucket}-2"})
        return self.shows(f"{self.bucket}-2")

    def s3_remove_bucket(self):
        self.witness.s3.delete_object(**self.place, Key="in/file")
        self.s3.delete_bucket(**self.place)
        return not self.shows(self.bucket)

    def api_remove_bucket(self):
        self.call("DELETE")
        return not self.shows(self.bucket)

    def s3_expire_for_everyone(self):
        return self.s3_expire("commons")

    def api_expire_for_everyone(self):
        self.id = self.admin.items("buckets", name="commons")[0]["id"]
        return self.api_expire()

    def s3_tag_for_everyone(self):
        return bool(self.s3.put_bucket_tagging(Bucket="commons", Tagging={"TagSet": []}))


PRESETS = {preset: {preset, f"{preset} key", f"{preset} session"} for preset in USERS - DELETERS}
OWNERS = DELETERS - STRANGERS | {"administrator's web identity", "assumed administrator"}
COPIERS = OWNERS | PRESETS["no-delete"]

# Who may, and at which doors.
ACTS = [
    (COPIERS | PRESETS["read-only"], "s3_list api_list s3_read s3_read_presigned api_read"),
    (COPIERS | PRESETS["read-only"], "api_read_by_link api_read_by_zip_link"),
    (COPIERS | PRESETS["write-only"], "s3_write s3_write_in_parts s3_write_by_form api_write"),
    (COPIERS, "s3_copy api_copy_by_export s3_create_bucket api_create_bucket"),
    (OWNERS, "s3_delete s3_delete_many api_delete api_delete_many s3_expire api_expire"),
    (OWNERS, "s3_remove_bucket api_remove_bucket"),
    ({"administrator"}, "s3_expire_for_everyone api_expire_for_everyone s3_tag_for_everyone"),
]


@pytest.mark.parametrize("kind", sorted(ANYONE.union(OWNERS, *PRESETS.values())))
def test_an_act_needs_the_same_permission_at_every_door(server, issuer, kind):
    holder = Holder(server, issuer, kind, lambda person: server.tenant(None, tenant_id=person.tenant_id))
    expected, happened = {}, {}
    for who, doors in ACTS:
        for door in doors.split():
            if getattr(holder, door.split("_")[0]):
                doorway, expected[door], happened[door] = Doors(holder), kind in who, False
                with suppress(ClientError):
                    happened[door] = getattr(doorway, door)()
    assert happened == expected
