"""A venue's WebSocket: JSON frames within limits, replies paired with requests, and a heartbeat."""

import asyncio
import contextlib
import itertools
import logging
import math
import time
import weakref
from collections.abc import AsyncIterator, Awaitable, Callable, Collection, Mapping
from http import HTTPStatus
from typing import TYPE_CHECKING, Any
from urllib.parse import urlsplit

from ordertui.core import priority, samples, trace
from ordertui.core.errors import RateLimited, Unreachable, VenueError, explain
from ordertui.core.limits import MAX_FRAME_BYTES
from ordertui.venues.transport import dialling, retry_after, wire
from ordertui.venues.transport.http import CANCEL_SECONDS, USER_AGENT
from ordertui.venues.transport.proxy import proxy_for
from ordertui.venues.transport.tls import tls, why_no_connection
from ordertui.venues.transport.tracing import TracedRequest, address_of, cause_of, is_heartbeat, note_frame
from ordertui.venues.transport.wire import Json

if TYPE_CHECKING:
    from websockets.asyncio.client import ClientConnection

# Often enough that no venue closes a socket as idle, and that a dead one is soon found.
HEARTBEAT_SECONDS = 10.0
# For all of the handshakes that follow the TCP one: with a proxy, for TLS, and the upgrade.
_OPEN_SECONDS = 8.0
# Nothing is gained by waiting for a venue to agree that a socket is closed.
_CLOSE_SECONDS = 0.5
# The library parses all that one read brings without yielding. With asyncio's own 256 KB, a key press would feel that.
_READ_BYTES = 32 * 1024
# Beyond so many unhandled frames the library stops reading, so that a burst waits in the kernel.
_QUEUED_FRAMES = 64
# The close code that the library sends for a message over `max_size`.
_MESSAGE_TOO_BIG = 1009
# The wait after a socket is refused with a 429 that names none. Orders are polled meanwhile, so little is lost.
_RATE_LIMIT_WAIT_SECONDS = 10.0

# At debug level the library logs frames, and login frames are secret.
_SILENT_LOGGER = logging.Logger("ordertui.socket", logging.CRITICAL + 1)

Handler = Callable[["Socket", Json], None]
"""Takes each message that a socket receives. An exception from it ends the socket."""

_refusals: weakref.WeakKeyDictionary[asyncio.AbstractEventLoop, dict[str, float]] = weakref.WeakKeyDictionary()
"""For each event loop, by host: until when it has asked for no more sockets, in monotonic seconds."""


class SocketClosed(VenueError):
    """A socket has closed. It has no code and no reason if the connection was simply cut."""

    def __init__(self, code: int | None, reason: str) -> None:
        details = [str(detail) for detail in (code, reason) if detail]
        super().__init__(f"the socket closed ({' '.join(details) or 'cut'})")
        self.code = code
        self.reason = reason


