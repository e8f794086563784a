"""Measurements of what clients use, for the report of usage."""

from collections import deque

from ordertui.sim.calls import Json

MINUTE_SECONDS = 60
ROUNDING_SLACK_SECONDS = 1e-6
"""Waits end this much early, so that a caller who waits exactly as told does not lose to float rounding."""


class SlidingSum:
    """The total weight of the calls made in the last `seconds`."""

    def __init__(self, seconds: float) -> None:
        self.seconds = seconds
        self.calls: deque[tuple[float, int]] = deque()
        """The time and weight of each call, oldest first."""
        self._total = 0

    def total_at(self, moment: float) -> int:
        """Return the total, and forget the calls that are too old to count by then."""
        horizon = moment - self.seconds + ROUNDING_SLACK_SECONDS
        while self.calls:
            made_at, weight = self.calls[0]
            if made_at > horizon:
                break
            self.calls.popleft()
            self._total -= weight
        return self._total

    def add(self, moment: float, weight: int) -> None:
        self.calls.append((moment, weight))
        self._total += weight

    def add_earlier(self, calls: list[tuple[float, int]]) -> None:
        """Add calls that may be older than those already counted."""
        self.calls = deque(sorted([*self.calls, *calls]))
        self._total += sum(weight for _, weight in calls)


class Meter:
    """What has been spent from one rate limit, and how often it has refused a call."""

    def __init__(self, window_seconds: float) -> None:
        self.spent = 0
        self.peak = 0
        self.peak_minute = 0
        self.refused = 0
        self.bot_spent = 0
        self.bot_refused = 0
        self._window = SlidingSum(window_seconds)
        self._minute = SlidingSum(MINUTE_SECONDS)

    def record(self, moment: float, weight: int) -> None:
        """Count a client's call."""
        self.spent += weight
        self._window.add(moment, weight)
        self._minute.add(moment, weight)
        self.peak = max(self.peak, self._window.total_at(moment))
        self.peak_minute = max(self.peak_minute, self._minute.total_at(moment))

    def describe(self) -> Json:
        return {
            "spent": self.spent,
            "peak": self.peak,
            "peak_minute": self.peak_minute,
            "refused": self.refused,
            "bot_spent": self.bot_spent,
            "bot_refused": self.bot_refused,
        }


class Gauge:
    """How many connections or sockets are open, the most that have been at once, and how many have been opened."""

    def __init__(self) -> None:
        self._open = 0
        self._peak = 0
        self._opened = 0

    def count_opened(self) -> None:
        self._open += 1
        self._opened += 1
        self._peak = max(self._peak, self._open)

    def count_closed(self) -> None:
        self._open -= 1

    def reset(self) -> None:
        self._peak = self._open
        self._opened = 0

    def describe(self) -> Json:
        return {"open": self._open, "peak": self._peak, "opened": self._opened}
