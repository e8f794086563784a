"""Markets on ccxt's prediction classes, whose calls name an outcome where the others name a symbol."""

import asyncio
from collections.abc import Collection, Sequence
from decimal import Decimal
from typing import Any

from ordertui.core.errors import UsageError, VenueError
from ordertui.core.orders.order import Market, Order
from ordertui.core.tasks import Tasks
from ordertui.venues.ccxt_bridge.errors import summary
from ordertui.venues.ccxt_bridge.library import ccxt
from ordertui.venues.ccxt_bridge.markets import Markets
from ordertui.venues.ccxt_bridge.profile import Sizes, Source
from ordertui.venues.transport import wire
from ordertui.venues.transport.link import best_effort
from ordertui.venues.transport.wire import Json


class Outcomes(Markets):
    """These exchanges have too many markets to load, so each is fetched when an order is seen in it."""

    def __init__(self, exchange: Any, wanted: Sequence[str] | None) -> None:
        super().__init__(exchange, wanted)
        self._by_market: dict[str, list[Json]] = {}
        self._tasks = Tasks()
        self._loading: asyncio.Task[Any] | None = None

    @property
    def names(self) -> Collection[str]:
        return ()

    async def load(self) -> None:
        if self._wanted:
            try:
                await self._exchange.load_outcomes(list(self._wanted))
                self.chosen = list(dict.fromkeys(self._exchange.outcome(name)["outcome"] for name in self._wanted))
            except ccxt.BadSymbol as error:
                raise UsageError(f"markets must name outcomes, such as MARKET:YES: {summary(error)}") from None

    async def refresh(self) -> None:
        return

    def symbols_in(self, source: Source) -> list[str]:
        return self.chosen or []

    def includes(self, source: Source, name: str) -> bool:
        return not self.chosen or any(each["outcome"] in self.chosen for each in self._outcomes(name))

    def is_halted(self, symbol: str) -> bool:
        return False

    def symbol(self, source: Source, order: Order) -> str | None:
        return None if order.outcome is None else self._outcomes(order.market)[order.outcome]["outcome"]

    async def learn(self, orders: Sequence[Json]) -> bool:
        if unknown := {self._handle(order) for order in orders if self.place(order)[1] is None}:
            if self._loading is None or self._loading.done():
                self._loading = self._tasks.spawn(self._exchange.load_outcomes(sorted(unknown)))
                self._loading.add_done_callback(lambda done: done.cancelled() or done.exception())
            # A kill does not need the names, so a slow answer is left to serve the next listing.
            await best_effort(asyncio.shield(self._loading))
        return all(self.place(order)[1] is not None for order in orders)

    def place(self, order: Json) -> tuple[str, int | None]:
        outcome = self._exchange.safe_outcome(self._handle(order))
        name = wire.text(outcome.get("market"))
        ids = [each["outcomeId"] for each in self._outcomes(name)] if name else []
        if name and outcome["outcomeId"] in ids:
            return name, ids.index(outcome["outcomeId"])
        return self._handle(order), None

    def contract_value(self, name: str, price: Decimal | None, sizes: Sizes = Sizes.CONTRACTS) -> Decimal | None:
        return None

    def unit(self, name: str, sizes: Sizes = Sizes.CONTRACTS) -> str | None:
        return "shares"

    def reduce_only(self, name: str) -> bool | None:
        return False

    def describe(self, name: str) -> Market | None:
        if not (outcomes := self._outcomes(name)):
            raise VenueError(f"ccxt has not loaded the market {name}")
        info = wire.mapping(outcomes[0].get("info"))
        title = wire.text(info.get("question") or info.get("title"))
        return Market(name, title, tuple(wire.text(each.get("label")) or "" for each in outcomes))

    def ticker_groups(self, names: Collection[str]) -> Collection[list[str]]:
        handles = [each["outcome"] for name in names for each in self._outcomes(name)]
        return [handles] if handles else []

    async def close(self) -> None:
        await self._tasks.stop()

    @staticmethod
    def _handle(order: Json) -> str:
        return wire.text(order.get("outcomeId") or order.get("outcome")) or ""

    def _outcomes(self, name: str) -> list[Json]:
        """In the exchange's order, which gives each its index."""
        if not self._by_market.get(name):
            known = wire.mapping(self._exchange.outcomes).values()
            self._by_market[name] = [each for each in known if each.get("market") == name]
        return self._by_market[name]
