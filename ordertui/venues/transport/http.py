"""REST calls, with every failure sorted into "refused" or "unknown"."""

import asyncio
import contextlib
import functools
import math
import time
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import httpx

from ordertui import __version__
from ordertui.core.accounts.cancel_queue import check_still_wanted, is_old
from ordertui.core.errors import BatchTooLarge, RateLimited, Refused, Unreachable, VenueError
from ordertui.core.limits import MAX_REPLY_BYTES
from ordertui.core.tasks import Tasks
from ordertui.venues.transport import dialling, silence, wire
from ordertui.venues.transport.ahead import Opening, Service
from ordertui.venues.transport.connection import Connection
from ordertui.venues.transport.proxy import proxy_for
from ordertui.venues.transport.tls import tls, why_no_connection
from ordertui.venues.transport.tracing import TracedRequest, address_of

USER_AGENT = f"ordertui/{__version__}"
CANCEL_SECONDS = 5.0
READ_SECONDS = 10.0
_READS_AT_ONCE = 32
_SPARES_EVERY, _MOST_KEPT_OPEN = 5.0, 18
_LONGEST_WAIT = 120.0
# Parsing is a quarter of what a request costs, and a kill's calls share a few URLs.
_parsed = functools.lru_cache(maxsize=32)(httpx.URL)


@dataclass(frozen=True, slots=True)
class Response:
    status: int
    body: Any
    headers: Mapping[str, str]
    sent: float


Signing = Callable[[str, str, bytes], dict[str, str]]
"""Gives the headers that prove a method, a path and the very bytes of a body."""


class _Recalled(VenueError):
    """A read was waiting on a connection that is now taken for dead."""

    def __init__(self) -> None:
        super().__init__("its connection seems dead, so it is asked again on a new one")


