"""REST calls, with every failure sorted into "refused" or "unknown"."""

import asyncio
import contextlib
import functools
import math
import time
from collections import deque
from collections.abc import Awaitable, Callable, Mapping
from dataclasses import dataclass
from http import HTTPStatus
from typing import Any, NamedTuple

import httpx

from ordertui import __version__
from ordertui.core import samples
from ordertui.core.accounts.purpose import Delivery, Urgency, current_purpose
from ordertui.core.errors import BatchTooLarge, RateLimited, Refused, Unreachable, VenueError
from ordertui.core.limits import MAX_REPLY_BYTES
from ordertui.venues.transport import dialling, open_files, retry_after, silence, wire
from ordertui.venues.transport.ahead import Opening, Service
from ordertui.venues.transport.allowance import Allowance, Allowances
from ordertui.venues.transport.connection import Connection
from ordertui.venues.transport.pool import Member, Pools
from ordertui.venues.transport.proxy import proxy_for
from ordertui.venues.transport.tls import tls, why_no_connection
from ordertui.venues.transport.tracing import TracedRequest, address_of

USER_AGENT = f"ordertui/{__version__}"
# A cancel with no reply in this time has an unknown outcome. It is short, so that a deadline allows several tries.
CANCEL_SECONDS = 5.0
# A read gets longer, because its reply may be large and giving up gains nothing.
READ_SECONDS = 10.0
# Enough to hold one quick reply, and few enough to follow a change of network.
_ROUND_TRIPS_KEPT = 5

# Parsing is a quarter of what a request costs, and a kill's calls share a few URLs.
_parse_url = functools.lru_cache(maxsize=32)(httpx.URL)


@dataclass(frozen=True, slots=True)
class Response:
    """A reply that only the venue's own client can judge: a success, or a refusal with a 4xx status."""

    status: int
    body: Any
    """The parsed JSON."""
    headers: Mapping[str, str]
    sent: float
    """When the request left, in monotonic seconds."""


Signing = Callable[[str, str, bytes], dict[str, str]]
"""Takes a request's method, its path and the exact bytes of its body, and gives the headers that sign them."""

OnHeaders = Callable[[int, Mapping[str, str]], None]
"""Takes the status and the headers of a reply, whatever it is, before it is judged. It may raise a VenueError."""


class _Call(NamedTuple):
    """What a venue's client has asked to have sent. It is signed anew for each try."""

    method: str
    path: str
    body: object
    signing: Signing | None
    on_headers: OnHeaders | None


class _RawReply(NamedTuple):
    """A reply that has been read to its end, and not parsed yet."""

    status: int
    headers: Mapping[str, str]
    data: bytes
    sent_at: float


class _Recalled(VenueError):
    """A read was waiting on a connection that has been taken for dead."""

    def __init__(self) -> None:
        super().__init__("its connection seems dead, so it is asked again on a new one")


