"""Keeps requests clear of a limit that no reply reports, and that earns a ban if it is exceeded."""

import asyncio
import contextlib
import math
import threading
import time
from collections import defaultdict
from collections.abc import AsyncIterator
from typing import NamedTuple

from ordertui.core.accounts.budget import Budget
from ordertui.core.accounts.purpose import Urgency, current_purpose

# The part of the limit that bots are taken to leave, both before any report and however busy they seem.
_LEAST_LEFT = 0.1
# The parts of what bots leave that requests may fill. Even cancels leave a margin, because the figure is an estimate.
_CANCEL_SHARE = 0.9
_JOB_READ_SHARE = 0.8
_OPTIONAL_READ_SHARE = 0.6
# The estimate is trusted once it rests on this many replies. One alone may be from an endpoint that no bot uses.
_REPORTS_NEEDED = 8
# A smaller limit than this is counted too coarsely to show a bot's share.
_SMALLEST_TELLING_LIMIT = 10
# Seconds for which a report is believed.
_REPORT_SECONDS = 30.0
# How often a waiting request looks for room, in seconds. The reply that makes room may come on another thread.
_POLL_SECONDS = 0.25
# The same at the start of a wait. Where no bot is at work, the first replies make room for everything.
_FIRST_POLL_SECONDS = 0.02


class _Request(NamedTuple):
    """The weight of one request of ours, and when the exchange can have stopped counting it."""

    weight: int
    expires_at: float


class _Report(NamedTuple):
    """The part of a reported limit that other programs had taken at some time."""

    share: float
    at: float


class BanGuard:
    """The last gate before a request leaves. The accounts that share its budget share the gate.

    Bots are taken to use as much of this limit as they do of the busiest limit that replies do report. A budget is not
    enough for that: it holds no cancel back for an estimate, and it does not count a request that was refused.
    """

    def __init__(self, budget: Budget) -> None:
        self._budget = budget
        self._lock = threading.Lock()
        self._sent: dict[object, _Request] = {}
        self._waiting_cancels: set[object] = set()
        self._served: defaultdict[Budget, list[_Request]] = defaultdict(list)
        """For each reported limit, the requests of ours that it is sure to be counting."""
        self._reports: dict[Budget, _Report] = {}
        self._reported_at: list[float] = []
        """When the latest few reports came."""

    @contextlib.asynccontextmanager
    async def passing(self, weight: int) -> AsyncIterator[None]:
        """Wait until a request fits beside the bots. Make the request inside the block."""
        token = object()
        await self._wait_for_room(token, weight)
        try:
            yield
        finally:
            with self._lock:
                self._sent[token] = _Request(weight, time.monotonic() + self._budget.window)

    async def _wait_for_room(self, token: object, weight: int) -> None:
        purpose = current_purpose()
        if self._take_room(token, weight, purpose.urgency):
            return
        if purpose.urgency is Urgency.CANCEL:
            self._waiting_cancels.add(token)
        if purpose.meter:
            purpose.meter.waiting_for.append(self._budget)
        began_at = time.monotonic()
        try:
            while not self._take_room(token, weight, purpose.urgency):
                has_just_begun = time.monotonic() < began_at + _POLL_SECONDS
                await asyncio.sleep(_FIRST_POLL_SECONDS if has_just_begun else _POLL_SECONDS)
                purpose.delivery.check_still_wanted()
        finally:
            self._waiting_cancels.discard(token)
            if purpose.meter:
                purpose.meter.waiting_for.remove(self._budget)

    def _take_room(self, token: object, weight: int, urgency: Urgency) -> bool:
        if self._waiting_cancels and urgency is not Urgency.CANCEL:
            return False
        now = time.monotonic()
        with self._lock:
            self._sent = {key: request for key, request in self._sent.items() if request.expires_at > now}
            used = sum(request.weight for request in self._sent.values())
            spare = self._room_for(urgency, now) - used - weight
            # With nothing else out, a request always goes. Only replies can correct the estimate.
            if used and (spare < 0 or spare < self._used_by_other_commands(now)):
                return False
            self._sent[token] = _Request(weight, math.inf)
            return True

    def _used_by_other_commands(self, now: float) -> int:
        budget = self._budget
        own = sum(use.weight for use in budget.own_spending().uses if use.counted_at + budget.window > now)
        return max(0, budget.usage().ours - own)

    def _room_for(self, urgency: Urgency, now: float) -> float:
        bots_share = self._bots_share(now)
        part_left = _LEAST_LEFT if bots_share is None else max(_LEAST_LEFT, 1 - bots_share)
        left = part_left * self._budget.limit
        if urgency is Urgency.CANCEL:
            return _CANCEL_SHARE * left
        if urgency.is_optional:
            return _OPTIONAL_READ_SHARE * left
        return _JOB_READ_SHARE * left

    def _bots_share(self, now: float) -> float | None:
        """The most that bots have lately taken of any reported limit, or None if too few replies have said."""
        oldest = now - _REPORT_SECONDS
        if len(self._reported_at) < _REPORTS_NEEDED or self._reported_at[0] < oldest:
            return None
        return max(report.share for report in self._reports.values() if report.at >= oldest)

    def note_report(self, reported: Budget, used: int, served_weight: int, sent_at: float) -> None:
        """Take what a reply has said of another limit.

        Args:
            reported: The budget of that limit.
            used: The weight that the exchange has counted against it.
            served_weight: The part of that which is this request's own. It is 0 if the request was refused.
            sent_at: When the request left, in monotonic seconds.
        """
        if reported.limit < _SMALLEST_TELLING_LIMIT:
            return
        now = time.monotonic()
        with self._lock:
            served = [request for request in self._served[reported] if request.expires_at > now]
            served.append(_Request(served_weight, sent_at + reported.window))
            self._served[reported] = served
            taken_by_others = max(0, used - sum(request.weight for request in served))
            self._reports[reported] = _Report(taken_by_others / reported.limit, now)
            self._reported_at = [*self._reported_at, now][-_REPORTS_NEEDED:]
            bots_share = self._bots_share(now)
        if bots_share:
            # The budget then has reads wait in their usual order and shares, and tells the user's other commands.
            taken_by_bots = min(bots_share, 1 - _LEAST_LEFT) * self._budget.limit
            self._budget.observe(taken_by_bots + self._budget.usage().ours)
