"""Titles and prices of the markets in which an account has orders or positions.

On some venues each title and each price is a request of its own, and a dashboard's share of the rate limit does not
cover them all. So each is kept as it comes, and the markets on screen go first.
"""

import asyncio
import contextlib
import itertools
import math
import time
from collections.abc import Awaitable, Callable, Collection, Iterable, Sequence
from decimal import Decimal
from typing import NamedTuple

from ordertui.core.accounts.contract import Adapter
from ordertui.core.accounts.market_reads import Batch, MarketReads, Turn
from ordertui.core.accounts.order_cache import OrderCache
from ordertui.core.accounts.price_cache import PRICES_EVERY, PriceCache, Prices
from ordertui.core.accounts.purpose import Purpose, Urgency
from ordertui.core.accounts.shares import BACKGROUND_SHARE
from ordertui.core.errors import explain
from ordertui.core.orders.order import Market, Order
from ordertui.core.tasks import Tasks, wait_for_event

# Seconds before a description that lacked a title or a label is read again. Some never come, so the wait doubles.
_FIRST_REREAD_SECONDS = 0.5
_LONGEST_REREAD_SECONDS = 120.0
# Seconds between two rounds of background reads, so that a burst of new markets makes one read where it can.
_ROUND_SECONDS = 0.25
# Background reads of each kind that may be in flight for markets on screen. A tall terminal shows about this many.
_VISIBLE_AT_ONCE = 48
# The same for the other markets. They are few, so that little is ahead of a row that scrolls into view.
_HIDDEN_AT_ONCE = 4
# A price that is off screen is read again only while this much of the background share of a rate limit is free.
_KEPT_FOR_VISIBLE = 0.4


class _Reread(NamedTuple):
    """When an incomplete description may be read again, and how long the wait for that is."""

    due_at: float
    wait_seconds: float


class _Failure(NamedTuple):
    cause: str
    at: float


