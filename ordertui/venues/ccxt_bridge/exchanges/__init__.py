"""Facts that ccxt's tables do not give, read from its source for each exchange."""

from typing import Any

from ordertui.venues.ccxt_bridge.exchanges.htx import HTX
from ordertui.venues.ccxt_bridge.exchanges.nado import NADO
from ordertui.venues.ccxt_bridge.exchanges.others import BINANCE, BYBIT, HYPERLIQUID, KALSHI, OKX, POLYMARKET
from ordertui.venues.ccxt_bridge.facts import Facts

_BY_MODULE = {
    "ccxt.async_support.binance": BINANCE,
    "ccxt.async_support.bybit": BYBIT,
    "ccxt.async_support.htx": HTX,
    "ccxt.async_support.hyperliquid": HYPERLIQUID,
    "ccxt.async_support.nado": NADO,
    "ccxt.async_support.okx": OKX,
    "ccxt.prediction.kalshi": KALSHI,
    "ccxt.prediction.polymarket": POLYMARKET,
}


def known_facts(exchange_class: Any) -> Facts | None:
    """A regional or single-market class, such as `binanceusdm`, has its parent's."""
    return next((_BY_MODULE[each.__module__] for each in exchange_class.__mro__ if each.__module__ in _BY_MODULE), None)
