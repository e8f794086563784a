"""An HTTP server on a free loopback port, which can drop its connections at once."""

import asyncio
import ssl
from collections.abc import Awaitable, Callable

from aiohttp import web

HOST = "127.0.0.1"


class Listener:
    def __init__(self, handler: Callable[[web.BaseRequest], Awaitable[web.StreamResponse]]) -> None:
        self._server = web.Server(handler, handler_cancellation=True, access_log=None)

    async def start(self, tls: ssl.SSLContext | None = None) -> int:
        """Returns the port."""
        self._port = await asyncio.get_running_loop().create_server(self._server, HOST, 0, backlog=512, ssl=tls)
        return int(self._port.sockets[0].getsockname()[1])

    def go_deaf(self) -> None:
        """Leave the connections that are open now unread, for good."""
        for connection in self._server.connections:
            if connection.transport:
                connection.transport.pause_reading()

    def cut_connections(self) -> None:
        for connection in self._server.connections:
            if connection.transport:
                connection.transport.abort()

    async def stop(self) -> None:
        self._port.close()
        self.cut_connections()
        # The loop reports each lost connection on its next turn, and that cancels the handler.
        await asyncio.sleep(0)
        await self._server.shutdown(timeout=0.05)
