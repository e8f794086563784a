"""Titles and prices of the markets in which an account has orders or positions."""

import asyncio
import math
import time
from collections.abc import Awaitable, Callable
from decimal import Decimal

from ordertui.core.accounts.contract import Adapter
from ordertui.core.accounts.order_cache import OrderCache
from ordertui.core.errors import explain
from ordertui.core.orders.order import Market, Order
from ordertui.core.tasks import Tasks, all_of

PRICES_EVERY = 10.0
_PRICES_LAST = 3 * PRICES_EVERY
_TITLES_AT_ONCE = 8


class MarketData:
    def __init__(self, order_cache: OrderCache, adapter: Callable[[], Awaitable[Adapter]], tasks: Tasks) -> None:
        self.prices: dict[tuple[str, int | None], Decimal] = {}
        self.price_error: str | None = None
        self.unpriced_positions: set[str] = set()
        self.untitled_positions: set[str] = set()
        """The markets of positions that came without a price, and without a title."""
        self._order_cache, self._adapter, self._tasks = order_cache, adapter, tasks
        self._priced: set[str] = set()
        self._priced_at = -math.inf
        self._pricing = asyncio.Lock()
        self._describing: dict[str, asyncio.Task[None]] = {}
        self._title_slots = asyncio.Semaphore(_TITLES_AT_ONCE)

    def price(self, order: Order) -> Decimal | None:
        """An old price would mislead, so it counts as none."""
        fresh = time.time() < self._priced_at + _PRICES_LAST
        return self.prices.get((order.market, order.outcome)) if fresh else None

    def has_asked_for_price(self, market: str) -> bool:
        """Whether a fresh read covered it. If it has no price all the same, the venue gives none."""
        return market in self._priced and time.time() < self._priced_at + _PRICES_LAST

    async def load_prices(self, unless_within: float = PRICES_EVERY) -> str | None:
        """Returns the cause if they could not be read."""
        async with self._pricing:
            markets, asked = self._order_cache.live_markets() | self.unpriced_positions, time.time()
            if not markets or (markets <= self._priced and asked < self._priced_at + unless_within):
                return None
            try:
                self.prices = dict(await (await self._adapter()).prices(markets))
                self._priced, self._priced_at, self.price_error = markets, asked, None
            except Exception as error:
                self.prices, self._priced = {}, set()
                self.price_error = f"market prices could not be read: {explain(error)}"
            return self.price_error

    @property
    def untitled(self) -> set[str]:
        rows = (row for family in self._order_cache.titled_families for row in self._order_cache.live(family))
        return {row.order.market for row in rows} - self._order_cache.markets.keys() - {""}

    async def load_titles(self) -> str | None:
        """Fetch missing titles and outcome labels. Returns the cause if some are still missing."""
        for name in self.untitled | (self.untitled_positions - self._order_cache.markets.keys()):
            if name not in self._describing or self._describing[name].done():
                self._describing[name] = task = self._tasks.spawn(self._describe(name))
                task.add_done_callback(lambda done: done.cancelled() or done.exception())
        self._describing = {name: task for name, task in self._describing.items() if not task.done()}
        try:
            await all_of(map(asyncio.shield, self._describing.values()))
        except Exception as error:
            return f"market titles could not be read: {explain(error)}"
        return None

    async def _describe(self, name: str) -> None:
        async with self._title_slots:
            self._order_cache.describe(await (await self._adapter()).describe(name) or Market(name, title=""))
