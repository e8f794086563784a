"""Rate limits. Where a venue does not say how it counts, the window slides, which is the strictest way."""

import time
from collections import deque

from ordertui.sim.calls import Problem

# A caller that waits exactly as long as it was told must not lose to float rounding.
_SLACK = 1e-6


class Window:
    def __init__(self, capacity: int, seconds: float) -> None:
        self.capacity, self.seconds = capacity, seconds
        self._spent: deque[tuple[float, int]] = deque()
        self._total = 0
        self.bots_share = 0.0

    def remaining(self) -> int:
        horizon = time.monotonic() - self.seconds + _SLACK
        while self._spent and self._spent[0][0] <= horizon:
            self._total -= self._spent.popleft()[1]
        return max(0, self.capacity - int(self.capacity * self.bots_share) - self._total)

    def wait_for(self, weight: int) -> float:
        shortfall = weight - self.remaining()
        if shortfall <= 0:
            return 0.0
        for spent_at, spent in self._spent:
            shortfall -= spent
            if shortfall <= 0:
                return spent_at + self.seconds - time.monotonic()
        return self.seconds

    def until_reset(self) -> float:
        """Seconds until the oldest call leaves the window."""
        return self.wait_for(self.remaining() + 1)

    def spend(self, weight: int) -> None:
        self._spent.append((time.monotonic(), weight))
        self._total += weight


class TokenBucket:
    def __init__(self, capacity: int, seconds: float) -> None:
        self.capacity = capacity
        self._rate = capacity / seconds
        self._tokens = float(capacity)
        self._counted_at = time.monotonic()
        self.bots_share = 0.0

    def remaining(self) -> float:
        now = time.monotonic()
        ours = 1 - self.bots_share
        self._tokens = min(self.capacity * ours, self._tokens + (now - self._counted_at) * self._rate * ours)
        self._counted_at = now
        return self._tokens

    def wait_for(self, weight: int) -> float:
        return max(0.0, (weight - self.remaining()) / self._rate - _SLACK)

    def spend(self, weight: int) -> None:
        self._tokens -= weight


Limit = Window | TokenBucket


def charge(weight: int, *limits: Limit) -> None:
    """Spend from every limit, or from none."""
    if wait := max(limit.wait_for(weight) for limit in limits):
        raise Problem("rate_limit", wait=wait)
    for limit in limits:
        limit.spend(weight)
