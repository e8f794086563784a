"""Markets on ccxt's prediction classes, whose calls name an outcome where the others name a symbol.

ccxt names such a market by a slug of its title, which two markets can share. So a market goes by the exchange's id.
"""

import asyncio
import contextlib
from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence
from decimal import Decimal
from typing import Any

from ordertui.core.errors import UsageError, VenueError
from ordertui.core.orders.order import Market, Order
from ordertui.core.tasks import Tasks
from ordertui.venues.ccxt_bridge.errors import summary
from ordertui.venues.ccxt_bridge.library import ccxt
from ordertui.venues.ccxt_bridge.market_list import ignore_failure
from ordertui.venues.ccxt_bridge.markets import Markets
from ordertui.venues.ccxt_bridge.numbers import number
from ordertui.venues.ccxt_bridge.profile import Sizes, Source
from ordertui.venues.transport import wire
from ordertui.venues.transport.link import best_effort
from ordertui.venues.transport.wire import Json


class PredictionMarkets(Markets, ABC):
    """A prediction exchange's markets. There are too many to load, so each is fetched when an order is seen in it."""

    def __init__(self, exchange: Any, wanted: Sequence[str] | None) -> None:
        super().__init__(exchange, wanted)
        self._descriptions: dict[str, Market] = {}
        self._tasks = Tasks()
        self._fetching: asyncio.Task[None] | None = None

    @abstractmethod
    def _unknown_ids(self, orders: Sequence[Json]) -> list[str]:
        """The ids that `_fetch` has to be given before the markets of these ccxt orders are known."""

    @abstractmethod
    async def _fetch(self, ids: Sequence[str]) -> None:
        """Read the markets that these ids belong to, and `_keep` them."""

    @property
    def names(self) -> Collection[str]:
        return ()

    @property
    def can_grow(self) -> bool:
        return False

    async def confirm(self, name: str) -> str | None:
        return None

    async def learn(self, orders: Sequence[Json]) -> bool:
        # A kill does not need the names, so a slow answer is left to serve the next listing.
        await best_effort(self._fetch_unknown(orders))
        return not self._unknown_ids(orders)

    async def _fetch_unknown(self, orders: Sequence[Json]) -> None:
        """Fetch what these orders need, after any fetch that is under way and may bring it."""
        while self._unknown_ids(orders):
            if self._fetching is None or self._fetching.done():
                self._fetching = self._tasks.spawn(self._fetch(self._unknown_ids(orders)))
                self._fetching.add_done_callback(ignore_failure)
                await asyncio.shield(self._fetching)
                return
            await asyncio.wait([self._fetching])

    def _keep(self, descriptions: Sequence[Market], ccxt_names: dict[str, str]) -> None:
        """Remember some markets. `ccxt_names` has ccxt's name for each, by the name shown."""
        self._descriptions.update((market.name, market) for market in descriptions)
        self.aliases = {**self.aliases, **{market.name: market.aliases for market in descriptions}}
        # A market's first name stays, although ccxt derives another when it loads the market by another route.
        self.former_names = {**ccxt_names, **self.former_names}

    def describe(self, name: str) -> Market | None:
        if name not in self._descriptions:
            raise VenueError(f"ccxt has not loaded the market {name}")
        return self._descriptions[name]

    def is_halted(self, symbol: str) -> bool:
        return False

    def contract_value(self, name: str, price: Decimal | None, sizes: Sizes = Sizes.CONTRACTS) -> Decimal | None:
        return None

    def unit(self, name: str, sizes: Sizes = Sizes.CONTRACTS) -> str | None:
        return "shares"

    def reduce_only(self, name: str) -> bool | None:
        return False

    async def close(self) -> None:
        await self._tasks.stop()


