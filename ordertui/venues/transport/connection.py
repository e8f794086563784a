"""One HTTP connection: httpx's protocol, over a socket that ordertui dialled."""

import asyncio
import contextlib
import ssl
import time
from collections.abc import Iterator
from typing import Any
from urllib.parse import urlsplit

import httpcore
import httpx

from ordertui.core.errors import VenueError
from ordertui.venues.transport import dialling
from ordertui.venues.transport.tls import tls

# Longer than the gap between listings, which thereby keep a connection warm for cancels.
KEEP_ALIVE_SECONDS = 45.0


@contextlib.contextmanager
def _failing_as(kind: type[Exception]) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise kind(str(error)) from error


class _Stream(httpcore.AsyncNetworkStream):
    def __init__(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._reader, self._writer = reader, writer
        self._unsent = b""
        self._unanswered = self._is_secured_early = False
        self.written_at = 0.0

    async def write(self, buffer: bytes, timeout: float | None = None) -> None:
        # Held until the reply is asked for, so that the headers and the body leave in one packet.
        self._unsent += buffer

    async def read(self, max_bytes: int, timeout: float | None = None) -> bytes:
        with _failing_as(httpcore.ReadError):
            if self._unsent:
                self._writer.write(self._unsent)
                self._unsent, self._unanswered, self.written_at = b"", True, time.monotonic()
            data = await self._reader.read(max_bytes)
        self._unanswered = False
        return data

    async def start_tls(
        self, ssl_context: ssl.SSLContext, server_hostname: str | None = None, timeout: float | None = None
    ) -> httpcore.AsyncNetworkStream:
        if self._is_secured_early:
            return self
        try:
            with _failing_as(httpcore.ConnectError):
                async with asyncio.timeout(dialling.CONNECT_SECONDS):
                    await self._writer.start_tls(ssl_context, server_hostname=server_hostname)
        except BaseException:
            self._writer.transport.abort()
            raise
        return self

    async def secure_early(self, host: str) -> None:
        await self.start_tls(tls(), host)
        self._is_secured_early = True

    async def aclose(self) -> None:
        self.close()

    def close(self) -> None:
        if not self._writer.is_closing():
            dialling.hang_up(self._writer.transport) if self._unanswered else self._writer.transport.abort()

    @property
    def has_ended(self) -> bool:
        return self._reader.at_eof() or self._writer.is_closing()

    def get_extra_info(self, info: str) -> Any:
        # Asked of an idle connection, it means "has the server hung up?"
        return self.has_ended if info == "is_readable" else None


async def _connect(host: str, port: int) -> _Stream:
    with _failing_as(httpcore.ConnectError):
        return _Stream(*await asyncio.open_connection(sock=await dialling.dial(host, port)))


class _Dialler(httpcore.AsyncNetworkBackend):
    def __init__(self) -> None:
        self.early: asyncio.Task[_Stream | None] | None = None
        self.stream: _Stream | None = None

    async def connect_tcp(self, host: str, port: int, *arguments: Any, **options: Any) -> httpcore.AsyncNetworkStream:
        early, self.early = self.early, None
        self.stream = await early if early else None
        if self.stream is None or self.stream.has_ended:
            self.stream = await _connect(host, port)
        return self.stream


class Connection(httpx.AsyncHTTPTransport):
    """A bare transport follows no redirect and logs no URL, both of which would leak a signature."""

    def __init__(self, url: str, proxy: str | None) -> None:
        self._url, self._proxy, self._dialler = url, proxy, _Dialler()
        # httpx has no argument for the dialler, so its pool is built here.
        self._pool = httpcore.AsyncConnectionPool(
            ssl_context=tls() if url.startswith("https") else None,
            proxy=_proxy(proxy) if proxy else None,
            max_connections=1,
            keepalive_expiry=KEEP_ALIVE_SECONDS,
            network_backend=self._dialler,
        )
        self.opened = self.idle_since = time.monotonic()
        self.is_used = False
        """It has been open for a while, and so may have died unnoticed."""

    def open_early(self) -> None:
        """Shake hands now, and send nothing. Through a proxy it goes only as far as the proxy."""
        hop = urlsplit(self._proxy or self._url)

        async def shake_hands() -> _Stream | None:
            try:
                stream = await _connect(hop.hostname or "", hop.port or dialling.PORTS[hop.scheme])
                if hop.scheme == "https" and not self._proxy:
                    await stream.secure_early(hop.hostname or "")
            except (httpcore.ConnectError, VenueError):
                # A request that is waiting shares the failure. A later one dials for itself.
                if self._dialler.early is None:
                    raise
                return None
            self.is_used = self._dialler.early is not None
            return stream

        self._dialler.early = asyncio.create_task(shake_hands())
        # Its owner may never be finished, as when a secret is missing.
        asyncio.get_running_loop().call_later(KEEP_ALIVE_SECONDS, self.drop_if_unused)

    @property
    def written_at(self) -> float:
        """When the last request left, which is after any handshakes."""
        return self._dialler.stream.written_at if self._dialler.stream else self.opened

    def is_ready_for(self, seconds: float) -> bool:
        """Whether it is open or opening, and will not have idled too long by then."""
        early, stream = self._dialler.early, self._dialler.stream
        if early and early.done():
            stream = None if early.cancelled() else early.result()
        is_open = (early and not early.done()) or (stream and not stream.has_ended)
        return bool(is_open) and time.monotonic() + seconds < self.idle_since + KEEP_ALIVE_SECONDS

    def drop_if_unused(self) -> None:
        early, self._dialler.early = self._dialler.early, None
        if early and not early.cancel() and not early.cancelled() and (stream := early.result()):
            stream.close()

    async def aclose(self) -> None:
        self.drop_if_unused()
        await super().aclose()


def _proxy(url: str) -> httpcore.Proxy:
    parsed = httpx.Proxy(url)
    secure = tls() if parsed.url.scheme == "https" else None
    return httpcore.Proxy(str(parsed.url), auth=parsed.raw_auth, ssl_context=secure)
