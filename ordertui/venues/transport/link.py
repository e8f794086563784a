"""What the built-in adapters have in common: an account's connections, and ways of making many reads."""

import asyncio
import contextlib
import itertools
import math
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable, Sequence
from typing import Any, TypeVar

from ordertui.core.accounts.contract import Adapter
from ordertui.core.accounts.purpose import Urgency, current_purpose
from ordertui.core.errors import NotAuthorized, RateLimited, Refused, VenueError
from ordertui.core.orders.order import Order, Update
from ordertui.venues.transport import dialling, silence
from ordertui.venues.transport.ahead import Opening
from ordertui.venues.transport.allowance import Allowance
from ordertui.venues.transport.clock import Clock
from ordertui.venues.transport.http import Http
from ordertui.venues.transport.pool import Pools
from ordertui.venues.transport.socket import Handler, Socket, open_socket

T = TypeVar("T")

# How long a kill waits for reads that it can do without.
_BEST_EFFORT_SECONDS = 2.0
# After the socket has failed a cancel, cancels go by REST for this long, which covers that cancel's retries.
_AVOID_SOCKET_SECONDS = 3.0
# A list of markets as young as this is not read again, so that one command's listings share a single read of it.
_FRESH_MARKETS_SECONDS = 5.0
# One read sits out so many 429s, for so long in all, while no other gets through.
# Beyond that the core should hear of it, and tell the trader.
_MOST_RATE_LIMIT_RETRIES = 2
_LONGEST_RATE_LIMIT_WAIT_SECONDS = 10.0
# Pages of fills to read before saying that there are too many to check.
MOST_FILL_PAGES = 20


class Link:
    """The connections of one account, and its venue's clock. Each venue's client builds on it."""

    def __init__(self, *services: Http) -> None:
        self.services = services
        """The venue's REST hosts. The first takes the cancels of ordinary orders."""
        self.clock = Clock()
        self.cancel_socket: Socket | None = None
        """A socket that takes cancels. The adapter's `keep_warm` sets it once that has logged in."""
        self._avoid_socket_until = 0.0
        self._sockets: set[Socket] = set()
        for service in services:
            service.report_silence_to(self)

    async def look_up_host(self) -> None:
        """Wait for DNS, so that it does not use up the time of the first reads. A failure is for those to report."""
        with contextlib.suppress(VenueError):
            await dialling.resolve(self.services[0].first_hop)

    @contextlib.asynccontextmanager
    async def socket(self, url: str, handler: Handler, **options: Any) -> AsyncIterator[Socket]:
        """Open a socket as `open_socket` does, and count it among the account's connections."""
        async with open_socket(url, handler, **options) as socket:
            self._sockets.add(socket)
            try:
                yield socket
            finally:
                self._sockets.remove(socket)

    def suspect(self, since: float) -> None:
        """Send the next cancels by REST, on connections opened after this time."""
        for service in self.services:
            service.suspect(since)
        self._avoid_socket()

    def condemn(self, since: float) -> None:
        """Close the sockets that have been silent since this time, so that they are opened again."""
        for socket in self._sockets:
            if socket.last_heard < since:
                socket.fail(VenueError("the connection went silent"))

    def _avoid_socket(self) -> None:
        self._avoid_socket_until = time.monotonic() + _AVOID_SOCKET_SECONDS

    @property
    def warm_socket(self) -> Socket | None:
        """The socket that takes cancels, if it is up."""
        if self.cancel_socket and self.cancel_socket.up:
            return self.cancel_socket
        return None

    async def send_cancel(self, send: Callable[[Socket | None], Awaitable[T]]) -> T:
        """Send a cancel by the socket if that is up and has not failed lately, or else by REST.

        Args:
            send: Signs and sends the cancel on the socket that it is given, or by REST if it is given None.
        """
        delivery = current_purpose().delivery
        delivery.check_still_wanted()
        socket = self.warm_socket
        if socket is None or time.monotonic() <= self._avoid_socket_until:
            return await send(None)
        try:
            with silence.watching(delivery, self, self.services[0].patience, lambda: socket.last_heard):
                return await send(socket)
        except NotAuthorized:
            # It may be only the socket's own login that has lapsed, so REST is tried below.
            self._avoid_socket()
        except Refused:
            # The socket works, and REST would get the same answer.
            raise
        except VenueError:
            self._avoid_socket()
            raise
        return await send(None)

    async def on_venue_time(self, attempt: Callable[[], Awaitable[T]]) -> T:
        """Make a signed request, and make it once more if the time on its refusal has corrected the clock."""
        corrections_before = self.clock.corrections
        try:
            return await attempt()
        except RateLimited:
            raise
        except Refused:
            if self.clock.corrections == corrections_before:
                raise
        return await attempt()


