"""One account's positions, and how far they can be trusted."""

import asyncio
import contextlib
import math
import time
from collections import defaultdict
from collections.abc import Awaitable, Callable, Collection, Sequence
from decimal import Decimal

from msgspec.structs import replace

from ordertui.core.accounts.contract import Adapter
from ordertui.core.accounts.market_data import MarketData
from ordertui.core.accounts.order_cache import CachedOrder, OrderCache
from ordertui.core.errors import explain
from ordertui.core.orders.order import ZERO, Order
from ordertui.core.orders.position import Exposure, Position, exposure
from ordertui.core.text import duration

NOT_AVAILABLE = "positions not available"
# Seconds between a dashboard's reads, while nothing fills.
READ_EVERY = 20.0
# Positions are stale once they have missed a few of those reads.
_STALE_AFTER_SECONDS = 60.0
# A read's usual time limit, which allows for a wait on the rate limit.
_READ_SECONDS = 30.0
# Prices and titles only add to positions, so they are waited for briefly.
_PRICES_AND_TITLES_SECONDS = 1.0
_NEVER_READ = -math.inf


class PositionCache:
    """What one account held at its last read. It watches the order cache for fills that make that out of date."""

    def __init__(
        self,
        account: str,
        venue: str,
        order_cache: OrderCache,
        market_data: MarketData,
        open_adapter: Callable[[], Awaitable[Adapter]],
    ) -> None:
        self.positions: Sequence[Position] = ()
        """The largest first."""
        self.is_available = True
        """False if the adapter cannot read positions."""
        self.moved = asyncio.Event()
        """Set when a fill is seen."""
        self._account = account
        self._venue = venue
        self._order_cache = order_cache
        self._market_data = market_data
        self._open_adapter = open_adapter
        self._read_at = _NEVER_READ
        self._error: str | None = None
        self._last_fill_at: dict[str, float] = {}
        """By market."""
        order_cache.listeners.append(self._notice_fill)

    @property
    def doubt(self) -> str | None:
        """Why `positions` may not be what is held. An account that is in doubt must never be shown as flat."""
        if not self.is_available:
            return NOT_AVAILABLE
        if self._read_at == _NEVER_READ:
            return f"positions could not be read: {self._error}" if self._error else "positions not read yet"
        age = time.monotonic() - self._read_at
        if self._error:
            return f"positions are stale, last read {duration(age)} ago: {self._error}"
        if age > _STALE_AFTER_SECONDS:
            return f"positions are stale, last read {duration(age)} ago"
        return None

    def doubt_about(self, market: str) -> str | None:
        if doubt := self.doubt:
            return doubt
        if self.has_moved([market]):
            return "positions are stale: an order has just filled"
        return None

    def has_moved(self, markets: Collection[str] | None) -> bool:
        """Whether a fill has been seen in these markets since the last read. None stands for every market."""
        for market, filled_at in self._last_fill_at.items():
            if filled_at > self._read_at and (markets is None or market in markets):
                return True
        return False

    def exposures(self) -> list[Exposure]:
        """Each position with the open orders of its market."""
        if not self.positions:
            return []
        markets = {position.market for position in self.positions}
        orders: defaultdict[str, list[Order]] = defaultdict(list)
        for row in self._order_cache.live():
            if row.order.market in markets:
                orders[row.order.market].append(row.order)
        return [exposure(position, orders[position.market]) for position in self.positions]

    async def load(self, seconds: float = _READ_SECONDS) -> None:
        """Read the positions. A failure is kept for `doubt`, and a read that a later one overtook is dropped."""
        began = time.monotonic()
        try:
            async with asyncio.timeout(seconds):
                adapter = await self._open_adapter()
                found = await adapter.positions()
        except Exception as error:
            if began > self._read_at:
                self._error = f"no answer within {seconds:g}s" if isinstance(error, TimeoutError) else explain(error)
            return

        self.is_available = found is not None
        if found is None:
            return
        seconds_left = began + seconds - time.monotonic()
        await self._read_prices_and_titles(found, min(_PRICES_AND_TITLES_SECONDS, seconds_left))
        if began > self._read_at:
            self._store(found, began)

    def _store(self, found: Sequence[Position], read_at: float) -> None:
        self.positions = sorted(map(self._completed, found), key=lambda position: -(position.notional or ZERO))
        self._read_at = read_at
        self._error = None
        self._last_fill_at = {market: when for market, when in self._last_fill_at.items() if when > read_at}

    async def _read_prices_and_titles(self, found: Sequence[Position], seconds: float) -> None:
        market_data = self._market_data
        market_data.unpriced_positions = {position.market for position in found if not position.mark_price}
        market_data.untitled_positions = {
            position.market for position in found if position.outcome is not None and not position.title
        }
        reads = [market_data.load_titles()]
        if market_data.unpriced_positions:
            reads.append(market_data.load_prices())
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                await asyncio.gather(*reads)

    def _completed(self, position: Position) -> Position:
        """The position with its account, and with the price, value and title that the venue left out."""
        labelled = self._order_cache.labelled(position.as_order())
        mark_price = position.mark_price or self._market_data.price(labelled)
        return replace(
            position,
            account=self._account,
            venue=self._venue,
            mark_price=mark_price,
            notional=_notional(position, mark_price),
            title=labelled.title or position.title,
            outcome_label=labelled.outcome_label,
        )

    def _notice_fill(self, row: CachedOrder, before: Order | None) -> None:
        if before is None:
            # An order that is new to the cache may have filled long ago, which the first read will cover.
            has_filled = bool(row.order.filled) and self._read_at != _NEVER_READ
        else:
            has_filled = row.order.filled > before.filled
        if has_filled:
            self._last_fill_at[row.order.market] = time.monotonic()
            self.moved.set()


def _notional(position: Position, mark_price: Decimal | None) -> Decimal | None:
    """An adapter gives a value of zero where it cannot be worked out from the size and the price."""
    if position.notional is not None:
        return position.notional or None
    if mark_price is None:
        return None
    return mark_price * position.size
