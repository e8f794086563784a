"""Counts the orders placed in the last minute, by the prefix of their client ids."""

import time
from collections import Counter, deque
from collections.abc import Callable

from ordertui.core.accounts.order_cache import CachedOrder
from ordertui.core.orders.client_id_prefix import prefix_of
from ordertui.core.orders.order import Order
from ordertui.core.orders.term import Test

_MINUTE = 60
# A bot has run away if it placed this many orders in so many seconds, and more than in the rest of the minute.
_SURGE_ORDERS = 15
_SURGE_SECONDS = 5
# How many of the latest orders are kept whole. Each is tested against the filter whenever they are counted.
_MOST_KEPT = 2000


class Placements:
    """The orders placed in the last minute. They show which bots are quoting, and whether one has run away."""

    def __init__(self, clock_skew: Callable[[Order], float]) -> None:
        self._clock_skew = clock_skew
        self._counts_by_second: dict[int, Counter[str]] = {}
        self._latest: deque[tuple[float, Order]] = deque(maxlen=_MOST_KEPT)
        self._last_reported: dict[str, float] = {}

    def notice(self, row: CachedOrder, before: Order | None) -> None:
        """Count an order that is new to its cache. This is a listener of the order cache."""
        if before is not None:
            return
        now = time.time()
        order = row.order
        placed_at = now
        if order.created is not None:
            placed_at = min(now, order.created - self._clock_skew(order))
        if placed_at <= now - _MINUTE:
            return

        second = int(placed_at)
        if second not in self._counts_by_second:
            self._forget_until(now - _MINUTE)
            self._counts_by_second[second] = Counter()
        self._counts_by_second[second][prefix_of(order.client_id)] += 1
        self._latest.append((placed_at, order))

    def _forget_until(self, cutoff: float) -> None:
        self._counts_by_second = {
            second: counts for second, counts in self._counts_by_second.items() if second > cutoff
        }

    def by_prefix(self, seconds: float = _MINUTE) -> Counter[str]:
        """How many orders were placed in the last so many seconds, for each prefix."""
        first_second = int(time.time() - seconds)
        total: Counter[str] = Counter()
        for second, counts in self._counts_by_second.items():
            if second >= first_second:
                total.update(counts)
        return total

    def within(self, selects: Test, since: float = 0.0) -> int:
        """How many of the last minute's orders pass this test and were placed after `since`."""
        since = max(since, time.time() - _MINUTE)
        return sum(1 for placed_at, order in self._latest if placed_at > since and selects(order))

    def surges(self) -> list[tuple[str, int]]:
        """The prefixes that have just sped up, each with its orders a minute. None is reported twice in a minute."""
        now = time.time()
        self._last_reported = {
            prefix: reported_at for prefix, reported_at in self._last_reported.items() if reported_at > now - _MINUTE
        }
        whole_minute = self.by_prefix()
        surges = []
        for prefix, recent in self.by_prefix(_SURGE_SECONDS).items():
            earlier = whole_minute[prefix] - recent
            if recent >= max(_SURGE_ORDERS, earlier) and prefix not in self._last_reported:
                self._last_reported[prefix] = now
                surges.append((prefix, recent * _MINUTE // _SURGE_SECONDS))
        return surges
