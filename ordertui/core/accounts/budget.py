"""Rate budgets: what a venue allows, and how much of it each kind of work may take."""

import asyncio
import heapq
import threading
import time
from collections import defaultdict
from collections.abc import AsyncIterator, Iterable, Sequence
from contextlib import asynccontextmanager
from dataclasses import dataclass

from ordertui.core.accounts.purpose import Meter, Purpose, Urgency, current_purpose
from ordertui.core.errors import RateLimited

# The venue counts a request when it arrives. That is before its reply, and is taken to be within this long of sending.
_LONGEST_TRIP_SECONDS = 1.0
# After a rate-limit pause, reads wait this much longer than cancels, so that cancels get the first of the new room.
_CANCEL_HEAD_START_SECONDS = 0.25
# No wait is shorter than this, so that a waiting read does not spin.
_SHORTEST_WAIT_SECONDS = 0.002
# How long a background read stands back for one of the other sort, which is ample for that one to wake and go.
_TURN_SECONDS = 0.1


@dataclass(slots=True, eq=False)
class _Use:
    """The weight that one request has taken from one budget."""

    weight: int
    level: Urgency
    is_routine: bool
    """Whether it was a background read that no event had asked for."""
    expires: float
    """When the venue stops counting it, in monotonic seconds."""


