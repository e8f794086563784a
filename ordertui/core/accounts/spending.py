"""How a request takes its weight from its budgets, and how a read waits until there is room for it."""

import asyncio
import time
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from typing import NamedTuple

from ordertui.core import trace
from ordertui.core.accounts.budget import Budget, Cost
from ordertui.core.accounts.purpose import Meter, Purpose, Urgency, current_purpose
from ordertui.core.errors import RateLimited

# A request with a slow reply may have waited for a connection, so the venue may have counted it this much later.
_LATEST_ARRIVAL_SECONDS = 3.0
# A waiting read asks again at least this often, since other processes and programs free room unannounced.
_LONGEST_WAIT_SECONDS = 5.0
# The same for a job's read that is behind another, which may be cancelled while it sleeps.
_LONGEST_WAIT_BEHIND_SECONDS = 0.5
# A read sits out a ban or a pause that is shorter than these. Otherwise it fails at once, so that the trader is told.
LONGEST_BAN_SAT_OUT_SECONDS = 30.0
_LONGEST_PAUSE_SAT_OUT_SECONDS = 121.0
# A wait that is shorter than this is not worth a line in the trace.
_TRACED_WAIT_SECONDS = 0.5
# A read wakes this long after the one ahead of it, so that they leave in order.
_STAGGER_SECONDS = 0.002
# A read that is this late in waking is passed over. Its account has a thread of its own, which something is blocking.
_STUCK_AFTER_SECONDS = 1.0


class Charge:
    """The weight that one request has taken from its budgets. Making a charge takes the weight."""

    def __init__(self, cost: Cost, level: Urgency) -> None:
        self._made_at = time.monotonic()
        self.is_paid_ahead = False
        """Whether the weight is for messages that will leave over the next few seconds."""
        self._uses = [(budget, budget.take(weight, level)) for budget, weight in cost]

    def answered(self, *, counted: bool = True) -> None:
        """Start the request's window now, or give its weight back if the venue has not counted it."""
        counted_at = self._made_at + _LATEST_ARRIVAL_SECONDS
        if not self.is_paid_ahead:
            counted_at = min(counted_at, time.monotonic())
        for budget, use in self._uses:
            use.counted_at = counted_at
            if not counted:
                use.weight = 0
            budget.sharing.note_change(budget)

    def keep_if(self, would_fit: Callable[[], bool]) -> bool:
        """Ask whether the request would fit if it had not been charged yet, and give the weight back if not."""
        weights = [use.weight for _, use in self._uses]
        for _, use in self._uses:
            use.weight = 0
        if not would_fit():
            self.answered(counted=False)
            return False
        self._uses = [
            (budget, budget.take(weight, use.level)) for (budget, use), weight in zip(self._uses, weights, strict=True)
        ]
        return True


def blamed_for(refusal: RateLimited, cost: Cost) -> Cost:
    """The part of a request's cost that a refusal is about: the budget that it names, or else all."""
    if not isinstance(refusal.budget, Budget):
        return cost
    return [(refusal.budget, dict(cost).get(refusal.budget, 0))]


@asynccontextmanager
async def spend(*cost: tuple[Budget, int]) -> AsyncIterator[Charge]:
    """Wait until one read fits its budgets, and count it against them. Make the request inside the block.

    How much of a budget the read may fill depends on why the core called the adapter, which the `Purpose` says.

    Args:
        cost: At least one budget, each with the read's weight in it. The read waits in the first one's line.

    Raises:
        RateLimited: If the block raises it, the budgets are paused for as long as it asks. It is also raised in place
            of waiting out a ban, or a pause of minutes.
    """
    purpose = current_purpose()
    meter: Meter[Budget] = purpose.meter or Meter()
    for budget, weight in cost:
        meter.weights[budget] += weight
    read = _WaitingRead(cost, purpose, meter)
    charge = await read.take_turn()

    was_counted = True
    sent_at = time.monotonic()
    meter.unanswered_since.append(sent_at)
    try:
        yield charge
    except RateLimited as error:
        was_counted = False
        for budget, weight in blamed_for(error, cost):
            # Reads that left together are refused together, and only the first of those finds no pause.
            if error.guessed and read.level.is_optional and not budget.reads_paused_for:
                budget.unseen_programs.note_refusal(budget.usage().ours - weight, time.monotonic())
            if error.is_ban:
                budget.ban(error.wait)
            else:
                budget.pause(error.wait, read.level)
        is_for_a_job = read.level is Urgency.FOREGROUND
        error.is_passing = is_for_a_job and error.guessed and all(budget.lets_reads_through for budget, _ in cost)
        raise
    else:
        for budget, _ in cost:
            budget.unseen_programs.note_answer()
            if read.level is Urgency.FOREGROUND:
                budget.read_answered_at = time.monotonic()
    finally:
        meter.unanswered_since.remove(sent_at)
        charge.answered(counted=was_counted)


class _Sleep(NamedTuple):
    """A read's wait for room in one budget."""

    budget: Budget
    wakes_at: float


