"""One account's positions, and how far they can be trusted."""

import asyncio
import contextlib
import math
import time
from collections import defaultdict
from collections.abc import Awaitable, Callable, Collection, Sequence

from msgspec.structs import replace

from ordertui.core.accounts.contract import Adapter
from ordertui.core.accounts.market_data import MarketData
from ordertui.core.accounts.order_cache import CachedOrder, OrderCache
from ordertui.core.errors import explain
from ordertui.core.orders.order import ZERO, Order
from ordertui.core.orders.position import Exposure, Position, exposure
from ordertui.core.text import duration

NOT_AVAILABLE = "positions not available"
READ_EVERY = 20.0
_STALE_AFTER = 60.0
_READ_SECONDS, _TRIMMINGS_SECONDS = 30.0, 1.0


class PositionCache:
    def __init__(
        self,
        names: tuple[str, str],
        order_cache: OrderCache,
        data: MarketData,
        adapter: Callable[[], Awaitable[Adapter]],
    ) -> None:
        """`names` are the account's and the venue's."""
        self.positions: Sequence[Position] = ()
        self.is_available = True
        self.moved = asyncio.Event()
        """Set when a fill is seen."""
        self._names, self._order_cache, self._data, self._adapter = names, order_cache, data, adapter
        self._read_at = -math.inf
        self._error: str | None = None
        self._filled_at: dict[str, float] = {}
        order_cache.listeners.append(self._notice_fill)

    @property
    def doubt(self) -> str | None:
        """Why `positions` may not be what is held. It is never to be shown as flat."""
        age = time.monotonic() - self._read_at
        if not self.is_available:
            return NOT_AVAILABLE
        if age == math.inf:
            return f"positions could not be read: {self._error}" if self._error else "positions not read yet"
        if self._error or age > _STALE_AFTER:
            return f"positions are stale, last read {duration(age)} ago" + f": {self._error}" * bool(self._error)
        return None

    def doubt_about(self, market: str) -> str | None:
        return self.doubt or ("positions are stale: an order has just filled" if self.has_moved([market]) else None)

    def has_moved(self, markets: Collection[str] | None) -> bool:
        """Whether a fill has been seen since they were read."""
        return any(at > self._read_at for name, at in self._filled_at.items() if markets is None or name in markets)

    def exposures(self) -> list[Exposure]:
        orders: defaultdict[str, list[Order]] = defaultdict(list)
        markets = {position.market for position in self.positions}
        for row in self._order_cache.live() if markets else ():
            if row.order.market in markets:
                orders[row.order.market].append(row.order)
        return [exposure(position, orders[position.market]) for position in self.positions]

    async def load(self, seconds: float = _READ_SECONDS) -> None:
        """A failure is kept for `doubt` to give."""
        began = time.monotonic()
        try:
            async with asyncio.timeout(seconds):
                found = await (await self._adapter()).positions()
        except Exception as error:
            cause = f"no answer within {seconds:g}s" if isinstance(error, TimeoutError) else explain(error)
            self._error = cause if began > self._read_at else self._error
            return
        self.is_available = found is not None
        if found is not None:
            await self._read_prices_and_titles(found, min(_TRIMMINGS_SECONDS, began + seconds - time.monotonic()))
        if found is not None and began > self._read_at:
            self.positions = sorted(map(self._completed, found), key=lambda each: -(each.notional or ZERO))
            self._read_at, self._error = began, None
            self._filled_at = {market: at for market, at in self._filled_at.items() if at > began}

    async def _read_prices_and_titles(self, found: Sequence[Position], seconds: float) -> None:
        self._data.unpriced_positions = {each.market for each in found if not each.mark_price}
        self._data.untitled_positions = {each.market for each in found if each.outcome is not None and not each.title}
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                await asyncio.gather(
                    self._data.load_titles(), *([self._data.load_prices()] if self._data.unpriced_positions else ())
                )

    def _completed(self, position: Position) -> Position:
        shown = self._order_cache.labelled(position.as_order())
        mark = position.mark_price or self._data.price(shown)
        return replace(
            position,
            account=self._names[0],
            venue=self._names[1],
            mark_price=mark,
            notional=(mark and mark * position.size) if position.notional is None else position.notional or None,
            title=shown.title or position.title,
            outcome_label=shown.outcome_label,
        )

    def _notice_fill(self, row: CachedOrder, before: Order | None) -> None:
        if row.order.filled > before.filled if before else row.order.filled and self._read_at > -math.inf:
            self._filled_at[row.order.market] = time.monotonic()
            self.moved.set()
