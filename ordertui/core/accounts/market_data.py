"""Titles and prices of the markets in which an account has orders or positions."""

import asyncio
import math
import time
from collections.abc import Awaitable, Callable, Collection
from decimal import Decimal
from typing import NamedTuple

from ordertui.core.accounts.contract import Adapter
from ordertui.core.accounts.order_cache import OrderCache
from ordertui.core.errors import explain
from ordertui.core.orders.order import Market, Order
from ordertui.core.tasks import Tasks, all_of

# Seconds between a dashboard's reads of prices.
PRICES_EVERY = 10.0
# Seconds for which a price is shown. It outlasts two reads that come late.
_PRICES_FRESH_SECONDS = 3 * PRICES_EVERY
# Each title may be a request of its own, and an account may have orders in hundreds of markets.
_TITLES_AT_ONCE = 8
# Seconds before a description that lacked a title or a label is read again. Some never come, so the wait doubles.
_FIRST_REREAD_SECONDS = 0.5
_LONGEST_REREAD_SECONDS = 120.0


class _Reread(NamedTuple):
    """When an incomplete description may be read again, and how long the wait for that is."""

    due_at: float
    wait_seconds: float


class MarketData:
    """One account's cache of prices, and its loader of titles. The titles are kept in the order cache."""

    def __init__(self, order_cache: OrderCache, open_adapter: Callable[[], Awaitable[Adapter]], tasks: Tasks) -> None:
        self.prices: dict[tuple[str, int | None], Decimal] = {}
        """By market and outcome."""
        self.price_error: str | None = None
        self.unpriced_positions: set[str] = set()
        """The markets of positions that came without a price."""
        self.untitled_positions: set[str] = set()
        """The markets of positions that came without a title."""
        self._order_cache = order_cache
        self._open_adapter = open_adapter
        self._tasks = tasks
        self._priced_markets: set[str] = set()
        self._priced_at = -math.inf
        self._pricing = asyncio.Lock()
        self._title_reads: dict[str, asyncio.Task[None]] = {}
        self._rereads: dict[str, _Reread] = {}
        self._title_slots = asyncio.Semaphore(_TITLES_AT_ONCE)

    def price(self, order: Order) -> Decimal | None:
        """The price of the order's market. An old one would mislead, so it counts as none."""
        if time.time() >= self._priced_at + _PRICES_FRESH_SECONDS:
            return None
        return self.prices.get((order.market, order.outcome))

    def has_asked_for_price(self, market: str) -> bool:
        """Whether a fresh read covered the market. If it has no price all the same, the venue gives none."""
        return market in self._priced_markets and time.time() < self._priced_at + _PRICES_FRESH_SECONDS

    async def load_prices(self, unless_within: float = PRICES_EVERY) -> str | None:
        """Read the prices, unless a read of the last so many seconds covered them. Returns the cause of a failure."""
        async with self._pricing:
            markets = self._order_cache.live_markets() | self.unpriced_positions
            asked_at = time.time()
            is_recent = asked_at < self._priced_at + unless_within
            if not markets or (is_recent and markets <= self._priced_markets):
                return None
            try:
                adapter = await self._open_adapter()
                self.prices = dict(await adapter.prices(markets))
            except Exception as error:
                self.prices = {}
                self._priced_markets = set()
                self.price_error = f"market prices could not be read: {explain(error)}"
            else:
                self._priced_markets = markets
                self._priced_at = asked_at
                self.price_error = None
            return self.price_error

    @property
    def untitled(self) -> set[str]:
        """The markets that have open orders and should have a title, but have none yet."""
        return self.markets_with_outcomes() - self._order_cache.markets.keys()

    def markets_with_outcomes(self) -> set[str]:
        """The markets that have open orders and come with a description."""
        markets: set[str] = set()
        for family in self._order_cache.titled_families:
            markets.update(row.order.market for row in self._order_cache.live(family))
        return markets - {""}

    async def load_titles(self, also: Collection[str] = ()) -> str | None:
        """Fetch missing titles and labels, `also` for these markets. Returns the cause if some are still missing."""
        self._title_reads = {market: task for market, task in self._title_reads.items() if not task.done()}
        missing = set(filter(self._is_due, self.markets_with_outcomes().union(self.untitled_positions, also)))
        for market in missing - self._title_reads.keys():
            task = self._tasks.spawn(self._read_title(market))
            task.add_done_callback(_ignore_failure)
            self._title_reads[market] = task
        try:
            await all_of(map(asyncio.shield, self._title_reads.values()))
        except Exception as error:
            return f"market titles could not be read: {explain(error)}"
        return None

    def _is_due(self, market: str) -> bool:
        """Whether the market has no description yet, or an incomplete one that is old enough to read again."""
        if market in self._rereads:
            return time.monotonic() >= self._rereads[market].due_at
        return market not in self._order_cache.markets

    async def _read_title(self, market: str) -> None:
        async with self._title_slots:
            adapter = await self._open_adapter()
            described = await adapter.describe(market)
        last_reread = self._rereads.pop(market, None)
        if last_reread and described != self._order_cache.markets.get(market):
            self._order_cache.market_names.learnt_late_at[market] = time.monotonic()
        if described is not None and not _is_complete(described):
            self._rereads[market] = _next_reread(last_reread)
        self._order_cache.describe(described or Market(market, title=""))


def _is_complete(market: Market) -> bool:
    return market.title is not None and bool(market.outcomes) and all(market.outcomes)


def _next_reread(last: _Reread | None) -> _Reread:
    wait_seconds = _FIRST_REREAD_SECONDS
    if last is not None:
        wait_seconds = min(2 * last.wait_seconds, _LONGEST_REREAD_SECONDS)
    return _Reread(time.monotonic() + wait_seconds, wait_seconds)


def _ignore_failure(task: asyncio.Task[None]) -> None:
    """Everyone who asked for a title may have left. This keeps asyncio from logging that its read failed."""
    if not task.cancelled():
        task.exception()
