"""Rate budgets: what a venue allows, and how much of it each kind of work may take."""

import asyncio
import heapq
import threading
import time
from collections import Counter, defaultdict
from collections.abc import AsyncIterator, Iterable, Iterator, Sequence
from contextlib import asynccontextmanager, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from enum import Enum

from ordertui.core.errors import RateLimited


class Urgency(Enum):
    """The value is the share of a budget that such work may fill."""

    CANCEL = 1.0
    FOREGROUND = 0.9
    POLL = 0.5
    BACKGROUND = 0.25


urgency: ContextVar[Urgency] = ContextVar("urgency", default=Urgency.FOREGROUND)
prompted: ContextVar[bool] = ContextVar("prompted", default=False)
"""An event has asked for this background read, so it goes ahead of the routine ones."""

# The venue counts a call when it arrives: no later than its reply, and within this long if none comes.
_LONGEST_TRIP = 1.0
# After a rate-limit pause, cancels get this head start on reads.
_CANCEL_HEAD_START = 0.25
_SHORTEST_WAIT, _TURN_SECONDS = 0.002, 0.1


@dataclass(slots=True, eq=False)
class _Use:
    weight: int
    level: Urgency
    routine: bool
    expires: float


class Budget:
    """At most `limit` weight in any `window` seconds.

    A sliding window satisfies fixed windows and token buckets too. Safe to share between threads.
    """

    def __init__(self, limit: int, window: float) -> None:
        self.limit = limit
        self.window = window
        self.sharers = 0
        """How many accounts spend from it."""
        self.carries_cancels = True
        """If not, a command's reads may use all of it."""
        self._uses: list[_Use] = []
        self._used = 0
        self.lines: defaultdict[tuple[Urgency, bool], list[object]] = defaultdict(list)
        """The reads that wait, by their urgency and whether they were prompted."""
        self._lock = threading.Lock()
        self._cancels_resume = 0.0
        self._reads_resume = 0.0
        self._still_fits = 0

    def pause(self, seconds: float, level: Urgency, still_fits: int = 0) -> None:
        """Obey a 429. It does not hold back cancels if a read earned it, nor those that weigh at most `still_fits`."""
        now = time.monotonic()
        self._reads_resume = max(self._reads_resume, now + seconds + _CANCEL_HEAD_START)
        if level is Urgency.CANCEL:
            self._still_fits = min(still_fits, self._still_fits) if self._cancels_resume > now else still_fits
            self._cancels_resume = max(self._cancels_resume, now + seconds)

    @property
    def paused_for(self) -> float:
        return max(0.0, self._cancels_resume - time.monotonic())

    @property
    def reads_paused_for(self) -> float:
        return max(0.0, self._reads_resume - time.monotonic())

    @property
    def has_queued_reads(self) -> bool:
        """Whether reads that a command needs are waiting for room."""
        return bool(self.lines[Urgency.FOREGROUND, False] or self.lines[Urgency.POLL, False])

    def pause_left(self, weight: int) -> float:
        """Seconds left of a pause that holds back a cancel of this weight."""
        return 0.0 if 0 < weight <= self._still_fits else self.paused_for

    holds_back = pause_left
    """Its name up to 0.3.0, which plug-ins may use."""

    def delay(self, weight: int, level: Urgency) -> float:
        """Zero if `weight` fits now; otherwise how long until it is worth asking again."""
        now = time.monotonic()
        resume = now + self.pause_left(weight) if level is Urgency.CANCEL else self._reads_resume
        if resume > now:
            return resume - now
        room = self.limit * (1.0 if level is Urgency.FOREGROUND and not self.carries_cancels else level.value)
        # Routine reads give way to prompted ones, and the reverse once they have been kept out for a whole window.
        others_wait = level is Urgency.BACKGROUND and bool(self.lines[level, not prompted.get()])
        if self._used + weight <= room and not others_wait:
            return 0.0
        with self._lock:
            self._uses = uses = [use for use in self._uses if use.expires > now]
            self._used = sum(use.weight for use in uses)
        if level in (Urgency.BACKGROUND, Urgency.POLL):
            own = sum(use.weight for use in uses if use.level is level)
            if others_wait and own and prompted.get() != any(use.routine for use in uses):
                return _TURN_SECONDS
            fits = (not own or own + weight <= room) and self._used + weight <= self.limit * Urgency.FOREGROUND.value
        else:
            fits = self._used + weight <= room
        if fits or not uses:
            return 0.0
        return max(_SHORTEST_WAIT, min(self.window, min(use.expires for use in uses) - now))

    def seconds_for(self, weight: int) -> float:
        """How many seconds' worth of the limit this weight is."""
        return weight * self.window / self.limit

    def take(self, weight: int, level: Urgency) -> _Use:
        is_routine = level is Urgency.BACKGROUND and not prompted.get()
        use = _Use(weight, level, is_routine, time.monotonic() + _LONGEST_TRIP + self.window)
        with self._lock:
            self._uses.append(use)
            self._used += weight
        return use

    def wait_for(self, weights: Iterable[int]) -> float:
        """Seconds until the last of these cancels could be sent."""
        now = time.monotonic()
        in_window = [(use.expires, use.weight) for use in self._uses if use.expires > now]
        heapq.heapify(in_window)
        used, at = sum(weight for _, weight in in_window), now
        for weight in weights:
            at = max(at, now + self.pause_left(weight))
            while in_window and used + weight > self.limit:
                expires, freed = heapq.heappop(in_window)
                at, used = max(at, expires), used - freed
            heapq.heappush(in_window, (at + self.window, weight))
            used += weight
        return at - now


