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
    """Turn a socket's errors into the kind that httpcore expects."""
    try:
        yield
    except OSError as error:
        raise kind(str(error)) from error


class _Stream(httpcore.AsyncNetworkStream):
    """An asyncio connection in the form that httpcore reads and writes."""

    def __init__(
        self,
        reader: asyncio.StreamReader,
        writer: asyncio.StreamWriter,
        on_written: Callable[[], None],
        *,
        is_secured: bool,
    ) -> None:
        self._reader = reader
        self._writer = writer
        self._on_written = on_written
        self._was_secured_ahead = is_secured
        self._unsent = b""
        self._awaits_reply = False
        self.written_at = 0.0

    async def write(self, buffer: bytes, timeout: float | None = None) -> None:
        # The bytes are kept until the reply is asked for, so that the headers and the body leave in one packet.
        self._unsent += buffer

    async def read(self, max_bytes: int, timeout: float | None = None) -> bytes:
        with _failing_as(httpcore.ReadError):
            if self._unsent:
                self._flush()
            data = await self._reader.read(max_bytes)
        self._awaits_reply = False
        return data

    def _flush(self) -> None:
        self._writer.write(self._unsent)
        self._unsent = b""
        self._awaits_reply = True
        self.written_at = time.monotonic()
        self._on_written()

    async def start_tls(
        self, ssl_context: ssl.SSLContext, server_hostname: str | None = None, timeout: float | None = None
    ) -> httpcore.AsyncNetworkStream:
        if not self._was_secured_ahead:
            with _failing_as(httpcore.ConnectError):
                await dialling.secure(self._writer, ssl_context, server_hostname)
        return self

    async def aclose(self) -> None:
        if self._writer.is_closing():
            return
        if self._awaits_reply:
            dialling.hang_up(self._writer.transport)
        else:
            self._writer.transport.abort()

    @property
    def has_ended(self) -> bool:
        return self._reader.at_eof() or self._writer.is_closing()

    def get_extra_info(self, info: str) -> Any:
        # httpcore asks this of an idle connection, to learn whether the server has hung up.
        if info == "is_readable":
            return self.has_ended
        return None


class _Dialler(httpcore.AsyncNetworkBackend):
    """The source of httpcore's streams. It hands over a connection that was opened ahead, or else dials one."""

    def __init__(self, opening: Opening | None, on_written: Callable[[], None]) -> None:
        self.opening = opening
        """The connection that was opened ahead, until a request takes it."""
        self.stream: _Stream | None = None
        self._on_written = on_written

    async def connect_tcp(self, host: str, port: int, *arguments: Any, **options: Any) -> httpcore.AsyncNetworkStream:
        opening = self.opening
        self.opening = None
        # A request that waits for the handshakes shares their failure. One that comes after it dials for itself.
        if opening and opening.has_failed:
            opening.abandon()
            opening = None
        with _failing_as(httpcore.ConnectError):
            if opening:
                reader, writer = await opening.streams
            else:
                reader, writer = await dialling.open_streams(host, port)
        is_secured = opening is not None and opening.is_secured
        self.stream = _Stream(reader, writer, self._on_written, is_secured=is_secured)
        return self.stream


class _WriteListener:
    """Tells the request in hand that its bytes have left.

    A stream that called its `Connection` would make a cycle. Cycles are seldom collected, so each closed connection
    would keep its TLS buffer of 256 KB, and a dashboard renews its spares all day.
    """

    def __init__(self) -> None:
        self.on_written: Callable[[], None] | None = None

    def report(self) -> None:
        if self.on_written:
            self.on_written()


class Connection(httpx.AsyncHTTPTransport):
    """One connection to a host, which carries one request at a time.

    It is a bare transport because httpx's client follows redirects and logs URLs, and either would leak a signature.
    """

    def __init__(self, url: str, proxy: str | None, opening: Opening | None = None) -> None:
        self._write_listener = _WriteListener()
        self._dialler = _Dialler(opening, self._write_listener.report)
        # httpx has no argument for the dialler, so its pool is built here.
        self._pool = httpcore.AsyncConnectionPool(
            ssl_context=tls() if url.startswith("https") else None,
            proxy=_httpcore_proxy(proxy) if proxy else None,
            max_connections=1,
            keepalive_expiry=KEEP_ALIVE_SECONDS,
            network_backend=self._dialler,
        )
        self.opened_at = opening.began if opening else time.monotonic()
        self.idle_since = self.opened_at
        """When its last reply ended, or else when it was opened."""
        self._has_answered = False

    @property
    def is_established(self) -> bool:
        """Whether it is open already, as far as is known. Only such a connection can have died unnoticed."""
        opening = self._dialler.opening
        return self._has_answered or (opening is not None and opening.is_open)

    @property
    def written_at(self) -> float:
        """When the last request left, which is after any handshakes."""
        stream = self._dialler.stream
        return stream.written_at if stream else self.opened_at

    async def send(self, request: httpx.Request, on_written: Callable[[], None]) -> httpx.Response:
        """Send a request and wait for its reply's headers. `on_written` is called as soon as the bytes have left."""
        self._write_listener.on_written = on_written
        try:
            return await self.handle_async_request(request)
        finally:
            self._write_listener.on_written = None

    def mark_answered(self) -> None:
        """Record that a reply has been read to its end, which leaves the connection idle."""
        self._has_answered = True
        self.idle_since = time.monotonic()

    def is_ready_for(self, seconds: float) -> bool:
        """Whether it is open or opening, and will not have idled too long within so many seconds."""
        if time.monotonic() + seconds >= self.idle_since + KEEP_ALIVE_SECONDS:
            return False
        if self._dialler.opening:
            return not self._dialler.opening.has_failed
        stream = self._dialler.stream
        return stream is not None and not stream.has_ended

    async def aclose(self) -> None:
        if self._dialler.opening:
            self._dialler.opening.abandon()
        await super().aclose()


def _httpcore_proxy(url: str) -> httpcore.Proxy:
    parsed = httpx.Proxy(url)
    ssl_context = tls() if parsed.url.scheme == "https" else None
    return httpcore.Proxy(str(parsed.url), auth=parsed.raw_auth, ssl_context=ssl_context)
