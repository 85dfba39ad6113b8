"""Policies, limits, and clients for temporary credentials."""

from .clients import s3_client
from .waiting import wait_until


def statement(effect, actions, path="*", **more):
    """`path` is `bucket` or `bucket/key`."""
    return {
        "Effect": effect,
        "Action": actions,
        "Resource": "*" if path == "*" else f"arn:aws:s3:::{path}",
    } | more


def policy(*statements):
    return {"Version": "2012-10-17", "Statement": list(statements)}


def set_policy(tenant, document):
    return tenant.server.admin.patch(f"users/{tenant.user_id}", {"policy": document})


def set_limits(tenant, **limits):
    return tenant.server.admin.patch(f"tenants/{tenant.tenant_id}", limits)


def stored(tenant):
    """Bytes and objects, as the gateway has them."""

    def settled():
        found = tenant.server.admin.get(f"tenants/{tenant.tenant_id}/usage")["stored"]
        return found["countedAt"] and not found["counting"] and found

    found = wait_until(settled, "the listing")
    return found["bytes"], found["objects"]


def recounted(tenant):
    tenant.server.admin.post(f"tenants/{tenant.tenant_id}/recount")
    return stored(tenant)


def temporary_client(server, reply, **options):
    """A client for the credentials in an STS reply."""
    given = reply["Credentials"]
    pair = given["AccessKeyId"], given["SecretAccessKey"]
    return s3_client(server.s3_url, *pair, token=given["SessionToken"], **options)
