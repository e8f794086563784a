"""Synthetix's markets and prices, which are fetched once for all of the host's accounts."""

import math
from collections.abc import Collection
from decimal import Decimal
from functools import partial

from ordertui.core.accounts.contract import Context
from ordertui.venues.hosts import first_url_on_host
from ordertui.venues.public_data import PublicData
from ordertui.venues.synthetix.client import Client
from ordertui.venues.transport import wire

# One call lists the orders of every market, so an old list hides none. It serves to check filters and to name sweeps.
_MAX_AGE_SECONDS = 60.0


class Markets:
    """The venue's public data, as one account sees it."""

    def __init__(self, context: Context, client: Client) -> None:
        self._client = client
        self._cache = context.market_cache
        self._public_data = PublicData(context, first_url_on_host(context, client.url))
        self.symbols: Collection[str] = ()

    async def load(self, since: float = -math.inf) -> None:
        """Have a list of the markets that is recent, and was fetched after a monotonic time."""
        fetch = partial(self._client.public, "getMarkets")
        copy = await self._cache.read(
            self._client.url, "getMarkets", fetch, _parse_symbols, max_age=_MAX_AGE_SECONDS, since=since
        )
        self.symbols = copy.value

    async def mark_prices(self) -> dict[str, Decimal]:
        """Return the price of every market that has one."""
        fetch = partial(self._client.public, "getMarketPrices")
        return await self._public_data.prices("getMarketPrices", fetch, _parse_prices)


def _parse_symbols(payload: object) -> list[str]:
    symbols = [wire.text(row.get("symbol")) for row in wire.rows(payload, "markets")]
    return [symbol for symbol in symbols if symbol]


def _parse_prices(payload: object) -> dict[str, Decimal]:
    prices = {}
    for symbol, quote in wire.mapping(payload).items():
        if mark_price := wire.price(wire.mapping(quote).get("markPrice")):
            prices[symbol] = mark_price
    return prices
