"""Finds the orders that came and filled between two looks at the book, from the venue's record of fills."""

import time
from collections import defaultdict
from decimal import Decimal

from msgspec.structs import replace

from ordertui.core.engine.outcome import LAG, Outcome
from ordertui.core.errors import UsageError
from ordertui.core.holding.holder import Holder
from ordertui.core.holding.score import Score
from ordertui.core.orders.order import EXACT, Fill, Order, State

_DETAIL = "it filled before it was seen"


class UnseenFills:
    def __init__(self, holder: Holder, score: Score) -> None:
        self._holder, self._account, self._score = holder, holder.account, score
        self._read_to: float | None = None

    async def read(self) -> list[Outcome]:
        """Those since the last read that worked. Raises if the venue cannot say."""
        adapter, asked = await self._account.open(), time.time()
        since = self._holder.began if self._read_to is None else max(self._holder.began, self._read_to - LAG)
        fills = await adapter.recent_fills(since + (adapter.clock_skew or 0.0), None)
        if fills is None:
            raise UsageError("this venue's adapter cannot read them")
        self._read_to = asked
        sizes: defaultdict[Order, Decimal] = defaultdict(Decimal)
        for fill in fills:
            if order := self._stranger(fill):
                sizes[order] = EXACT.add(sizes[order], fill.size)
        return [
            Outcome(replace(order, filled=size, state=State.CLOSED, detail=_DETAIL), size, fills_checked=True)
            for order, size in sizes.items()
        ]

    def _stranger(self, fill: Fill) -> Order | None:
        order_cache, key = self._account.order_cache, (fill.family, fill.order_id)
        if (
            key in order_cache.rows
            or order_cache.is_being_cancelled(key)
            or self._score.has((self._account.name, *key))
        ):
            return None
        order = Order(id=fill.order_id, family=fill.family, market=fill.market, side=fill.side, kind="other")
        order = order_cache.labelled(replace(order, kind_unread=True))
        return order if self._holder.selects(order) else None
