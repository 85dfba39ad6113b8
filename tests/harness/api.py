"""The control plane's API."""

import requests


class Api:
    """`get`, `post`, `put`, `patch` and `delete` insist on success and return the JSON; `request` does not.

    A path without a leading slash is below /api/admin/.
    """

    def __init__(self, url, token=None, ca_file=None):
        self.url = url
        self.session = requests.Session()
        self.session.trust_env = False
        self.session.verify = str(ca_file) if ca_file else True
        # A kept connection would go stale when its server restarts.
        self.session.headers["Connection"] = "close"
        if token:
            self.session.headers["Authorization"] = f"Bearer {token}"

    def request(self, method, path, json=None, **options):
        path = path if path.startswith("/") else f"/api/admin/{path}"
        return self.session.request(method, self.url + path, json=json, **{"timeout": 120} | options)

    def get(self, path, **query):
        return self._succeed("GET", path, params=query)

    def post(self, path, json=None):
        return self._succeed("POST", path, json={} if json is None else json)

    def put(self, path, json):
        return self._succeed("PUT", path, json=json)

    def patch(self, path, json):
        return self._succeed("PATCH", path, json=json)

    def delete(self, path):
        return self._succeed("DELETE", path)

    def items(self, path, **query):
        """Every item of a list, through all its pages."""
        found = []
        while True:
            page = self.get(path, **query)
            found += page["items"]
            if not page.get("nextCursor"):
                return found
            query["cursor"] = page["nextCursor"]

    def _succeed(self, method, path, **options):
        reply = self.request(method, path, **options)
        assert reply.ok, f"{method} {path} gave {reply.status_code}: {reply.text}"
        return reply.json() if reply.content else None
