"""Decides when each of a dashboard's routine reads begins, where their share of a rate limit does not cover them all.

A budget serves its reads in the order in which they came, so ten accounts' prices would keep a listing waiting. Each
kind of read may therefore have only so much weight waiting in a budget, and the rest wait here for their turn. That
also dates a listing from its turn, and not from the start of a long wait.
"""

import asyncio
import contextlib
import time
from collections import Counter
from collections.abc import AsyncIterator, Callable, Collection, Sequence
from enum import IntEnum
from typing import NamedTuple

from ordertui.core.accounts.budget import Budget
from ordertui.core.accounts.purpose import Meter, current_purpose, set_purpose
from ordertui.core.accounts.rate_limits import RateLimits, budget_awaited_by
from ordertui.core.accounts.shares import BACKGROUND_SHARE
from ordertui.core.timing import NEVER

# Seconds for a read that has been given its turn to reach its budget, and so to show whether there is room.
_REACH_SECONDS = 0.005
# Seconds between looks at whether the reads that are ahead have found room.
_LOOK_SECONDS = 1.0
# The seconds' worth of a limit that the least important reads may have waiting in it. Others may have more.
_QUEUED_SECONDS = 0.125
# A read that takes longer than so many seconds is slow for some reason.
_LONG_READ_SECONDS = 5.0
# Halvings in the search for the intervals that fit a share, which is ample for whole seconds.
_SEARCH_STEPS = 50


class Importance(IntEnum):
    """What a routine read is for. Where a share is short, the kinds divide it in about the ratio of these values."""

    FIRST_LISTING = 16
    ORDERS = 8
    """A listing of orders that no stream vouches for."""
    POSITIONS = 4
    STREAM_CHECK = 2
    """A listing of orders that a stream keeps fresh, which only checks that stream."""
    EXTRA = 1
    """Prices, and checks of a key's rights."""


class _Kind(NamedTuple):
    """The reads that take turns with each other: those of every account that do the same thing in one budget."""

    budget: Budget
    name: str
    importance: Importance


_Queued = Counter[_Kind]
"""The weight of the running reads that are waiting for room."""


class Routine:
    """One read that an account repeats, such as the listing of a family.

    Args:
        turns: Where it waits.
        rate_limits: Those of its account.
        name: The name by which `rate_limits` knows it.
        importance: Says how much it matters, which may change while it waits.
    """

    def __init__(
        self, turns: "Turns", rate_limits: RateLimits, name: str, importance: Callable[[], Importance]
    ) -> None:
        self.name = name
        self.rate_limits = rate_limits
        self.importance = importance
        self.meter: Meter[Budget] = Meter()
        """That of its latest turn."""
        self.began_at = NEVER
        self.may_begin = asyncio.Event()
        self._turns = turns

    def note_held_up(self) -> None:
        self.rate_limits.note_held_up(self.name)

    @property
    def budgets(self) -> Collection[Budget]:
        """Those that it spends from. Until that is known, it may be any of its account's."""
        return list(self.meter.weights) or self.rate_limits.budgets

    def is_paced_by_adapter(self, now: float) -> bool:
        """Whether it is pausing between requests, as an adapter may to spread a heavy listing over its share."""
        if now < self.began_at + _LONG_READ_SECONDS or self.meter.unanswered_since:
            return False
        for budget, weight in list(self.meter.weights.items()):
            seconds_of_share = budget.seconds_for(weight) * budget.sharers / BACKGROUND_SHARE
            if seconds_of_share > _LONG_READ_SECONDS:
                return True
        return False

    @contextlib.asynccontextmanager
    async def turn(self) -> AsyncIterator[None]:
        """Wait for its turn. Make the read inside the block."""
        purpose = current_purpose()
        try:
            self._turns.join(self)
            await self.may_begin.wait()
            set_purpose(purpose._replace(meter=self.meter))
            yield
        finally:
            self._turns.leave(self)
            set_purpose(purpose)


