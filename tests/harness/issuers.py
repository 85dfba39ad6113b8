"""OpenID Connect issuers on loopback: a real provider, and a stand-in for hosted ones."""

import base64
import hashlib
import json
import ssl
import subprocess
import threading
import time
import uuid
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlencode, urlsplit

import requests
from joserfc import jwt
from joserfc.jwk import ECKey, RSAKey

from .clients import client_environment, s3_client
from .ports import free_port
from .waiting import wait_until

ROLE = "arn:aws:iam::postern:role/self"


def exchange(server, token, **options):
    sts = s3_client(server.s3_url, "", "", service="sts")
    asked = {"RoleArn": ROLE, "RoleSessionName": "app", "WebIdentityToken": token}
    return sts.assume_role_with_web_identity(**asked | options)


def query_of(url):
    return dict(parse_qsl(urlsplit(url).query))


class Browser:
    """Has started to sign in to the console with one issuer."""

    def __init__(self, server, provider_id):
        self.server, self.session = server, requests.Session()
        [listed] = [item for item in server.api().items("/api/auth/sso") if item["id"] == provider_id]
        self.authorization_url = self.visit(listed["url"])

    def visit(self, url):
        reply = self.session.get(url, allow_redirects=False)
        assert reply.status_code == 303, reply.text
        return reply.headers["Location"]

    def refresh(self):
        return self.session.post(
            f"{self.server.control_url}/api/auth/refresh", headers={"X-Postern-CSRF": "1"}
        )


class MockProvider:
    """oidc-provider-mock. It makes a new signing key at each start."""

    def __init__(self, folder):
        self.folder, self.port = folder, free_port()
        self.url = f"http://127.0.0.1:{self.port}"

    def start(self):
        command = ["oidc-provider-mock", "--host", "127.0.0.1", "--port", str(self.port)]
        environment = client_environment(AUTHLIB_INSECURE_TRANSPORT=1)
        with open(self.folder / "provider.log", "ab") as log:
            self.process = subprocess.Popen(command, env=environment, stdout=log, stderr=log)
        wait_until(self._answers, "the provider to start")
        return self

    def stop(self):
        self.process.kill()
        self.process.wait()

    def approve(self, authorization_url, subject):
        """Signs in at the provider's form. Returns where it sends the browser."""
        return requests.post(authorization_url, data={"sub": subject}, allow_redirects=False).headers[
            "Location"
        ]

    def token(self, subject, client="app"):
        """An ID token, got as an app gets it."""
        asked = {"client_id": client, "redirect_uri": "http://127.0.0.1/", "scope": "openid email"}
        back = self.approve(f"{self.url}/oauth2/authorize?response_type=code&{urlencode(asked)}", subject)
        form = {
            "grant_type": "authorization_code",
            "code": query_of(back)["code"],
            "redirect_uri": asked["redirect_uri"],
        }
        return requests.post(f"{self.url}/oauth2/token", data=form, auth=(client, "secret")).json()[
            "id_token"
        ]

    def _answers(self):
        assert self.process.poll() is None, (self.folder / "provider.log").read_text()
        try:
            return requests.get(f"{self.url}/jwks").ok
        except requests.ConnectionError:
            return False


class StandInIssuer:
    """Signs any claims. Every path below its address is an issuer too, with the same keys.

    Unlike oidc-provider-mock, its token endpoint insists on PKCE. `tls` is a certificate's and a key's file.
    """

    def __init__(self, tls=None):
        self.keys, self.fetches, self.codes, self.is_down = [], [], {}, False
        self.add_key()
        self.server = ThreadingHTTPServer(("127.0.0.1", free_port()), _IssuerHandler)
        self.server.issuer = self
        self.url = f"{'https' if tls else 'http'}://127.0.0.1:{self.server.server_port}"
        if tls:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_cert_chain(*tls)
            self.server.socket = context.wrap_socket(self.server.socket, server_side=True)
        threading.Thread(target=self.server.serve_forever, daemon=True).start()

    def stop(self):
        self.server.shutdown()
        self.server.server_close()

    @staticmethod
    def new_key(rsa=True):
        named = {"kid": uuid.uuid4().hex}
        return RSAKey.generate_key(2048, named) if rsa else ECKey.generate_key("P-256", named)

    def add_key(self, rsa=True):
        self.keys.append(self.new_key(rsa))
        return self.keys[-1]

    def token(self, path="", key=None, header=None, **claims):
        """For a new subject and the audience `app`, unless `claims` differ. None leaves a claim out."""
        key = key or self.keys[0]
        usual = {"iss": self.url + path, "sub": uuid.uuid4().hex, "aud": "app", "exp": int(time.time()) + 900}
        header = {"alg": "RS256" if key.key_type == "RSA" else "ES256", "kid": key.kid} | (header or {})
        return jwt.encode(
            header, {name: value for name, value in (usual | claims).items() if value is not None}, key
        )

    def approve(self, authorization_url, **claims):
        """Returns where the browser is sent after signing in."""
        asked, code = query_of(authorization_url), uuid.uuid4().hex
        assert asked["code_challenge_method"] == "S256"
        self.codes[code] = (asked, {"aud": asked["client_id"], "nonce": asked["nonce"]} | claims)
        return f"{asked['redirect_uri']}?{urlencode({'code': code, 'state': asked['state']})}"

    def redeem(self, path, form):
        asked, claims = self.codes.pop(form["code"], ({}, {}))
        digest = hashlib.sha256(form.get("code_verifier", "").encode()).digest()
        proof = {"code_challenge": base64.urlsafe_b64encode(digest).decode().rstrip("=")}
        proof |= {name: form.get(name) for name in ["client_id", "redirect_uri"]}
        return {"id_token": self.token(path, **claims)} if proof.items() <= asked.items() else None


class _IssuerHandler(BaseHTTPRequestHandler):
    def do_GET(self):
        issuer = self.server.issuer
        issuer.fetches.append(self.path)
        path, _, document = self.path.partition("/.well-known/")
        url = issuer.url + path
        documents = {
            "jwks.json": {"keys": [key.as_dict(private=False) for key in issuer.keys]},
            "openid-configuration": {
                # As Entra's multi-tenant endpoint names itself.
                "issuer": url.replace("/common/", "/{tenantid}/"),
                "jwks_uri": f"{url}/.well-known/jwks.json",
                "authorization_endpoint": f"{url}/authorize",
                "token_endpoint": f"{url}/token",
            },
        }
        self.answer(None if issuer.is_down else documents.get(document))

    def do_POST(self):
        form = dict(parse_qsl(self.rfile.read(int(self.headers["Content-Length"])).decode()))
        self.answer(self.server.issuer.redeem(self.path.removesuffix("/token"), form))

    def answer(self, document):
        body = json.dumps(document or {"error": "invalid_request"}).encode()
        self.send_response(200 if document else 400)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass
