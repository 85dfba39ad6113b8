"""Whose each object is, by the rules of docs/volumes.md and docs/accounts.md. It never asks the server.

Fields called `id` or `handle` belong to the driver, and no rule reads them.
"""

from dataclasses import dataclass, field

EVERYONE = "everyone"
# The place of the operator's managed volume of some name, which no prefix spells.
MANAGED_FOR_EVERYONE = "(managed {name})/${{tenant_id}}/"
LOGINS = ("password login", "issuer login")
SIGNERS = ("key", "session", "web session")


@dataclass(eq=False, repr=False)
class Named:
    """Names are used again, so each thing also has a number."""

    name: str
    number: int

    def __repr__(self):
        return f"{self.name}#{self.number}"


@dataclass(eq=False, repr=False)
class Tenant(Named):
    id: str = None


@dataclass(eq=False, repr=False)
class User(Named):
    tenant: Tenant
    kind: str
    status: str
    is_admin: bool = False
    has_password: bool = False
    identity: "Credential" = None
    unlinked: list = field(default_factory=list)
    id: str = None
    handle: object = None


@dataclass(eq=False, repr=False)
class Credential(Named):
    """Its name is its kind. It works no longer than its `parent`. A token has a `subject` and no user."""

    user: User
    parent: "Credential" = None
    subject: tuple = None
    # What a link or a presigned URL is for: a bucket and a key.
    target: tuple = None
    has_ended: bool = False
    handle: object = None

    def __repr__(self):
        return f"{self.name}#{self.number} of {self.user or self.subject}"


@dataclass(eq=False, repr=False)
class Invitation(Named):
    user: User
    inviter: User
    is_open: bool = True


@dataclass(eq=False, repr=False)
class Volume(Named):
    """One with a `place` is found by that, and any other by its name and owner."""

    tenant: Tenant
    owner: User = None
    place: str = None
    is_managed: bool = True
    is_folder: bool = False
    # The place that it had as a folder, before it was given to someone else.
    former_place: str = None
    by_administrator: bool = False
    objects: dict = field(default_factory=dict)
    versions: list = field(default_factory=list)
    id: str = None


@dataclass(eq=False, repr=False)
class Bucket(Named):
    """It shows one `volume`, or to each user what its `prefix` comes to for them."""

    audience: object
    volume: Volume = None
    prefix: str = None
    by_role: bool = False
    id: str = None