class Socket:
    """An open WebSocket, which `open_socket` makes. Once it has failed it stays so."""

    def __init__(
        self, connection: "ClientConnection", address: str, handler: Handler, gzipped: bool, words: Collection[bytes]
    ) -> None:
        self._connection = connection
        self._address = address
        self._handler = handler
        self._gzipped = gzipped
        self._words = words
        self._pending: dict[object, asyncio.Future[Json]] = {}
        """The requests that await a reply, by their keys."""
        self._outbox: list[Json] = []
        self._failure: Exception | None = None
        self.ids = itertools.count(1)
        """Numbers for a client to give its requests."""
        self.last_heard = time.monotonic()
        self.reader = asyncio.create_task(self._read_until_failure())
        """The task that hands messages to the handler. It ends when the socket fails."""

    @property
    def up(self) -> bool:
        return self._failure is None

    async def request(self, key: object, message: Json | str, sent: Callable[[], None] | None = None) -> Json:
        """Send a message, and wait for its reply.

        Args:
            key: What the handler will give to `resolve` with the reply.
            message: The frame to send.
            sent: Called as soon as the frame has left.

        Raises:
            VenueError: The socket has failed. If no reply comes in time, this makes it fail.
        """
        if self._failure:
            raise self._failure
        with TracedRequest("socket", self._address, "", message) as traced:

            def on_written() -> None:
                if sent:
                    sent()
                if is_heartbeat(message):
                    traced.leave_out()
                else:
                    traced.sent()

            reply = await self._exchange(key, message, on_written)
            traced.got_reply(reply)
            return reply

    async def _exchange(self, key: object, message: Json | str, on_written: Callable[[], None]) -> Json:
        reply: asyncio.Future[Json] = asyncio.get_running_loop().create_future()
        self._pending[key] = reply
        try:
            async with asyncio.timeout(CANCEL_SECONDS):
                await self._write(message)
                on_written()
                return await reply
        except TimeoutError:
            no_reply = VenueError(f"no reply on the socket in {CANCEL_SECONDS:g}s")
            self.fail(no_reply)
            raise no_reply from None
        finally:
            del self._pending[key]
            reply.cancel()

    def resolve(self, key: object, reply: Json) -> None:
        """Hand a reply to the request that has this key, if one is waiting."""
        # The key comes from the venue, and a list or an object could not be looked up.
        if not isinstance(key, str | int):
            return
        waiting = self._pending.get(key)
        if waiting and not waiting.done():
            waiting.set_result(reply)

    def resolve_only_request(self, reply: Json) -> None:
        """Hand over an error that names no request. It can be paired only when just one is waiting."""
        if len(self._pending) == 1:
            (key,) = self._pending
            self.resolve(key, reply)

    def answer(self, message: Json) -> None:
        """Have a message sent before the next one is read. This is for the handler, which cannot wait."""
        self._outbox.append(message)

    async def send(self, message: Json | str) -> None:
        """Send a frame without waiting for a reply."""
        await self._write(message)
        note_frame(self._address, message)

    async def stay_open(self, heartbeat: Callable[["Socket"], Awaitable[object]] | None = None) -> None:
        """Send heartbeats until the socket fails, and then raise the cause."""
        while not self._failure:
            await asyncio.wait([self.reader], timeout=HEARTBEAT_SECONDS)
            if heartbeat and not self._failure:
                await heartbeat(self)
        raise self._failure

    def fail(self, error: Exception) -> None:
        """Hang up, and fail every request that is waiting. The first cause that is given is the one that counts."""
        if self._failure is None:
            self._failure = error
            trace.note("socket %s: ended: %s", self._address, cause_of(error))
        for waiting in self._pending.values():
            if not waiting.done():
                waiting.set_exception(self._failure)
                # Its request may be past listening, and asyncio logs an exception that nobody has retrieved.
                waiting.exception()
        dialling.hang_up(self._connection.transport)

    async def _write(self, message: Json | str) -> None:
        try:
            frame = message if isinstance(message, str) else wire.encode(message)
            await self._connection.send(frame, text=True)
        except Exception as error:
            raise _as_venue_error(error) from None

    async def _read_until_failure(self) -> None:
        try:
            while True:
                self._handle_frame(await self._connection.recv(decode=False))
                while self._outbox:
                    await self.send(self._outbox.pop(0))
                self.last_heard = time.monotonic()
                if priority.is_due():
                    await priority.give_way()
        except Exception as error:
            self.fail(_as_venue_error(error))

    def _handle_frame(self, data: bytes) -> None:
        if data in self._words:
            self.resolve(data.decode(), {})
            return
        if self._gzipped:
            data = wire.inflate(data, MAX_FRAME_BYTES)
        try:
            decoded = wire.decode(data)
        except ValueError:
            samples.remember(self._address, data)
            raise
        samples.remember(self._address, decoded)
        messages = decoded if isinstance(decoded, list) else [decoded]
        for message in messages:
            self._handler(self, wire.mapping(message))


def _as_venue_error(error: Exception) -> VenueError:
    from websockets.exceptions import ConnectionClosed

    if isinstance(error, VenueError):
        return error
    if not isinstance(error, ConnectionClosed):
        return wire.not_understood(f"an unreadable frame: {explain(error)}")
    if error.sent and error.sent.code == _MESSAGE_TOO_BIG:
        return wire.too_large(MAX_FRAME_BYTES)
    close_frame = error.rcvd or error.sent
    if close_frame is None:
        return SocketClosed(None, "")
    return SocketClosed(close_frame.code, close_frame.reason)


async def _route_arguments(url: str, proxy: str | None) -> dict[str, Any]:
    """The library's arguments for a first hop that is already looked up and known to answer."""
    first_hop = urlsplit(proxy or url)
    host, port = dialling.host_and_port(first_hop)
    if proxy is None:
        return {"sock": await dialling.dial(host, port), "proxy": None}

    ip_address = await dialling.working_address(host, port)
    if ":" in ip_address:
        ip_address = f"[{ip_address}]"
    login, at_sign, _ = first_hop.netloc.rpartition("@")
    # As for REST, it is the proxy that looks up the venue.
    scheme = "socks5h" if first_hop.scheme == "socks5" else first_hop.scheme
    arguments: dict[str, Any] = {"proxy": f"{scheme}://{login}{at_sign}{ip_address}:{port}"}
    if scheme == "https":
        arguments["proxy_ssl"] = tls()
        arguments["proxy_server_hostname"] = host
    return arguments


