"""Tells a read that waits for a rate limit from one that waits for a venue. Only the second runs out of time."""

import asyncio
import contextlib
import math
import time
from collections import Counter
from collections.abc import AsyncIterator, Iterable, Iterator

from ordertui.core import trace
from ordertui.core.accounts.budget import Budget
from ordertui.core.accounts.purpose import Meter, current_purpose, set_purpose

# How many times within its length a time limit looks at whether its read is waiting for a rate limit.
_LOOKS = 20
# A routine read that has waited within so many seconds still counts as slowed. It outlasts the pause between two reads.
_SLOWED_SECONDS = 25.0

POSITIONS = "positions"
RIGHTS = "rights"
PRICES = "prices"
OPENING = "opening"


def listing_of(family: str) -> str:
    """The name under which the cost of a family's listing is kept, as the other reads' are under those above."""
    return f"listing of {family}"


class TimeLimit:
    """The time that a read is given. `RateLimits.time_limit` makes one."""

    def __init__(self, rate_limits: "RateLimits", timeout: asyncio.Timeout, seconds: float) -> None:
        self.cause: str | None = None
        """What the read was waiting for at the last look, if that was a rate limit."""
        self._rate_limits = rate_limits
        self._timeout = timeout
        self._seconds = seconds
        self._waits_until = current_purpose().waits_until
        self._began = time.monotonic()
        self._looked_at = self._began
        self._timer: asyncio.TimerHandle | None = None

    @property
    def seconds_left(self) -> float:
        return (self._timeout.when() or math.inf) - time.monotonic()

    def restart(self) -> None:
        """Give the read its whole time again, as it has made progress."""
        self._timeout.reschedule(time.monotonic() + self._seconds)

    def explain(self, failure: str) -> str:
        """Complete words such as "not read" with the time that has passed, and with the rate limit if that is why."""
        if self.cause is None:
            return f"{failure} within {self._seconds:g}s"
        seconds = max(self._seconds, round(time.monotonic() - self._began))
        return f"{failure} within {seconds:g}s: it was waiting for {self.cause}"

    def start_looking(self) -> None:
        self._timer = asyncio.get_running_loop().call_later(self._seconds / _LOOKS, self._look)

    def stop_looking(self) -> None:
        if self._timer:
            self._timer.cancel()

    def _look(self) -> None:
        """Give back the time since the last look, if the read is waiting for a rate limit."""
        deadline = self._timeout.when()
        if deadline is None or self._timeout.expired():
            return
        now = time.monotonic()
        self.cause = self._rate_limits.cause_of_wait
        if self.cause and deadline < self._waits_until:
            self._timeout.reschedule(min(deadline + now - self._looked_at, self._waits_until))
        self._looked_at = now
        self.start_looking()


class RateLimits:
    """One account's rate budgets, what its reads cost, and whether they are waiting for room.

    Args:
        account: The account's name.
        all_budgets: The budgets of every account in the process, which adapters add to as they are built.
    """

    def __init__(self, account: str, all_budgets: Iterable[Budget] = ()) -> None:
        self.costs: dict[str, Counter[Budget]] = {}
        """What the latest optional read of each name has taken."""
        self.command_waited_seconds = 0.0
        """How long the running command has waited for any account's rate limits. That makes nothing it read stale."""
        self._account = account
        self._all_budgets = all_budgets
        self._meters: list[Meter[Budget]] = []
        """Those of the optional reads that are running."""
        self._sitting_out_until = -math.inf
        self._held_up_at: dict[str, float] = {}
        """By the name of a routine read: when it was last seen to wait for a rate limit."""

    @property
    def budgets(self) -> list[Budget]:
        return [budget for budget in self._all_budgets if budget.is_shared_by(self._account)]

    @property
    def banned_for(self) -> float:
        """Seconds left of the longest ban on any of its budgets."""
        return max((budget.banned_for for budget in self.budgets), default=0.0)

    @property
    def cause_of_wait(self) -> str | None:
        """The rate limit that its optional reads are waiting for, in words that follow "waiting for"."""
        if budget := self._full_budget():
            if budget.banned_for:
                return "the end of a ban"
            return f"the rate limit on {budget.name}"
        if time.monotonic() < self._sitting_out_until:
            return "the venue's rate limit"
        return None

    def _full_budget(self) -> Budget | None:
        for meter in self._meters:
            if budget := budget_awaited_by(meter):
                return budget
        if any(meter.unanswered_since for meter in self._meters):
            return None
        # A read may have joined another account's, such as that of the venue's markets.
        return next((budget for budget in self.budgets if budget.has_queued_optional_reads), None)

    def note_held_up(self, name: str) -> None:
        self._held_up_at[name] = time.monotonic()

    def has_slowed(self, name: str) -> bool:
        """Whether a rate limit is making the routine read of this name wait, or has just done so."""
        return time.monotonic() < self._held_up_at.get(name, -math.inf) + _SLOWED_SECONDS

    @contextlib.contextmanager
    def metering(self, name: str) -> Iterator[None]:
        """Watch the requests of an optional read, and keep their cost under this name."""
        purpose = current_purpose()
        if not purpose.urgency.is_optional:
            yield
            return
        meter: Meter[Budget] = purpose.meter or Meter()
        set_purpose(purpose._replace(meter=meter))
        self._meters.append(meter)
        try:
            yield
        finally:
            self._meters.remove(meter)
            self.costs[name] = meter.weights.copy()
            set_purpose(purpose)

    @contextlib.asynccontextmanager
    async def time_limit(self, seconds: float) -> AsyncIterator[TimeLimit]:
        """Like `asyncio.timeout`, but an optional read's waits for a rate limit do not count."""
        async with asyncio.timeout(seconds) as timeout:
            limit = TimeLimit(self, timeout, seconds)
            if current_purpose().urgency.is_optional and seconds > 0:
                limit.start_looking()
            try:
                yield limit
            finally:
                limit.stop_looking()

    async def sit_out(self, seconds: float) -> None:
        """Wait for as long as a 429 has asked."""
        trace.note("a listing waits %.1fs, as the venue's rate limit asks", seconds)
        self._sitting_out_until = max(self._sitting_out_until, time.monotonic() + seconds)
        await asyncio.sleep(seconds)


def budget_awaited_by(meter: Meter[Budget]) -> Budget | None:
    """The budget in which an optional read is waiting for room, or for those ahead of it."""
    # An adapter may change a meter from a thread of its own, so its parts are copied.
    for budget in list(meter.waiting_for):
        return budget
    if meter.unanswered_since:
        return None
    return next((budget for budget in list(meter.weights) if budget.has_queued_optional_reads), None)
