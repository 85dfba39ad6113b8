"""TLS in front of a backend that has none, since a user's own endpoint must be HTTPS."""

import asyncio
import ssl
import threading
from contextlib import suppress


class TlsRelay:
    """Listens while it is a context. `connects` counts TCP connections, also those that fail in TLS."""

    def __init__(self, backend_port, authority, folder):
        self.backend_port, self.connects = backend_port, 0
        self.tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        self.tls.load_cert_chain(*authority.issue(folder))

    def __enter__(self):
        ready = threading.Event()
        self.thread = threading.Thread(target=lambda: asyncio.run(self._serve(ready)), daemon=True)
        self.thread.start()
        ready.wait()
        return self

    def __exit__(self, *_):
        self.loop.call_soon_threadsafe(self.done.set)
        self.thread.join()

    async def _serve(self, ready):
        def accept():
            self.connects += 1
            return asyncio.StreamReaderProtocol(asyncio.StreamReader(), self._relay)

        self.loop, self.done = asyncio.get_running_loop(), asyncio.Event()
        server = await self.loop.create_server(accept, "127.0.0.1", 0, ssl=self.tls)
        self.port = server.sockets[0].getsockname()[1]
        self.url = f"https://127.0.0.1:{self.port}"
        ready.set()
        await self.done.wait()
        server.close()

    async def _relay(self, from_client, to_client):
        from_backend, to_backend = await asyncio.open_connection("127.0.0.1", self.backend_port)
        with suppress(asyncio.CancelledError):
            await asyncio.gather(_copy(from_client, to_backend), _copy(from_backend, to_client))


async def _copy(reader, writer):
    with suppress(OSError):
        while data := await reader.read(1 << 16):
            writer.write(data)
            await writer.drain()
    writer.close()