class LinkedAdapter(Adapter):
    """The base of the built-in adapters, whose connections are in a `Link`."""

    checks_rights_in_background = True

    link: Link
    last_seen_markets: Sequence[str] = ()
    """What `expect_markets` was given."""

    @property
    def round_trip(self) -> float | None:  # type: ignore[override]
        return self.link.services[0].round_trip

    @property
    def clock_skew(self) -> float | None:  # type: ignore[override]
        return self.link.clock.skew

    def expect_markets(self, markets: Sequence[str]) -> None:
        self.last_seen_markets = markets

    def share_connections(self, pools: Pools, allowance: Allowance, openings: list[Opening]) -> None:
        """Use the process's pools, and add to them what was opened ahead. Openings of no use stay in the list."""
        for service in self.link.services:
            service.share_connections(pools, allowance, openings)

    async def keep_warm(self) -> None:
        for service in self.link.services:
            service.keep_spares()

    async def close(self) -> None:
        for service in self.link.services:
            await service.close()


async def through_rate_limits(read: Callable[[], Awaitable[T]], most_retries: int = _MOST_RATE_LIMIT_RETRIES) -> T:
    """Make one of a listing's many reads, and try it again after a short 429.

    Beside a busy bot, a listing that began again at each 429 would never end. `read` must use `spend`, which waits.
    """
    total_wait = 0.0
    retries = 0
    while True:
        try:
            return await read()
        except RateLimited as error:
            if error.is_passing:
                continue
            retries += 1
            total_wait += error.wait
            if retries > most_retries or total_wait > _LONGEST_RATE_LIMIT_WAIT_SECONDS:
                raise


async def best_effort(*reads: Awaitable[object], seconds: float = _BEST_EFFORT_SECONDS) -> None:
    """Give reads a short time and ignore their failures, so that a kill can go ahead without them."""
    with contextlib.suppress(TimeoutError):
        async with asyncio.timeout(seconds):
            await asyncio.gather(*reads, return_exceptions=True)


async def as_they_come(reads: Iterable[Awaitable[T]], at_once: int) -> AsyncIterator[T]:
    """Run so many reads at a time, and yield each result as it arrives. Once all are done, raise the first failure."""
    not_started = iter(reads)
    running: set[asyncio.Future[T]] = set()
    failures: list[BaseException] = []
    try:
        while True:
            for read in itertools.islice(not_started, at_once - len(running)):
                started = asyncio.ensure_future(read)
                started.add_done_callback(_mark_failure_as_seen)
                running.add(started)
            if not running:
                break
            done, running = await asyncio.wait(running, return_when=asyncio.FIRST_COMPLETED)
            # Every failure is collected before the first yield, from which the caller may never come back.
            results = []
            for task in done:
                failure = task.exception()
                if failure is None:
                    results.append(task.result())
                else:
                    failures.append(failure)
            for result in results:
                yield result
    finally:
        for task in running:
            task.cancel()
    if failures:
        raise failures[0]


def _mark_failure_as_seen(read: asyncio.Future[Any]) -> None:
    """A read may fail after its caller has left, and asyncio would print that on the trader's terminal."""
    if not read.cancelled():
        read.exception()


def markets_needed_since() -> float:
    """The monotonic time at which the list of markets must have been current, for this task's listing to be complete.

    A job says so itself. A background listing is soon followed by another, so any list will do for that.
    """
    purpose = current_purpose()
    if purpose.markets_since > -math.inf or purpose.urgency is Urgency.BACKGROUND:
        return purpose.markets_since
    return time.monotonic() - _FRESH_MARKETS_SECONDS


def too_many_fills() -> VenueError:
    """The error for fills that run past `MOST_FILL_PAGES`."""
    return VenueError("there are too many fills to read")


def unanswered(orders: Sequence[Order], found: Iterable[Order | Update]) -> list[Order]:
    """The orders of which a look-up has found nothing so far."""
    answered = {update.id for update in found}
    return [order for order in orders if order.id not in answered]
