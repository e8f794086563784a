"""What Hyperliquid counts for an IP address, and the order in which a process's accounts spend it."""

import asyncio
import contextlib
import time
from collections.abc import Iterator

from ordertui.core.accounts.budget import Budget
from ordertui.core.accounts.purpose import Purpose, Urgency, current_purpose
from ordertui.core.accounts.spending import spend
from ordertui.core.timing import NEVER

MINUTE = 60.0
WEIGHT_PER_MINUTE = 1200
MESSAGES_PER_MINUTE = 2000
NEW_SOCKETS_PER_MINUTE = 30
MOST_OPEN_ORDERS = 5000
"""How many one address can have."""
MOST_USERS = 10
"""How many addresses an IP's subscriptions may name at one time."""

# Work of which none has ended for this long is not waited for, so that one account's trouble does not hold up another.
_HANGING_SECONDS = 1.0
# The longest wait for work that keeps ending. That is time for ten addresses to take two turns each on the socket.
_LONGEST_WAIT_SECONDS = 10.0
# A read that waits for spare room looks again at least this often, since other processes free it unannounced.
ROOM_LOOK_SECONDS = 1.0
# A list takes some turns of the event loop to become a cancel. So a lull has to last for so many looks, so far apart.
_LULL_LOOKS = 5
_LOOK_SECONDS = 0.004
# Work that ended this long ago has been followed by its cancels, even on a busy host.
_HANDOVER_SECONDS = 0.25
# The most messages that wait for room together. A larger batch would wait for longer than its first lists need to.
_MOST_MESSAGES_PER_BATCH = 64
# The most messages that a command counts ahead, which is what idle dashboards leave of the share for optional reads.
_MOST_CREDIT = MESSAGES_PER_MINUTE // 4
# Messages that were counted ahead are sent within this long, or the venue would count them in another minute.
_CREDIT_KEPT_SECONDS = 3.0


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
        self._credit = 0
        """Messages that have been counted ahead, and not sent yet."""
        self._credit_bought_at = NEVER
        self._bought_for_listing = 0
        """All that has been counted ahead for the present listing."""
        self._credit_turn = asyncio.Lock()
        self._routine_turn = asyncio.Lock()

    def has_room_for(self, messages: int) -> bool:
        """Whether so many would fit the caller's share now, after those that are waiting."""
        return not self.budget.delay(self._unpaid + messages, current_purpose().urgency)

    async def wait_for_room(self, messages: int) -> None:
        """Wait in turn until so many would fit the caller's share. Nothing is taken."""
        async with self._routine_turn:
            while delay := self.budget.delay(self._unpaid + messages, current_purpose().urgency):
                await asyncio.sleep(min(delay, ROOM_LOOK_SECONDS))

    async def pay(self, messages: int, *, expected: int = 0) -> None:
        """Wait until so many fit the caller's share, and count them.

        Args:
            messages: How many are about to be sent.
            expected: How many the listings of all of the process's accounts take, if these are part of those.
        """
        purpose = current_purpose()
        self._unpaid += messages
        try:
            if purpose.urgency is Urgency.QUERY and expected:
                await self._pay_from_credit(messages, expected)
                return
            while not await self._join_batch(purpose, messages):
                pass  # The caller that led the batch has left.
        finally:
            self._unpaid -= messages

    async def _pay_from_credit(self, messages: int, expected: int) -> None:
        """A command waits for room for all of its lists, and then runs to its end.

        Otherwise the runs of a script would share the room bit by bit, and each would hold a socket meanwhile.
        """
        with self._reported_as_waiting():
            await self._credit_turn.acquire()
        try:
            if time.monotonic() > self._credit_bought_at + _CREDIT_KEPT_SECONDS:
                self._credit = 0
                self._bought_for_listing = 0
            if self._credit < messages:
                amount = max(messages, min(expected - self._bought_for_listing, _MOST_CREDIT))
                async with spend((self.budget, amount)) as charge:
                    charge.is_paid_ahead = True
                    self._credit += amount
                    self._bought_for_listing += amount
                    self._credit_bought_at = time.monotonic()
            self._credit -= messages
        finally:
            self._credit_turn.release()

    @contextlib.contextmanager
    def _reported_as_waiting(self) -> Iterator[None]:
        """`spend` reports only the caller that leads, and the trader should hear why the others wait too."""
        meter = current_purpose().meter
        waiting_for = meter.waiting_for if meter and self._credit_turn.locked() else []
        waiting_for.append(self.budget)
        try:
            yield
        finally:
            waiting_for.remove(self.budget)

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