class Http:
    """The client of one of a venue's REST hosts.

    Args:
        service: The host.
        rate_limit_wait: Seconds to wait after a 429 that names no wait.
        headers: Sent with every request.
        may_be_empty: Whether the venue sends replies with no body. `Response.body` is None for those.
        on_reply: For a venue that reports usage in its bodies. It takes every reply before that is judged, with a
            body of None if it is not JSON, and may raise a VenueError.
    """

    def __init__(
        self,
        service: Service,
        *,
        rate_limit_wait: float,
        headers: Mapping[str, str] | None = None,
        may_be_empty: bool = False,
        on_reply: Callable[[Response], None] | None = None,
    ) -> None:
        self._url = service.url
        self._proxy = proxy_for(service.url)
        self.host = httpx.URL(service.url).netloc.decode()
        self.first_hop = httpx.URL(self._proxy or service.url).host
        """The name that has to be looked up: the proxy's if there is one, or else the venue's."""
        self._address = address_of(service.url)
        self._rate_limit_wait = rate_limit_wait
        self._may_be_empty = may_be_empty
        self._on_reply = on_reply
        self._headers = {"User-Agent": USER_AGENT, "Accept-Encoding": "gzip", **(headers or {})}
        self._json_headers = self._headers | {"Content-Type": "application/json"}

        self._service = service
        self._place_in_pool: Member | None = None
        self._recallable_reads: dict[Connection, asyncio.Timeout] = {}
        """The time limit of each read that is out, and has not been recalled before."""
        self._latest_refusal: RateLimited | None = None
        self._round_trips: deque[float] = deque(maxlen=_ROUND_TRIPS_KEPT)
        self._told_of_silence: silence.Connections = self
        self._last_reply_at = -math.inf
        """When the last reply came on a connection that was already open."""
        self._last_replier_opened_at = -math.inf

        dialling.look_ahead(self.first_hop)
        if service.url.startswith("https"):
            tls()  # A bad CA file is reported here, before any request.

    @property
    def round_trip(self) -> float | None:
        """The shortest of the last few round trips, since the others include queueing here and work at the venue."""
        return min(self._round_trips, default=None)

    @property
    def patience(self) -> float:
        """Seconds after which a cancel's reply is overdue."""
        return silence.patience(self._round_trips)

    # Connections.

    def share_connections(self, pools: Pools, allowance: Allowance, openings: list[Opening]) -> None:
        """Join the host's pool, and take the host's share out of a list of connections that were opened ahead."""
        if self._place_in_pool is None:
            self._place_in_pool = pools.join(self._service, self._proxy, allowance)
        self._place_in_pool.adopt(openings)

    @property
    def _pool(self) -> Member:
        """The client's place in its host's pool. A client that was given none has a pool to itself."""
        if self._place_in_pool is None:
            self._place_in_pool = Pools().join(self._service, self._proxy, Allowances().add([self.host]))
        return self._place_in_pool

    def keep_spares(self) -> None:
        """Keep connections open for a kill, until `close`."""
        self._pool.keep_spares()

    async def close(self) -> None:
        await self._pool.leave()

    def report_silence_to(self, connections: silence.Connections) -> None:
        """Name all of the account's connections. When one here goes silent, the others have probably died too."""
        self._told_of_silence = connections

    def suspect(self, since: float) -> None:
        """Stop using the connections that were opened before this time, and recall the reads that wait on such."""
        self._pool.suspect(since)
        self._pool.allowance.note_overdue(since)
        for connection in list(self._recallable_reads):
            if connection.opened_at < since:
                timeout = self._recallable_reads.pop(connection)
                if not timeout.expired():
                    timeout.reschedule(0)

    def condemn(self, since: float) -> None:
        """Do as `suspect` does. The silent cancel's own connection is closed when its request ends."""
        self.suspect(since)

    # Requests.

    async def read(
        self, path: str, body: object = None, *, signing: Signing | None = None, on_headers: OnHeaders | None = None
    ) -> Response:
        """Make a request that changes nothing: a GET, or a POST if there is a body. Only so many run at once.

        Raises:
            Refused: No connection was made, or the request was turned away, as with a 429.
            VenueError: No reply came, or it could not be read, or the venue is in trouble.
        """
        method = "GET" if body is None else "POST"
        call = _Call(method, path, body, signing, on_headers)
        with contextlib.suppress(_Recalled):
            return await self._in_a_slot(functools.partial(self._send_read, call, is_repeat=False))
        return await self._in_a_slot(functools.partial(self._send_read, call, is_repeat=True))

    async def write(
        self,
        path: str,
        body: object,
        *,
        method: str = "POST",
        signing: Signing | None = None,
        on_headers: OnHeaders | None = None,
    ) -> Response:
        """Send a cancel. It never waits for reads.

        Raises:
            Refused: It certainly had no effect.
            VenueError: It may have had an effect.
        """
        call = _Call(method, path, body, signing, on_headers)
        return await self._in_a_slot(functools.partial(self._send_cancel, call), is_cancel=True)

    async def _in_a_slot(self, send: Callable[[], Awaitable[Response]], *, is_cancel: bool = False) -> Response:
        """Send a request once the account may use another connection, and again if no file was left for that."""
        known_refusal = self._latest_refusal
        async with self._pool.allowance.slot(self._url, is_cancel=is_cancel):
            # Its budgets let the request go before it waited here, so they cannot hold it back for a newer 429.
            refusal = self._latest_refusal
            if refusal and refusal is not known_refusal and (refusal.is_ban or not is_cancel):
                raise refusal
            try:
                return await open_files.retrying(send, self._pool.close_all_idle)
            except RateLimited as error:
                self._latest_refusal = error
                raise

    async def _send_read(self, call: _Call, *, is_repeat: bool) -> Response:
        with TracedRequest(call.method, self._address, call.path, call.body) as traced:
            await dialling.resolve(self.first_hop)
            request = self._build_request(call)
            with self._pool.connection(must_be_new=is_repeat) as connection, self._watching_read(connection):
                reply = await self._exchange(connection, request, traced, READ_SECONDS, is_recallable=not is_repeat)
            return self._judge(call, reply, traced)

    async def _send_cancel(self, call: _Call) -> Response:
        delivery = current_purpose().delivery
        with TracedRequest(call.method, self._address, call.path, call.body) as traced:
            await dialling.resolve(self.first_hop)
            delivery.check_still_wanted()
            request = self._build_request(call)
            with self._pool.connection(is_cancel=True) as connection, self._watching_cancel(connection, delivery):
                reply = await self._exchange(connection, request, traced, CANCEL_SECONDS)
            return self._judge(call, reply, traced)

    def _watching_read(self, connection: Connection) -> contextlib.AbstractContextManager[None]:
        """A context that watches a read for silence, if a cancel needs it and its connection may have died."""
        purpose = current_purpose()
        may_have_died = connection.is_established and purpose.delivery.may_have_died(connection.opened_at)
        if purpose.urgency is Urgency.CANCEL and may_have_died:
            return silence.watching_read(self._told_of_silence)
        return contextlib.nullcontext()

    def _watching_cancel(self, connection: Connection, delivery: Delivery) -> contextlib.AbstractContextManager[None]:
        """A context that watches a cancel for silence, if its connection is old enough to have died."""
        if connection.is_established and delivery.may_have_died(connection.opened_at):
            last_heard = functools.partial(self._last_heard, time.monotonic())
            return silence.watching(delivery, self._told_of_silence, self.patience, last_heard)
        return contextlib.nullcontext()

    def _last_heard(self, cancel_sent_at: float) -> float:
        """When the route of a cancel last showed life. A reply on a connection newer than the cancel shows nothing."""
        if self._last_replier_opened_at < cancel_sent_at:
            return self._last_reply_at
        return cancel_sent_at

    def _build_request(self, call: _Call) -> httpx.Request:
        content = b"" if call.body is None else wire.encode(call.body)
        headers = self._json_headers if content else self._headers
        if call.signing:
            headers = headers | call.signing(call.method, call.path, content)
        return httpx.Request(call.method, _parse_url(self._url + call.path), headers=headers, content=content or None)

    async def _exchange(
        self,
        connection: Connection,
        request: httpx.Request,
        traced: TracedRequest,
        seconds: float,
        *,
        is_recallable: bool = False,
    ) -> _RawReply:
        """Send a request, and learn from the timing of its reply."""
        began = time.monotonic()
        was_established = connection.is_established
        response, data = await self._transfer(connection, request, traced, seconds, is_recallable)

        now = time.monotonic()
        if was_established:
            self._last_reply_at = now
            self._last_replier_opened_at = connection.opened_at
        sent_at = max(began, connection.written_at)
        self._round_trips.append(now - sent_at)
        return _RawReply(response.status_code, response.headers, data, sent_at)

    async def _transfer(
        self, connection: Connection, request: httpx.Request, traced: TracedRequest, seconds: float, is_recallable: bool
    ) -> tuple[httpx.Response, bytes]:
        """Send a request and read its whole reply. httpx's errors may quote a signed URL, so none gets out."""
        began = time.monotonic()
        try:
            async with asyncio.timeout(seconds) as timeout:
                if is_recallable:
                    self._recallable_reads[connection] = timeout
                response = await connection.send(request, traced.sent)
                traced.got_status(response.status_code)
                async with contextlib.aclosing(response):
                    return response, await _read_body(response)
        except (httpx.ConnectError, httpx.ProxyError) as error:
            target = f"{self.host} through the proxy" if self._proxy else self.host
            kind = open_files.OutOfFiles if open_files.ran_out(error) else Unreachable
            raise kind(f"cannot connect to {target}: {why_no_connection(error)}") from None
        except TimeoutError:
            if is_recallable and connection not in self._recallable_reads:
                raise _Recalled from None
            self._told_of_silence.suspect(began)
            raise VenueError(f"no reply from {self.host} in {seconds:g}s") from None
        except httpx.HTTPError:
            raise VenueError(f"the connection to {self.host} was cut before a reply") from None
        finally:
            self._recallable_reads.pop(connection, None)

    def _judge(self, call: _Call, raw: _RawReply, traced: TracedRequest) -> Response:
        """Raise for the failures that mean the same on every venue."""
        status = raw.status
        if call.on_headers:
            call.on_headers(status, raw.headers)
        body, is_readable = self._parse_body(raw.data)
        reply = Response(status, body, raw.headers, raw.sent_at)
        if self._on_reply:
            self._on_reply(reply)

        if status == HTTPStatus.TOO_MANY_REQUESTS:
            raise retry_after.rate_limited(raw.headers, self._rate_limit_wait)
        if status == HTTPStatus.REQUEST_ENTITY_TOO_LARGE:
            raise BatchTooLarge("the request was too large (HTTP 413)")
        if not is_readable:
            raise self._unreadable(status, raw.data)
        if status >= 500 or 300 <= status < 400:
            raise VenueError(f"HTTP {status} from {self.host}: the venue is in trouble or in maintenance")
        traced.got_reply(body)
        return reply

    def _parse_body(self, data: bytes) -> tuple[Any, bool]:
        """A reply's JSON, and whether it could be read."""
        if not data:
            return None, self._may_be_empty
        try:
            return wire.decode(data), True
        except ValueError:
            return None, False

    def _unreadable(self, status: int, data: bytes) -> VenueError:
        """The error for a reply that is not JSON. A sample of it is kept for a bug report."""
        message = f"HTTP {status} from {self.host} with a page instead of data (a CDN or proxy?)"
        samples.remember(self._address, data)
        samples.keep(message)
        # A firewall's 403 means that the request never reached the venue.
        if status == HTTPStatus.FORBIDDEN:
            return Refused(message)
        return VenueError(message)


async def _read_body(response: httpx.Response) -> bytes:
    """Read and decompress a body, and stop as soon as it is known to be over the limit."""
    declared_size = wire.integer(response.headers.get("content-length"))
    if declared_size is not None and declared_size > MAX_REPLY_BYTES:
        raise wire.too_large(MAX_REPLY_BYTES)
    data = bytearray()
    async for chunk in response.aiter_raw():
        data += chunk
        if len(data) > MAX_REPLY_BYTES:
            raise wire.too_large(MAX_REPLY_BYTES)
    if response.headers.get("content-encoding", "").lower() in ("gzip", "deflate"):
        return wire.inflate(bytes(data), MAX_REPLY_BYTES)
    return bytes(data)
