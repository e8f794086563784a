"""Rate limits. Where a venue does not say how it counts, the window slides, which is the strictest way."""

import math
import time
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

from ordertui.sim.calls import Json, Problem
from ordertui.sim.usage import MINUTE_SECONDS, ROUNDING_SLACK_SECONDS, Meter, SlidingSum

BOT_CALLS_PER_WINDOW = 200
"""A bot would fill a large limit in about this many calls. That is smooth, and still quick to work out."""


class Scope(NamedTuple):
    """What a limit counts by, such as "ip" or "wallet", and the account that has it, unless all of them share it."""

    by: str
    account: str | None = None


BY_IP = Scope("ip")


@dataclass
class _Pace:
    """The schedule of a bot's calls."""

    weight: int
    interval_seconds: float
    started_at: float
    calls_made: int = 0

    @property
    def next_call_at(self) -> float:
        return self.started_at + (self.calls_made + 1) * self.interval_seconds


class Limit(ABC):
    """A limit on the weight of calls over time, which measures what is spent from it.

    A bot can spend from it at a steady pace. Its calls are worked out whenever the limit is next looked at, each at
    the time that it was due, so an idle simulator does no work.
    """

    def __init__(self, name: str, scope: Scope, capacity: int, seconds: float) -> None:
        self.name = name
        self.scope = scope
        self.capacity = capacity
        self.seconds = seconds
        self.bots_share = 0.0
        """The share of the limit that the `busy_bot` fault keeps in use."""
        self.meter = Meter(seconds)
        self._pace: _Pace | None = None

    @abstractmethod
    def wait_for(self, weight: int) -> float:
        """Return the seconds until there is room for this weight."""

    @abstractmethod
    def _room_at(self, moment: float) -> float:
        """Return the weight that is free. The moments of successive calls never go back."""

    @abstractmethod
    def _take(self, moment: float, weight: int) -> None:
        """Use up this weight, whether or not it is free."""

    def remaining(self) -> float:
        return self._room_at(self._catch_up())

    def spend(self, weight: int) -> None:
        now = self._catch_up()
        self._take(now, weight)
        self.meter.record(now, weight)

    def run_bot(self, share: float) -> None:
        """Have a bot spend this share of the limit from here on. A share of zero stops it."""
        now = self._catch_up()
        if not share:
            self._pace = None
            return
        weight = max(1, self.capacity // BOT_CALLS_PER_WINDOW)
        weight_per_second = share * self.capacity / self.seconds
        is_new = self._pace is None
        self._pace = _Pace(weight, weight / weight_per_second, now)
        if is_new:
            self._backdate(self._pace)

    def _backdate(self, pace: _Pace) -> None:  # noqa: B027 (optional)
        """Bring the limit to where it would stand if the bot had been running for long."""

    def _catch_up(self) -> float:
        """Make the bot's calls that are due, and return the time. It drops a call that is refused."""
        now = time.monotonic()
        pace = self._pace
        while pace and pace.next_call_at <= now:
            if self._room_at(pace.next_call_at) >= pace.weight:
                self._take(pace.next_call_at, pace.weight)
                self.meter.bot_spent += pace.weight
            else:
                self.meter.bot_refused += 1
            pace.calls_made += 1
        return now

    def reset_usage(self) -> None:
        self._catch_up()
        self.meter = Meter(self.seconds)

    def describe(self) -> Json:
        """Return the limit's row in the report of usage."""
        self._catch_up()
        capacity_per_minute = self.capacity * MINUTE_SECONDS / self.seconds
        return {
            "name": self.name,
            **self.scope._asdict(),
            "capacity": self.capacity,
            "seconds": self.seconds,
            **self.meter.describe(),
            "peak_share": self.meter.peak / self.capacity,
            "peak_minute_share": self.meter.peak_minute / capacity_per_minute,
        }


class Window(Limit):
    """A limit on the weight of the calls within any period of `seconds`."""

    def __init__(self, name: str, scope: Scope, capacity: int, seconds: float) -> None:
        super().__init__(name, scope, capacity, seconds)
        self._spent = SlidingSum(seconds)

    def remaining(self) -> int:
        return max(0, int(super().remaining()))

    def _room_at(self, moment: float) -> int:
        taken_by_bots = int(self.capacity * self.bots_share)
        return self.capacity - taken_by_bots - self._spent.total_at(moment)

    def _take(self, moment: float, weight: int) -> None:
        self._spent.add(moment, weight)

    def _backdate(self, pace: _Pace) -> None:
        calls_in_a_window = math.ceil((self.seconds - ROUNDING_SLACK_SECONDS) / pace.interval_seconds)
        calls_that_fit = self._room_at(pace.started_at) // pace.weight
        calls_ago = range(min(calls_in_a_window, calls_that_fit))
        self._spent.add_earlier([(pace.started_at - ago * pace.interval_seconds, pace.weight) for ago in calls_ago])

    def wait_for(self, weight: int) -> float:
        now = self._catch_up()
        shortfall = weight - self._room_at(now)
        if shortfall <= 0:
            return 0.0
        for spent_at, spent in self._spent.calls:
            shortfall -= spent
            if shortfall <= 0:
                return spent_at + self.seconds - now
        return self.seconds

    def until_reset(self) -> float:
        """Return the seconds until the oldest call leaves the window."""
        return self.wait_for(self.remaining() + 1)


class TokenBucket(Limit):
    """A limit that refills steadily, and takes `seconds` to go from empty to full.

    The `busy_bot` fault takes its share of the refill as well as of the capacity.
    """

    def __init__(self, name: str, scope: Scope, capacity: int, seconds: float) -> None:
        super().__init__(name, scope, capacity, seconds)
        self._tokens_per_second = capacity / seconds
        self._tokens = float(capacity)
        self._counted_at = time.monotonic()

    def _room_at(self, moment: float) -> float:
        our_share = 1 - self.bots_share
        refill = (moment - self._counted_at) * self._tokens_per_second * our_share
        self._tokens = min(self.capacity * our_share, self._tokens + refill)
        self._counted_at = moment
        return self._tokens

    def _take(self, moment: float, weight: int) -> None:
        self._tokens = self._room_at(moment) - weight

    def wait_for(self, weight: int) -> float:
        shortfall = weight - self.remaining()
        return max(0.0, shortfall / self._tokens_per_second - ROUNDING_SLACK_SECONDS)


def charge(weight: int, *limits: Limit) -> None:
    """Spend from every limit. If any lacks the room, spend from none and refuse the call."""
    longest_wait = 0.0
    for limit in limits:
        if wait := limit.wait_for(weight):
            limit.meter.refused += 1
            longest_wait = max(longest_wait, wait)
    if longest_wait:
        raise Problem("rate_limit", wait=longest_wait)
    for limit in limits:
        limit.spend(weight)
