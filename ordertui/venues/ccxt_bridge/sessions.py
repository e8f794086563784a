"""aiohttp sessions for ccxt, with ordertui's name look-ups and limits."""

import asyncio
import socket
from typing import Any, Self

import aiohttp
from aiohttp.abc import AbstractResolver, ResolveResult

from ordertui.core.errors import VenueError
from ordertui.core.limits import MAX_REPLY_BYTES
from ordertui.venues.ccxt_bridge.tracing import request_in_hand
from ordertui.venues.transport import dialling, wire


class _KeptNames(AbstractResolver):
    async def resolve(self, host: str, port: int = 0, family: int = socket.AF_UNSPEC) -> list[ResolveResult]:
        return [
            ResolveResult(hostname=host, host=place[0], port=port, family=kind, proto=0, flags=socket.AI_NUMERICHOST)
            for kind, place in await dialling.resolve(host)
        ]

    async def close(self) -> None:
        return


class _LimitedResponse(aiohttp.ClientResponse):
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


def limited(session: aiohttp.ClientSession) -> aiohttp.ClientSession:
    connector = session.connector
    session.detach()
    return aiohttp.ClientSession(connector=connector, response_class=_LimitedResponse)


def new_session(trusted: Any) -> aiohttp.ClientSession:
    connector = aiohttp.TCPConnector(ssl=trusted, resolver=_KeptNames(), use_dns_cache=False)
    return aiohttp.ClientSession(connector=connector, response_class=_LimitedResponse)
