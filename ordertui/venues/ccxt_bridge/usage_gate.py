"""Holds back a burst of reads until a reply has said how much of their pool the trader's bots leave."""

import asyncio
import contextlib
import time
from collections.abc import Iterator

from ordertui.core.accounts.budget import Budget

# The part of a pool that reads may take while its usage is not known. It fits beside a bot that takes 90%.
_BLIND_SHARE = 0.075
# Further reads wait this many seconds at most for a report, in case replies fail or lack one.
_LONGEST_WAIT_SECONDS = 1.5
# How often they look whether it has come. It may come to another account, on another thread.
_POLL_SECONDS = 0.02
# In this first part of a fixed window, even a busy bot has spent too little for a report to show its pace.
_EARLY_PART = 0.05
# An early report counts all the same if it shows this part of the limit to be spent.
_TELLING_SHARE = 0.25
# While reads overlap without a break, one report in so many seconds is taken all the same.
_LONGEST_OVERLAP_SECONDS = 1.0


class UsageGate:
    """The way by which one pool's usage reaches its budget. The accounts that share the budget share the gate."""

    def __init__(self, budget: Budget) -> None:
        self._budget = budget
        self._gives_up_at: float | None = None
        """When the reads that are waiting for a report go without one."""
        self._ask_again_at: float | None = None
        """When one read is let through to get a better report, because the last came too early in its window."""
        self._unanswered: set[object] = set()
        """A token for each read that is out."""
        self._overlap_began_at = 0.0

    @contextlib.contextmanager
    def reading(self) -> Iterator[None]:
        """Make a read inside this block."""
        if not self._unanswered:
            self._overlap_began_at = time.monotonic()
        token = object()
        self._unanswered.add(token)
        try:
            yield
        finally:
            self._unanswered.discard(token)

    def report(self, used: int, resets_in: float | None) -> None:
        """Take what a reply says: the weight that is spent, and the seconds until a fixed window ends."""
        # Reads that the exchange has not counted yet would be subtracted from the bots' use, so the last reply counts.
        if len(self._unanswered) > 1 and time.monotonic() < self._overlap_began_at + _LONGEST_OVERLAP_SECONDS:
            return
        self._overlap_began_at = time.monotonic()

        budget = self._budget
        if resets_in is not None and used < _TELLING_SHARE * budget.limit:
            early_for = _EARLY_PART * budget.window - (budget.window - resets_in)
            if early_for > 0:
                self._ask_again_at = time.monotonic() + early_for
                self._gives_up_at = self._ask_again_at + _LONGEST_WAIT_SECONDS
                return
        budget.observe(used, resets_in)

    async def wait(self, weight: int, *, is_optional: bool) -> None:
        while self._must_wait(weight, is_optional):
            await asyncio.sleep(_POLL_SECONDS)

    def _must_wait(self, weight: int, is_optional: bool) -> bool:
        usage = self._budget.usage()
        if usage.other_programs is not None or not usage.ours:
            self._gives_up_at = None
            self._ask_again_at = None
            return False
        if usage.ours + weight <= _BLIND_SHARE * self._budget.limit:
            return False

        now = time.monotonic()
        ask_again_at = self._ask_again_at
        if ask_again_at is not None:
            # A job's read needs only room at this moment, and a window that has just begun has that.
            if not is_optional:
                return False
            if now >= ask_again_at:
                self._ask_again_at = None
                self._gives_up_at = now + _LONGEST_WAIT_SECONDS
                return False
        gives_up_at = self._gives_up_at or now + _LONGEST_WAIT_SECONDS
        self._gives_up_at = gives_up_at
        return now < gives_up_at