class MarketData:
    """One account's loader of prices and titles. The titles are kept in the order cache."""

    def __init__(self, order_cache: OrderCache, open_adapter: Callable[[], Awaitable[Adapter]], tasks: Tasks) -> None:
        self.unpriced_positions: set[str] = set()
        """The markets of positions that came without a price."""
        self.untitled_positions: set[str] = set()
        """The markets of positions that came without a title."""
        self.price_turn: Turn = contextlib.nullcontext
        """Gives a background read of every price its turn among the desk's routine reads."""
        self._order_cache = order_cache
        self._open_adapter = open_adapter
        self._price_cache = PriceCache()
        self._markets_per_price_read: int | None = None
        self._visible: Sequence[str] = ()
        self._wanted: Collection[str] = ()
        self._changed = asyncio.Event()
        self._price_reads = MarketReads(self._read_prices, tasks, self._changed.set)
        self._title_reads = MarketReads(self._read_title, tasks, self._changed.set)
        self._rereads: dict[str, _Reread] = {}
        self._title_failures: dict[str, _Failure] = {}

    # What is known.

    @property
    def prices(self) -> Prices:
        """The prices that were last read, of any age."""
        return self._price_cache.prices

    def price(self, order: Order) -> Decimal | None:
        """The price of the order's market, unless that is too old to use."""
        return self._price_cache.price(order.market, order.outcome)

    def price_age(self, market: str) -> float:
        """Seconds since the market's price was read."""
        return self._price_cache.age(market)

    @property
    def visible_prices_age(self) -> float:
        """The age in seconds of the oldest price on screen. It is infinite if one has never been read."""
        return max((self.price_age(market) for market in self._visible if market in self._wanted), default=0.0)

    @property
    def prices_await_room(self) -> bool:
        """Whether prices that are read market by market are waiting for a rate limit."""
        return self._price_reads.awaits_room

    def has_asked_for_price(self, market: str) -> bool:
        """Whether a fresh read covered the market. If it has no price all the same, the venue gives none."""
        return self._price_cache.is_fresh(market)

    @property
    def price_error(self) -> str | None:
        """Why the latest read of some market's price failed."""
        return self._price_error(self._markets_to_price())

    def _price_error(self, markets: Iterable[str]) -> str | None:
        cause = self._price_cache.first_failure(markets)
        return f"market prices could not be read: {cause}" if cause else None

    def why_orders_lack_prices(self) -> str | None:
        """Why a filter on prices cannot judge every open order at this moment."""
        unread = list(itertools.filterfalse(self.has_asked_for_price, self._order_cache.live_markets()))
        if not unread:
            return None
        return self._price_error(unread) or "some market prices have not been read lately"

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

    def _markets_to_price(self) -> set[str]:
        return self._order_cache.live_markets() | self.unpriced_positions

    def _markets_to_title(self) -> set[str]:
        return self.markets_with_outcomes() | self.untitled_positions

    # Reads that someone waits for.

    async def load_prices(self) -> str | None:
        """Read the prices that have not been read lately. Returns the cause if some of them could not be read."""
        return await self._load_prices(self._markets_to_price())

    async def load_titles(self, also: Collection[str] = ()) -> str | None:
        """Fetch missing titles and labels, `also` for these markets. Returns the cause if some are still missing."""
        return await self._load_titles(self._markets_to_title().union(also))

    async def load_for_positions(self, markets: Collection[str]) -> None:
        """Fetch what the positions, which are in these markets, need of titles and prices."""
        titles = self._markets_to_title().intersection(markets)
        await asyncio.gather(self._load_titles(titles), self._load_prices(self.unpriced_positions))

    async def _load_titles(self, markets: Collection[str]) -> str | None:
        missing = sorted(filter(self._needs_title, markets))
        await self._title_reads.read_all(_in_batches(missing, 1), self._needs_title)
        for market in missing:
            if failure := self._title_failures.get(market):
                return f"market titles could not be read: {failure.cause}"
        return None

    async def _load_prices(self, markets: Collection[str]) -> str | None:
        def is_due(market: str) -> bool:
            return not self._price_cache.is_fresh(market, PRICES_EVERY)

        due = sorted(filter(is_due, markets))
        if not due:
            return None
        try:
            self._markets_per_price_read = (await self._open_adapter()).markets_per_price_read
        except Exception as error:
            self._price_cache.store_failure(due, explain(error), time.time())
            return self._price_error(due)

        if self._markets_per_price_read is None:
            batches: Iterable[Batch] = [sorted(self._markets_to_price().union(markets))]
        else:
            batches = _in_batches(await self._with_outcomes_known(due), self._markets_per_price_read)
        await self._price_reads.read_all(batches, is_due)
        return self._price_error(due)

    async def _with_outcomes_known(self, markets: Sequence[str]) -> list[str]:
        """Describe the markets whose prices wait for that. Returns all but those that failed, which lose no others."""
        began = time.time()
        await self._load_titles([market for market in markets if self._price_awaits_title(market)])
        ready = []
        for market in markets:
            if self._price_awaits_title(market) and market in self._title_failures:
                self._price_cache.store_failure([market], self._title_failures[market].cause, began)
            else:
                ready.append(market)
        return ready

    def _price_awaits_title(self, market: str) -> bool:
        """Where outcomes go by id, their prices are asked for by the ids that come with the description."""
        if market in self._order_cache.markets:
            return False
        return any(family.outcomes_by_id for family in self._order_cache.families.values())

    # Background reads.

    def show(self, markets: Sequence[str]) -> None:
        """Say which markets are on screen, from the top down. Their titles and prices are read first."""
        if markets != self._visible:
            self._visible = markets
            self._title_reads.withdraw_misplaced(markets)
            self._price_reads.withdraw_misplaced(markets)
            self._changed.set()

    def notice_market(self, market: str) -> None:
        """Say that an order has appeared in this market."""
        if market not in self._wanted:
            self._changed.set()

    async def keep_fresh(self, on_new_prices: Callable[[], None]) -> None:
        """Read titles and prices in the background, until cancelled."""
        self._markets_per_price_read = (await self._open_adapter()).markets_per_price_read
        prices_before = self.prices
        while True:
            await wait_for_event(self._changed, self._seconds_to_next_round())
            self._changed.clear()
            self._wanted = self._markets_to_price()
            self._price_cache.keep_only(self._wanted)
            self._start_background_reads()
            if self.prices != prices_before:
                prices_before = self.prices
                on_new_prices()
            await asyncio.sleep(_ROUND_SECONDS)

    def _seconds_to_next_round(self) -> float:
        """The time until the next price falls due. One that is due already waits for a read to end, or for room."""
        waits = [PRICES_EVERY - self._price_cache.since_reply(market) for market in self._wanted]
        return min((wait for wait in waits if wait > 0), default=PRICES_EVERY)

    def _start_background_reads(self) -> None:
        titles = set(filter(self._title_is_due_in_background, self._markets_to_title()))
        prices = set(filter(self._price_is_due_in_background, self._wanted))
        if self._markets_per_price_read is None:
            if prices and not self._price_reads.count:
                self._price_reads.start(sorted(self._wanted), Purpose(Urgency.BACKGROUND), self.price_turn)
            prices = set()

        visible_titles = [market for market in self._visible if market in titles]
        visible_prices = [market for market in self._visible if market in prices]
        self._start_in_turn(visible_titles, visible_prices, _VISIBLE_AT_ONCE, is_visible=True)

        hidden_titles = sorted(titles.difference(self._visible))
        hidden_prices = sorted(prices.difference(self._visible), key=self._price_cache.age, reverse=True)
        if not self._has_room_to_spare():
            hidden_prices = [market for market in hidden_prices if math.isinf(self._price_cache.age(market))]
        self._start_in_turn(hidden_titles, hidden_prices, _HIDDEN_AT_ONCE, is_visible=False)

    def _start_in_turn(self, titles: Sequence[str], prices: Sequence[str], at_once: int, *, is_visible: bool) -> None:
        """Start a read of each kind in turn, so that neither kind starves the other where they share a rate limit."""
        title_batches = _in_batches(titles, 1)
        price_batches = _in_batches(prices, self._markets_per_price_read or 1)
        for title_batch, price_batch in itertools.zip_longest(title_batches, price_batches):
            if title_batch and self._title_reads.count < at_once:
                self._title_reads.schedule(title_batch, is_visible=is_visible)
            if price_batch and self._price_reads.count < at_once:
                self._price_reads.schedule(price_batch, is_visible=is_visible)

    def _has_room_to_spare(self) -> bool:
        for budget in self._price_reads.budgets:
            reserve = math.ceil(budget.limit * BACKGROUND_SHARE * _KEPT_FOR_VISIBLE)
            if budget.delay(reserve, Urgency.BACKGROUND):
                return False
        return True

    def _title_is_due_in_background(self, market: str) -> bool:
        failure = self._title_failures.get(market)
        if failure and time.monotonic() < failure.at + PRICES_EVERY:
            return False
        return self._needs_title(market) and not self._title_reads.covers(market)

    def _price_is_due_in_background(self, market: str) -> bool:
        if self._markets_per_price_read is not None and self._price_awaits_title(market):
            return False
        return self._price_cache.since_reply(market) >= PRICES_EVERY and not self._price_reads.covers(market)

    # One read.

    async def _read_prices(self, markets: Batch) -> None:
        began = time.time()
        try:
            adapter = await self._open_adapter()
            prices = dict(await adapter.prices(set(markets)))
            # A call of many requests is as old as its first. A single one may have waited long for the rate limit.
            read_at = began if adapter.markets_per_price_read is None else time.time()
            self._price_cache.store(markets, prices, read_at)
        except Exception as error:
            self._price_cache.store_failure(markets, explain(error), began)

    def _needs_title(self, market: str) -> bool:
        """Whether the market has no description yet, or an incomplete one that is old enough to read again."""
        if market in self._rereads:
            return time.monotonic() >= self._rereads[market].due_at
        return market not in self._order_cache.markets

    async def _read_title(self, batch: Batch) -> None:
        (market,) = batch
        try:
            adapter = await self._open_adapter()
            self._store_title(market, await adapter.describe(market))
        except Exception as error:
            self._title_failures[market] = _Failure(explain(error), time.monotonic())
        else:
            self._title_failures.pop(market, None)

    def _store_title(self, market: str, described: Market | None) -> None:
        last_reread = self._rereads.pop(market, None)
        if last_reread and described != self._order_cache.markets.get(market):
            self._order_cache.market_names.learnt_late_at[market] = time.monotonic()
        if described is not None and not _is_complete(described):
            self._rereads[market] = _next_reread(last_reread)
        self._order_cache.describe(described or Market(market, title=""))


def _in_batches(markets: Sequence[str], size: int) -> list[Batch]:
    return [markets[start : start + size] for start in range(0, len(markets), size)]


def _is_complete(market: Market) -> bool:
    return market.title is not None and bool(market.outcomes) and all(market.outcomes)


def _next_reread(last: _Reread | None) -> _Reread:
    wait_seconds = _FIRST_REREAD_SECONDS
    if last is not None:
        wait_seconds = min(2 * last.wait_seconds, _LONGEST_REREAD_SECONDS)
    return _Reread(time.monotonic() + wait_seconds, wait_seconds)
