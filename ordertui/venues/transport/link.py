"""What the built-in adapters have in common."""

import asyncio
import contextlib
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable, Sequence
from typing import Any, TypeVar

from ordertui.core.accounts.budget import Urgency, urgency
from ordertui.core.accounts.cancel_queue import check_still_wanted
from ordertui.core.accounts.contract import Adapter
from ordertui.core.errors import NotAuthorized, RateLimited, Refused, VenueError
from ordertui.core.orders.order import Order, Update
from ordertui.core.tasks import all_of
from ordertui.venues.transport import dialling, silence
from ordertui.venues.transport.ahead import Opening
from ordertui.venues.transport.clock import Clock
from ordertui.venues.transport.http import Http
from ordertui.venues.transport.socket import Handler, Socket, open_socket

T = TypeVar("T")

_OPENING_SECONDS = 2.0
_SHUN_SECONDS = 3.0
_FRESH_MARKETS_SECONDS = 5.0
_MOST_RATE_LIMITS, _LONGEST_READ_WAIT = 2, 10.0
# Pages of fills to read before saying that there are too many to check.
MOST_FILL_PAGES = 20


class Link:
    """The connections of one account. Each venue's client builds on it."""

    def __init__(self, *services: Http) -> None:
        self.services = services
        self.clock = Clock()
        self.cancel_socket: Socket | None = None
        self._socket_shunned_until = 0.0
        self._sockets: set[Socket] = set()
        for service in services:
            service.link = self

    async def look_up_host(self) -> None:
        """So that slow DNS does not use up the time of the first reads. A failure is for those to report."""
        with contextlib.suppress(VenueError):
            await dialling.resolve(self.services[0].first_hop)

    @contextlib.asynccontextmanager
    async def socket(self, url: str, handler: Handler, **options: Any) -> AsyncIterator[Socket]:
        async with open_socket(url, handler, **options) as socket:
            self._sockets.add(socket)
            try:
                yield socket
            finally:
                self._sockets.remove(socket)

    def suspect(self, since: float) -> None:
        for service in self.services:
            service.suspect(since)
        self._socket_shunned_until = time.monotonic() + _SHUN_SECONDS

    def condemn(self, since: float) -> None:
        for socket in self._sockets:
            if socket.last_heard < since:
                socket.fail(VenueError("the connection went silent"))

    @property
    def warm_socket(self) -> Socket | None:
        return self.cancel_socket if self.cancel_socket and self.cancel_socket.up else None

    async def send_cancel(self, send: Callable[[Socket | None], Awaitable[T]]) -> T:
        """By the socket if it is up, or else by REST. A socket that fails a cancel gives way to REST for a while."""
        check_still_wanted()
        if (socket := self.warm_socket) and time.monotonic() > self._socket_shunned_until:
            try:
                with silence.watching(self, self.services[0].patience, lambda: socket.last_heard):
                    return await send(socket)
            except VenueError as error:
                # It may be only the socket's own login that has lapsed.
                logged_out = isinstance(error, NotAuthorized)
                if logged_out or not isinstance(error, Refused):
                    self._socket_shunned_until = time.monotonic() + _SHUN_SECONDS
                if not logged_out:
                    raise
        return await send(None)

    async def on_venue_time(self, attempt: Callable[[], Awaitable[T]]) -> T:
        """Sign once more if the refusal's own timestamp showed that our clock was off."""
        corrections = self.clock.corrections
        try:
            return await attempt()
        except Refused as error:
            if corrections == self.clock.corrections or isinstance(error, RateLimited):
                raise
        return await attempt()


class LinkedAdapter(Adapter):
    link: Link

    @property
    def round_trip(self) -> float | None:  # type: ignore[override]
        return self.link.services[0].round_trip

    @property
    def clock_skew(self) -> float | None:  # type: ignore[override]
        return self.link.clock.skew

    def adopt(self, openings: list[Opening]) -> None:
        for service in self.link.services:
            service.adopt(openings)

    async def keep_warm(self) -> None:
        for service in self.link.services:
            service.keep_spares()

    async def close(self) -> None:
        for service in self.link.services:
            await service.close()


async def through_rate_limits(read: Callable[[], Awaitable[T]]) -> T:
    """For one of a listing's many reads. Beside a busy bot, a listing that began again at each 429 would never end."""
    waited = 0.0
    for _ in range(_MOST_RATE_LIMITS):
        try:
            return await read()
        except RateLimited as error:
            # The read's own budget does the waiting.
            if (waited := waited + error.wait) > _LONGEST_READ_WAIT:
                raise
    return await read()


async def best_effort(*reads: Awaitable[object], seconds: float = _OPENING_SECONDS) -> None:
    """Give reads a short time and ignore their failures, so that a kill can go ahead without them."""
    with contextlib.suppress(TimeoutError):
        async with asyncio.timeout(seconds):
            await asyncio.gather(*reads, return_exceptions=True)


async def as_they_come(reads: Iterable[Awaitable[T]], at_once: int) -> AsyncIterator[T]:
    """Yield each result as it arrives, and raise the first failure once all have been tried."""
    queue, failure = iter(reads), None
    running: set[asyncio.Future[T]] = set()
    try:
        while True:
            while len(running) < at_once and (read := next(queue, None)):
                running.add(asyncio.ensure_future(read))
            if not running:
                break
            done, running = await asyncio.wait(running, return_when=asyncio.FIRST_COMPLETED)
            errors = [error for task in done if (error := task.exception())]
            failure = failure or next(iter(errors), None)
            for task in done:
                if not task.exception():
                    yield task.result()
    finally:
        for task in running:
            task.cancel()
    if failure:
        raise failure


async def in_new_markets(
    adapter: Adapter, load: Callable[[float], Awaitable[None]], read: Callable[[str], Awaitable[list[Order]]]
) -> list[Order]:
    """Run beside a command's listing of the known markets, which would miss one that the venue has added since.

    `load` reads the list of markets again if it is older than so many seconds.
    """
    known = set(adapter.markets)
    if urgency.get() is not Urgency.BACKGROUND:
        await best_effort(load(_FRESH_MARKETS_SECONDS))
    return [order for page in await all_of(map(read, set(adapter.markets) - known)) for order in page]


def too_many_fills() -> VenueError:
    return VenueError("there are too many fills to read")


def unanswered(orders: Sequence[Order], found: Iterable[Order | Update]) -> list[Order]:
    answered = {update.id for update in found}
    return [order for order in orders if order.id not in answered]
