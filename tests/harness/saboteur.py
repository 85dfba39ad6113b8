"""A TCP proxy in front of a real backend, which breaks chosen exchanges at a chosen stage."""

import re
import socket
import struct
import threading
from contextlib import suppress
from dataclasses import dataclass

# In the order in which an exchange passes them. From "reply" on, the backend has done the work.
STAGES = ("request", "request body", "reply", "reply head", "reply body")
NOISE = bytes(range(255, 0, -1))


def canned(status, body):
    return f"HTTP/1.1 {status} Fault\r\nContent-Length: {len(body)}\r\n\r\n{body}".encode()


def s3_error(status, code):
    return canned(status, f"<Error><Code>{code}</Code><Message>backend-host-7</Message></Error>")


ANSWERS = {
    "500": s3_error(500, "InternalError"),
    "502 page": canned(502, "<html><hr>backend-host-7</html>"),
    "SlowDown": s3_error(503, "SlowDown"),
    "200 page": canned(200, "<html><body>backend-host-7</body></html>"),
    "404 page": canned(404, "404 page not found"),
}
BREAKS = ("reset", "stall", "truncate", "garbage")


@dataclass(frozen=True)
class Fault:
    """`kind` is one of BREAKS or ANSWERS. It strikes each request whose head matches `pattern`."""

    kind: str
    stage: str = "request"
    pattern: str = ""


class Saboteur:
    def __init__(self, backend):
        self.backend = backend
        self.fault, self.strikes = None, 0
        self.listener = socket.create_server(("127.0.0.1", 0), backlog=1024)
        # A small window, so that a stalled upload soon fills it.
        self.listener.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 64 << 10)
        self.url = f"http://127.0.0.1:{self.listener.getsockname()[1]}"
        self.healthy, self.struck = set(), []
        threading.Thread(target=self._accept, daemon=True).start()

    def bucket_for(self, tenant, name, **connection):
        """Gives the tenant a bucket behind this proxy, and returns its real prefix."""
        prefix = f"{tenant.tenant_id}/{name}/"
        connection = self.backend.connection | {"endpoint": self.url} | connection
        tenant.add_bucket(name, prefix=prefix, connection=connection)
        return prefix

    def hang_up_healthy(self):
        """Struck connections stay, unread and unanswered: only the gateway can end those."""
        for connection in list(self.healthy):
            with suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)

    def close(self):
        with suppress(OSError):
            self.listener.shutdown(socket.SHUT_RDWR)
        self.hang_up_healthy()
        for connection in [self.listener, *self.struck]:
            connection.close()

    def _accept(self):
        with suppress(OSError):
            while True:
                threading.Thread(target=self._serve, args=self.listener.accept()[:1], daemon=True).start()

    def _serve(self, gateway):
        self.healthy.add(gateway)
        with suppress(OSError), gateway.makefile("rb") as incoming:
            while self._exchange(gateway, incoming):
                pass
        if gateway in self.healthy:
            self.healthy.remove(gateway)
            gateway.close()

    def _exchange(self, gateway, incoming):
        """Returns whether the connection can carry another."""
        head = b"".join(iter(lambda: incoming.readline() or b"\r\n", b"\r\n"))
        if not head:
            return False
        fault = self.fault
        stage = fault.stage if fault and re.search(fault.pattern, head.decode(), re.DOTALL) else None
        if stage == "request":
            return self._strike(gateway, fault.kind)
        declared = re.search(rb"(?im)^content-length: (\d+)", head)
        length = int(declared[1]) if declared else 0
        with socket.create_connection(("127.0.0.1", self.backend.port)) as real:
            real.sendall(head + b"Connection: close\r\n\r\n")
            body = incoming.read(min(length // 2, 64 << 10) if stage == "request body" else length)
            real.sendall(body)
            if stage == "request body":
                return self._strike(gateway, fault.kind)
            if len(body) < length:
                return False
            reply = b"".join(iter(lambda: real.recv(1 << 20), b""))
        reply = re.sub(rb"(?i)\r\nconnection: close", b"", reply, count=1)
        head_length = reply.find(b"\r\n\r\n") + 4
        cuts = {"reply": 0, "reply head": head_length // 2, "reply body": (head_length + len(reply)) // 2}
        gateway.sendall(reply[: cuts.get(stage)])
        return self._strike(gateway, fault.kind) if stage else bool(reply)

    def _strike(self, gateway, kind):
        self.healthy.remove(gateway)
        self.struck.append(gateway)
        self.strikes += 1
        if kind == "reset":
            gateway.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
            gateway.close()
        elif kind in ANSWERS:
            gateway.sendall(ANSWERS[kind].replace(b"\r\n", b"\r\nConnection: close\r\n", 1))
        elif kind != "stall":
            gateway.sendall(NOISE[-20:] + b"\0" if kind == "garbage" else b"")
            gateway.shutdown(socket.SHUT_WR)
        return False