class Http:
    def __init__(
        self,
        service: Service,
        *,
        rate_limit_wait: float,
        headers: Mapping[str, str] | None = None,
        may_be_empty: bool = False,
    ) -> None:
        self._url = url = service.url
        self._at_once = service.at_once
        self._may_be_empty = may_be_empty
        self.host = httpx.URL(url).netloc.decode()
        self._address = address_of(url)
        self._round_trips: deque[float] = deque(maxlen=5)
        self._rate_limit_wait = rate_limit_wait
        self._headers = {"User-Agent": USER_AGENT, "Accept-Encoding": "gzip", **(headers or {})}
        self._json_headers = self._headers | {"Content-Type": "application/json"}
        self._reads = asyncio.Semaphore(_READS_AT_ONCE)
        self._closing = Tasks()
        self._proxy = proxy_for(url)
        self.first_hop = httpx.URL(self._proxy or url).host
        self.link: silence.Connections = self
        """Told when a cancel meets silence."""
        # One connection each: httpx's own pool scans every connection on every request, which a kill would feel.
        self._idle: list[Connection] = []
        self._reading: dict[Connection, asyncio.Timeout] = {}
        self._busy, self._is_closed = 0, False
        self._renewing: asyncio.Task[None] | None = None
        self._heard = (-math.inf, -math.inf)
        """When the last reply on a reused connection came, and when that connection was opened."""
        dialling.look_ahead(self.first_hop)
        if url.startswith("https"):
            tls()  # So that a bad CA file is reported now.

    @property
    def round_trip(self) -> float | None:
        """The best of the last few, since the others include queueing here and work at the venue."""
        return min(self._round_trips, default=None)

    @property
    def patience(self) -> float:
        return silence.patience(self._round_trips)

    def adopt(self, openings: list[Opening]) -> None:
        """Take its share out of `openings`."""
        for opening in [each for each in openings if each.url == self._url][: self._at_once]:
            openings.remove(opening)
            self._idle.insert(0, Connection(self._url, self._proxy, opening))

    def keep_spares(self) -> None:
        """From now on, however long it idles, a kill finds its connections open."""

        async def renew() -> None:
            while True:
                self._open_spares(min(self._at_once, _MOST_KEPT_OPEN))
                await asyncio.sleep(_SPARES_EVERY)

        self._renewing = self._renewing or asyncio.create_task(renew())

    def _open_spares(self, number: int) -> None:
        for connection in [each for each in self._idle if not each.is_ready_for(2 * _SPARES_EVERY)]:
            self._idle.remove(connection)
            self._closing.spawn(connection.aclose())
        for _ in range(0 if self._is_closed else number - len(self._idle) - self._busy):
            self._idle.insert(0, Connection(self._url, self._proxy, Opening(self._url, self._proxy)))

    async def close(self) -> None:
        self._is_closed = True
        if self._renewing:
            self._renewing.cancel()
        while self._idle:
            await self._idle.pop().aclose()

    def suspect(self, since: float) -> None:
        for connection in [each for each in self._idle if each.opened < since]:
            self._idle.remove(connection)
            self._closing.spawn(connection.aclose())
        for connection in [each for each in self._reading if each.opened < since]:
            if not (limit := self._reading.pop(connection)).expired():
                limit.reschedule(0)

    condemn = suspect

    async def read(self, path: str, body: object = None, *, signing: Signing | None = None) -> Response:
        """GET, or POST if there is a body. Reads are capped; cancels are not, and never wait for them."""
        method = "GET" if body is None else "POST"
        async with self._reads:
            with contextlib.suppress(_Recalled), TracedRequest(method, self._address, path, body) as traced:
                await dialling.resolve(self.first_hop)
                connection = self._take()
                request = self._request(method, path, body, signing)
                return await self._exchange(connection, request, traced, READ_SECONDS)
            with TracedRequest(method, self._address, path, body) as traced:
                fresh = Connection(self._url, self._proxy)
                request = self._request(method, path, body, signing)
                return await self._exchange(fresh, request, traced, READ_SECONDS)

    async def write(self, path: str, body: object, *, method: str = "POST", signing: Signing | None = None) -> Response:
        with TracedRequest(method, self._address, path, body) as traced:
            await dialling.resolve(self.first_hop)
            check_still_wanted()
            return await self._send_cancel(self._request(method, path, body, signing), traced)

    async def _send_cancel(self, request: httpx.Request, traced: TracedRequest) -> Response:
        connection, sent = self._take(), time.monotonic()
        watch = silence.watching(self.link, self.patience, lambda: self._heard[0] if self._heard[1] < sent else sent)
        with watch if connection.is_used and is_old(connection.opened) else contextlib.nullcontext():
            return await self._exchange(connection, request, traced, CANCEL_SECONDS, recallable=False)

    def _request(self, method: str, path: str, body: object, signing: Signing | None) -> httpx.Request:
        content = b"" if body is None else wire.encode(body)
        headers = self._json_headers if content else self._headers
        headers = headers | signing(method, path, content) if signing else headers
        return httpx.Request(method, _parsed(self._url + path), headers=headers, content=content or None)

    def _take(self) -> Connection:
        return self._idle.pop() if self._idle else Connection(self._url, self._proxy)

    async def _exchange(
        self,
        connection: Connection,
        request: httpx.Request,
        traced: TracedRequest,
        seconds: float,
        *,
        recallable: bool = True,
    ) -> Response:
        sent, data, was_used = time.monotonic(), None, connection.is_used
        recallable = recallable and was_used
        self._busy += 1
        try:
            async with asyncio.timeout(seconds) as limit:
                if recallable:
                    self._reading[connection] = limit
                response = await connection.send(request, traced.sent)
                traced.got_status(response.status_code)
                async with contextlib.aclosing(response):
                    body_read = await _bounded_body(response)
            data = body_read
        except (httpx.ConnectError, httpx.ProxyError) as error:
            through = " through the proxy" * bool(self._proxy)
            raise Unreachable(f"cannot connect to {self.host}{through}: {why_no_connection(error)}") from None
        except TimeoutError:
            if recallable and connection not in self._reading:
                raise _Recalled from None
            self.link.suspect(sent)
            raise VenueError(f"no reply from {self.host} in {seconds:g}s") from None
        except httpx.HTTPError:
            raise VenueError(f"the connection to {self.host} was cut before a reply") from None
        finally:
            self._busy -= 1
            self._reading.pop(connection, None)
            if data is None:
                # An exchange that was cut short at the wrong moment leaves httpx's connection busy for good.
                self._closing.spawn(connection.aclose())
        now = time.monotonic()
        self._heard = (now, connection.opened) if was_used else self._heard
        connection.has_answered, connection.idle_since = True, now
        self._idle.append(connection)
        self._round_trips.append(now - (written := max(sent, connection.written_at)))
        reply = self._judge(response, data, written)
        traced.got_reply(reply.body)
        return reply

    def _judge(self, response: httpx.Response, data: bytes, sent: float) -> Response:
        status = response.status_code
        if status == 429:
            asked = wire.amount(response.headers.get("retry-after"))
            if asked and asked > 0:
                raise RateLimited(min(float(asked), _LONGEST_WAIT))
            raise RateLimited(self._rate_limit_wait, guessed=True)
        if status == 413:
            raise BatchTooLarge("the request was too large (HTTP 413)")
        try:
            body = wire.decode(data) if data or not self._may_be_empty else None
        except ValueError:
            kind = Refused if status == 403 else VenueError
            raise kind(f"HTTP {status} from {self.host} with a page instead of data (a CDN or proxy?)") from None
        if status >= 500 or 300 <= status < 400:
            raise VenueError(f"HTTP {status} from {self.host}: the venue is in trouble or in maintenance")
        return Response(status, body, response.headers, sent)


async def _bounded_body(response: httpx.Response) -> bytes:
    if (wire.integer(response.headers.get("content-length")) or 0) > MAX_REPLY_BYTES:
        raise wire.too_large(MAX_REPLY_BYTES)
    data = bytearray()
    async for chunk in response.aiter_raw():
        data += chunk
        if len(data) > MAX_REPLY_BYTES:
            raise wire.too_large(MAX_REPLY_BYTES)
    compressed = response.headers.get("content-encoding", "").lower() in ("gzip", "deflate")
    return wire.inflate(bytes(data), MAX_REPLY_BYTES) if compressed else bytes(data)
