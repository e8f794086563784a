"""A venue's WebSocket: JSON frames within limits, replies paired with requests, and a heartbeat."""

import asyncio
import contextlib
import itertools
import logging
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Collection, Mapping
from typing import TYPE_CHECKING, Any
from urllib.parse import urlsplit

from ordertui.core import priority, trace
from ordertui.core.errors import Unreachable, VenueError, explain
from ordertui.core.limits import MAX_FRAME_BYTES
from ordertui.venues.transport import dialling, wire
from ordertui.venues.transport.http import CANCEL_SECONDS, USER_AGENT
from ordertui.venues.transport.proxy import proxy_for
from ordertui.venues.transport.tls import tls, why_no_connection
from ordertui.venues.transport.tracing import TracedRequest, address_of, cause_of, is_heartbeat, note_frame
from ordertui.venues.transport.wire import Json

if TYPE_CHECKING:
    from websockets.asyncio.client import ClientConnection

HEARTBEAT_SECONDS = 10.0
_OPEN_SECONDS = 8.0
_MESSAGE_TOO_BIG = 1009
_READ_BYTES = 32 * 1024
_QUEUED_FRAMES = 64

# At debug level the library logs frames, and login frames are secret.
_SILENT = logging.Logger("ordertui.socket", logging.CRITICAL + 1)

Handler = Callable[["Socket", Json], None]


class SocketClosed(VenueError):
    def __init__(self, code: int | None, reason: str) -> None:
        super().__init__(f"the socket closed ({' '.join(filter(None, (str(code or ''), reason))) or 'cut'})")
        self.code = code
        self.reason = reason


class Socket:
    def __init__(
        self, connection: "ClientConnection", address: str, handler: Handler, gzipped: bool, words: Collection[bytes]
    ) -> None:
        self._connection = connection
        self._address = address
        self._handler = handler
        self._gzipped = gzipped
        self._words = words
        self._pending: dict[object, asyncio.Future[Json]] = {}
        self._outbox: list[Json] = []
        self._failure: Exception | None = None
        self.ids = itertools.count(1)
        self.last_heard = time.monotonic()
        self.reader = asyncio.create_task(self._read())

    @property
    def up(self) -> bool:
        return self._failure is None

    async def request(self, key: object, message: Json | str, sent: Callable[[], None] | None = None) -> Json:
        """Send, then wait for the handler to `resolve` the same key. Silence condemns the socket."""
        if self._failure:
            raise self._failure
        with TracedRequest("socket", self._address, "", message) as traced:

            def on_written() -> None:
                if sent:
                    sent()
                traced.is_noted = not is_heartbeat(message)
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
            silence = VenueError(f"no reply on the socket in {CANCEL_SECONDS:g}s")
            self.fail(silence)
            raise silence from None
        finally:
            del self._pending[key]
            reply.cancel()

    def resolve(self, key: object, reply: Json) -> None:
        waiting = self._pending.get(key) if isinstance(key, str | int) else None
        if waiting and not waiting.done():
            waiting.set_result(reply)

    def resolve_only_request(self, reply: Json) -> None:
        """For an error that names no request: it can be paired only when just one is waiting."""
        if len(self._pending) == 1:
            self.resolve(next(iter(self._pending)), reply)

    def answer(self, message: Json) -> None:
        """For the handler: send this before reading on."""
        self._outbox.append(message)

    async def stay_open(self, heartbeat: Callable[["Socket"], Awaitable[object]] | None = None) -> None:
        """Wait until the socket fails, and raise the cause."""
        while not self._failure:
            await asyncio.wait([self.reader], timeout=HEARTBEAT_SECONDS)
            if heartbeat and not self._failure:
                await heartbeat(self)
        raise self._failure

    def fail(self, error: Exception) -> None:
        if self._failure is None:
            self._failure = error
            trace.note("socket %s: ended: %s", self._address, cause_of(error))
        for waiting in self._pending.values():
            if not waiting.done():
                waiting.set_exception(self._failure)
                waiting.exception()  # Its request may be past listening.
        dialling.hang_up(self._connection.transport)

    async def send(self, message: Json | str) -> None:
        """Send a frame without waiting for a reply."""
        await self._write(message)
        note_frame(self._address, message)

    async def _write(self, message: Json | str) -> None:
        try:
            await self._connection.send(message if isinstance(message, str) else wire.encode(message), text=True)
        except Exception as error:
            raise _as_venue_error(error) from None

    async def _read(self) -> None:
        try:
            while True:
                data = await self._connection.recv(decode=False)
                if data in self._words:
                    self.resolve(data.decode(), {})
                else:
                    decoded = wire.decode(wire.inflate(data, MAX_FRAME_BYTES) if self._gzipped else data)
                    for message in decoded if isinstance(decoded, list) else [decoded]:
                        self._handler(self, wire.mapping(message))
                while self._outbox:
                    await self.send(self._outbox.pop(0))
                self.last_heard = time.monotonic()
                if priority.is_due():
                    await priority.give_way()
        except Exception as error:
            self.fail(_as_venue_error(error))


