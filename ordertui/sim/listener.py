"""Listening on loopback, with or without TLS."""

import asyncio
import ssl
from collections.abc import Awaitable, Callable

from aiohttp import web

from ordertui.sim.usage import Gauge

HOST = "127.0.0.1"

_Handler = Callable[[web.BaseRequest], Awaitable[web.StreamResponse]]


def issue_certificate(*hosts: str) -> tuple[ssl.SSLContext, str]:
    """Return a server's context for these names, and the certificate of its authority for clients to trust.

    The authority is a throwaway one, whose key never leaves the process.
    """
    import trustme

    authority = trustme.CA(organization_name="ordertui simulator")
    distinct_hosts = dict.fromkeys(hosts)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    authority.issue_cert(*distinct_hosts).configure_cert(context)
    return context, authority.cert_pem.bytes().decode()


class _CountingServer(web.Server):
    """An HTTP server that counts its connections."""

    def __init__(self, handler: _Handler, connections: Gauge) -> None:
        super().__init__(handler, handler_cancellation=True, access_log=None)
        self._gauge = connections

    def connection_made(self, handler: web.RequestHandler, transport: asyncio.Transport) -> None:
        super().connection_made(handler, transport)
        self._gauge.count_opened()

    def connection_lost(self, handler: web.RequestHandler, exc: BaseException | None = None) -> None:
        super().connection_lost(handler, exc)
        self._gauge.count_closed()


class Listener:
    """An HTTP server on a free loopback port, which can drop or ignore its connections."""

    def __init__(self, handler: _Handler, connections: Gauge | None = None) -> None:
        self._server = _CountingServer(handler, connections or Gauge())

    async def start(self, tls: ssl.SSLContext | None = None) -> int:
        """Start listening, and return the port."""
        loop = asyncio.get_running_loop()
        self._acceptor = await loop.create_server(self._server, HOST, 0, backlog=512, ssl=tls)
        _, port = self._acceptor.sockets[0].getsockname()
        return int(port)

    def stop_reading(self) -> None:
        """Never read the open connections again. New ones work as usual."""
        for connection in self._server.connections:
            if connection.transport:
                connection.transport.pause_reading()

    def cut_connections(self) -> None:
        for connection in self._server.connections:
            if connection.transport:
                connection.transport.abort()

    async def stop(self) -> None:
        self._acceptor.close()
        self.cut_connections()
        # The loop reports each lost connection on its next turn, and that cancels the handler.
        await asyncio.sleep(0)
        await self._server.shutdown(timeout=0.05)
