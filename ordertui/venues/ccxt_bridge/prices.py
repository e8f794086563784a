"""Reads prices, and lets the host's dashboards share each read."""

from collections.abc import Awaitable, Callable, Mapping, Sequence
from decimal import Decimal
from typing import Any

from ordertui.core.accounts.purpose import Urgency, current_purpose
from ordertui.venues.ccxt_bridge.numbers import number
from ordertui.venues.ccxt_bridge.views import Request, rehearse
from ordertui.venues.transport import wire

# Seconds for which one account's read serves the others. It is a little less than the time between a dashboard's reads.
_SHARED_SECONDS = 8.0

Prices = Mapping[str, Decimal]
"""By ccxt's symbol."""
ReadPrices = Callable[[Any, Sequence[str]], Awaitable[Mapping[str, object]]]
"""Takes the exchange and the symbols of one group of markets. Returns their prices by symbol."""


async def from_tickers(exchange: Any, symbols: Sequence[str]) -> Mapping[str, object]:
    tickers = await exchange.fetch_tickers(list(symbols))
    return {ticker["symbol"]: ticker.get("last") for ticker in tickers.values() if ticker.get("symbol")}


async def read_group(exchange: Any, read: ReadPrices, wanted: Sequence[str], group: Sequence[str]) -> Prices:
    """The prices of the `wanted` markets, and perhaps of the rest of their group."""
    request = None
    if current_purpose().urgency is Urgency.BACKGROUND:
        request = await _request_for_all(exchange, read, wanted, group)
    if request is None:
        return _parse(await read(exchange, wanted))

    async def fetch() -> dict[str, str]:
        return {symbol: str(price) for symbol, price in _parse(await read(exchange, group)).items()}

    name = ["prices", request.endpoint, request.params, group]
    prices: Prices = await exchange.market_list.share(name, fetch, _parse, _SHARED_SECONDS)
    return prices


async def _request_for_all(
    exchange: Any, read: ReadPrices, wanted: Sequence[str], group: Sequence[str]
) -> Request | None:
    """The request for the wanted prices, if it is the same as that for the whole group."""
    request = await rehearse(read(exchange, wanted))
    if request == await rehearse(read(exchange, group)):
        return request
    return None


def _parse(reply: object) -> Prices:
    prices = {}
    for symbol, value in wire.mapping(reply).items():
        if price := number(value):
            prices[symbol] = price
    return prices