def _refused_until() -> dict[str, float]:
    return _refusals.setdefault(asyncio.get_running_loop(), {})


def _check_not_told_to_wait(host: str) -> None:
    """Raise RateLimited if the host has refused any account a socket, and its wait is not over."""
    wait = _refused_until().get(host, -math.inf) - time.monotonic()
    if wait > 0:
        raise RateLimited(math.ceil(wait))


def _note_rate_limit(host: str, headers: Mapping[str, str]) -> RateLimited:
    """Remember that a host has refused a socket with a 429, and return the error for that."""
    error = retry_after.rate_limited(headers, _RATE_LIMIT_WAIT_SECONDS)
    refused_until = _refused_until()
    refused_until[host] = max(refused_until.get(host, -math.inf), time.monotonic() + error.wait)
    return error


async def _connect(url: str, headers: Mapping[str, str] | None, deflate: bool, ping_frames: bool) -> "ClientConnection":
    # The library is imported here because a kill from the command line opens no socket.
    from websockets.asyncio.client import connect
    from websockets.exceptions import InvalidStatus

    class ConnectWithoutRedirects(connect):
        """A redirect would take the headers, and any key in them, to another host."""

        def process_redirect(self, exc: Exception) -> Exception | str:
            return exc

    host = urlsplit(url).netloc
    _check_not_told_to_wait(host)
    ssl_context = tls() if url.startswith("wss") else None
    proxy = proxy_for(url)
    began = time.monotonic()
    try:
        connection = await ConnectWithoutRedirects(
            url,
            additional_headers=headers,
            user_agent_header=USER_AGENT,
            ssl=ssl_context,
            compression="deflate" if deflate else None,
            open_timeout=_OPEN_SECONDS,
            ping_interval=HEARTBEAT_SECONDS if ping_frames else None,
            ping_timeout=CANCEL_SECONDS,
            close_timeout=_CLOSE_SECONDS,
            max_size=MAX_FRAME_BYTES,
            max_queue=_QUEUED_FRAMES,
            logger=_SILENT_LOGGER,
            **await _route_arguments(url, proxy),
        )
    except Exception as error:
        cause = why_no_connection(error) if isinstance(error, OSError) else explain(error)
        trace.note("socket %s: not opened after %.0f ms: %s", address_of(url), _milliseconds_since(began), cause)
        if isinstance(error, InvalidStatus) and error.response.status_code == HTTPStatus.TOO_MANY_REQUESTS:
            raise _note_rate_limit(host, dict(error.response.headers.raw_items())) from None
        raise Unreachable(f"cannot open a socket to {host}: {cause}") from None
    trace.note("socket %s: opened in %.0f ms", address_of(url), _milliseconds_since(began))
    # asyncio's transports have this attribute, but do not promise it.
    if hasattr(connection.transport, "max_size"):
        connection.transport.max_size = _READ_BYTES
    return connection


def _milliseconds_since(moment: float) -> float:
    return (time.monotonic() - moment) * 1000


@contextlib.asynccontextmanager
async def open_socket(
    url: str,
    handler: Handler,
    *,
    headers: Mapping[str, str] | None = None,
    gzipped: bool = False,
    deflate: bool = False,
    ping_frames: bool = False,
    words: Collection[bytes] = (),
) -> AsyncIterator[Socket]:
    """Open a socket for the length of a block.

    Args:
        url: Where to connect.
        handler: Takes each message.
        headers: Sent with the request that opens the socket.
        gzipped: Whether the venue compresses each frame with gzip.
        deflate: Whether to offer the protocol's own compression.
        ping_frames: Whether to send the protocol's own pings as the heartbeat.
        words: The frames that are bare text and not JSON. Each answers the request that has it as its key.

    Raises:
        RateLimited: The host has refused a socket with a 429. It is not asked again until its wait is over.
        Unreachable: The socket could not be opened.
    """
    connection = await _connect(url, headers, deflate, ping_frames)
    socket = Socket(connection, address_of(url), handler, gzipped, words)
    try:
        yield socket
    finally:
        socket.fail(SocketClosed(None, "no longer needed"))
        socket.reader.cancel()
