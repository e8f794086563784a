"""Which markets an account covers, and what ccxt calls them."""

import time
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from decimal import Decimal
from typing import Any, NamedTuple

from ordertui.core.errors import Refused, UsageError
from ordertui.core.orders.order import ZERO, Market, Order
from ordertui.core.text import did_you_mean
from ordertui.venues.ccxt_bridge.market_list import DASHBOARD_SECONDS, MarketList, Selector, every_request
from ordertui.venues.ccxt_bridge.numbers import number
from ordertui.venues.ccxt_bridge.prices import from_tickers, read_group
from ordertui.venues.ccxt_bridge.profile import Sizes, Source, market_type
from ordertui.venues.transport import wire
from ordertui.venues.transport.wire import Json

# Seconds for which a dashboard goes without looking, where only a whole new kind of market could hide an order.
_NEW_KIND_SECONDS = 600.0
# Seconds for which a list that lacks a typed name is believed, so that retyping a filter does not load it each time.
_TYPO_SECONDS = 10.0
# Seconds before the list is read again for a market that it lacked. It may trail the order book, or leave the market
# out for good, so the wait doubles.
_FIRST_RETRY_SECONDS = 30.0
# Seconds within which the core hears of a new market. It is told after each call, and a call may be slow.
_JUST_ADDED_SECONDS = 30.0

# The keys of a ccxt market that hold a name of the exchange's own. Kraken has two.
_NAME_KEYS = ("id", "altname")


def _own_names(market: Json, further_keys: Sequence[str]) -> tuple[str, ...]:
    """What the exchange calls a market, where that differs from ccxt's symbol."""
    own_row = wire.mapping(market.get("info"))
    values = [market.get(key) for key in _NAME_KEYS]
    values += [own_row.get(key) for key in further_keys]
    names = (str(value) for value in values if value not in (None, "", market["symbol"]))
    return tuple(dict.fromkeys(names))


class _Retry(NamedTuple):
    """When the list may next be read for a market that it lacked, and how long the wait for that is."""

    due_at: float
    wait_seconds: float


