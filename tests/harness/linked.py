"""People who sign in at an issuer, and the credentials that they can get."""

import uuid

from .clients import s3_client
from .issuers import Browser, exchange
from .people import Person
from .policies import temporary_client


class Linked(Person):
    """`api` is a console login and `app` holds the issuer's token. The issuer needs `console_issuer`."""

    def __init__(self, server, issuer, **fields):
        super().__init__(server, **fields)
        self.issuer, self.subject = issuer, uuid.uuid4().hex
        self.bearer = issuer.token(sub=self.subject, email=self.email, email_verified=True)
        self.app = server.api(self.bearer)
        self.link()
        self.sign_in()

    def change(self, **fields):
        return self.server.admin.patch(f"users/{self.id}", fields)

    def link(self):
        self.change(identities=[{"issuer": self.issuer.url, "subject": self.subject}])

    def sign_in(self):
        self.browser = Browser(self.server, "default")
        assert (
            self.browser.visit(self.issuer.approve(self.browser.authorization_url, sub=self.subject)) == "/"
        )
        self.api = self.server.api(self.browser.refresh().json()["accessToken"])
        return self.api

    def web_identity(self):
        """An S3 client with temporary credentials for the token."""
        return temporary_client(self.server, exchange(self.server, self.bearer))


def console_issuer(issuer, **settings):
    return {"issuer": issuer.url, "audiences": ["app"], "client_id": "console"} | settings


def key_client(api, server, path="/api/me/keys", service="s3", **fields):
    """A client for a new key."""
    key = api.post(path, fields)
    return s3_client(server.s3_url, key["accessKeyId"], key["secretAccessKey"], service=service)


def assume(account, user_id):
    """An S3 client with which a trusted service account acts as a user."""
    role = f"arn:aws:iam::{account.tenant_id}:role/{user_id}"
    reply = account.client(service="sts").assume_role(RoleArn=role, RoleSessionName="app")
    return temporary_client(account.server, reply)
