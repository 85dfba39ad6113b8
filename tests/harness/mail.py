"""Where Postern's mail goes: a real SMTP server, and a stand-in for Resend."""

import asyncio
import email
import email.policy
import json
import re
import threading
import time
import uuid
from collections import namedtuple
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from aiosmtpd.controller import Controller

from .ports import free_port
from .waiting import wait_until

SENDER = "Postern <postern@example.com>"

Mail = namedtuple("Mail", "to subject text html")


class Inbox:
    def __init__(self):
        self.mails = []

    def to(self, address):
        return [mail for mail in self.mails if mail.to == address]

    def wait_for(self, address, count=1):
        """The `count`th mail to this address."""
        wait_until(lambda: len(self.to(address)) >= count, f"mail to {address}")
        return self.to(address)[count - 1]


class Smtp(Inbox):
    """aiosmtpd, listening while it is a context. It answers the next messages with what is in `refusals`."""

    def __init__(self, **options):
        super().__init__()
        self.port, self.options, self.refusals = free_port(), options, []
        self.seconds_to_acknowledge = 0
        self.settings = {"smtp_url": f"smtp://127.0.0.1:{self.port}", "mail_from": SENDER}

    def __enter__(self):
        self.controller = Controller(
            self, "127.0.0.1", self.port, server_hostname="localhost", ready_timeout=60, **self.options
        )
        self.controller.start()
        return self

    def __exit__(self, *_):
        self.controller.stop()

    async def handle_DATA(self, _server, _session, envelope):
        if self.refusals:
            return self.refusals.pop(0)
        message = email.message_from_bytes(envelope.content, policy=email.policy.default)
        text, html = (message.get_body([kind]).get_content() for kind in ("plain", "html"))
        self.mails += [Mail(address, message["Subject"], text, html) for address in envelope.rcpt_tos]
        await asyncio.sleep(self.seconds_to_acknowledge)
        return "250 OK"


class Resend(Inbox):
    """Follows Resend's documents. `faults` holds (status, name, headers) for the next requests: with the
    name None the body is not JSON, and with the name "lost" the mail is sent although the reply fails."""

    API_KEY = "re_test_0123456789"

    def __init__(self):
        super().__init__()
        self.faults, self.arrivals, self.bodies, self.throttled = [], [], {}, 0
        self.server = ThreadingHTTPServer(("127.0.0.1", 0), _ResendHandler)
        self.server.resend = self
        url = f"http://127.0.0.1:{self.server.server_port}"
        self.settings = {"resend_api_key": self.API_KEY, "resend_url": url, "mail_from": SENDER}

    def __enter__(self):
        threading.Thread(target=self.server.serve_forever, daemon=True).start()
        return self

    def __exit__(self, *_):
        self.server.shutdown()
        self.server.server_close()

    def answer(self, path, headers, body):
        self.arrivals.append(time.monotonic())
        if not headers["User-Agent"]:
            return 403, None, {}
        if path != "/emails":
            return 404, "not_found", {}
        if headers["Authorization"] != f"Bearer {self.API_KEY}":
            return 403, "invalid_api_key", {}
        if len(self.arrivals) > 2 and self.arrivals[-1] - self.arrivals[-3] < 1:
            self.throttled += 1
            return 429, "rate_limit_exceeded", {"retry-after": "1"}
        fault = self.faults.pop(0) if self.faults else None
        if fault and fault[1] != "lost":
            return fault
        fields = json.loads(body)
        if not {"from", "to", "subject", "html", "text"} <= fields.keys():
            return 422, "missing_required_field", {}
        key = headers["Idempotency-Key"] or uuid.uuid4()
        if key not in self.bodies:
            self.mails += [Mail(to, fields["subject"], fields["text"], fields["html"]) for to in fields["to"]]
        if self.bodies.setdefault(key, body) != body:
            return 409, "invalid_idempotent_request", {}
        return fault or (200, "", {})


class _ResendHandler(BaseHTTPRequestHandler):
    def do_POST(self):
        body = self.rfile.read(int(self.headers["Content-Length"]))
        status, name, headers = self.server.resend.answer(self.path, self.headers, body)
        error = {"statusCode": status, "name": name, "message": "The stand-in says no."}
        reply = json.dumps({"id": str(uuid.uuid4())} if status == 200 else error)
        self.send_response(status)
        for header in headers.items():
            self.send_header(*header)
        self.end_headers()
        self.wfile.write(b"<html>Bad gateway</html>" if name is None else reply.encode())

    def log_message(self, *_):
        pass


def invite_url(text):
    return re.search(r"https?://\S+/invite/[\w-]+", text)[0]
