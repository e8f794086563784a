"""Runs an adapter on a thread of its own, so that its blocking or crashing harms only its account."""

import asyncio
import contextlib
import threading
from collections.abc import AsyncIterator, Awaitable, Callable, Collection, Mapping, Sequence
from decimal import Decimal
from typing import Any, TypeVar

from ordertui.core.accounts.budget import Cost
from ordertui.core.accounts.contract import Adapter, Call, Family, Feed, Reply
from ordertui.core.errors import VenueError
from ordertui.core.orders.order import Fill, Market, Order, Update
from ordertui.core.orders.position import Position

T = TypeVar("T")


class _RelayedFeed:
    """A feed that hands a stream's reports to the main loop, where a bad one ends that stream alone."""

    def __init__(self, feed: Feed) -> None:
        self._feed = feed
        self._loop = asyncio.get_running_loop()
        self.broken: asyncio.Future[None] = self._loop.create_future()
        """Fails with the error that a report has caused."""

    def _relay(self, method: Callable[..., None], *arguments: object) -> None:
        def deliver() -> None:
            if self.broken.done():
                return
            try:
                method(*arguments)
            except Exception as error:
                self.broken.set_exception(error)

        with contextlib.suppress(RuntimeError):  # The main loop may have closed meanwhile.
            self._loop.call_soon_threadsafe(deliver)

    def ready(self) -> None:
        self._relay(self._feed.ready)

    def limited(self, reason: str) -> None:
        self._relay(self._feed.limited, reason)

    def report(self, news: Order | Update) -> None:
        self._relay(self._feed.report, news)

    def recheck(self, family: str, order_id: str) -> None:
        self._relay(self._feed.recheck, family, order_id)

    def relist(self, family: str) -> None:
        self._relay(self._feed.relist, family)

    def position_changed(self, market: str | None) -> None:
        self._relay(self._feed.position_changed, market)


class Isolated(Adapter):
    """An adapter that passes each call to another, which runs on a thread and an event loop of its own.

    asyncio copies the caller's context to that loop, so the `Purpose` and the trace's attribution go with each call.
    """

    def __init__(self, inner: Adapter) -> None:
        self._inner = inner
        self._expected_markets: Sequence[str] = ()
        self._loop = asyncio.new_event_loop()
        # asyncio would print the errors of a plug-in's stray tasks over the dashboard.
        self._loop.set_exception_handler(lambda loop, context: None)
        threading.Thread(target=self._serve, name="ordertui-adapter", daemon=True).start()

    def _serve(self) -> None:
        with contextlib.closing(self._loop):
            self._loop.run_forever()

    def _copy_attributes(self) -> None:
        """Copy what the adapter declares. It is done after each call, so that drawing a frame runs no plug-in code."""
        inner = self._inner
        self.families = inner.families
        self.identity = inner.identity
        self.markets = inner.markets
        self.market_aliases = inner.market_aliases
        self.former_market_names = inner.former_market_names
        self.described_alias_pattern = inner.described_alias_pattern
        self.caveats = inner.caveats
        self.round_trip = inner.round_trip
        self.clock_skew = inner.clock_skew
        self.reads_fills = inner.reads_fills
        self.checks_rights_in_background = inner.checks_rights_in_background
        self.fills_need_markets = inner.fills_need_markets
        self.markets_per_price_read = inner.markets_per_price_read
        self.positions_lag_seconds = inner.positions_lag_seconds
        self.markets_without_positions = inner.markets_without_positions
        self.position_caveat = inner.position_caveat
        self.unseen_stops = inner.unseen_stops
        self.testnet = inner.testnet
        self.watch_only = inner.watch_only

    async def _run(self, method: Callable[..., Awaitable[T]], *arguments: Any) -> T:
        """Run one of the adapter's methods on its thread, and wait for the result."""

        async def guarded() -> T:
            try:
                return await method(*arguments)
            except SystemExit:
                raise VenueError("the adapter tried to exit the process") from None

        try:
            return await asyncio.wrap_future(asyncio.run_coroutine_threadsafe(guarded(), self._loop))
        except asyncio.CancelledError:
            task = asyncio.current_task()
            was_cancelled_by_caller = task is not None and task.cancelling() > 0
            if was_cancelled_by_caller:
                raise
            raise VenueError("the adapter abandoned the call") from None
        finally:
            self._copy_attributes()

    def expect_markets(self, markets: Sequence[str]) -> None:
        # `open` passes them on, so that a plug-in's code stays on its own thread.
        self._expected_markets = markets

    async def open(self) -> None:
        async def open_inner() -> None:
            self._inner.expect_markets(self._expected_markets)
            await self._inner.open()

        await self._run(open_inner)

    async def close(self) -> None:
        try:
            await self._run(self._inner.close)
        finally:
            self._loop.call_soon_threadsafe(self._loop.stop)

    async def list_orders(self, family: Family, markets: Collection[str] | None) -> AsyncIterator[Sequence[Order]]:
        loop = asyncio.get_running_loop()
        # None marks the end, whether the listing is complete or has failed.
        pages: asyncio.Queue[Sequence[Order] | None] = asyncio.Queue()

        async def read() -> None:
            async for page in self._inner.list_orders(family, markets):
                loop.call_soon_threadsafe(pages.put_nowait, list(page))

        reading = asyncio.ensure_future(self._run(read))
        reading.add_done_callback(lambda done: pages.put_nowait(None))
        try:
            while True:
                page = await pages.get()
                if page is None:
                    break
                yield page
            await reading
        finally:
            reading.cancel()

    async def look_up(self, family: Family, orders: Sequence[Order]) -> Sequence[Order | Update]:
        return await self._run(self._inner.look_up, family, orders)

    async def recent_fills(self, since: float, markets: Collection[str] | None) -> Sequence[Fill] | None:
        return await self._run(self._inner.recent_fills, since, markets)

    async def recently_cancelled(self, family: Family, since: float) -> Sequence[Order] | None:
        return await self._run(self._inner.recently_cancelled, family, since)

    async def confirm_market(self, name: str) -> str | None:
        return await self._run(self._inner.confirm_market, name)

    async def cancel(self, call: Call) -> Reply:
        reply = await self._run(self._inner.cancel, call)
        if not isinstance(reply, Reply):
            raise VenueError("the adapter's cancel returned no Reply")
        return reply

    def cost(self, call: Call) -> Cost:
        # Planning asks every account at once, so one plug-in's fault here must not reach the others.
        try:
            return list(self._inner.cost(call))
        except Exception:
            return ()

    async def stream(self, feed: Feed) -> None:
        relay = _RelayedFeed(feed)
        streaming = asyncio.ensure_future(self._run(self._inner.stream, relay))
        try:
            done, _ = await asyncio.wait([streaming, relay.broken], return_when=asyncio.FIRST_COMPLETED)
            await done.pop()
        finally:
            streaming.cancel()
            relay.broken.cancel()

    async def keep_warm(self) -> None:
        await self._run(self._inner.keep_warm)

    async def describe(self, market: str) -> Market | None:
        return await self._run(self._inner.describe, market)

    async def prices(self, markets: Collection[str]) -> Mapping[tuple[str, int | None], Decimal]:
        return await self._run(self._inner.prices, markets)

    async def positions(self) -> Sequence[Position] | None:
        return await self._run(self._inner.positions)

    async def check_rights(self, may_probe: bool) -> str | None:
        return await self._run(self._inner.check_rights, may_probe)
