"""Connections that are opened before any request needs them.

This module imports no HTTP library, so the handshakes can go on while those are being imported.
"""

import asyncio
import contextlib
import time
from collections.abc import Awaitable, Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple
from urllib.parse import urlsplit

from ordertui.core.accounts.contract import Venue
from ordertui.core.errors import UsageError
from ordertui.core.tasks import detached
from ordertui.venues.transport import dialling
from ordertui.venues.transport.proxy import proxy_for
from ordertui.venues.transport.tls import tls


class Service(NamedTuple):
    """One of a venue's REST hosts."""

    url: str
    """What every path is added to."""
    at_once: int
    """How many calls a kill makes to it together, and so the most connections that are opened ahead."""


@dataclass(frozen=True, kw_only=True)
class NativeVenue(Venue):
    """A built-in venue that has a client of its own. Its adapter is a `LinkedAdapter`, which takes the openings."""

    services: Callable[[Mapping[str, Any]], Sequence[Service]]
    """Gives an account's REST hosts from its settings, without importing the adapter."""
    isolated: bool = False
    """Its adapter never blocks, and its openings belong to the main event loop."""


class Opening:
    """A connection that is being opened ahead. It sends only handshakes, and goes no further than a proxy."""

    def __init__(self, url: str, proxy: str | None, loading_tls: Awaitable[object] | None = None) -> None:
        """`loading_tls` is a task that is reading the trusted certificates, which would block the loop if done here."""
        self.url = url
        self.began = time.monotonic()
        self.is_secured = url.startswith("https") and not proxy
        """Whether its handshakes include TLS."""
        self.streams = asyncio.create_task(self._shake_hands(proxy or url, loading_tls))

    async def _shake_hands(
        self, first_hop: str, loading_tls: Awaitable[object] | None
    ) -> tuple[asyncio.StreamReader, asyncio.StreamWriter]:
        host, port = dialling.host_and_port(urlsplit(first_hop))
        reader, writer = await dialling.open_streams(host, port)
        if self.is_secured:
            try:
                if loading_tls:
                    # Other openings wait for the same task.
                    await asyncio.shield(loading_tls)
                await dialling.secure(writer, tls(), host)
            except BaseException:
                writer.transport.abort()
                raise
        return reader, writer

    @property
    def is_open(self) -> bool:
        """Whether the handshakes are done, and the other end has not closed the connection since."""
        if not self._has_connected:
            return False
        reader, writer = self.streams.result()
        return not reader.at_eof() and not writer.is_closing()

    @property
    def has_failed(self) -> bool:
        """Whether the handshakes failed, or the other end has closed the connection since."""
        return self.streams.done() and not self.is_open

    @property
    def _has_connected(self) -> bool:
        return self.streams.done() and not self.streams.cancelled() and self.streams.exception() is None

    def abandon(self) -> None:
        """Stop the handshakes, or close the connection if they are done."""
        if self._has_connected:
            _, writer = self.streams.result()
            writer.transport.abort()
        else:
            self.streams.cancel()


def start_opening(services: Iterable[Service], most_for_each: int) -> list[Opening]:
    """Start the connections that a kill would need. A bad proxy or CA file is left for the adapter to report."""
    # Plain HTTP is allowed on loopback alone, where there is no wait to hide.
    urls: list[str] = []
    for service in services:
        if service.url.startswith("https"):
            urls += [service.url for _ in range(min(service.at_once, most_for_each))]
    if not urls:
        return []
    try:
        proxies = {url: proxy_for(url) for url in set(urls)}
    except UsageError:
        return []
    loading_tls = asyncio.create_task(_load_tls())
    return [Opening(url, proxies[url], loading_tls) for url in urls]


async def _load_tls() -> None:
    with contextlib.suppress(UsageError):
        await detached(tls)
