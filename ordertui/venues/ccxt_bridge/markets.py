"""Which markets an account covers, and what ccxt calls them."""

import time
from collections.abc import Collection, Mapping, Sequence
from decimal import Decimal
from typing import Any

from ordertui.core.errors import Refused, UsageError
from ordertui.core.orders.order import ZERO, Market, Order
from ordertui.core.text import did_you_mean
from ordertui.venues.ccxt_bridge.numbers import number
from ordertui.venues.ccxt_bridge.profile import Sizes, Source, market_type
from ordertui.venues.transport import wire
from ordertui.venues.transport.wire import Json

_RELOAD_SECONDS = 600.0

# The keys of a ccxt market that hold a name of the exchange's own. Kraken has two.
_NAME_KEYS = ("id", "altname")


def _own_names(market: Json, further_keys: Sequence[str]) -> tuple[str, ...]:
    """What the exchange calls a market, where that differs from ccxt's symbol."""
    own_row = wire.mapping(market.get("info"))
    values = [market.get(key) for key in _NAME_KEYS]
    values += [own_row.get(key) for key in further_keys]
    names = (str(value) for value in values if value not in (None, "", market["symbol"]))
    return tuple(dict.fromkeys(names))


class Markets:
    """On an ordinary exchange, a market's name is ccxt's symbol."""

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
        self._loaded_at = time.monotonic()
        self._by_id: dict[str, dict[str, str]] = {}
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
        await self._exchange.load_markets()
        if self._wanted:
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
        self.aliases = {symbol: _own_names(self._exchange.markets[symbol], self._name_keys) for symbol in self.names}

    async def confirm(self, name: str) -> str | None:
        """The name shown for a market that `names` lacks, if the exchange can be asked about one."""
        return None

    async def refresh(self) -> None:
        """A listing that goes market by market would never find orders in a new one."""
        if not self.chosen and time.monotonic() > self._loaded_at + _RELOAD_SECONDS:
            await self._exchange.load_markets(True)
            self._loaded_at = time.monotonic()
            self._index_markets()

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
        prices = {}
        for symbols in self.ticker_groups(names):
            tickers = await self._exchange.fetch_tickers(symbols)
            for ticker in tickers.values():
                if last := number(ticker.get("last")):
                    prices[self.place(ticker)] = last
        return prices

    def ticker_groups(self, names: Collection[str]) -> Collection[list[str]]:
        """ccxt's fetchTickers takes one market type at a time."""
        markets: Mapping[str, Json] = self._exchange.markets
        groups: dict[str, list[str]] = {}
        for name in markets.keys() & names:
            groups.setdefault(market_type(markets[name]), []).append(name)
        return groups.values()

    async def close(self) -> None:
        return