class Outcomes(PredictionMarkets):
    """The markets of a prediction class whose orders are read by ccxt's unified calls."""

    def __init__(self, exchange: Any, wanted: Sequence[str] | None) -> None:
        super().__init__(exchange, wanted)
        self._places: dict[str, tuple[str, int]] = {}
        """The market and the index of each outcome, by the outcome's id."""
        self._chosen_ids: list[str] = []

    def market_name(self, market: Json) -> str:
        """The name shown for one of ccxt's markets."""
        return wire.text(market.get("id")) or str(market["market"])

    def market_aliases(self, market: Json) -> tuple[str, ...]:
        """The exchange's other names for one of ccxt's markets."""
        return tuple(str(outcome["outcomeId"]) for outcome in market["outcomes"])

    async def load(self) -> None:
        if not self._wanted:
            return
        # This reads many at once. A name that it fails on is reported below.
        with contextlib.suppress(ccxt.BadSymbol):
            await self._exchange.load_outcomes(list(self._wanted))
        ccxt_names_by_id: dict[str, str] = {}
        for name in self._wanted:
            outcome = await load_configured_outcome(self._exchange, name)
            if outcome["outcomeId"] not in self._places:
                self._keep_loaded_markets()
            ccxt_names_by_id[outcome["outcomeId"]] = outcome["outcome"]
        self._chosen_ids = list(ccxt_names_by_id)
        self.chosen = list(ccxt_names_by_id.values())

    def symbols_in(self, source: Source) -> list[str]:
        return self._chosen_ids

    def includes(self, source: Source, name: str) -> bool:
        if not self.chosen:
            return True
        return any(outcome_id in self._chosen_ids for outcome_id in self._outcome_ids(name))

    def symbol(self, source: Source, order: Order) -> str | None:
        if order.outcome is None:
            return None
        return self._outcome_ids(order.market)[order.outcome]

    def place(self, order: Json) -> tuple[str, int | None]:
        outcome_id = _outcome_id_of(order)
        return self._places.get(outcome_id, (outcome_id, None))

    async def prices(self, names: Collection[str]) -> Mapping[tuple[str, int | None], Decimal]:
        outcome_ids = [outcome_id for name in names for outcome_id in self._outcome_ids(name)]
        if not outcome_ids or not self._exchange.has.get("fetchTickers"):
            return {}
        tickers = await self._exchange.fetch_tickers(outcome_ids)
        prices = {}
        for ticker in tickers.values():
            if last := number(ticker.get("last")):
                prices[self.place(ticker)] = last
        return prices

    def _outcome_ids(self, name: str) -> tuple[str, ...]:
        if name not in self._descriptions:
            return ()
        return self._descriptions[name].outcome_ids

    def _unknown_ids(self, orders: Sequence[Json]) -> list[str]:
        return sorted(set(map(_outcome_id_of, orders)) - self._places.keys())

    async def _fetch(self, ids: Sequence[str]) -> None:
        try:
            await self._exchange.load_outcomes(list(ids))
        finally:
            self._keep_loaded_markets()
        # Of two markets with one name, ccxt keeps only the one that it loaded last.
        for outcome_id in ids:
            if outcome_id not in self._places:
                await self._exchange.load_outcome(outcome_id, True)
                self._keep_loaded_markets()

    def _keep_loaded_markets(self) -> None:
        descriptions = []
        ccxt_names = {}
        for market in wire.mapping(self._exchange.markets).values():
            name = self.market_name(market)
            if name in self._descriptions or not market.get("outcomes"):
                continue
            description = self._description_of(name, market)
            descriptions.append(description)
            ccxt_names[name] = str(market["market"])
            for index, outcome_id in enumerate(description.outcome_ids):
                self._places[outcome_id] = (name, index)
        self._keep(descriptions, ccxt_names)

    def _description_of(self, name: str, market: Json) -> Market:
        outcomes = market["outcomes"]
        info = wire.mapping(outcomes[0].get("info"))
        title = wire.text(info.get("question") or info.get("title"))
        return Market(
            name,
            title=title or str(market["market"]),
            outcomes=tuple(map(_label_of, outcomes)),
            outcome_ids=tuple(str(outcome["outcomeId"]) for outcome in outcomes),
            aliases=self.market_aliases(market),
        )


async def load_configured_outcome(exchange: Any, name: str) -> Json:
    """ccxt's record of an outcome that the account's `markets` setting names."""
    try:
        return wire.mapping(await exchange.load_outcome(name))
    except ccxt.BadSymbol as error:
        raise UsageError(f"markets must name outcomes, such as MARKET:YES: {summary(error)}") from None


def _label_of(outcome: Json) -> str:
    """An outcome's label, which is empty if it is not known.

    ccxt passes on Hyperliquid's templates, such as `TEMPLATE:YES` and `TEMPLATE:{SHORTNAMEA}`, without filling them in.
    """
    label = wire.text(outcome.get("label")) or ""
    prefix, _, template = label.partition(":")
    if prefix.lower() != "template":
        return label
    return "" if "{" in template else template


def _outcome_id_of(order: Json) -> str:
    return wire.text(order.get("outcomeId") or order.get("outcome")) or ""
