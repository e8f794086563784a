"""Counts the orders placed in the last minute, by the prefix of their client ids."""

import time
from collections import Counter, deque
from collections.abc import Callable

from ordertui.core.accounts.order_cache import CachedOrder
from ordertui.core.orders.client_id_prefix import prefix_of
from ordertui.core.orders.order import Order
from ordertui.core.orders.term import Test

_MINUTE, _SURGE_SECONDS = 60, 5
_SAMPLE = 2000
# A bot has run away if it placed this many in the last few seconds, and more than in the rest of the minute.
_SURGE = 15


class Placements:
    def __init__(self, clock_skew: Callable[[Order], float]) -> None:
        self._clock_skew = clock_skew
        self._by_second: dict[int, Counter[str]] = {}
        self._latest: deque[tuple[float, Order]] = deque(maxlen=_SAMPLE)
        self._named_at: dict[str, float] = {}

    def notice(self, row: CachedOrder, before: Order | None) -> None:
        if before is not None:
            return
        now, order = time.time(), row.order
        placed = now if order.created is None else min(now, order.created - self._clock_skew(order))
        if placed > now - _MINUTE:
            if int(placed) not in self._by_second:
                self._by_second = {at: prefixes for at, prefixes in self._by_second.items() if at > now - _MINUTE}
            self._by_second.setdefault(int(placed), Counter())[prefix_of(order.client_id)] += 1
            self._latest.append((placed, order))

    def by_prefix(self, seconds: float = _MINUTE) -> Counter[str]:
        since, total = time.time() - seconds, Counter[str]()
        for at, prefixes in self._by_second.items():
            total.update(prefixes if at >= int(since) else ())
        return total

    def within(self, selects: Test, since: float = 0.0) -> int:
        since = max(since, time.time() - _MINUTE)
        return sum(1 for placed, order in self._latest if placed > since and selects(order))

    def surges(self) -> list[tuple[str, int]]:
        """Prefixes that have just sped up, each with its pace a minute. None is named twice in a minute."""
        now, minute = time.time(), self.by_prefix()
        self._named_at = {prefix: at for prefix, at in self._named_at.items() if at > now - _MINUTE}
        recent = self.by_prefix(_SURGE_SECONDS).items()
        found = [
            (prefix, n) for prefix, n in recent if n >= max(_SURGE, minute[prefix] - n) and prefix not in self._named_at
        ]
        self._named_at |= {prefix: now for prefix, _ in found}
        return [(prefix, number * _MINUTE // _SURGE_SECONDS) for prefix, number in found]
