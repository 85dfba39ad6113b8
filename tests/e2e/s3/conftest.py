import pytest

from harness.interposer import Interposer


@pytest.fixture
def anywhere(fronted, backend):
    """A tenant on each backend in turn."""
    tenant = fronted.tenant()
    tenant.backend = backend
    return tenant


@pytest.fixture
def neighbour(fronted):
    return fronted.tenant()


class Watched(Interposer):
    """Ceph behind an interposer, with tenants whose bucket `data` lies behind both."""

    def __init__(self, server, backend):
        super().__init__(backend)
        self.gateway = server

    def tenant(self, provider="ceph", anonymous=False, **connection):
        """With `anonymous`, replies do not show what software the backend is."""
        self.hidden = {"x-amz-request-id"} if anonymous else set()
        tenant = self.gateway.tenant(bucket=None)
        tenant.bucket, tenant.prefix = "data", f"{tenant.tenant_id}/data/"
        connection |= {"endpoint": self.url, "provider": provider}
        tenant.add_bucket("data", prefix=tenant.prefix, connection=self.backend.connection | connection)
        return tenant


@pytest.fixture
def watched(postern, ceph):
    with Watched(postern, ceph) as watched:
        yield watched
