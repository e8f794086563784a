"""Hyperliquid. One reply holds a dex's orders, triggers too, although ccxt's table says that it needs a symbol."""

import asyncio
import contextlib
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any
from weakref import WeakKeyDictionary

from msgspec.structs import replace

from ordertui.core.errors import UsageError
from ordertui.core.orders.order import Order
from ordertui.core.tasks import all_of
from ordertui.venues.ccxt_bridge.exchanges.hyperliquid_limits import LIMITS
from ordertui.venues.ccxt_bridge.library import ccxt
from ordertui.venues.ccxt_bridge.market_list import Selector, ignore_failure
from ordertui.venues.ccxt_bridge.markets import Markets
from ordertui.venues.ccxt_bridge.paging import dig
from ordertui.venues.ccxt_bridge.profile import ExchangeProfile, Source
from ordertui.venues.ccxt_bridge.reading import FEW_ORDERS, MOST_LOOK_UPS
from ordertui.venues.transport import wire
from ordertui.venues.transport.wire import Json

_MOST_DEXES = 24
# ccxt's class loads no outcome markets, and takes a coin such as #1230 for a perpetual.
_OUTCOME_SYMBOL = re.compile(r"#(\d+)/USDC:USDC")
# A cancel names an outcome's asset by this number plus the one in its coin.
_FIRST_OUTCOME_ASSET = 100_000_000


def _loaded_dexes(exchange: Any) -> dict[str, bool]:
    """For each HIP-3 dex that has markets, whether any of them is still listed."""
    dexes: dict[str, bool] = {}
    for market in exchange.markets.values():
        if name := exchange.get_dex_from_hip3_symbol(market):
            dexes[name] = dexes.get(name) or market.get("active") is not False
    return dexes


class HyperliquidMarkets(Markets):
    """Hyperliquid's markets. Each dex's take a heavy request, so only those that may have changed are read again."""

    def is_worth_asking(self, name: str) -> bool:
        return not _OUTCOME_SYMBOL.fullmatch(name) and super().is_worth_asking(name)

    def symbol(self, source: Source, order: Order) -> str | None:
        symbol = super().symbol(source, order)
        outcome = _OUTCOME_SYMBOL.fullmatch(order.market)
        if outcome:
            # The market that stands in for it is a copy of another, with that one's number.
            self._exchange.markets[symbol]["baseId"] = str(_FIRST_OUTCOME_ASSET + int(outcome[1]))
        return symbol

    def _requests_for_new_listings(self) -> Selector:
        dexes = _loaded_dexes(self._exchange)

        def selects(params: Json) -> bool:
            if "dex" in params:
                return not dexes.get(params["dex"])
            return params.get("type") == "perpDexs"

        return selects

    def _requests_describing(self, names: Collection[str]) -> Selector:
        # ccxt guesses a symbol for a perpetual, such as XYZ-GOLD/USDC:USDC, and leaves a spot pair its number.
        perpetuals = [name for name in names if ":" in name]
        dexes = {name.partition("-")[0] for name in perpetuals if "-" in name}
        has_spot_pair = len(perpetuals) < len(names)
        has_main_perpetual = any("-" not in name for name in perpetuals)

        def selects(params: Json) -> bool:
            if "dex" in params:
                return params["dex"].upper() in dexes
            if params.get("type") == "metaAndAssetCtxs":
                return has_main_perpetual
            if params.get("type") == "perpDexs":
                return False
            return has_spot_pair

        return selects

    def _price_group(self, market: Json) -> object:
        return self._exchange.get_dex_from_hip3_symbol(market)

    async def _read_prices(self, exchange: Any, symbols: Sequence[str]) -> Mapping[str, object]:
        """ccxt's tickers load every market again. A dex's mid prices weigh a tenth of one of those requests."""
        markets = [exchange.markets[symbol] for symbol in symbols]
        dex = exchange.get_dex_from_hip3_symbol(markets[0]) or ""
        mids = wire.mapping(await exchange.publicPostInfo({"type": "allMids", "dex": dex}))
        return {market["symbol"]: mids.get(market["info"].get("name")) for market in markets}


