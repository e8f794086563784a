"""What Hyperliquid counts for an IP address, and the order in which a process's accounts spend it."""

import asyncio
import contextlib
import time
from collections.abc import Iterator

from ordertui.core.accounts.budget import Budget, spend
from ordertui.core.accounts.purpose import Purpose, current_purpose
from ordertui.core.timing import NEVER

MINUTE = 60.0
WEIGHT_PER_MINUTE = 1200
MESSAGES_PER_MINUTE = 2000
NEW_SOCKETS_PER_MINUTE = 30
MOST_USERS = 10
"""How many addresses an IP's subscriptions may name at one time."""

# Work of which none has ended for this long is not waited for, so that one account's trouble does not hold up another.
_HANGING_SECONDS = 1.0
# The longest wait for work that keeps ending. That is time for ten addresses to take turns on the socket.
_LONGEST_WAIT_SECONDS = 5.0
# A read that waits for spare room looks again at least this often, since other processes free it unannounced.
ROOM_LOOK_SECONDS = 1.0
# A list takes some turns of the event loop to become a cancel. So a lull has to last for so many looks, so far apart.
_LULL_LOOKS = 5
_LOOK_SECONDS = 0.004
# Work that ended this long ago has been followed by its cancels, even on a busy host.
_HANDOVER_SECONDS = 0.25
# The most messages that wait for room together. A larger batch would wait for longer than its first lists need to.
_MOST_MESSAGES_PER_BATCH = 64


class Precedence:
    """Lets some work go ahead, while other work waits for a lull in it."""

    def __init__(self) -> None:
        self._running = 0
        self._last_ended_at = NEVER

    @contextlib.contextmanager
    def ahead(self) -> Iterator[None]:
        """Mark work that goes first."""
        self._running += 1
        try:
            yield
        finally:
            self._running -= 1
            self._last_ended_at = time.monotonic()

    async def wait_for_lull(self) -> None:
        """Wait until no such work is running. It does not wait for work that hangs, nor for work that never ends."""
        began = time.monotonic()
        if not self._running and began > self._last_ended_at + _HANDOVER_SECONDS:
            return
        quiet_looks = 0
        while quiet_looks < _LULL_LOOKS and not self._has_waited_enough(began):
            await asyncio.sleep(_LOOK_SECONDS)
            quiet_looks = 0 if self._running else quiet_looks + 1

    def _has_waited_enough(self, began: float) -> bool:
        now = time.monotonic()
        is_hanging = now > max(began, self._last_ended_at) + _HANGING_SECONDS
        return is_hanging or now > began + _LONGEST_WAIT_SECONDS


class CancelsFirst(Precedence):
    """Keeps the reads that no cancel needs behind the cancels of every account, and the reads that lead to those.

    The venue does not report usage, so a bot may have left far less weight than the budget shows. A read weighs up to
    120 and a cancel weighs 1, so whatever is left has to go to the cancels first.
    """


class _Batch:
    """Messages that wait for room together."""

    def __init__(self, messages: int) -> None:
        self.messages = messages
        self.is_paid = False
        self.has_ended = asyncio.Event()


class Messages:
    """Counts a socket's messages against their budget. Those of one moment go together, as a listing has hundreds."""

    def __init__(self, budget: Budget) -> None:
        self.budget = budget
        self._open_batches: dict[Purpose, _Batch] = {}
        self._unpaid = 0
        self._routine_turn = asyncio.Lock()

    def has_room_for(self, messages: int) -> bool:
        """Whether so many would fit the caller's share now, after those that are waiting."""
        return not self.budget.delay(self._unpaid + messages, current_purpose().urgency)

    async def wait_for_room(self, messages: int) -> None:
        """Wait in turn until so many would fit the caller's share. Nothing is taken."""
        async with self._routine_turn:
            while delay := self.budget.delay(self._unpaid + messages, current_purpose().urgency):
                await asyncio.sleep(min(delay, ROOM_LOOK_SECONDS))

    async def pay(self, messages: int) -> None:
        """Wait until so many fit the caller's share, and count them."""
        purpose = current_purpose()
        self._unpaid += messages
        try:
            while not await self._join_batch(purpose, messages):
                pass  # The caller that led the batch has left.
        finally:
            self._unpaid -= messages

    async def _join_batch(self, purpose: Purpose, messages: int) -> bool:
        batch = self._open_batches.get(purpose)
        if batch is None or batch.messages + messages > _MOST_MESSAGES_PER_BATCH:
            await self._lead_batch(purpose, _Batch(messages))
            return True
        batch.messages += messages
        await batch.has_ended.wait()
        return batch.is_paid

    async def _lead_batch(self, purpose: Purpose, batch: _Batch) -> None:
        self._open_batches[purpose] = batch
        try:
            try:
                await asyncio.sleep(0)
            finally:
                if self._open_batches.get(purpose) is batch:
                    del self._open_batches[purpose]
            async with spend((self.budget, batch.messages)):
                batch.is_paid = True
        finally:
            batch.has_ended.set()