class Turns:
    """The routine reads of all of a desk's accounts. One waits only while a budget that it needs is full."""

    def __init__(self) -> None:
        self._waiting: list[Routine] = []
        self._running: list[Routine] = []
        self._timer: asyncio.TimerHandle | None = None

    def join(self, routine: Routine) -> None:
        routine.may_begin.clear()
        self._waiting.append(routine)
        self._give_turns()

    def leave(self, routine: Routine) -> None:
        if routine in self._waiting:
            self._waiting.remove(routine)
        else:
            self._running.remove(routine)
            if self._waiting:
                self._look_again_in(0.0)

    def _give_turns(self) -> None:
        """Begin each read that may begin, the one that has waited longest first."""
        now = time.monotonic()
        queued = self._note_running_reads(now)
        next_look = _LOOK_SECONDS
        for routine in list(self._waiting):
            if _must_wait(routine, queued):
                routine.note_held_up()
            elif self._follows_too_closely(routine, now):
                next_look = _REACH_SECONDS
            else:
                self._begin(routine, now)

        if self._waiting or self._running:
            self._look_again_in(next_look)

    def _look_again_in(self, seconds: float) -> None:
        if self._timer:
            self._timer.cancel()
        self._timer = asyncio.get_running_loop().call_later(seconds, self._give_turns)

    def _note_running_reads(self, now: float) -> _Queued:
        """Note which of them a rate limit is slowing, and add up those that are waiting in each budget."""
        queued: _Queued = Counter()
        for routine in self._running:
            if budget := budget_awaited_by(routine.meter):
                queued[_Kind(budget, routine.name, routine.importance())] += routine.meter.weights[budget]
                routine.note_held_up()
            elif routine.is_paced_by_adapter(now):
                routine.note_held_up()
        return queued

    def _follows_too_closely(self, routine: Routine, now: float) -> bool:
        """Whether the same read of another account has only just begun, and may yet find their budget full."""
        for other in self._running:
            if other.rate_limits is routine.rate_limits or now >= other.began_at + _REACH_SECONDS:
                continue
            if other.name != routine.name:
                continue
            if not set(other.budgets).isdisjoint(routine.budgets):
                return True
        return False

    def _begin(self, routine: Routine, now: float) -> None:
        self._waiting.remove(routine)
        self._running.append(routine)
        routine.began_at = now
        routine.meter = Meter()
        routine.may_begin.set()


def _must_wait(routine: Routine, queued: _Queued) -> bool:
    importance = routine.importance()
    for budget in routine.budgets:
        kind = _Kind(budget, routine.name, importance)
        if budget.seconds_for(queued[kind]) >= importance * _QUEUED_SECONDS:
            return True
        # No account's orders are checked again while another's have not been shown.
        if importance is Importance.STREAM_CHECK and queued[kind._replace(importance=Importance.FIRST_LISTING)]:
            return True
    return False


class Demand(NamedTuple):
    """What one routine read asks of one budget."""

    weight: int
    seconds: float
    """Its usual interval."""
    importance: Importance


def intervals_within(demands: Sequence[Demand], weight_per_second: float) -> list[float]:
    """Estimate the interval at which `Turns` makes each read, if together they may take no more than this."""

    def intervals(stretch: float) -> list[float]:
        return [max(demand.seconds, stretch * demand.weight / demand.importance) for demand in demands]

    def fits(stretch: float) -> bool:
        rates = [demand.weight / seconds for demand, seconds in zip(demands, intervals(stretch), strict=True)]
        return sum(rates) <= weight_per_second

    if fits(0.0):
        return intervals(0.0)
    too_little = 0.0
    enough = sum(demand.importance for demand in demands) / weight_per_second
    for _ in range(_SEARCH_STEPS):
        middle = (too_little + enough) / 2
        if fits(middle):
            enough = middle
        else:
            too_little = middle
    return intervals(enough)