class Model:
    def __init__(self, keeps_versions):
        self.keeps_versions = keeps_versions
        self.tenants, self.users, self.buckets, self.volumes = [], [], [], []
        self.credentials, self.invitations, self.removed_buckets = [], [], []
        self.managed_for_everyone = set()
        self.count = 0

    def number(self):
        self.count += 1
        return self.count

    # Who a credential acts as

    def holder(self, subject):
        return next((it for it in self.users if it.identity and it.identity.subject == subject), None)

    def is_barred(self, subject):
        """An unlinked identity finds no user by itself while its former one exists."""
        return any(subject in user.unlinked for user in self.users)

    def acts_as(self, credential):
        """None if it is to be refused."""
        user = credential.user or self.holder(credential.subject)
        if not user or user.status != "active" or (credential.name == "token" and user.kind == "service"):
            return None
        if credential.has_ended or (credential.parent and not self.acts_as(credential.parent)):
            return None
        return user

    def administers(self, credential):
        user = self.acts_as(credential)
        return bool(user and user.is_admin and credential.name in LOGINS)

    def identity_behind(self, credential):
        """What a key that is made with this login or token ends with."""
        return self.acts_as(credential).identity if credential.name != "password login" else None

    def add_credential(self, kind, user, **fields):
        self.credentials.append(Credential(kind, self.number(), user, **fields))
        return self.credentials[-1]

    # What a user sees

    def bucket_named(self, user, name):
        """The narrowest audience keeps a name."""
        audiences = (user, user.tenant, EVERYONE)
        return next((it for to in audiences for it in self.buckets_for(to) if it.name == name), None)

    def buckets_for(self, audience):
        return [bucket for bucket in self.buckets if bucket.audience == audience]

    def buckets_of(self, user):
        return [bucket for bucket in self.buckets if self.bucket_named(user, bucket.name) is bucket]

    def volume_in(self, bucket, user):
        if bucket.volume:
            return bucket.volume
        place = place_of(bucket.prefix, user.tenant, user)
        if not self.volume_at(place):
            is_managed = bucket.prefix == MANAGED_FOR_EVERYONE.format(name=bucket.name)
            self._add_volume(bucket.name, user.tenant, place=place, is_managed=is_managed, is_folder=True)
        return self.volume_at(place)

    def volume_at(self, place):
        return next((volume for volume in self.volumes if volume.place == place), None)

    def view(self, user):
        return {it.name: dict(self.volume_in(it, user).objects) for it in self.buckets_of(user)}

    def places(self, prefix, audience):
        """Those that a bucket would show, each with the tenant that it would show it to."""
        tenants = [tenant for tenant in self.tenants if audience in (tenant, EVERYONE)]
        users = [user for user in self.users if audience in (user, user.tenant, EVERYONE)]
        viewers = [(tenant, None) for tenant in tenants] + [(user.tenant, user) for user in users]
        return {place_of(prefix, tenant, user): tenant for tenant, user in viewers}

    def is_shown(self, volume):
        return any(
            bucket.volume is volume
            or (bucket.prefix and volume.place in self.places(bucket.prefix, bucket.audience))
            for bucket in self.buckets
        )

    # Objects

    def write(self, volume, key, body):
        self.delete(volume, key)
        volume.objects[key] = body
        volume.versions.append((key, body))

    def delete(self, volume, key):
        volume.objects.pop(key, None)
        if not self.keeps_versions:
            volume.versions = [version for version in volume.versions if version[0] != key]

    # Buckets

    def is_name_taken(self, name, audience):
        around = (audience, getattr(audience, "tenant", None), EVERYONE)
        return any(bucket.name == name and bucket.audience in around for bucket in self.buckets)

    def claims(self, name, audience, by_administrator):
        """The volumes that a new managed bucket has a right to. The rules do not choose between two."""
        tenant, owner = tenant_and_owner(audience)
        named = [it for it in self.volumes if it.is_managed and (it.name, it.tenant) == (name, tenant)]
        own = [it for it in named if it.owner is owner and (owner or not it.place)]
        if own or not by_administrator:
            return own
        return [it for it in named if it.by_administrator]

    def is_left_open(self, name, audience):
        """Whether the rules leave it open what an administrator's managed bucket would show."""
        if audience == EVERYONE:
            return any(it.name == name and it.by_administrator and self.is_shown(it) for it in self.volumes)
        return name in self.managed_for_everyone or len(self.claims(name, audience, True)) > 1

    def add_managed(self, name, audience, by_administrator):
        if audience == EVERYONE:
            self.managed_for_everyone.add(name)
            return self.add_custom(name, audience, MANAGED_FOR_EVERYONE.format(name=name))
        tenant, owner = tenant_and_owner(audience)
        [volume] = self.claims(name, audience, by_administrator) or [
            self._add_volume(name, tenant, owner=owner, by_administrator=by_administrator)
        ]
        if volume.owner is not owner:
            volume.owner = None
        return self._add_bucket(name, audience, volume=volume)

    def crosses_tenants(self, prefix, audience):
        places = self.places(prefix, audience)
        return any(places.get(volume.place, volume.tenant) is not volume.tenant for volume in self.volumes)

    def meets_a_given_folder(self, prefix, audience):
        """Such a bucket may be refused, or show an empty folder in place of the one that was given away."""
        places = self.places(prefix, audience)
        return any(volume.former_place in places for volume in self.volumes)

    def add_custom(self, name, audience, prefix, by_role=False):
        if "$" not in prefix and not self.volume_at(prefix):
            self._add_volume(name, tenant_and_owner(audience)[0], place=prefix, is_managed=False)
        return self._add_bucket(name, audience, prefix=prefix, by_role=by_role)

    def remove_bucket(self, bucket):
        self.buckets.remove(bucket)
        self.removed_buckets.append(bucket)

    def is_removable_by(self, user, bucket):
        return bucket.audience is user and bool(bucket.volume) and bucket.volume.is_managed

    def delete_empty_bucket(self, bucket):
        self.remove_bucket(bucket)
        if not bucket.volume.versions and not self.is_shown(bucket.volume):
            self.volumes.remove(bucket.volume)

    def has_given_away_a_folder(self, tenant):
        return any(f"/{tenant}/" in f"/{volume.former_place}" for volume in self.volumes)

    def give(self, volume, heir, name):
        if volume.is_folder and volume.place and f"/{heir}/" not in volume.place:
            volume.place, volume.former_place = None, volume.place
        volume.name, volume.tenant, volume.owner, volume.by_administrator = name, heir.tenant, heir, False
        return self._add_bucket(name, heir, volume=volume)

    def erase(self, volume):
        self.volumes.remove(volume)

    # Tenants and users

    def add_tenant(self, name):
        self.tenants.append(Tenant(name, self.number()))
        return self.tenants[-1]

    def delete_tenant(self, tenant):
        self.tenants.remove(tenant)
        for bucket in self.buckets_for(tenant):
            self.remove_bucket(bucket)

    def erase_tenant(self, tenant):
        for user in [user for user in self.users if user.tenant is tenant]:
            self.delete_user(user)
        self.delete_tenant(tenant)
        self.volumes = [volume for volume in self.volumes if volume.tenant is not tenant]

    def add_user(self, name, tenant, kind):
        status = "invited" if kind == "person" else "active"
        self.users.append(User(name, self.number(), tenant, kind, status))
        return self.users[-1]

    def invite(self, user, inviter):
        self.invitations.append(Invitation("invitation", self.number(), user, inviter))

    def open_invitation(self, user):
        return next((it for it in self.invitations if it.user is user and it.is_open), None)

    def end_invitations(self, to=None, by=None):
        for invitation in self.invitations:
            if invitation.user is to or (by and invitation.inviter is by):
                invitation.is_open = False

    def activate(self, user):
        self.end_invitations(to=user)
        if user.status == "invited":
            user.status = "active"

    def link(self, user, subject):
        user.identity = Credential("identity", self.number(), user, subject=subject)
        self.activate(user)

    def unlink(self, user):
        user.unlinked.append(user.identity.subject)
        user.identity.has_ended, user.identity = True, None

    def disable(self, user):
        user.status = "disabled"
        self.end_invitations(to=user, by=user)
        for credential in self.credentials:
            if credential.user is user and credential.name in (*LOGINS, "link"):
                credential.has_ended = True

    def enable(self, user):
        can_sign_in = user.kind == "service" or user.has_password or user.identity
        user.status = "active" if can_sign_in else "invited"

    def demote(self, user):
        user.is_admin = False
        self.end_invitations(by=user)
        for bucket in self.buckets_for(user):
            if bucket.by_role:
                self.remove_bucket(bucket)

    def delete_user(self, user):
        user.status = "deleted"
        self.users.remove(user)
        self.end_invitations(to=user, by=user)
        for bucket in self.buckets_for(user):
            self.remove_bucket(bucket)

    def _add_volume(self, name, tenant, **fields):
        self.volumes.append(Volume(name, self.number(), tenant, **fields))
        return self.volumes[-1]

    def _add_bucket(self, name, audience, **fields):
        self.buckets.append(Bucket(name, self.number(), audience, **fields))
        return self.buckets[-1]


def tenant_and_owner(audience):
    return (audience.tenant, audience) if isinstance(audience, User) else (audience, None)


def place_of(prefix, tenant, user):
    return prefix.replace("${tenant_id}", repr(tenant)).replace("${user_id}", repr(user))
