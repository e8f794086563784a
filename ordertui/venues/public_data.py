"""Titles and prices, which need no key and are read once for all of the host's accounts and processes."""

import math
import time
from collections.abc import Awaitable, Callable
from typing import Any, TypeVar

from ordertui.core.accounts.contract import Context
from ordertui.core.accounts.purpose import Urgency, current_purpose
from ordertui.core.orders.order import Market

T = TypeVar("T")

Fetch = Callable[[], Awaitable[Any]]

# Half of the time between a dashboard's reads, so that of two dashboards only one fetches, however they are timed.
_BACKGROUND_PRICE_SECONDS = 5.0
# A command may choose orders by a price, so it shares one only with the accounts that ask at the same moment.
_COMMAND_PRICE_SECONDS = 1.0
# A title is seldom edited, and a dashboard keeps those that it has for as long as it runs.
_BACKGROUND_TITLE_SECONDS = 3600.0
# This spares a script that lists every few seconds nearly all of its reads of titles.
_COMMAND_TITLE_SECONDS = 300.0


class _Incomplete(Exception):
    """A description lacks a title or a label. The cache keeps nothing whose parsing raises, so it is read again."""

    def __init__(self, market: Market) -> None:
        self.market = market


def started_at(context: Context) -> float:
    """When this process first made an adapter for the venue, in monotonic seconds."""
    return context.shared("started at", time.monotonic)


class PublicData:
    """One service's part of the market cache, with the age that each kind of work accepts."""

    def __init__(self, context: Context, url: str) -> None:
        self._cache = context.market_cache
        self._url = url
        self._started_at = started_at(context)

    async def prices(self, name: str, fetch: Fetch, parse: Callable[[Any], T]) -> T:
        is_background = current_purpose().urgency is Urgency.BACKGROUND
        max_age = _BACKGROUND_PRICE_SECONDS if is_background else _COMMAND_PRICE_SECONDS
        copy = await self._cache.read(self._url, f"prices {name}", fetch, parse, max_age=max_age)
        return copy.value

    async def description(self, market: str, fetch: Fetch, parse: Callable[[Any], Market]) -> Market:
        """Get a market's title and outcomes. A job picks orders by them, so it takes no earlier command's copy."""

        def parse_if_complete(data: Any) -> Market:
            described = parse(data)
            if not is_complete(described):
                raise _Incomplete(described)
            return described

        urgency = current_purpose().urgency
        max_age = _BACKGROUND_TITLE_SECONDS if urgency is Urgency.BACKGROUND else _COMMAND_TITLE_SECONDS
        since = -math.inf if urgency.is_optional else self._started_at
        name = f"market {market}"
        try:
            copy = await self._cache.read(self._url, name, fetch, parse_if_complete, max_age=max_age, since=since)
        except _Incomplete as incomplete:
            return incomplete.market
        return copy.value


def is_complete(market: Market) -> bool:
    return bool(market.title and market.outcomes and all(market.outcomes))
