"""Hyperliquid. One reply holds a dex's orders, triggers too, although ccxt's table says that it needs a symbol."""

from collections.abc import Iterator
from typing import Any

from ordertui.core.errors import UsageError
from ordertui.venues.ccxt_bridge.paging import dig
from ordertui.venues.ccxt_bridge.profile import ExchangeProfile, Source
from ordertui.venues.ccxt_bridge.throttle import Rate
from ordertui.venues.transport.wire import Json

_MOST_DEXES = 24


def _builder_dexes(exchange: Any) -> Iterator[Json]:
    """Each HIP-3 dex has a listing of its own. One whose markets are all delisted holds nothing."""
    dexes: dict[str, bool] = {}
    for market in exchange.markets.values():
        if name := exchange.get_dex_from_hip3_symbol(market):
            dexes[name] = dexes.get(name) or market.get("active") is not False
    yield from ({"dex": name} for name, active in dexes.items() if active)
    asked = dig(exchange.options, ("fetchMarkets", "hip3"))
    if not asked.get("dexes") and len(dexes) >= asked["limit"]:
        raise UsageError(
            f"only {len(dexes)} HIP-3 dexes are loaded. Name the account's in options.fetchMarkets.hip3.dexes"
        )


PROFILE = ExchangeProfile(
    (Source("orders", rows=(), variants=_builder_dexes, has_positions_by_variant=True, batch=39, watch={}),),
    caveats=("Hyperliquid's TWAPs are not shown or cancelled",),
    settings={"options": {"fetchMarkets": {"hip3": {"limit": _MOST_DEXES}}}},
    rate=Rate(window=60),
    confirms=lambda client, frame: frame.get("channel") == "subscriptionResponse",
)