Cost = Sequence[tuple[Budget, int]]


class Meter:
    """What the requests of one read have asked of their budgets. Adapters declare the cost of cancels only."""

    def __init__(self) -> None:
        self.weights: Counter[Budget] = Counter()
        self.unanswered_since: list[float] = []
        """When each request that is still out was sent."""


_meter: ContextVar[Meter | None] = ContextVar("meter", default=None)


@contextmanager
def metered() -> Iterator[Meter]:
    """Measure the requests that are made inside this block."""
    meter = Meter()
    token = _meter.set(meter)
    try:
        yield meter
    finally:
        _meter.reset(token)


class Charge:
    """Weight taken from budgets for one call."""

    def __init__(self, cost: Cost, level: Urgency) -> None:
        self._uses = [(budget, budget.take(weight, level)) for budget, weight in cost]

    def answered(self, *, counted: bool = True) -> None:
        now = time.monotonic()
        for budget, use in self._uses:
            use.expires = min(use.expires, now + budget.window * counted)


def _read_delay(budget: Budget, weight: int) -> float:
    """A read without which a cancel cannot be sent may use the room that is kept for cancels."""
    level = urgency.get()
    if level is Urgency.CANCEL:
        return max(budget.reads_paused_for, budget.delay(weight, level))
    return budget.delay(weight, level)


@asynccontextmanager
async def spend(*cost: tuple[Budget, int]) -> AsyncIterator[None]:
    """Wait until one read fits its budgets, and pause them if the venue says it did not."""
    level = Urgency.FOREGROUND if urgency.get() is Urgency.CANCEL else urgency.get()
    meter = _meter.get() or Meter()
    for budget, weight in cost:
        meter.weights[budget] += weight
    # Reads wait in line, or a stream of light ones would starve a heavy one.
    line, place = cost[0][0].lines[urgency.get(), prompted.get()], object()
    line.append(place)
    try:
        while (delay := max(_read_delay(budget, weight) for budget, weight in cost)) or line[0] is not place:
            await asyncio.sleep(delay or _SHORTEST_WAIT * line.index(place))
    finally:
        line.remove(place)
    charge, counted = Charge(cost, level), True
    sent_at = time.monotonic()
    meter.unanswered_since.append(sent_at)
    try:
        yield
    except RateLimited as error:
        counted = False
        for budget, _ in cost:
            budget.pause(error.wait, level)
        raise
    finally:
        meter.unanswered_since.remove(sent_at)
        charge.answered(counted=counted)


def total_wait(costs: Iterable[Cost], *, for_all: bool = False) -> float:
    """Seconds that rate limits will add to these cancels. `for_all`: if each account on a budget sent the same."""
    weights: dict[Budget, list[int]] = {}
    for cost in costs:
        for budget, weight in cost:
            weights.setdefault(budget, []).append(weight)
    waits = (budget.wait_for(each * max(1, budget.sharers * for_all)) for budget, each in weights.items())
    return max(waits, default=0.0)
