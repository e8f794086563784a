"""REST calls, with every failure sorted into "refused" or "unknown"."""

import asyncio
import contextlib
import functools
import ssl
import time
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import httpx

from ordertui import __version__
from ordertui.core.accounts.dispatch import check_still_wanted
from ordertui.core.errors import BatchTooLarge, RateLimited, Refused, Unreachable, VenueError
from ordertui.core.limits import MAX_REPLY_BYTES
from ordertui.core.tasks import Tasks
from ordertui.venues.transport import wire
from ordertui.venues.transport.proxy import proxy_for

USER_AGENT = f"ordertui/{__version__}"
CANCEL_SECONDS = 5.0
READ_SECONDS = 10.0
CONNECT_SECONDS = 4.0
_READS_AT_ONCE = 16
# Longer than the gap between listings, which thereby keep a connection warm for cancels.
_KEEP_ALIVE_SECONDS = 45.0
_LONGEST_WAIT = 120.0
# Loopback needs no certificates, and loading them is slow.
_NO_TLS = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)


@functools.cache
def tls() -> ssl.SSLContext:
    return httpx.create_ssl_context()


@dataclass(frozen=True, slots=True)
class Response:
    status: int
    body: Any
    headers: Mapping[str, str]
    sent: float


class Http:
    def __init__(self, url: str, *, rate_limit_wait: float, headers: Mapping[str, str] | None = None) -> None:
        self._url = url
        self.host = httpx.URL(url).netloc.decode()
        self._round_trips: deque[float] = deque(maxlen=5)
        self._rate_limit_wait = rate_limit_wait
        self._headers = {"User-Agent": USER_AGENT, "Accept-Encoding": "gzip", **(headers or {})}
        self._json_headers = self._headers | {"Content-Type": "application/json"}
        self._reads = asyncio.Semaphore(_READS_AT_ONCE)
        self._closing = Tasks()
        self._proxy = proxy_for(url)
        # One connection each: httpx's own pool scans every connection on every request, which a kill would feel.
        self._idle = [self._new_transport()]

    def _new_transport(self) -> httpx.AsyncHTTPTransport:
        # A bare transport follows no redirect and logs no URL, both of which would leak a signature.
        limits = httpx.Limits(max_connections=1, keepalive_expiry=_KEEP_ALIVE_SECONDS)
        verify = tls() if self._url.startswith("https") else _NO_TLS
        return httpx.AsyncHTTPTransport(verify=verify, proxy=self._proxy, limits=limits)

    @property
    def round_trip(self) -> float | None:
        """The best of the last few, since the others include queueing here and work at the venue."""
        return min(self._round_trips, default=None)

    async def close(self) -> None:
        while self._idle:
            await self._idle.pop().aclose()

    async def read(self, path: str, body: object = None) -> Response:
        """GET, or POST if there is a body. Reads are capped; cancels are not, and never wait for them."""
        async with self._reads:
            return await self._exchange(path, body, READ_SECONDS)

    async def write(self, path: str, body: object) -> Response:
        check_still_wanted()
        return await self._exchange(path, body, CANCEL_SECONDS)

    async def _exchange(self, path: str, body: object, seconds: float) -> Response:
        request = httpx.Request(
            "GET" if body is None else "POST",
            self._url + path,
            headers=self._headers if body is None else self._json_headers,
            content=None if body is None else wire.encode(body),
            extensions={"timeout": {"connect": CONNECT_SECONDS}},
        )
        transport = self._idle.pop() if self._idle else self._new_transport()
        sent, data = time.monotonic(), None
        try:
            async with asyncio.timeout(seconds):
                response = await transport.handle_async_request(request)
                async with contextlib.aclosing(response):
                    body_read = await _bounded_body(response)
            data = body_read
        except (httpx.ConnectError, httpx.ConnectTimeout, httpx.ProxyError) as error:
            raise Unreachable(f"cannot connect to {self.host}: {str(error) or 'timed out'}") from None
        except TimeoutError:
            raise VenueError(f"no reply from {self.host} in {seconds:g}s") from None
        except (httpx.HTTPError, ssl.SSLError):
            raise VenueError(f"the connection to {self.host} was cut before a reply") from None
        finally:
            if data is None:
                # An exchange that was cut short at the wrong moment leaves httpx's connection busy for good.
                self._closing.spawn(transport.aclose())
            else:
                self._idle.append(transport)
        self._round_trips.append(time.monotonic() - sent)
        return self._judge(response, data, sent)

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
            body = wire.decode(data)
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