def _as_venue_error(error: Exception) -> VenueError:
    from websockets.exceptions import ConnectionClosed

    if isinstance(error, ConnectionClosed):
        if error.sent and error.sent.code == _MESSAGE_TOO_BIG:
            return wire.too_large(MAX_FRAME_BYTES)
        close = error.rcvd or error.sent
        return SocketClosed(close.code if close else None, close.reason if close else "")
    return error if isinstance(error, VenueError) else VenueError(f"an unreadable frame: {explain(error)}")


async def _route(url: str, proxy: str | None) -> dict[str, Any]:
    """The library's arguments for a first hop that is already looked up and known to answer."""
    hop = urlsplit(proxy or url)
    host, port = hop.hostname or "", hop.port or dialling.PORTS[hop.scheme]
    if proxy is None:
        return {"sock": await dialling.dial(host, port), "proxy": None}
    address, login = await dialling.working_address(host, port), "".join(hop.netloc.rpartition("@")[:2])
    # As for REST, it is the proxy that looks up the venue.
    scheme = "socks5h" if hop.scheme == "socks5" else hop.scheme
    route = {"proxy": f"{scheme}://{login}{f'[{address}]' if ':' in address else address}:{port}"}
    return route | {"proxy_ssl": tls(), "proxy_server_hostname": host} if scheme == "https" else route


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
    """`words` are the frames that are bare text. Each answers the request that has it as its key."""
    # Imported here because a kill from the command line opens no socket.
    from websockets.asyncio.client import connect

    class ConnectWithoutRedirects(connect):
        def process_redirect(self, exc: Exception) -> Exception | str:
            return exc

    secure, proxy = tls() if url.startswith("wss") else None, proxy_for(url)
    address, began = address_of(url), time.monotonic()
    try:
        connection = await ConnectWithoutRedirects(
            url,
            additional_headers=headers,
            user_agent_header=USER_AGENT,
            ssl=secure,
            compression="deflate" if deflate else None,
            open_timeout=_OPEN_SECONDS,
            ping_interval=HEARTBEAT_SECONDS if ping_frames else None,
            ping_timeout=CANCEL_SECONDS,
            close_timeout=0.5,
            max_size=MAX_FRAME_BYTES,
            max_queue=_QUEUED_FRAMES,
            logger=_SILENT,
            **await _route(url, proxy),
        )
    except Exception as error:
        cause = why_no_connection(error) if isinstance(error, OSError) else explain(error)
        trace.note("socket %s: not opened after %.0f ms: %s", address, (time.monotonic() - began) * 1000, cause)
        raise Unreachable(f"cannot open a socket to {urlsplit(url).netloc}: {cause}") from None
    trace.note("socket %s: opened in %.0f ms", address, (time.monotonic() - began) * 1000)
    # The library parses all that one read brings without yielding, and asyncio reads 256 KB at a time.
    if hasattr(connection.transport, "max_size"):
        connection.transport.max_size = _READ_BYTES
    socket = Socket(connection, address, handler, gzipped, words)
    try:
        yield socket
    finally:
        socket.fail(SocketClosed(None, "no longer needed"))
        socket.reader.cancel()
