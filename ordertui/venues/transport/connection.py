"""One HTTP connection: httpx's protocol, over a socket that ordertui dialled."""

import asyncio
import contextlib
import ssl
import time
from collections.abc import Callable, Iterator
from typing import Any

import httpcore
import httpx

from ordertui.venues.transport import dialling
from ordertui.venues.transport.ahead import Opening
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
    def __init__(
        self,
        reader: asyncio.StreamReader,
        writer: asyncio.StreamWriter,
        on_written: Callable[[], None],
        is_secured: bool = False,
    ) -> None:
        self._on_written = on_written
        self._reader, self._writer, self._is_secured_early = reader, writer, is_secured
        self._unsent = b""
        self._unanswered = False
        self.written_at = 0.0

    async def write(self, buffer: bytes, timeout: float | None = None) -> None:
        # Held until the reply is asked for, so that the headers and the body leave in one packet.
        self._unsent += buffer

    async def read(self, max_bytes: int, timeout: float | None = None) -> bytes:
        with _failing_as(httpcore.ReadError):
            if self._unsent:
                self._writer.write(self._unsent)
                self._unsent, self._unanswered, self.written_at = b"", True, time.monotonic()
                self._on_written()
            data = await self._reader.read(max_bytes)
        self._unanswered = False
        return data

    async def start_tls(
        self, ssl_context: ssl.SSLContext, server_hostname: str | None = None, timeout: float | None = None
    ) -> httpcore.AsyncNetworkStream:
        if not self._is_secured_early:
            with _failing_as(httpcore.ConnectError):
                await dialling.secure(self._writer, ssl_context, server_hostname)
        return self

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


class _Dialler(httpcore.AsyncNetworkBackend):
    def __init__(self, early: Opening | None) -> None:
        self.early = early
        self.stream: _Stream | None = None
        self.on_written: Callable[[], None] | None = None

    def _report_written(self) -> None:
        if self.on_written:
            self.on_written()

    async def connect_tcp(self, host: str, port: int, *arguments: Any, **options: Any) -> httpcore.AsyncNetworkStream:
        early, self.early = self.early, None
        with _failing_as(httpcore.ConnectError):
            # A request that waits for the handshakes shares their failure. A later one dials for itself.
            if early and not early.has_failed:
                self.stream = _Stream(*await early.streams, self._report_written, early.is_secured)
            else:
                early.abandon() if early else None
                reader, writer = await asyncio.open_connection(sock=await dialling.dial(host, port))
                self.stream = _Stream(reader, writer, self._report_written)
        return self.stream


class Connection(httpx.AsyncHTTPTransport):
    """A bare transport follows no redirect and logs no URL, both of which would leak a signature."""

    def __init__(self, url: str, proxy: str | None, early: Opening | None = None) -> None:
        self._dialler = _Dialler(early)
        # httpx has no argument for the dialler, so its pool is built here.
        self._pool = httpcore.AsyncConnectionPool(
            ssl_context=tls() if url.startswith("https") else None,
            proxy=_proxy(proxy) if proxy else None,
            max_connections=1,
            keepalive_expiry=KEEP_ALIVE_SECONDS,
            network_backend=self._dialler,
        )
        self.opened = self.idle_since = early.began if early else time.monotonic()
        self.has_answered = False

    @property
    def is_used(self) -> bool:
        """It has been open for a while, and so may have died unnoticed."""
        early = self._dialler.early
        return self.has_answered or bool(early and early.streams.done() and not early.has_failed)

    @property
    def written_at(self) -> float:
        """When the last request left, which is after any handshakes."""
        return self._dialler.stream.written_at if self._dialler.stream else self.opened

    async def send(self, request: httpx.Request, on_written: Callable[[], None]) -> httpx.Response:
        """Send a request and wait for its reply's headers. `on_written` is called as soon as the bytes have left."""
        self._dialler.on_written = on_written
        try:
            return await self.handle_async_request(request)
        finally:
            self._dialler.on_written = None

    def is_ready_for(self, seconds: float) -> bool:
        """Whether it is open or opening, and will not have idled too long by then."""
        early, stream = self._dialler.early, self._dialler.stream
        is_open = not early.has_failed if early else bool(stream and not stream.has_ended)
        return is_open and time.monotonic() + seconds < self.idle_since + KEEP_ALIVE_SECONDS

    async def aclose(self) -> None:
        if self._dialler.early:
            self._dialler.early.abandon()
        await super().aclose()


def _proxy(url: str) -> httpcore.Proxy:
    parsed = httpx.Proxy(url)
    secure = tls() if parsed.url.scheme == "https" else None
    return httpcore.Proxy(str(parsed.url), auth=parsed.raw_auth, ssl_context=secure)