class Budget:
    """One of a venue's rate limits: at most `limit` weight in any `window` seconds.

    The window slides, which satisfies fixed windows and token buckets too. Threads may share a budget.
    Whether a background read was prompted is not an argument of its methods, and comes from the `Purpose`.
    """

    def __init__(self, limit: int, window: float) -> None:
        self.limit = limit
        self.window = window
        self.sharers = 0
        """How many accounts spend from it."""
        self.carries_cancels = True
        """Whether cancels spend from it. If not, no room is kept for them, and a command's reads may use it all."""
        self.lines: defaultdict[tuple[Urgency, bool], list[object]] = defaultdict(list)
        """The reads that wait for room, in a line for each urgency and for whether they were prompted."""
        self._sharer_names: set[str] = set()
        self._uses: list[_Use] = []
        self._used = 0
        """The weight in `_uses`, some of which may have expired."""
        self._lock = threading.Lock()
        self._cancels_resume_at = 0.0
        self._reads_resume_at = 0.0
        self._still_fits = 0
        """The weight of the heaviest cancel that the present pause lets through."""

    def add_sharer(self, account: str) -> None:
        """Count an account among the `sharers`. It counts once, however often its adapter asks or is rebuilt."""
        with self._lock:
            self._sharer_names.add(account)
            self.sharers = len(self._sharer_names)

    def pause(self, seconds: float, level: Urgency, still_fits: int = 0) -> None:
        """Obey a 429.

        Args:
            seconds: How long the venue asked to be left alone.
            level: The urgency of the request that was refused. Reads always pause, and cancels only if it was a cancel.
            still_fits: Cancels of at most this weight are not paused.
        """
        now = time.monotonic()
        self._reads_resume_at = max(self._reads_resume_at, now + seconds + _CANCEL_HEAD_START_SECONDS)
        if level is not Urgency.CANCEL:
            return
        is_already_paused = self._cancels_resume_at > now
        if is_already_paused:
            still_fits = min(still_fits, self._still_fits)
        self._still_fits = still_fits
        self._cancels_resume_at = max(self._cancels_resume_at, now + seconds)

    @property
    def paused_for(self) -> float:
        """Seconds left of a pause of cancels."""
        return max(0.0, self._cancels_resume_at - time.monotonic())

    @property
    def reads_paused_for(self) -> float:
        """Seconds left of a pause of reads."""
        return max(0.0, self._reads_resume_at - time.monotonic())

    @property
    def has_queued_reads(self) -> bool:
        """Whether reads that a command needs are waiting for room."""
        return bool(self.lines[Urgency.FOREGROUND, False] or self.lines[Urgency.POLL, False])

    def pause_left(self, weight: int) -> float:
        """Seconds left of a pause that stops a cancel of this weight."""
        if 0 < weight <= self._still_fits:
            return 0.0
        return self.paused_for

    holds_back = pause_left
    """The name of `pause_left` in 0.3.0, which plug-ins may use."""

    def delay(self, weight: int, level: Urgency) -> float:
        """Find out whether a request fits. This takes nothing from the budget.

        Args:
            weight: The request's weight.
            level: Its urgency, which decides how much of the budget it may fill.

        Returns:
            Zero if it fits now, or else the seconds after which it is worth asking again.
        """
        paused_for = self.pause_left(weight) if level is Urgency.CANCEL else self.reads_paused_for
        if paused_for:
            return paused_for

        is_prompted = current_purpose().is_prompted
        other_sort_waits = level is Urgency.BACKGROUND and bool(self.lines[level, not is_prompted])
        # Most requests fit even beside the expired uses, which saves going through them.
        if self._used + weight <= self._share_for(level) and not other_sort_waits:
            return 0.0

        now = time.monotonic()
        uses = self._drop_expired(now)
        if other_sort_waits and _must_stand_back(uses, is_prompted):
            return _TURN_SECONDS
        # A request that outweighs its whole share goes when the window is empty.
        if not uses or self._fits(weight, level, uses):
            return 0.0
        until_first_expiry = min(use.expires for use in uses) - now
        return max(_SHORTEST_WAIT_SECONDS, min(self.window, until_first_expiry))

    def _share_for(self, level: Urgency) -> float:
        """The weight that requests of this urgency may fill."""
        if level is Urgency.FOREGROUND and not self.carries_cancels:
            return self.limit
        return self.limit * level.value

    def _drop_expired(self, now: float) -> list[_Use]:
        """Forget the uses that have left the window, and return the rest."""
        with self._lock:
            self._uses = [use for use in self._uses if use.expires > now]
            self._used = sum(use.weight for use in self._uses)
            return self._uses

    def _fits(self, weight: int, level: Urgency, uses: Sequence[_Use]) -> bool:
        share = self._share_for(level)
        if level in (Urgency.CANCEL, Urgency.FOREGROUND):
            return self._used + weight <= share
        # Only reads of the same urgency count against these small shares, or one command would stop them for a window.
        used_at_level = _weight_at(level, uses)
        fits_its_share = used_at_level == 0 or used_at_level + weight <= share
        leaves_room_for_cancels = self._used + weight <= self.limit * Urgency.FOREGROUND.value
        return fits_its_share and leaves_room_for_cancels

    def seconds_for(self, weight: int) -> float:
        """How many seconds' worth of the limit this weight is."""
        return weight * self.window / self.limit

    def take(self, weight: int, level: Urgency) -> _Use:
        """Count a request against the budget, whether or not it fits.

        Args:
            weight: The request's weight.
            level: Its urgency.

        Returns:
            The record of it, which a `Charge` corrects when the reply comes.
        """
        is_routine = level is Urgency.BACKGROUND and not current_purpose().is_prompted
        expires = time.monotonic() + _LONGEST_TRIP_SECONDS + self.window
        use = _Use(weight, level, is_routine, expires)
        with self._lock:
            self._uses.append(use)
            self._used += weight
        return use

    def wait_for(self, weights: Iterable[int]) -> float:
        """Seconds until the last of some cancels could be sent, given their weights in order."""
        now = time.monotonic()
        in_window = [(use.expires, use.weight) for use in self._uses if use.expires > now]
        heapq.heapify(in_window)
        used = sum(weight for _, weight in in_window)
        send_at = now
        for weight in weights:
            send_at = max(send_at, now + self.pause_left(weight))
            while in_window and used + weight > self.limit:
                expires, freed = heapq.heappop(in_window)
                send_at = max(send_at, expires)
                used -= freed
            heapq.heappush(in_window, (send_at + self.window, weight))
            used += weight
        return send_at - now


def _weight_at(level: Urgency, uses: Sequence[_Use]) -> int:
    return sum(use.weight for use in uses if use.level is level)