def _builder_dexes(exchange: Any) -> Iterator[Json]:
    """Each HIP-3 dex has a listing of its own. One whose markets are all delisted holds nothing."""
    dexes = _loaded_dexes(exchange)
    yield from ({"dex": name} for name, active in dexes.items() if active)
    asked = dig(exchange.options, ("fetchMarkets", "hip3"))
    if not asked.get("dexes") and len(dexes) >= asked["limit"]:
        raise UsageError(
            f"only {len(dexes)} HIP-3 dexes are loaded. Name the account's in options.fetchMarkets.hip3.dexes"
        )


def _amend(order: Order, reply: Json) -> Order:
    """Add what the row says about stops. A look-up wraps the row, and puts its status beside it."""
    row = wire.mapping(reply.get("order")) or reply
    if "triggerCondition" not in row:
        return order
    children = wire.rows(row.get("children") or [], "orders")
    attached: tuple[str, ...] | None = tuple(wire.order_id(child.get("oid")) for child in children)
    if not attached and not order.live:
        attached = None  # Once an entry has ended, what was attached to it is still worth knowing.
    # A stop that fires keeps its id and its type.
    has_fired = row["triggerCondition"] == "Triggered" or reply.get("status") == "triggered"
    # A trailing stop has no trigger price until the market reaches its activation price.
    awaits_activation = bool(row.get("isTrigger")) and wire.price(row.get("triggerPx")) is None
    return replace(
        order,
        attached=attached,
        placed_by_stop=has_fired,
        # Any other stop is armed unless an open entry has it attached, which the core can see.
        armed=False if has_fired or awaits_activation else None,
        closes_position=bool(row.get("isPositionTpsl")) and not order.size,
    )


# By exchange, the read of its history that is under way. Each market's look-up would otherwise make one of its own.
_history_reads: WeakKeyDictionary[Any, asyncio.Task[list[Json]]] = WeakKeyDictionary()


async def _recent_orders(exchange: Any) -> list[Json]:
    """The account's latest finished orders, in every market."""
    reading = _history_reads.get(exchange)
    if reading is None:
        reading = asyncio.create_task(exchange.fetch_canceled_and_closed_orders())
        reading.add_done_callback(ignore_failure)
        reading.add_done_callback(lambda task: _history_reads.pop(exchange))
        _history_reads[exchange] = reading
    return await asyncio.shield(reading)


async def _past_orders(exchange: Any, symbol: str, ids: Sequence[str]) -> list[Json]:
    """The history weighs as much as sixty look-ups, so a few orders are asked for one by one."""
    found = []
    if len(ids) > FEW_ORDERS:
        with contextlib.suppress(ccxt.ExchangeError):
            found += await _recent_orders(exchange)

    async def look_up(order_id: str) -> None:
        with contextlib.suppress(ccxt.ExchangeError):
            found.append(await exchange.fetch_order(order_id, symbol))

    missing = sorted(set(ids) - {order.get("id") for order in found})
    await all_of(map(look_up, missing[:MOST_LOOK_UPS]))
    return found


_ORDERS = Source(
    "orders",
    rows=(),
    variants=_builder_dexes,
    has_positions_by_variant=True,
    batch=39,
    watch={},
    history=_past_orders,
    amend=_amend,
    takes_along=("orders",),
)

PROFILE = ExchangeProfile(
    (_ORDERS,),
    caveats=("Hyperliquid's TWAPs are not shown or cancelled",),
    settings={"options": {"fetchMarkets": {"hip3": {"limit": _MOST_DEXES}}}},
    markets=HyperliquidMarkets,
    # ccxt's id for a perpetual is its number.
    market_name_keys=("name",),
    confirms=lambda client, frame: frame.get("channel") == "subscriptionResponse",
    limits=LIMITS,
)
