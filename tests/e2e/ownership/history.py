"""Random steps, each done to the server and to the model."""

import time
import uuid
from collections import Counter

from doors import Bearer, Signer
from model import EVERYONE, LOGINS, MANAGED_FOR_EVERYONE, SIGNERS, User
from readers import KEYS

from harness.exports import Export
from harness.issuers import Browser, exchange
from harness.linked import console_issuer
from harness.people import Person
from harness.volumes import erase_tenant, erase_volume

MANAGED = str(uuid.UUID(int=0))
APP_TENANT = str(uuid.UUID(int=1 << 100, version=4))
USER_NAMES = ["ada", "bob", "cy", "dee"]
TENANT_NAMES = ["acme", "zenith"]
BUCKET_NAMES = ["data", "data", "data", "docs", "docs", "common"]
PROJECTS = ["projects/x/", "projects/y/"]
BEARERS = (*LOGINS, "token")
MOST_USERS, MOST_TENANTS = 7, 3
DAY = 86400

WEIGHTS = {}


class NotNow(Exception):
    """The step has nothing to act on. It is raised before anything changes."""


def step(weight):
    def register(method):
        WEIGHTS[method.__name__] = weight
        return method

    return register


def require(condition):
    if not condition:
        raise NotNow


def settings(issuer):
    app = {"issuer": f"{issuer.url}/app", "audiences": ["app"], "create_users": True, "tenant": APP_TENANT}
    return {
        "oidc_issuers": [console_issuer(issuer, link_verified_email=True), app],
        "sign_in_attempts_per_address": 10_000,
    }