class Markets:
    """One account's markets. On an ordinary exchange, a market's name is ccxt's symbol."""

    def __init__(
        self,
        exchange: Any,
        wanted: Sequence[str] | None,
        name_keys: Sequence[str] = (),
        *,
        has_default_type: bool = False,
    ) -> None:
        self._exchange = exchange
        self._wanted = wanted
        self._name_keys = name_keys
        self._has_default_type = has_default_type
        self._list: MarketList = exchange.market_list
        self._list.on_reload = self._follow_reload
        self._by_id: dict[str, dict[str, str]] = {}
        self._added_at: dict[str, float] = {}
        self._retries: dict[str, _Retry] = {}
        self.on_change: Callable[[], None] = lambda: None
        """Called when the markets have been loaded again."""
        self.loaded: frozenset[str] = frozenset()
        """The symbols that the exchange's list of markets has."""
        self.unread_names: set[str] = set()
        """The exchange's ids for markets that are not loaded, and for which the list could not be read."""
        self.is_listed_by_market = True
        """Whether any new market could hide orders, and not only the first one of a new kind."""
        self.chosen: list[str] | None = None
        """The symbols that the account's `markets` setting names."""
        self.aliases: Mapping[str, Sequence[str]] = {}
        """By a market's name, the exchange's own names for it. It is replaced whenever it changes."""
        self.former_names: Mapping[str, str] = {}
        """By a market's name, ccxt's name for it where that is not the one shown. It is replaced likewise."""

    @property
    def names(self) -> Collection[str]:
        return self.chosen or self._exchange.symbols or ()

    async def load(self) -> None:
        await self._list.load()
        if self._wanted:
            # A stored list may lack a market that is named, or one of those that an id selects.
            if not all(name in self._exchange.markets for name in self._wanted):
                await self._list.reload(self._list.started_at)
            self.chosen = self._symbols_named(self._wanted)
        self._index_markets()

    def _symbols_named(self, names: Sequence[str]) -> list[str]:
        """The markets that these names select. An id selects every market that has it, such as spot and futures."""
        markets: Mapping[str, Json] = self._exchange.markets
        symbols_by_name: dict[str, list[str]] = {}
        for symbol, market in markets.items():
            for name in _own_names(market, self._name_keys):
                symbols_by_name.setdefault(name.lower(), []).append(symbol)
        # A symbol names its own market alone, even if it is another's id too.
        for symbol in markets:
            symbols_by_name[symbol.lower()] = [symbol]

        selected: list[str] = []
        for name in names:
            if name.lower() not in symbols_by_name:
                raise UsageError(f"markets: {self._exchange.id} has no market '{name}'.{did_you_mean(name, markets)}")
            symbols = symbols_by_name[name.lower()]
            if len(symbols) > 1 and self._has_default_type:
                # The user has set ccxt's `defaultType`, which says which of the markets an id means.
                symbols = [self._exchange.market(markets[symbols[0]]["id"])["symbol"]]
            selected += symbols
        return list(dict.fromkeys(selected))

    def _index_markets(self) -> None:
        """Rebuild what is derived from ccxt's markets, after they were loaded."""
        self._by_id.clear()
        self.loaded = frozenset(self._exchange.symbols)
        self.unread_names -= self.loaded
        markets = self._exchange.markets
        self.aliases = {
            symbol: _own_names(markets[symbol], self._name_keys) for symbol in self.names if symbol in markets
        }

    def _follow_reload(self) -> None:
        before = self.loaded
        self._index_markets()
        if before:
            self._added_at.update(dict.fromkeys(self.loaded - before, time.monotonic()))
        self.on_change()

    async def confirm(self, name: str) -> str | None:
        """The name shown for a market that `names` lacked, if the exchange has one by now."""
        if self.chosen:
            return None
        await self._list.reload(self._list.required_since(_TYPO_SECONDS))
        # The core finds a market by the exchange's id in `aliases`.
        return next((symbol for symbol in self.names if symbol.lower() == name.lower()), None)

    @property
    def can_grow(self) -> bool:
        """Whether a market that the exchange opens becomes one of this account's."""
        return not self.chosen

    async def look_for_new(self) -> None:
        """Make sure of every market that this task's read has to know of, as far as a listing depends on them."""
        dashboard_seconds = DASHBOARD_SECONDS if self.is_listed_by_market else _NEW_KIND_SECONDS
        await self._list.reload(self._list.required_since(dashboard_seconds), self._requests_for_new_listings())

    def _requests_for_new_listings(self) -> Selector:
        """The requests that would show a market or dex that needs a listing of its own."""
        return every_request

    def _requests_describing(self, names: Collection[str]) -> Selector:
        """The requests that would describe these markets, which are not loaded."""
        return every_request

    def just_added(self) -> set[str]:
        oldest = time.monotonic() - _JUST_ADDED_SECONDS
        return {symbol for symbol, added_at in self._added_at.items() if added_at > oldest}

    def is_unknown(self, name: str) -> bool:
        return self.can_grow and bool(name) and name not in self.loaded

    def is_worth_asking(self, name: str) -> bool:
        """Whether a row names a market that is not loaded, and that the exchange's list may have by now."""
        if not self.is_unknown(name):
            return False
        return name not in self._retries or time.monotonic() >= self._retries[name].due_at

    async def ask_about(self, names: Iterable[str], seen_at: float) -> None:
        """Load the markets again for these, which rows named at this time. A failure shows in `unread_names`."""
        names = set(names)
        if not names:
            return
        try:
            await self._list.reload(seen_at, self._requests_describing(names))
        except Exception:
            self.unread_names |= names - self.loaded
            return
        self.unread_names -= names
        for name in names - self.loaded:
            self._put_off(name)

    def _put_off(self, name: str) -> None:
        wait_seconds = _FIRST_RETRY_SECONDS
        if name in self._retries:
            wait_seconds = 2 * self._retries[name].wait_seconds
        self._retries[name] = _Retry(time.monotonic() + wait_seconds, wait_seconds)

    def symbols_in(self, source: Source) -> list[str]:
        return [symbol for symbol in self.names if self.includes(source, symbol)]

    def includes(self, source: Source, name: str) -> bool:
        market = self._exchange.markets.get(name)
        return market is not None and source.includes(market) and (not self.chosen or name in self.chosen)

    def covers(self, order: Order, row: Json) -> bool:
        """Whether the `markets` setting leaves this order in the account. `row` is the exchange's own."""
        return not self.chosen or order.market in self.chosen

    def chosen_text(self) -> str:
        """What the `markets` setting covers, for a caveat."""
        return ", ".join(self.chosen or ())

    def named(self, source: Source, market_id: str) -> str:
        """The symbol for an id in this family's rows. A market that ccxt has not loaded goes by its id."""
        if source.name not in self._by_id:
            held = [market for market in self._exchange.markets.values() if source.includes(market)]
            # Kraken's orders use another name than its fills.
            spellings = ((each.get(key), each["symbol"]) for key in ("altname", "id") for each in held)
            self._by_id[source.name] = {str(name).upper(): symbol for name, symbol in spellings if name}
        return self._by_id[source.name].get(market_id.upper(), market_id)

    def id_of(self, name: str) -> str:
        return str(wire.mapping(self._exchange.markets).get(name, {}).get("id", name))

    def is_halted(self, symbol: str) -> bool:
        return self._exchange.markets.get(symbol, {}).get("active") is False

    def symbol(self, source: Source, order: Order) -> str | None:
        """What to pass to ccxt for this order."""
        markets = self._exchange.markets
        if order.market and order.market not in markets:
            # ccxt shows a market that it has not loaded by its id, then refuses to cancel in it.
            like = next((market for market in markets.values() if source.includes(market)), None)
            if like is None:
                raise Refused(f"ccxt does not know the market {order.market}")
            markets[order.market] = like | {"id": order.market, "symbol": order.market, "contractSize": None}
        return order.market or None

    async def learn(self, orders: Sequence[Json]) -> bool:
        """Fetch whatever `place` needs for these ccxt orders. Returns whether it has it all."""
        return True

    def place(self, order: Json) -> tuple[str, int | None]:
        """The market and outcome of a ccxt order or ticker."""
        return wire.text(order.get("symbol")) or "", None

    def contract_value(self, name: str, price: Decimal | None, sizes: Sizes = Sizes.CONTRACTS) -> Decimal | None:
        market = self._exchange.markets.get(name, {})
        if "USD" not in str(market.get("quote")) or market.get("option"):
            return ZERO
        if sizes is not Sizes.CONTRACTS:
            return Decimal(1) if self.unit(name, sizes) == market["quote"] else None
        size = number(market.get("contractSize")) if market.get("contract") else Decimal(1)
        if market.get("inverse") or size is None:
            return size or ZERO
        return None if size == 1 else size * (price or ZERO)

    def unit(self, name: str, sizes: Sizes = Sizes.CONTRACTS) -> str | None:
        market = self._exchange.markets.get(name, {})
        if sizes is not Sizes.CONTRACTS:
            in_dollars = sizes is Sizes.COINS_OR_DOLLARS and market.get("inverse") and not market.get("option")
            return wire.text(market.get("quote" if in_dollars else "base"))
        in_coins = not market.get("contract") or (market.get("linear") and number(market.get("contractSize")) == 1)
        return wire.text(market.get("base")) if in_coins else "contracts"

    def reduce_only(self, name: str) -> bool | None:
        """For an order that does not say."""
        return False if self._exchange.markets.get(name, {}).get("spot") else None

    def describe(self, name: str) -> Market | None:
        return None

    async def prices(self, names: Collection[str]) -> Mapping[tuple[str, int | None], Decimal]:
        """The last traded prices in these markets, by market and outcome."""
        if not self._exchange.has.get("fetchTickers"):
            return {}
        groups: dict[object, list[str]] = {}
        for symbol in self._exchange.symbols:
            groups.setdefault(self._price_group(self._exchange.markets[symbol]), []).append(symbol)

        prices: dict[tuple[str, int | None], Decimal] = {}
        for group in groups.values():
            wanted = [symbol for symbol in group if symbol in names]
            if wanted:
                found = await read_group(self._exchange, self._read_prices, wanted, group)
                prices |= {(symbol, None): found[symbol] for symbol in wanted if symbol in found}
        return prices

    def _price_group(self, market: Json) -> object:
        """What the markets have in common whose prices come in one call. ccxt takes one market type at a time."""
        return market_type(market)

    async def _read_prices(self, exchange: Any, symbols: Sequence[str]) -> Mapping[str, object]:
        return await from_tickers(exchange, symbols)

    async def close(self) -> None:
        await self._list.close()
