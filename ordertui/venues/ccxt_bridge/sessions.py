"""aiohttp sessions for ccxt, with ordertui's name look-ups and its limits on replies and on connections."""

import asyncio
import socket
from contextvars import ContextVar
from typing import Any, Self

import aiohttp
from aiohttp.abc import AbstractResolver, ResolveResult
from aiohttp.client_proto import ResponseHandler

from ordertui.core.errors import VenueError
from ordertui.core.limits import MAX_REPLY_BYTES
from ordertui.venues.ccxt_bridge.tracing import request_in_hand
from ordertui.venues.transport import dialling, open_files, wire
from ordertui.venues.transport.allowance import Allowance

# aiohttp takes one maker of sockets for a whole session, and does not tell it which connection a socket is for.
_attempts: ContextVar[open_files.Attempts] = ContextVar("attempts")


class _SharedResolver(AbstractResolver):
    """A resolver that gives aiohttp the addresses which `dialling` keeps for all accounts."""

    async def resolve(self, host: str, port: int = 0, family: int = socket.AF_UNSPEC) -> list[ResolveResult]:
        return [
            ResolveResult(hostname=host, host=place[0], port=port, family=kind, proto=0, flags=socket.AI_NUMERICHOST)
            for kind, place in await dialling.resolve(host)
        ]

    async def close(self) -> None:
        return


class _LimitedConnector(aiohttp.TCPConnector):
    """A pool that keeps no more connections open than its account may use, idle ones included."""

    def __init__(self, trusted: Any, allowance: Allowance) -> None:
        super().__init__(
            ssl=trusted,
            resolver=_SharedResolver(),
            use_dns_cache=False,
            # aiohttp's own limit has one line for all requests, in which a cancel would wait behind reads.
            limit=0,
            socket_factory=lambda address_info: _attempts.get().new_socket(address_info),
        )
        self._allowance = allowance

    async def _create_connection(self, req: aiohttp.ClientRequest, traces: Any, timeout: Any) -> ResponseHandler:
        _close_idle(self, keep=self._allowance.connections - self._allowance.in_use)
        return await open_files.retrying(lambda: self._dial(req, traces, timeout), lambda: _close_idle(self))

    async def _dial(self, request: aiohttp.ClientRequest, traces: Any, timeout: Any) -> ResponseHandler:
        with open_files.Attempts() as attempts:
            _attempts.set(attempts)
            try:
                return await super()._create_connection(request, traces, timeout)
            except aiohttp.ClientConnectorError as error:
                if open_files.ran_out(error):
                    raise open_files.OutOfFiles(f"cannot connect to {error.host}: {open_files.advice()}") from None
                raise

    def _release(self, key: Any, protocol: ResponseHandler, *, should_close: bool = False) -> None:
        if should_close:
            # An orderly end of TLS would hold the file for half a minute, if the host has stopped answering.
            protocol.abort()
        super()._release(key, protocol, should_close=should_close)


class _LimitedResponse(aiohttp.ClientResponse):
    """A reply that is noted in the trace, and refused if it is a redirect or too large."""

    async def start(self, connection: Any) -> Self:
        # aiohttp calls this once it has handed the request to the connection.
        traced = request_in_hand.get()
        if traced:
            traced.sent()
        await super().start(connection)
        if traced:
            traced.got_status(self.status)
        if 300 <= self.status < 400:
            # Following it would hand the signed request to another host.
            raise VenueError(f"HTTP {self.status} from {self.url.host}: a redirect, which is never followed")
        return self

    async def text(self, encoding: str | None = None, errors: str = "strict") -> str:
        try:
            await self.content.readexactly(MAX_REPLY_BYTES + 1)
        except asyncio.IncompleteReadError as whole:
            return whole.partial.decode(errors=errors)
        raise wire.too_large(MAX_REPLY_BYTES)


def new_session(trusted: Any, allowance: Allowance) -> aiohttp.ClientSession:
    """Make an account's session. `trusted` is its TLS context."""
    return aiohttp.ClientSession(connector=_LimitedConnector(trusted, allowance), response_class=_LimitedResponse)


def limited(session: aiohttp.ClientSession) -> aiohttp.ClientSession:
    """Replace a session that ccxt has made for a SOCKS proxy with one that limits its replies."""
    connector = session.connector
    session.detach()
    return aiohttp.ClientSession(connector=connector, response_class=_LimitedResponse)


def close_idle_connections(session: aiohttp.ClientSession) -> None:
    """Free the files of a session that will get no more requests. Those that are in flight go on."""
    if session.connector:
        _close_idle(session.connector)


def _close_idle(connector: aiohttp.BaseConnector, keep: int = 0) -> None:
    """Close a pool's idle connections, apart from so many of the latest."""
    # aiohttp has no method for this. It drops a closed connection from the pool when it next looks for one.
    idle: list[tuple[float, ResponseHandler]] = []
    for connections in connector._conns.values():
        idle += [(used_at, protocol) for protocol, used_at in connections if protocol.is_connected()]
    idle.sort(key=lambda entry: entry[0], reverse=True)
    for _, protocol in idle[max(0, keep) :]:
        protocol.abort()
