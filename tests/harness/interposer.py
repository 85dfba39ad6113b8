"""Stands between the gateway and a real backend, to watch requests and to play a provider's quirks."""

import threading
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from .backends import ACCESS_KEY_ID, SECRET_ACCESS_KEY
from .raw import RawClient, Reply

SIGNING = {
    "authorization",
    "host",
    "content-length",
    "x-amz-date",
    "x-amz-content-sha256",
    "x-amz-security-token",
}
FRAMING = {"content-length", "transfer-encoding", "connection"}


@dataclass
class Seen:
    method: str
    target: str
    headers: dict
    body: bytes


class Interposer:
    """`answer(seen)` gives each reply. By default it is `forward`, which asks the real backend."""

    def __init__(self, backend, tls=None):
        self.backend = backend
        self.direct = RawClient(backend.url, ACCESS_KEY_ID, SECRET_ACCESS_KEY)
        self.seen, self.hidden, self.is_closed = [], set(), False
        self.answer = self.forward
        self.server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self.server.interposer = self
        if tls:
            self.server.socket = tls.wrap_socket(self.server.socket, server_side=True)
        self.url = f"{'https' if tls else 'http'}://127.0.0.1:{self.server.server_port}"

    def __enter__(self):
        threading.Thread(target=self.server.serve_forever, args=[0.05], daemon=True).start()
        return self

    def __exit__(self, *_):
        self.is_closed = True
        self.server.shutdown()
        self.server.server_close()

    def forward(self, seen):
        headers = {name: value for name, value in seen.headers.items() if name not in SIGNING}
        return self.direct.request(seen.method, seen.target, seen.body, headers)

    def last(self, method):
        return next(seen for seen in reversed(self.seen) if seen.method == method)


def error_reply(status, code, message="", headers=None):
    return Reply(
        status, headers or {}, f"<Error><Code>{code}</Code><Message>{message}</Message></Error>".encode()
    )


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def answer(self):
        length = int(self.headers.get("Content-Length", 0))
        headers = {name.lower(): value for name, value in self.headers.items()}
        seen = Seen(self.command, self.requestline.split(" ")[1], headers, self.rfile.read(length))
        self.server.interposer.seen.append(seen)
        reply = self.server.interposer.answer(seen) if len(seen.body) == length else None
        if reply is None:
            self.close_connection = True
            return
        self.send_response_only(reply.status)
        for name, value in reply.headers.items():
            if name.lower() not in FRAMING | self.server.interposer.hidden:
                self.send_header(name, value)
        is_head = self.command == "HEAD"
        self.send_header(
            "Content-Length", reply.headers.get("Content-Length", 0) if is_head else len(reply.body)
        )
        self.end_headers()
        self.wfile.write(b"" if is_head else reply.body)

    do_GET = do_HEAD = do_PUT = do_POST = do_DELETE = answer  # noqa: N815

    def log_message(self, *_):
        pass
