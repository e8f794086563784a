"""One HTTP connection: httpx's protocol, over a socket that ordertui dialled."""

import asyncio
import contextlib
import ssl
import time
from collections.abc import Iterator
from typing import Any

import httpcore
import httpx

from ordertui.venues.transport import dialling
from ordertui.venues.transport.tls import tls

# Longer than the gap between listings, which thereby keep a connection warm for cancels.
_KEEP_ALIVE_SECONDS = 45.0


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
        self._unanswered = False

    async def write(self, buffer: bytes, timeout: float | None = None) -> None:
        # Held until the reply is asked for, so that the headers and the body leave in one packet.
        self._unsent += buffer

    async def read(self, max_bytes: int, timeout: float | None = None) -> bytes:
        with _failing_as(httpcore.ReadError):
            if self._unsent:
                self._writer.write(self._unsent)
                self._unsent, self._unanswered = b"", True
            data = await self._reader.read(max_bytes)
        self._unanswered = False
        return data

    async def start_tls(
        self, ssl_context: ssl.SSLContext, server_hostname: str | None = None, timeout: float | None = None
    ) -> httpcore.AsyncNetworkStream:
        try:
            with _failing_as(httpcore.ConnectError):
                async with asyncio.timeout(dialling.CONNECT_SECONDS):
                    await self._writer.start_tls(ssl_context, server_hostname=server_hostname)
        except BaseException:
            self._writer.transport.abort()
            raise
        return self

    async def aclose(self) -> None:
        if not self._writer.is_closing():
            dialling.hang_up(self._writer.transport) if self._unanswered else self._writer.transport.abort()

    def get_extra_info(self, info: str) -> Any:
        # Asked of an idle connection, it means "has the server hung up?"
        return self._reader.at_eof() or self._writer.is_closing() if info == "is_readable" else None


class _Dialler(httpcore.AsyncNetworkBackend):
    async def connect_tcp(self, host: str, port: int, *arguments: Any, **options: Any) -> httpcore.AsyncNetworkStream:
        with _failing_as(httpcore.ConnectError):
            return _Stream(*await asyncio.open_connection(sock=await dialling.dial(host, port)))


class Connection(httpx.AsyncHTTPTransport):
    """A bare transport follows no redirect and logs no URL, both of which would leak a signature."""

    def __init__(self, url: str, proxy: str | None) -> None:
        # httpx has no argument for the dialler, so its pool is built here.
        self._pool = httpcore.AsyncConnectionPool(
            ssl_context=tls() if url.startswith("https") else None,
            proxy=_proxy(proxy) if proxy else None,
            max_connections=1,
            keepalive_expiry=_KEEP_ALIVE_SECONDS,
            network_backend=_Dialler(),
        )
        self.opened = time.monotonic()
        self.is_used = False


def _proxy(url: str) -> httpcore.Proxy:
    parsed = httpx.Proxy(url)
    secure = tls() if parsed.url.scheme == "https" else None
    return httpcore.Proxy(str(parsed.url), auth=parsed.raw_auth, ssl_context=secure)
