"""Rate limits. Where a venue does not say how it counts, the window slides, which is the strictest way."""

import time
from collections import deque

from ordertui.sim.calls import Problem

ROUNDING_SLACK_SECONDS = 1e-6
"""Waits end this much early, so that a caller who waits exactly as told does not lose to float rounding."""


class Window:
    """A limit on the weight of the calls within any period of `seconds`."""

    def __init__(self, capacity: int, seconds: float) -> None:
        self.capacity = capacity
        self.seconds = seconds
        self.bots_share = 0.0
        """The share of the capacity that the `busy_bot` fault keeps in use."""
        self._spent: deque[tuple[float, int]] = deque()  # the time and weight of each call, oldest first
        self._total = 0

    def remaining(self) -> int:
        self._forget_old_calls()
        taken_by_bots = int(self.capacity * self.bots_share)
        return max(0, self.capacity - taken_by_bots - self._total)

    def _forget_old_calls(self) -> None:
        horizon = time.monotonic() - self.seconds + ROUNDING_SLACK_SECONDS
        while self._spent:
            spent_at, weight = self._spent[0]
            if spent_at > horizon:
                return
            self._spent.popleft()
            self._total -= weight

    def wait_for(self, weight: int) -> float:
        """Return the seconds until there is room for this weight."""
        shortfall = weight - self.remaining()
        if shortfall <= 0:
            return 0.0
        for spent_at, spent in self._spent:
            shortfall -= spent
            if shortfall <= 0:
                return spent_at + self.seconds - time.monotonic()
        return self.seconds

    def until_reset(self) -> float:
        """Return the seconds until the oldest call leaves the window."""
        return self.wait_for(self.remaining() + 1)

    def spend(self, weight: int) -> None:
        self._spent.append((time.monotonic(), weight))
        self._total += weight


class TokenBucket:
    """A limit that refills steadily, and takes `seconds` to go from empty to full."""

    def __init__(self, capacity: int, seconds: float) -> None:
        self.capacity = capacity
        self.bots_share = 0.0
        """The share of the capacity, and of the refill, that the `busy_bot` fault takes."""
        self._tokens_per_second = capacity / seconds
        self._tokens = float(capacity)
        self._counted_at = time.monotonic()

    def remaining(self) -> float:
        now = time.monotonic()
        our_share = 1 - self.bots_share
        refill = (now - self._counted_at) * self._tokens_per_second * our_share
        self._tokens = min(self.capacity * our_share, self._tokens + refill)
        self._counted_at = now
        return self._tokens

    def wait_for(self, weight: int) -> float:
        """Return the seconds until there is room for this weight."""
        shortfall = weight - self.remaining()
        return max(0.0, shortfall / self._tokens_per_second - ROUNDING_SLACK_SECONDS)

    def spend(self, weight: int) -> None:
        self._tokens -= weight


Limit = Window | TokenBucket


def charge(weight: int, *limits: Limit) -> None:
    """Spend from every limit. If any lacks the room, spend from none and refuse the call."""
    wait = max(limit.wait_for(weight) for limit in limits)
    if wait:
        raise Problem("rate_limit", wait=wait)
    for limit in limits:
        limit.spend(weight)
