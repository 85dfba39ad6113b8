"""Drives the built binary with real clients and real backends.

Fixtures (fixtures.py):

    postern        a server on the embedded store, shared by the whole run; keep to your own tenant
    tenant         a new tenant on it, with a bucket `data`, a key and `.s3` (boto3)
    start          start(**settings) -> a running Postern of the test's own, stopped afterwards
    start_shared   the same, for module-scoped fixtures
    backend        each of embedded, ceph, seaweedfs: `.settings`, and `.s3`, `.bucket`, `.keys()` to look
    fronted        a shared server in front of `backend`
    ceph, seaweedfs   one backend; `.another()` gives it a new real bucket
    database       an empty PostgreSQL database; start(**database.settings) is one more node on it
    authority      a test CA; start(tls=authority) serves HTTPS, and the clients trust it
    issuer         an OpenID Connect issuer that signs any claims; linked.py has people who sign in there

people.py has people who sign in, mail.py has mail servers, and relay.py puts TLS before a backend.

A setting is a keyword: start(max_connections=5) sets POSTERN_MAX_CONNECTIONS.
"""

from .api import Api
from .authority import Authority
from .backends import Backend
from .clients import client_environment, error_code, refusal, refused, run, s3_client
from .ports import free_port
from .server import BINARY, ROOT, Postern
from .tenant import Tenant
from .waiting import wait_until

__all__ = [
    "BINARY",
    "ROOT",
    "Api",
    "Authority",
    "Backend",
    "Postern",
    "Tenant",
    "client_environment",
    "error_code",
    "free_port",
    "refusal",
    "refused",
    "run",
    "s3_client",
    "wait_until",
]