class _WaitingRead:
    """A read on its way through the lines of its budgets."""

    def __init__(self, cost: Cost, purpose: Purpose, meter: Meter[Budget]) -> None:
        self._cost = cost
        self._purpose = purpose
        self._meter = meter
        self._since = time.monotonic()
        self._is_traced = False
        self.sleep: _Sleep | None = None
        self._wakes_at = self._since
        """When it is next due to look at its line, in monotonic seconds."""
        # A read that a cancel needs is still a read, so its 429 must not pause cancels.
        self.level = Urgency.FOREGROUND if purpose.urgency is Urgency.CANCEL else purpose.urgency
        first_budget, _ = cost[0]
        self._line: list[_WaitingRead] = first_budget.lines[purpose.urgency, purpose.goes_ahead]
        self._sharing = first_budget.sharing

    @property
    def is_stuck(self) -> bool:
        return time.monotonic() > self._wakes_at + _STUCK_AFTER_SECONDS

    async def take_turn(self) -> Charge:
        """Wait until the read fits, and take its weight."""
        self._line.append(self)
        while True:
            await self._wait_in_line()
            charge = Charge(self._cost, self.level)
            if not self._needs_confirming() or await self._confirm(charge):
                return charge
            self._line.insert(0, self)

    def _needs_confirming(self) -> bool:
        if self.level.is_optional:
            return True
        return self._purpose.urgency is not Urgency.CANCEL and any(budget.is_contended for budget, _ in self._cost)

    async def _confirm(self, charge: Charge) -> bool:
        """Whether the read still fits once the other processes have been told of it, and have been heard.

        Of two that take the same room at once, at least one sees the other, and gives its weight back.
        """
        before = [budget.times_told for budget, _ in self._cost]
        try:
            await self._sharing.catch_up(is_urgent=not self.level.is_optional)
        except BaseException:
            charge.answered(counted=False)
            raise
        if before == [budget.times_told for budget, _ in self._cost]:
            return True
        return charge.keep_if(lambda: not self._longest_delay()[0])

    async def _wait_in_line(self) -> None:
        """Wait until the read fits and is first in its line. Without a line, light reads would starve a heavy one."""
        try:
            while True:
                self._refuse_long_pause()
                first = self._first_in_line()
                if first is not self:
                    await self._wait_behind(first)
                    continue
                delay, budget = self._longest_delay()
                if not delay:
                    return
                await self._wait_for(budget, delay)
        finally:
            self._line.remove(self)
            for budget, _ in self._cost:
                budget.leave_place(self)

    def _first_in_line(self) -> "_WaitingRead":
        self._wakes_at = time.monotonic()
        # Other threads may change the line, so it is copied.
        for read in list(self._line):
            if not read.is_stuck:
                return read
        return self

    def _refuse_long_pause(self) -> None:
        for budget, _ in self._cost:
            if budget.banned_for > LONGEST_BAN_SAT_OUT_SECONDS:
                raise RateLimited(budget.banned_for, is_ban=True, budget=budget)
            if budget.reads_paused_for > _LONGEST_PAUSE_SAT_OUT_SECONDS:
                raise RateLimited(round(budget.reads_paused_for), budget=budget)

    def _longest_delay(self) -> tuple[float, Budget]:
        delays = [(self._delay_in(budget, weight), budget) for budget, weight in self._cost]
        return max(delays, key=lambda pair: pair[0])

    def _delay_in(self, budget: Budget, weight: int) -> float:
        urgency = self._purpose.urgency
        delay = budget.delay(weight, urgency, self._since)
        if urgency is Urgency.CANCEL:
            # A read that a cancel needs may use the room that is kept for cancels, but it obeys a pause of reads.
            return max(delay, budget.reads_paused_for)
        return delay

    async def _wait_for(self, budget: Budget, delay: float) -> None:
        if delay >= _TRACED_WAIT_SECONDS and not self._is_traced:
            self._is_traced = True
            trace.note("a read waits %.1fs or more for its share of the rate limit on %s", delay, budget.name)
        wakes_at = time.monotonic() + min(delay, _LONGEST_WAIT_SECONDS)
        # A hold polls for hours, and has no claim on more than its share.
        if self.level is not Urgency.POLL:
            self._keep_place(budget, wakes_at)
        self.sleep = _Sleep(budget, wakes_at)
        try:
            await self._sleep_through(self.sleep)
        finally:
            self.sleep = None

    async def _wait_behind(self, first: "_WaitingRead") -> None:
        """Only the first in a line asks its budgets, which saves going through their uses for each of the others."""
        for_those_ahead = _STAGGER_SECONDS * self._line.index(self)
        sleep = first.sleep
        if sleep is None:
            self._wakes_at = time.monotonic() + for_those_ahead
            await asyncio.sleep(for_those_ahead)
            return
        now = time.monotonic()
        longest_wait = _LONGEST_WAIT_SECONDS if self.level.is_optional else _LONGEST_WAIT_BEHIND_SECONDS
        wakes_at = min(sleep.wakes_at, now + longest_wait)
        # The first may be late in waking, and a wait that ended in the past would spin.
        wakes_at = max(wakes_at, now)
        await self._sleep_through(_Sleep(sleep.budget, wakes_at + for_those_ahead))

    async def _sleep_through(self, sleep: _Sleep) -> None:
        self._wakes_at = sleep.wakes_at
        self._meter.waiting_for.append(sleep.budget)
        try:
            await asyncio.sleep(sleep.wakes_at - time.monotonic())
        finally:
            self._meter.waiting_for.remove(sleep.budget)

    def _keep_place(self, full_budget: Budget, wakes_at: float) -> None:
        """Keep a place in the budget that holds the read up, and in no other."""
        for budget, weight in self._cost:
            if budget is full_budget:
                budget.keep_place(self, weight, self.level, self._since, wakes_at)
            else:
                budget.leave_place(self)
