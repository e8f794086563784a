"""The prices that an account has read, each with its own age."""

import math
import time
from collections.abc import Collection, Iterable, Mapping
from decimal import Decimal

# Seconds between a dashboard's reads of a price.
PRICES_EVERY = 10.0
# Seconds for which a price is used. It outlasts two reads that come late.
_FRESH_SECONDS = 3 * PRICES_EVERY

Prices = Mapping[tuple[str, int | None], Decimal]
"""By market and outcome."""


class PriceCache:
    """The result of the latest read of each market's prices.

    Ages are on the wall clock, which unlike the monotonic one runs on while a laptop sleeps.
    """

    def __init__(self) -> None:
        self.prices: Prices = {}
        """It is replaced whenever a price changes, so that a view can tell by comparing it with the one it had."""
        self._read_at: dict[str, float] = {}
        self._replied_at: dict[str, float] = {}
        """When each market's read ended, in monotonic seconds."""
        self._failures: dict[str, str] = {}

    def price(self, market: str, outcome: int | None) -> Decimal | None:
        """An old price would mislead, so it counts as none."""
        if not self.is_fresh(market):
            return None
        return self.prices.get((market, outcome))

    def age(self, market: str) -> float:
        """Seconds since the market was read, whether or not that worked. It is infinite if it never was."""
        age = time.time() - self._read_at.get(market, -math.inf)
        # If the clock has been set back, the age is not known.
        return age if age >= 0 else math.inf

    def since_reply(self, market: str) -> float:
        """Seconds since the market's read ended. The next is timed from that, or slow reads would leave no pause."""
        return time.monotonic() - self._replied_at.get(market, -math.inf)

    def is_fresh(self, market: str, seconds: float = _FRESH_SECONDS) -> bool:
        """Whether a read of the last so many seconds worked. If it left the market unpriced, the venue has no price."""
        return market not in self._failures and self.age(market) < seconds

    def first_failure(self, markets: Iterable[str]) -> str | None:
        """Why the latest read of one of these markets failed, if any did."""
        for market in markets:
            if market in self._failures:
                return self._failures[market]
        return None

    def store(self, markets: Collection[str], prices: Prices, read_at: float) -> None:
        """Keep what a read of these markets found. That may include other markets, and a later read's result stays."""
        covered = {*markets, *(market for market, _ in prices)}
        updated = {market for market in covered if self._is_latest(market, read_at)}
        kept = {key: price for key, price in self.prices.items() if key[0] not in updated}
        found = {key: price for key, price in prices.items() if key[0] in updated}
        self.prices = kept | found
        for market in updated:
            self._read_at[market] = read_at
            self._replied_at[market] = time.monotonic()
            self._failures.pop(market, None)

    def _is_latest(self, market: str, read_at: float) -> bool:
        return market in self._failures or math.isinf(self.age(market)) or read_at >= self._read_at[market]

    def store_failure(self, markets: Collection[str], cause: str, read_at: float) -> None:
        """Drop the prices of these markets, and of no others."""
        failed = [market for market in markets if self._is_latest(market, read_at)]
        self.store(failed, {}, time.time())
        self._failures.update(dict.fromkeys(failed, cause))

    def keep_only(self, markets: Collection[str]) -> None:
        """Forget the other markets once their prices are too old to use, so that a long run's memory stays flat."""
        unwanted = {market for market in self._read_at if market not in markets and not self.is_fresh(market)}
        if not unwanted:
            return
        self.prices = {key: price for key, price in self.prices.items() if key[0] not in unwanted}
        for market in unwanted:
            del self._read_at[market]
            del self._replied_at[market]
            self._failures.pop(market, None)
