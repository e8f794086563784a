"""Connections that shake hands before any request needs them. This imports no HTTP library, so it can go first."""

import asyncio
import contextlib
import time
from collections.abc import Awaitable, Iterable
from typing import NamedTuple
from urllib.parse import urlsplit

from ordertui.core.errors import UsageError
from ordertui.core.tasks import detached
from ordertui.venues.transport import dialling
from ordertui.venues.transport.proxy import proxy_for
from ordertui.venues.transport.tls import tls


class Service(NamedTuple):
    url: str
    at_once: int
    """How many calls a kill makes to it together."""


class Opening:
    """It sends nothing but handshakes. Through a proxy it goes only as far as the proxy."""

    def __init__(self, url: str, proxy: str | None, loading_tls: Awaitable[object] | None = None) -> None:
        self.url, self.began = url, time.monotonic()
        self.is_secured = url.startswith("https") and not proxy
        self.streams = asyncio.create_task(self._shake_hands(proxy or url, loading_tls))

    async def _shake_hands(
        self, url: str, loading_tls: Awaitable[object] | None
    ) -> tuple[asyncio.StreamReader, asyncio.StreamWriter]:
        host, port = (hop := urlsplit(url)).hostname or "", hop.port or dialling.PORTS[hop.scheme]
        reader, writer = await asyncio.open_connection(sock=await dialling.dial(host, port))
        if self.is_secured:
            try:
                if loading_tls:
                    await asyncio.shield(loading_tls)
                await dialling.secure(writer, tls(), host)
            except BaseException:
                writer.transport.abort()
                raise
        return reader, writer

    @property
    def has_failed(self) -> bool:
        """Or has been closed by the other end."""
        if not self.streams.done():
            return False
        if self.streams.cancelled() or self.streams.exception():
            return True
        reader, writer = self.streams.result()
        return reader.at_eof() or writer.is_closing()

    def abandon(self) -> None:
        if not (self.streams.cancel() or self.streams.cancelled() or self.streams.exception()):
            self.streams.result()[1].transport.abort()


def start_opening(services: Iterable[Service]) -> list[Opening]:
    """A bad proxy or CA file is for the adapter to report."""
    # Plain HTTP is allowed on loopback alone, where there is no wait to hide.
    secure = [each for each in services if each.url.startswith("https")]
    try:
        routes = [(url, proxy_for(url)) for url, at_once in secure for _ in range(at_once)]
    except UsageError:
        return []
    loading = asyncio.create_task(_load_tls()) if routes else None
    return [Opening(url, proxy, loading) for url, proxy in routes]


async def _load_tls() -> None:
    with contextlib.suppress(UsageError):
        await detached(tls)
