"""Reads through the doors, and holds each answer against the model."""

from collections import Counter

from doors import COPIED, fetch, folder_of
from model import LOGINS, SIGNERS

KEYS = ["in/a", "in/b", "out/a"]


def listed(pairs, folder=""):
    return sorted((key, len(body)) for key, body in pairs if key.startswith(folder))


def content(volume, key):
    return volume.objects.get(key)


# What each door gives to someone whose volume it is.
S3_DOORS = {
    "listing": lambda volume, _: listed(volume.objects.items()),
    "version_listing": lambda volume, _: listed(volume.versions),
    "get": content,
    "oldest_version": lambda volume, key: next((body for at, body in volume.versions if at == key), None),
    "copy_source": content,
}
API_DOORS = {
    "file_listing": lambda volume, key: listed(volume.objects.items(), folder_of(key)),
    "download": content,
    "archive": lambda volume, key: (
        sorted(body for at, body in volume.objects.items() if at.startswith(folder_of(key))) or None
    ),
}
DOORS = {
    **dict.fromkeys(SIGNERS, S3_DOORS),
    **dict.fromkeys([*LOGINS, "token"], API_DOORS),
    "link": {"link": content},
    "presigned URL": {"presigned URL": content},
}
OUTCOMES = [
    f"{way} {outcome}" for way in [*DOORS, *S3_DOORS, *API_DOORS] for outcome in ("served", "refused")
]


class Readers:
    def __init__(self, model, random):
        self.model, self.random = model, random
        self.seen, self.reads = Counter(), 0
        self.views, self.actors = {}, {}

    def check_changes(self):
        """Whoever the last step bore on, and a few others."""
        model = self.model
        for credential in self._usable():
            actor = model.acts_as(credential)
            if self.actors.get(credential, "new") is not actor:
                self.actors[credential] = actor
                self.check_bucket_names(credential)
                self.try_a_door(credential)
        for user in model.users:
            if self.views.get(user) != model.view(user) or self.random.random() < 0.1:
                self.check_view(user)
        usable = self._usable()
        working = [credential for credential in usable if model.acts_as(credential)]
        for credentials in filter(None, [usable, working, working]):
            self.try_a_door(self.random.choice(credentials))

    def check_everything(self):
        for user in self.model.users:
            self.check_view(user)
        for credential in self._usable():
            self.try_a_door(credential)

    def check_view(self, user):
        model = self.model
        signers = [it for it in model.credentials if it.name in SIGNERS and model.acts_as(it) is user]
        if signers:
            signer = self.random.choice(signers)
            self.check_bucket_names(signer)
            for bucket in model.buckets_of(user):
                self.read(signer, "version_listing" if model.keeps_versions else "listing", bucket, KEYS[0])
            self.views[user] = model.view(user)

    def check_bucket_names(self, credential):
        if not credential.target:
            user, names = self.model.acts_as(credential), credential.handle.bucket_names()
            expected = user and sorted(self.model.view(user))
            assert names == expected, f"{credential} sees the buckets {names}, and the model says {expected}"

    def try_a_door(self, credential):
        """Mostly on a bucket that is or was the user's, and otherwise on anyone's."""
        model, random = self.model, self.random
        user = credential.user or model.holder(credential.subject)
        everyones = model.buckets + model.removed_buckets
        theirs = user and (model.buckets_of(user) or [it for it in everyones if it.audience is user])
        buckets = theirs if theirs and random.random() < 0.7 else everyones
        if buckets:
            bucket = random.choice(buckets)
            stored = [key for key in KEYS if bucket.volume and key in bucket.volume.objects]
            target = credential.target or (bucket, random.choice(stored or KEYS))
            self.read(credential, random.choice(list(DOORS[credential.name])), *target)

    def read(self, credential, door, bucket, key):
        model = self.model
        user = model.acts_as(credential)
        named = user and model.bucket_named(user, bucket.name)
        # The API takes a bucket's id, and S3 its name.
        reached = None if door in API_DOORS and named is not bucket else named
        expected = reached and DOORS[credential.name][door](model.volume_in(reached, user), key)

        self.reads += 1
        if credential.target:
            got = fetch(credential.handle)
        elif door == "copy_source":
            destination = self.random.choice((user and model.buckets_of(user)) or [bucket])
            got = credential.handle.copy_source(bucket, key, destination)
            if expected:
                model.write(model.volume_in(destination, user), COPIED, expected)
        else:
            got = getattr(credential.handle, door)(bucket, key)

        # A link may end with its bucket, or go on to what its maker now has under that name.
        may_have_ended = door == "link" and named is not bucket and got is None
        assert got == expected or may_have_ended, (
            f"{credential} got {got} by {door} of {key} in {bucket}, and the model says {expected}"
            + self._writers(got)
        )
        if got or not reached:
            self.seen.update(f"{way} {'served' if got else 'refused'}" for way in (door, credential.name))

    def _usable(self):
        """Using the token of an app's deleted user would be a step: it signs them up again."""
        model = self.model
        return [
            it
            for it in model.credentials
            if it.user or it.subject[0] != "/app" or model.holder(it.subject) or model.is_barred(it.subject)
        ]

    def _writers(self, listing):
        versions = [(volume, *version) for volume in self.model.volumes for version in volume.versions]
        return "".join(
            f"\n  {key} in volume {volume} of {volume.owner or volume.tenant}: {body.rstrip(b'.')}"
            for volume, key, body in versions
            if isinstance(listing, list) and (key, len(body)) in listing
        )
