"""Keeps a burst of requests from overrunning a fixed window, on an exchange that bans those who are often refused."""

import asyncio
import contextlib
import math
import time
from collections.abc import AsyncIterator
from typing import NamedTuple

from ordertui.core.accounts.budget import Budget
from ordertui.core.accounts.purpose import current_purpose
from ordertui.core.errors import RateLimited

# Reads stop at this part of the limit. The rest is for the cancels that follow them, and for what bots spend meanwhile.
_READ_CEILING = 0.9
# Once this part is spent, a bot may fill the rest at any moment.
_NEARLY_FULL_SHARE = 0.75
# So many requests are out at a time then, so that few can be refused together.
_OUT_WHEN_NEARLY_FULL = 4
# Until a reply has given this window's count, so many requests may be out. That holds all of one account's first ones.
_OUT_BEFORE_A_REPORT = 12
# And reads may be out only up to this part of the limit.
_SHARE_BEFORE_A_REPORT = 0.1
# A request that has had no reply for so many seconds keeps no other waiting.
_OVERDUE_SECONDS = 2.0
# How often a waiting request looks again, in seconds. The reply that it waits for may come on another thread.
_POLL_SECONDS = 0.02


class _Request(NamedTuple):
    """A request that has had no reply."""

    weight: int
    sent_at: float


class WindowGuard:
    """The last gate before a request leaves. The accounts that share its budget share the gate.

    A budget admits a whole burst on the strength of one report, which may be stale by the time the requests have
    connections. This gate goes by the exchange's latest count, and adds every request that is still out.
    """

    def __init__(self, budget: Budget) -> None:
        self._budget = budget
        self._out: dict[object, _Request] = {}
        self._counted = 0
        self._resets_at = -math.inf

    def report(self, used: int, resets_in: float) -> None:
        """Take what a reply says: the weight that is spent, and the seconds until the window ends."""
        resets_at = time.monotonic() + resets_in
        half_a_window = self._budget.window / 2
        if resets_at > self._resets_at + half_a_window:
            self._counted = used
            self._resets_at = resets_at
        elif resets_at > self._resets_at - half_a_window:
            # Replies overtake each other, and a count never falls within its window.
            self._counted = max(self._counted, used)

    @contextlib.asynccontextmanager
    async def passing(self, weight: int, *, is_cancel: bool) -> AsyncIterator[None]:
        """Wait until a request is unlikely to be one of many refused. Make the request inside the block.

        Raises:
            RateLimited: A 429 or a ban has come meanwhile.
        """
        while delay := self._delay(weight, is_cancel):
            await self._sleep(delay)
        self._check_not_paused(weight)
        token = object()
        self._out[token] = _Request(weight, time.monotonic())
        try:
            yield
        finally:
            del self._out[token]

    def _delay(self, weight: int, is_cancel: bool) -> float:
        """Zero if a request may go now, or else the seconds after which it is worth asking again."""
        now = time.monotonic()
        is_count_known = now < self._resets_at
        if is_count_known and not is_cancel and self._counted + weight > _READ_CEILING * self._budget.limit:
            return self._resets_at - now

        out = [request.weight for request in list(self._out.values()) if now < request.sent_at + _OVERDUE_SECONDS]
        if not out:
            return 0.0
        fits = self._fits_beside_the_count if is_count_known else self._fits_before_a_report
        return 0.0 if fits(out, weight, is_cancel) else _POLL_SECONDS

    def _fits_before_a_report(self, out: list[int], weight: int, is_cancel: bool) -> bool:
        if not is_cancel and sum(out) + weight > _SHARE_BEFORE_A_REPORT * self._budget.limit:
            return False
        return len(out) < _OUT_BEFORE_A_REPORT

    def _fits_beside_the_count(self, out: list[int], weight: int, is_cancel: bool) -> bool:
        part_spent = (self._counted + sum(out) + weight) / self._budget.limit
        if not is_cancel and part_spent > _READ_CEILING:
            return False
        return part_spent <= _NEARLY_FULL_SHARE or len(out) < _OUT_WHEN_NEARLY_FULL

    async def _sleep(self, seconds: float) -> None:
        # A job's deadline grows while its listing is seen to wait for a budget.
        meter = current_purpose().meter
        waiting_for = meter.waiting_for if meter else []
        waiting_for.append(self._budget)
        try:
            await asyncio.sleep(seconds)
        finally:
            waiting_for.remove(self._budget)

    def _check_not_paused(self, weight: int) -> None:
        budget = self._budget
        if budget.banned_for:
            raise RateLimited(budget.banned_for, is_ban=True)
        if paused_for := budget.pause_left(weight):
            raise RateLimited(paused_for, budget=budget)