class History:
    def __init__(self, server, issuer, model, random, left_out):
        self.server, self.admin, self.issuer = server, server.admin, issuer
        self.model, self.random = model, random
        self.weights = {name: weight for name, weight in WEIGHTS.items() if name not in left_out}
        self.lines, self.done, self.writes = [], Counter(), 0
        self.app_tenant = None

    def missing(self):
        return [name for name in self.weights if not self.done[name]]

    def take_a_step(self, favoured=()):
        weights = [weight + 20 * (name in favoured) for name, weight in self.weights.items()]
        while True:
            [self.step] = self.random.choices(list(self.weights), weights)
            try:
                # A step that was rightly refused says so, and does not count as having happened.
                self.done[self.step] += getattr(self, self.step)() != "refused"
                return
            except NotNow:
                continue

    def note(self, *words):
        self.lines.append(f"{len(self.lines) + 1:4} {self.step}: {', '.join(map(str, words))}")

    def pick(self, items, condition=lambda _: True):
        items = [item for item in items if condition(item)]
        require(items)
        return self.random.choice(items)

    def user(self, condition=lambda user: user.status == "active"):
        return self.pick(self.model.users, condition)

    def working(self, kinds, condition=lambda _: True):
        """A credential that works, and its user."""
        acts_as = self.model.acts_as
        usable = [it for it in self.model.credentials if it.name in kinds and acts_as(it) and condition(it)]
        kind = self.pick(kinds, lambda kind: any(it.name == kind for it in usable))
        credential = self.pick(usable, lambda it: it.name == kind)
        return credential, acts_as(credential)

    def is_allowed(self, reply, allowed):
        if not allowed:
            self.lines[-1] += " (to be refused)"
        assert reply.ok if allowed else 400 <= reply.status_code < 500, f"{reply.status_code}: {reply.text}"
        return allowed

    def change(self, user, **fields):
        self.note(user)
        self.admin.patch(f"users/{user.id}", fields)

    # Tenants

    @step(3)
    def create_tenant(self):
        require(len(self.model.tenants) < MOST_TENANTS)
        tenant = self.model.add_tenant(self.pick(TENANT_NAMES))
        self.note(tenant)
        tenant.id = self.admin.post("tenants", {"name": tenant.name})["id"]

    @step(1)
    def delete_tenant(self):
        tenant = self.pick(self.model.tenants, lambda it: all(user.tenant != it for user in self.model.users))
        self.note(tenant)
        self.admin.delete(f"tenants/{tenant.id}")
        self.model.delete_tenant(tenant)

    @step(0.7)
    def erase_tenant(self):
        tenant = self.pick(self.model.tenants)
        self.note(tenant)
        erase_tenant(self.server, tenant.id)
        self.model.erase_tenant(tenant)

    # Users

    def add_user(self, name, tenant, kind):
        require(len(self.model.users) < MOST_USERS)
        user = self.model.add_user(name, tenant, kind)
        self.note(user, f"in {tenant}")
        return user

    @step(4)
    def create_service_account(self):
        user = self.add_user(self.pick(USER_NAMES), self.pick(self.model.tenants), "service")
        user.id = self.admin.post("service-accounts", {"name": user.name, "tenantId": user.tenant.id})["id"]
        self.add_key(user, self.admin.post(f"users/{user.id}/keys"))

    @step(5)
    def invite(self):
        model = self.model
        taken = [user.name for user in model.users if user.kind == "person"]
        login = self.random.choice([None, *filter(model.administers, model.credentials)])
        name = self.pick(USER_NAMES, lambda name: name not in taken)
        user = self.add_user(name, self.pick(model.tenants), "person")
        self.lines[-1] += f", by {login or 'the admin token'}"
        fields = {"email": f"{name}@example.com", "tenantId": user.tenant.id}
        invited = (login.handle.api if login else self.admin).post("users/invite", fields)
        user.id = invited["user"]["id"]
        user.handle = Person(self.server, fields["email"], invited["inviteUrl"])
        model.invite(user, login and login.user)

    @step(4)
    def accept_invitation(self):
        invitation = self.pick(self.model.invitations[-3:])
        user = invitation.user
        self.note(user)
        if not self.is_allowed(self.server.api().request("GET", user.handle.invitation), invitation.is_open):
            return "refused"
        user.handle.enrol()
        user.has_password = True
        self.model.activate(user)
        self.add_key(user, self.admin.post(f"users/{user.id}/keys"))
        self.add_password_login(user)
        return None

    @step(1)
    def revoke_invitation(self):
        user = self.user(self.model.open_invitation)
        self.note(user)
        self.admin.delete(f"users/{user.id}/invitation")
        self.model.end_invitations(to=user)

    @step(2)
    def sign_up(self):
        """The app's tenant has a fixed id, and so comes back after it was deleted or erased."""
        model, subject = self.model, ("/app", self.pick(USER_NAMES[:2]))
        require(not model.holder(subject) and not model.is_barred(subject) and len(model.users) < MOST_USERS)
        self.app_tenant = self.app_tenant or model.add_tenant("app")
        self.app_tenant.id = APP_TENANT
        if self.app_tenant not in model.tenants:
            require(not model.has_given_away_a_folder(self.app_tenant))
            model.tenants.append(self.app_tenant)
        user = self.add_user(subject[1], self.app_tenant, "app user")
        model.link(user, subject)
        user.id = self.add_token(subject).handle.api.get("/api/auth/me")["id"]
        self.add_key(user, self.admin.post(f"users/{user.id}/keys"))

    @step(3)
    def delete_user(self):
        require(len(self.model.users) > 3)
        user = self.pick(self.model.users)
        self.note(user)
        self.admin.delete(f"users/{user.id}")
        self.model.delete_user(user)

    @step(1.5)
    def disable(self):
        user = self.user()
        self.change(user, status="disabled")
        self.model.disable(user)

    @step(4)
    def enable(self):
        user = self.user(lambda user: user.status == "disabled")
        self.change(user, status="active")
        self.model.enable(user)

    @step(2)
    def promote(self):
        user = self.user(
            lambda user: user.kind != "service" and user.status == "active" and not user.is_admin
        )
        self.change(user, role="admin")
        user.is_admin = True

    @step(1.5)
    def demote(self):
        user = self.user(lambda user: user.is_admin)
        self.change(user, role="user")
        self.model.demote(user)

    # Identities

    def token(self, subject, **claims):
        path, name = subject
        return self.issuer.token(path, sub=name, exp=int(time.time()) + DAY, **claims)

    def add_token(self, subject):
        """One token for each subject, which outlasts the users that it has stood for."""
        known = next((it for it in self.model.credentials if it.subject == subject), None)
        handle = Bearer(self.server.api(self.token(subject)))
        return known or self.model.add_credential("token", None, subject=subject, handle=handle)

    def free_subject(self):
        return self.pick([("", name) for name in USER_NAMES], lambda it: not self.model.holder(it))

    def link(self, kind):
        user = self.user(lambda user: user.kind == kind and not user.identity)
        subject = self.free_subject()
        self.change(user, identities=[{"issuer": self.issuer.url, "subject": subject[1]}])
        self.lines[-1] += f", {subject}"
        self.model.link(user, subject)
        self.add_token(subject)

    @step(2)
    def link_person(self):
        self.link("person")

    @step(1)
    def link_workload(self):
        self.link("service")

    @step(2)
    def link_by_email(self):
        model, subject = self.model, self.free_subject()
        user = self.user(lambda it: it.kind == "person" and not it.identity and it.status != "disabled")
        self.note(user, subject)
        api = self.server.api(self.token(subject, email=user.handle.email, email_verified=True))
        is_welcome = user.status == "active" or model.open_invitation(user)
        if not self.is_allowed(
            api.request("GET", "/api/auth/me"), is_welcome and not model.is_barred(subject)
        ):
            return "refused"
        model.link(user, subject)
        self.add_token(subject)
        return None

    @step(1.5)
    def unlink(self):
        user = self.user(lambda user: user.identity)
        self.change(user, identities=[])
        self.model.unlink(user)

    # Credentials

    def add_key(self, user, made, parent=None):
        handle = Signer(self.server, made["accessKeyId"], made["secretAccessKey"])
        self.add_credential("key", user, parent=parent, handle=handle)

    def add_credential(self, kind, user, **fields):
        self.lines[-1] += f" -> {self.model.add_credential(kind, user, **fields)}"

    def add_password_login(self, user):
        self.add_credential("password login", user, handle=Bearer(user.handle.sign_in()))

    @step(2)
    def sign_in_with_password(self):
        logins = Counter(it.user for it in self.model.credentials if it.name == "password login")
        # Each takes one of ten recovery codes at worst.
        user = self.user(lambda user: user.status == "active" and user.has_password and logins[user] < 3)
        self.note(user)
        self.add_password_login(user)

    @step(3)
    def sign_in_at_issuer(self):
        user = self.user(lambda user: user.status == "active" and user.kind == "person" and user.identity)
        self.note(user)
        browser = Browser(self.server, "default")
        browser.visit(self.issuer.approve(browser.authorization_url, sub=user.identity.subject[1]))
        api = self.server.api(browser.refresh().json()["accessToken"])
        self.add_credential("issuer login", user, parent=user.identity, handle=Bearer(api))

    @step(2)
    def issue_key(self):
        user = self.user()
        self.note(user)
        self.add_key(user, self.admin.post(f"users/{user.id}/keys"))

    @step(2)
    def make_own_key(self):
        bearer, user = self.working(BEARERS)
        self.note(bearer)
        self.add_key(user, bearer.handle.api.post("/api/me/keys"), self.model.identity_behind(bearer))

    @step(3)
    def take_anothers_key(self):
        """Only an administrator's login may."""
        bearer, taker = self.working(BEARERS)
        user = self.user(lambda user: user.status == "active" and user is not taker)
        self.note(bearer, f"for {user}")
        reply = bearer.handle.api.request("POST", f"users/{user.id}/keys", {})
        if self.is_allowed(reply, self.model.administers(bearer)):
            self.add_key(user, reply.json())

    @step(1.5)
    def revoke_key(self):
        key, user = self.working(["key"])
        self.note(key)
        self.admin.delete(f"users/{user.id}/keys/{key.handle.key_id}")
        key.has_ended = True

    @step(2)
    def start_session(self):
        key, user = self.working(["key"])
        self.note(key)
        reply = key.handle.client("sts").get_federation_token(Name="app")
        self.add_credential("session", user, parent=key, handle=Signer.from_sts(self.server, reply))

    @step(2)
    def start_web_session(self):
        user = self.user(lambda user: user.status == "active" and user.identity)
        self.note(user)
        handle = Signer.from_sts(self.server, exchange(self.server, self.token(user.identity.subject)))
        self.add_credential("web session", user, parent=user.identity, handle=handle)

    def stored_object(self, user):
        view = self.model.view(user)
        return self.pick([(it, key) for it in self.model.buckets_of(user) for key in view[it.name]])

    @step(3)
    def make_link(self):
        bearer, user = self.working(BEARERS)
        bucket, key = target = self.stored_object(user)
        self.note(bearer, bucket, key)
        url = bearer.handle.folder(bucket).link(key=key)["downloadUrl"]
        parent = user.identity if bearer.name == "token" else bearer
        self.add_credential("link", user, parent=parent, target=target, handle=url)

    @step(2)
    def presign(self):
        signer, user = self.working(SIGNERS)
        bucket, key = target = self.stored_object(user)
        self.note(signer, bucket, key)
        url = signer.handle.s3.generate_presigned_url("get_object", {"Bucket": bucket.name, "Key": key})
        self.add_credential("presigned URL", user, parent=signer, target=target, handle=url)

    # Buckets

    def own_bucket(self, kinds):
        credential, user = self.working(kinds)
        name = self.pick(BUCKET_NAMES, lambda name: not self.model.bucket_named(user, name))
        bucket = self.model.add_managed(name, user, by_administrator=False)
        self.note(credential, bucket, f"on volume {bucket.volume}")
        return credential.handle, bucket

    def learn_id(self, bucket):
        listed = self.admin.items(f"users/{bucket.audience.id}/buckets")
        [bucket.id] = [it["id"] for it in listed if (it["name"], it["audience"]) == (bucket.name, "user")]

    @step(7)
    def create_bucket_over_s3(self):
        signer, bucket = self.own_bucket(SIGNERS)
        signer.do("PUT", f"/{bucket.name}")
        self.learn_id(bucket)

    @step(4)
    def create_bucket_over_api(self):
        bearer, bucket = self.own_bucket(BEARERS)
        bucket.id = bearer.api.post("/api/me/buckets", {"name": bucket.name, "managed": True})["id"]

    def ask_for_bucket(self, api, audience, fields):
        whose = "" if audience == EVERYONE else f"{'users' if isinstance(audience, User) else 'tenants'}/"
        return api.request("POST", f"{whose}{audience.id}/buckets" if whose else "buckets", fields)

    def give_managed(self, audience, names=BUCKET_NAMES):
        model = self.model
        name = self.pick(names, lambda it: not model.is_name_taken(it, audience))
        require(not model.is_left_open(name, audience))
        self.note(name, f"for {audience}")
        reply = self.ask_for_bucket(self.admin, audience, {"name": name, "managed": True})
        is_optional = model.meets_a_given_folder(MANAGED_FOR_EVERYONE.format(name=name), audience)
        if not self.is_allowed(reply, reply.ok or not (audience == EVERYONE and is_optional)):
            return "refused"
        bucket = model.add_managed(name, audience, by_administrator=True)
        bucket.id = reply.json()["id"]
        self.lines[-1] += f" -> {bucket} on volume {bucket.volume}"
        return None

    @step(7)
    def give_bucket_to_user(self):
        return self.give_managed(self.pick(self.model.users))

    @step(2)
    def give_bucket_to_tenant(self):
        return self.give_managed(self.pick(self.model.tenants))

    @step(1)
    def give_bucket_to_everyone(self):
        return self.give_managed(EVERYONE, ["docs", "common", "common"])

    def map_prefix(self, audience, prefix, login=None):
        model = self.model
        names = ["docs", "common", "extra"] + ["data"] * (audience != EVERYONE)
        name = self.pick(names, lambda it: not model.is_name_taken(it, audience))
        self.note(name, prefix, f"for {audience}")
        fields = {"name": name, "connectionId": MANAGED, "prefix": prefix}
        reply = self.ask_for_bucket(login.handle.api if login else self.admin, audience, fields)
        is_declined = not reply.ok and model.meets_a_given_folder(prefix, audience)
        if not self.is_allowed(reply, not is_declined and not model.crosses_tenants(prefix, audience)):
            return "refused"
        bucket = model.add_custom(name, audience, prefix, by_role=bool(login))
        bucket.id = reply.json()["id"]
        self.lines[-1] += f" -> {bucket}"
        return None

    @step(1.5)
    def map_user_folders(self):
        tenants = [(tenant, "desks/${user_id}/") for tenant in self.model.tenants[:1]]
        return self.map_prefix(*self.pick([(EVERYONE, "homes/${user_id}/"), *tenants]))

    @step(1)
    def map_tenant_folders(self):
        return self.map_prefix(EVERYONE, "teams/${tenant_id}/")

    @step(3)
    def map_fixed_prefix(self):
        return self.map_prefix(self.pick(self.model.users + self.model.tenants), self.pick(PROJECTS))

    @step(3)
    def map_prefix_by_role(self):
        login, user = self.working(LOGINS, self.model.administers)
        return self.map_prefix(user, self.pick([*PROJECTS, f"offices/{user.number}/"]), login)

    @step(9)
    def remove_mapping(self):
        bucket = self.pick(self.model.buckets)
        self.note(bucket)
        self.admin.delete(f"buckets/{bucket.id}")
        self.model.remove_bucket(bucket)

    @step(3)
    def remove_own_mapping(self):
        bearer, user = self.working(BEARERS)
        bucket = self.pick(self.model.buckets, lambda it: self.model.is_removable_by(user, it))
        self.note(bearer, bucket)
        bearer.handle.api.delete(f"/api/me/buckets/{bucket.id}")
        self.model.remove_bucket(bucket)

    @step(3)
    def empty_and_delete_bucket(self):
        signer, user = self.working(SIGNERS)
        bucket = self.pick(self.model.buckets, lambda it: self.model.is_removable_by(user, it))
        self.note(signer, bucket)
        for key in list(bucket.volume.objects):
            signer.handle.do("DELETE", f"/{bucket.name}/{key}")
            self.model.delete(bucket.volume, key)
        signer.handle.do("DELETE", f"/{bucket.name}")
        self.model.delete_empty_bucket(bucket)

    # Volumes

    def written_volume(self):
        """Mostly one that no bucket shows."""
        any_will_do = self.random.random() < 0.15
        return self.pick(
            self.model.volumes, lambda it: it.id and (any_will_do or not self.model.is_shown(it))
        )

    @step(4)
    def give_volume(self):
        model, volume, heir = self.model, self.written_volume(), self.pick(self.model.users)
        name = self.pick(BUCKET_NAMES, lambda it: not model.is_name_taken(it, heir))
        require(model.claims(name, heir, by_administrator=False) in ([], [volume]))
        self.note(f"{volume} at {volume.place}" if volume.place else volume, f"to {heir} as {name}")
        reply = self.admin.request("POST", f"volumes/{volume.id}/transfer", {"userId": heir.id, "name": name})
        if not self.is_allowed(reply, not model.is_shown(volume)):
            return "refused"
        self.learn_id(model.give(volume, heir, name))
        return None

    @step(2)
    def erase_volume(self):
        volume = self.written_volume()
        self.note(f"{volume} at {volume.place}" if volume.place else volume)
        if self.model.is_shown(volume):
            self.is_allowed(self.admin.request("POST", f"volumes/{volume.id}/erasure"), False)
            return "refused"
        erase_volume(self.server, {"id": volume.id})
        self.model.erase(volume)
        return None

    @step(0.7)
    def restart(self):
        self.note("the server")
        self.server.restart()

    # Writes

    def store(self, user, bucket, key, body):
        volume = self.model.volume_in(bucket, user)
        self.model.write(volume, key, body)
        if not volume.id and {"give_volume", "erase_volume"} & self.weights.keys():
            [volume.id] = [
                it["id"]
                for it in self.admin.items("volumes", tenantId=user.tenant.id)
                if bucket.id in it["bucketIds"]
                and it["ownerId"] in (None, user.id)
                and "$" not in it["prefix"]
            ]

    def write(self, kinds, door, keys=KEYS):
        credential, user = self.working(kinds)
        buckets = self.model.buckets_of(user)
        empty = [bucket for bucket in buckets if not self.model.volume_in(bucket, user).objects]
        bucket, key = self.pick(empty or buckets), self.pick(keys)
        self.note(credential, bucket, key, f"on volume {self.model.volume_in(bucket, user)}")
        self.writes += 1
        body = f"by {user} in step {len(self.lines)}".encode().ljust(40 + self.writes, b".")
        getattr(credential.handle, door)(bucket, key, body)
        self.store(user, bucket, key, body)
        return credential, bucket, key

    @step(12)
    def put(self):
        self.write(SIGNERS, "put")

    @step(3)
    def post_form(self):
        self.write(SIGNERS, "form")

    @step(4)
    def upload_in_parts(self):
        self.write(SIGNERS, "multipart")

    @step(6)
    def upload_over_api(self):
        self.write(BEARERS, "upload")

    def write_and_choose_destination(self, kinds, door):
        credential, source, key = self.write(kinds, door, ["in/a"])
        user = self.model.acts_as(credential)
        destination = self.pick(self.model.buckets_of(user))
        self.lines[-1] += f", then to {destination}"
        return credential.handle, user, source, destination

    @step(3)
    def copy(self):
        signer, user, source, destination = self.write_and_choose_destination(SIGNERS, "put")
        signer.do("PUT", f"/{destination.name}/out/a", headers={"x-amz-copy-source": f"/{source.name}/in/a"})
        self.store(user, destination, "out/a", self.model.volume_in(source, user).objects["in/a"])

    @step(2)
    def export(self):
        bearer, user, source, destination = self.write_and_choose_destination(BEARERS, "upload")
        Export(bearer, (source.id, "in"), (destination.id, "out")).run()
        for key, body in list(self.model.volume_in(source, user).objects.items()):
            if key.startswith("in/"):
                self.store(user, destination, key.replace("in/", "out/"), body)