def _must_stand_back(uses: Sequence[_Use], is_prompted: bool) -> bool:
    """Whether a background read lets one of the other sort go first.

    Prompted reads go ahead of routine ones, until the routine ones have been kept out for a whole window.
    """
    if _weight_at(Urgency.BACKGROUND, uses) == 0:
        return False
    routine_reads_had_a_turn = any(use.is_routine for use in uses)
    if is_prompted:
        return not routine_reads_had_a_turn
    return routine_reads_had_a_turn


Cost = Sequence[tuple[Budget, int]]
"""The budgets that a request counts against, each with the request's weight in it."""


class Charge:
    """The weight that one request has taken from its budgets. Making a charge takes the weight."""

    def __init__(self, cost: Cost, level: Urgency) -> None:
        self._uses = [(budget, budget.take(weight, level)) for budget, weight in cost]

    def answered(self, *, counted: bool = True) -> None:
        """Start the request's window now, or give its weight back if the venue has not counted it."""
        now = time.monotonic()
        for budget, use in self._uses:
            expires = now + budget.window if counted else now
            use.expires = min(use.expires, expires)


@asynccontextmanager
async def spend(*cost: tuple[Budget, int]) -> AsyncIterator[None]:
    """Wait until one read fits its budgets, and count it against them. Make the request inside the block.

    How much of a budget the read may fill depends on why the core called the adapter, which the `Purpose` says.

    Args:
        cost: At least one budget, each with the read's weight in it. The read waits in the first one's line.

    Raises:
        RateLimited: If the block raises it. The budgets are then paused for as long as it asks.
    """
    purpose = current_purpose()
    meter: Meter[Budget] = purpose.meter or Meter()
    for budget, weight in cost:
        meter.weights[budget] += weight
    await _wait_in_line(cost, purpose)

    # A read that a cancel needs is still a read, so its 429 must not pause cancels.
    level = Urgency.FOREGROUND if purpose.urgency is Urgency.CANCEL else purpose.urgency
    charge = Charge(cost, level)
    was_counted = True
    sent_at = time.monotonic()
    meter.unanswered_since.append(sent_at)
    try:
        yield
    except RateLimited as error:
        was_counted = False
        for budget, _ in cost:
            budget.pause(error.wait, level)
        raise
    finally:
        meter.unanswered_since.remove(sent_at)
        charge.answered(counted=was_counted)


async def _wait_in_line(cost: Cost, purpose: Purpose) -> None:
    """Wait until a read fits and is first in its line. Without a line, many light reads would starve a heavy one."""
    first_budget, _ = cost[0]
    line = first_budget.lines[purpose.urgency, purpose.is_prompted]
    place = object()
    line.append(place)
    try:
        while True:
            delay = max(_read_delay(budget, weight, purpose.urgency) for budget, weight in cost)
            if delay:
                await asyncio.sleep(delay)
            elif line[0] is place:
                return
            else:
                await asyncio.sleep(_SHORTEST_WAIT_SECONDS * line.index(place))
    finally:
        line.remove(place)


def _read_delay(budget: Budget, weight: int, level: Urgency) -> float:
    delay = budget.delay(weight, level)
    if level is Urgency.CANCEL:
        # A read that a cancel needs may use the room that is kept for cancels, but it obeys a pause of reads.
        return max(delay, budget.reads_paused_for)
    return delay


def total_wait(costs: Iterable[Cost], *, for_all: bool = False) -> float:
    """Seconds that rate limits will add to some cancels.

    With `for_all`, every account that shares a budget is taken to send the same cancels.
    """
    weights_by_budget: dict[Budget, list[int]] = {}
    for cost in costs:
        for budget, weight in cost:
            weights_by_budget.setdefault(budget, []).append(weight)

    longest_wait = 0.0
    for budget, weights in weights_by_budget.items():
        senders = max(1, budget.sharers) if for_all else 1
        longest_wait = max(longest_wait, budget.wait_for(weights * senders))
    return longest_wait
