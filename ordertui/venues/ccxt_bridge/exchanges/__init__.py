"""The profiles: what ccxt's tables do not say, read from its source for each exchange."""

import importlib
from typing import Any

from ordertui.venues.ccxt_bridge.profile import ExchangeProfile

_ORDINARY = "binance bitget bybit coinbase deribit gate htx hyperliquid kraken krakenfutures kucoin mexc nado okx"
_KNOWN = {f"ccxt.async_support.{name}" for name in _ORDINARY.split()} | {
    "ccxt.prediction.kalshi",
    "ccxt.prediction.polymarket",
}


def known_profile(exchange_class: Any) -> ExchangeProfile | None:
    """A regional or single-market class, such as `binanceusdm`, has its parent's."""
    module = next((each.__module__ for each in exchange_class.__mro__ if each.__module__ in _KNOWN), None)
    return importlib.import_module(f"{__name__}.{module.rpartition('.')[2]}").PROFILE if module else None


def has_own_profile(exchange_id: str) -> bool:
    """Whether a profile was written for this ordinary class itself, and not for its parent."""
    return exchange_id in _ORDINARY.split()
