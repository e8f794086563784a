"""Reads the fills that may have beaten a cancel-all."""

from collections.abc import Collection, Sequence
from typing import Any

from ordertui.core.errors import UsageError
from ordertui.core.orders.order import Fill
from ordertui.core.tasks import all_of
from ordertui.venues.ccxt_bridge.direct import DirectReader
from ordertui.venues.ccxt_bridge.endpoints import Fills
from ordertui.venues.ccxt_bridge.markets import Markets
from ordertui.venues.ccxt_bridge.memory import Memory
from ordertui.venues.ccxt_bridge.numbers import number
from ordertui.venues.ccxt_bridge.orders import id_in
from ordertui.venues.ccxt_bridge.paging import USUAL_PAGE_SIZES
from ordertui.venues.ccxt_bridge.profile import Source
from ordertui.venues.ccxt_bridge.rows import moment
from ordertui.venues.transport import wire


class FillReader:
    def __init__(self, exchange: Any, markets: Markets, direct: DirectReader, memory: Memory) -> None:
        self._exchange, self._markets, self._direct, self._memory = exchange, markets, direct, memory

    def can_read(self, source: Source) -> bool:
        if source.endpoints:
            return source.endpoints.fills is not None
        return source.sweep is not None and bool(self._exchange.has.get("fetchMyTrades"))

    def needs_market(self, source: Source) -> bool:
        fills = source.endpoints and source.endpoints.fills
        return not fills or fills.query.needs_market

    async def since(self, source: Source, since: float, names: Collection[str] | None, *, wide: bool) -> list[Fill]:
        """`wide`: the family has an account-wide cancel-all."""
        fills = source.endpoints and source.endpoints.fills
        places = self._places(source, since, names, wide=wide)
        reads = (
            self._own(source, fills, each, since) if fills else self._unified(source, each, since) for each in places
        )
        chosen = self._markets.chosen
        found = (fill for part in await all_of(reads) for fill in part)
        return [fill for fill in found if fill.time >= since and (not chosen or fill.market in chosen)]

    def _places(
        self, source: Source, since: float, names: Collection[str] | None, *, wide: bool
    ) -> Sequence[str | None]:
        """The markets to ask about, one request each. None stands for the whole account."""
        by_market = self.needs_market(source)
        touched = self._memory.touched(source.name, since)
        if names is not None:
            named = [name for name in names if name in touched or self._markets.includes(source, name)]
            if by_market or not named:
                return named
        if not by_market:
            return [None]
        nothing_to_go_by = not touched and not self._memory.scouted
        swept_unseen = wide and not self._memory.scouted.get(source.name)
        if nothing_to_go_by or swept_unseen:
            raise UsageError(f"{self._exchange.id} gives fills one market at a time, and the markets are not known")
        return list(touched)

    async def _own(self, source: Source, fills: Fills, symbol: str | None, since: float) -> list[Fill]:
        found: dict[str, Fill] = {}
        for variant in fills.query.variants(self._exchange):
            async for rows in self._direct.pages(fills.query, symbol and self._markets.id_of(symbol), since, variant):
                for row in filter(fills.counts, rows):
                    name = symbol or self._markets.named(source, str(row.get(fills.market)))
                    fields = row.get(fills.order), row.get(fills.size), row.get(fills.time), row.get("side")
                    # By the whole row, since pages may overlap.
                    found[repr(row)] = _fill(source, name, *fields)
                # An exchange that takes no starting time sends the newest first.
                if any((moment(row.get(fills.time)) or since) < since - 1 for row in rows):
                    break
        return list(found.values())

    async def _unified(self, source: Source, symbol: str | None, since: float) -> list[Fill]:
        trades = await self._exchange.fetch_my_trades(symbol, int(since * 1000))
        if len(trades) in USUAL_PAGE_SIZES:
            raise UsageError(f"{len(trades)} fills came back, which may be only the first page")
        return [
            _fill(source, symbol or "", *map(each.get, ("order", "amount", "timestamp", "side"))) for each in trades
        ]


def _fill(source: Source, market: str, order_id: object, size: object, time: object, side: object) -> Fill:
    amount, when = number(size), moment(time)
    order = id_in(source, market, wire.order_id(order_id))
    return wire.fill(order, source.name, market, amount and abs(amount), when and round(when * 1000), wire.side(side))
