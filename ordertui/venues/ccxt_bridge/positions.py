"""Reads positions by ccxt's `fetchPositions`, which gives one market type and settlement currency at a time."""

from collections.abc import Collection, Iterator
from typing import Any

import ccxt

from ordertui.core.orders.order import ZERO
from ordertui.core.orders.position import LONG, SHORT, Position, from_signed
from ordertui.core.tasks import all_of
from ordertui.venues.ccxt_bridge.errors import has_code
from ordertui.venues.ccxt_bridge.markets import Markets
from ordertui.venues.ccxt_bridge.numbers import number
from ordertui.venues.ccxt_bridge.profile import ExchangeProfile, Sizes, Source, View
from ordertui.venues.ccxt_bridge.views import Request, rehearse, viewing
from ordertui.venues.transport import wire
from ordertui.venues.transport.wire import Json

_Question = tuple[View, Json]


class PositionReader:
    def __init__(self, exchange: Any, markets: Markets, sources: Collection[Source], profile: ExchangeProfile) -> None:
        self._exchange, self._markets, self._sources, self._profile = exchange, markets, sources, profile
        self._questions: list[_Question] | None = None

    async def read(self) -> list[Position] | None:
        if self._questions is None:
            self._questions = await self._distinct() if self._exchange.has.get("fetchPositions") else []
        if not self._questions:
            return None
        rows = [row for part in await all_of(map(self._ask, self._questions)) for row in part]
        await self._markets.learn(rows)
        found = {(each.market, each.outcome, each.side): each for row in rows for each in self._position(row)}
        return list(found.values())

    async def _ask(self, question: _Question) -> list[Json]:
        try:
            with viewing(self._exchange, question[0]):
                return wire.rows(await self._exchange.fetch_positions(None, dict(question[1])), "positions")
        except ccxt.BaseError as error:
            if has_code(error, self._profile.unopened):
                return []
            raise

    async def _distinct(self) -> list[_Question]:
        """Most classes answer for every type at once, which a rehearsal shows."""
        kept: list[tuple[Request | None, _Question]] = []
        for question in self._every_question():
            request = await rehearse(self._ask(question))
            # Some classes first ask what kind of account it is, which says nothing of what follows.
            is_telling = request and ("osition" in str(request) or "clearinghouse" in str(request))
            if not (is_telling and any(request == earlier for earlier, _ in kept)):
                kept.append((request, question))
        return [question for _, question in kept]

    def _every_question(self) -> Iterator[_Question]:
        if self._exchange.has.get("prediction"):
            yield View(), {}
            return
        covered = {name for source in self._sources for name in self._markets.symbols_in(source)}
        contracts = (market for name in sorted(covered) if (market := self._exchange.markets[name]).get("contract"))
        kinds, selector = dict[str, _Question](), self._profile.positions
        for market in contracts:
            options = {
                "defaultType": market["type"],
                "defaultSubType": "inverse" if market.get("inverse") else "linear",
            }
            options |= {} if market.get("inverse") else {"defaultSettle": market["settle"]}
            question = View(options=options), selector(self._exchange, market) if selector else {}
            kinds[repr(question)] = question
        yield from kinds.values()
        for source in self._sources if kinds else ():
            if source.has_positions_by_variant and source.variants:
                yield from ((View(), params) for params in source.variants(self._exchange))

    def _position(self, row: Json) -> list[Position]:
        (market, outcome), size = self._markets.place(row), number(row.get("contracts"))
        if not size:
            if size is None and (row.get("side") or outcome is not None):
                raise wire.not_understood("ccxt gives a position without a size")
            return []
        listed = wire.mapping(self._exchange.markets).get(market)
        sizes = next((each.sizes for each in self._sources if listed and each.includes(listed)), Sizes.CONTRACTS)
        if (side := row.get("side") or (None if outcome is None else LONG)) not in (LONG, SHORT):
            raise wire.not_understood("ccxt gives a position without a side")
        if (
            outcome is not None
            and side == SHORT
            and (known := self._markets.describe(market))
            and len(known.outcomes) == 2
        ):
            # Kalshi's NO shares come as a short in YES.
            outcome, side = 1 - outcome, LONG
        mark = number(row.get("markPrice")) or number(row.get("lastPrice"))
        value = self._markets.contract_value(market, mark, sizes)
        return from_signed(
            market,
            abs(size) if side == LONG else -abs(size),
            outcome=outcome,
            entry_price=number(row.get("entryPrice")) or None,
            mark_price=mark or None,
            notional=None if value is None else (value or ZERO) * abs(size),
            liquidation_price=number(row.get("liquidationPrice")) or None,
            unit=self._markets.unit(market, sizes),
        )
