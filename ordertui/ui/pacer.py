"""Decides when changes from the venues are painted. Key presses are painted at once and do not come here."""

import asyncio
import time
from collections.abc import Callable

from ordertui.core import priority

_SHORTEST_GAP = 0.1
_LONGEST_GAP = 0.3
# The busier the venues, the longer a frame takes to prepare, and the fewer are painted.
_REST_PER_WORK = 10
# Seconds between recounts. Within these bounds, one takes a twentieth of the time.
_SHORTEST_RECOUNT_GAP = 0.5
_LONGEST_RECOUNT_GAP = 2.0
_REST_PER_RECOUNT = 20


class Pacer:
    def __init__(self, paint: Callable[[], None], link_delay: Callable[[], float]) -> None:
        self._paint = paint
        self._link_delay = link_delay
        self._not_before = 0.0
        self._timer: asyncio.TimerHandle | None = None
        self._stopped = False

    def request(self) -> None:
        if self._timer is None and not self._stopped:
            self._wait(self._not_before - time.monotonic())

    def pause(self, seconds: float) -> None:
        self._not_before = max(self._not_before, time.monotonic() + seconds)

    def stop(self) -> None:
        self._stopped = True
        if self._timer:
            self._timer.cancel()

    def _wait(self, seconds: float) -> None:
        self._timer = asyncio.get_running_loop().call_later(max(0.0, seconds), self._run)

    def _run(self) -> None:
        began = time.monotonic()
        if (delay := max(self._not_before - began, self._link_delay(), priority.claimed_for())) > 0.001:
            self._wait(delay)
            return
        self._timer = None
        self._paint()
        now = time.monotonic()
        self.pause(max(_SHORTEST_GAP, min(_LONGEST_GAP, (now - began) * _REST_PER_WORK)))


class Recount:
    """Repeats a count that goes through all of the open orders. The longer it takes, the less often it is done."""

    def __init__(self, count: Callable[[], None]) -> None:
        self._count = count
        self._due_at = 0.0

    def run_if_due(self) -> None:
        began = time.monotonic()
        if began < self._due_at:
            return
        self._count()
        now = time.monotonic()
        rest = (now - began) * _REST_PER_RECOUNT
        self._due_at = now + max(_SHORTEST_RECOUNT_GAP, min(_LONGEST_RECOUNT_GAP, rest))
