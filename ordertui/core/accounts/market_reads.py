"""Keeps track of the reads that are made market by market, such as those of titles."""

import asyncio
import contextlib
from collections.abc import Awaitable, Callable, Collection, Iterable, Sequence
from typing import NamedTuple

from ordertui.core.accounts.budget import Budget
from ordertui.core.accounts.purpose import Meter, Purpose, Urgency, current_purpose, set_purpose
from ordertui.core.tasks import Tasks

# Reads that one caller may have in flight. An account may have orders in hundreds of markets.
_READS_AT_ONCE = 16

Batch = Sequence[str]
"""The markets that one read covers."""
Turn = Callable[[], contextlib.AbstractAsyncContextManager[None]]
"""Gives a block that is entered when a read may begin."""


class _Running(NamedTuple):
    task: asyncio.Task[None]
    urgency: Urgency

    def may_hold_up(self, urgency: Urgency) -> bool:
        """Whether it may wait longer for its share of a rate limit than a read of this urgency would."""
        return self.urgency.is_optional and urgency not in (self.urgency, Urgency.BACKGROUND)


class _Scheduled(NamedTuple):
    """A background read whose place in the queue depends on whether its markets are on screen."""

    batch: Batch
    is_visible: bool
    meter: Meter[Budget]


class MarketReads:
    """The reads of one kind that an account has in flight. Those who want the same market share one read.

    Args:
        read: Makes one read and keeps what it finds. It records a failure instead of raising it.
        tasks: The owner of the reads, which finish even if whoever asked for them has left.
        on_finish: Called after each read.
    """

    def __init__(self, read: Callable[[Batch], Awaitable[None]], tasks: Tasks, on_finish: Callable[[], None]) -> None:
        self._read = read
        self._tasks = tasks
        self._on_finish = on_finish
        self._by_market: dict[str, _Running] = {}
        self._scheduled: dict[asyncio.Task[None], _Scheduled] = {}
        self.budgets: set[Budget] = set()
        """The budgets that its scheduled reads have spent from."""
        self.count = 0
        """How many reads are in flight."""

    @property
    def awaits_room(self) -> bool:
        """Whether a scheduled read is waiting for a rate limit."""
        return any(read.meter.waiting_for for read in self._scheduled.values())

    def covers(self, market: str) -> bool:
        """Whether a read of this market is in flight."""
        return market in self._by_market

    def start(self, batch: Batch, purpose: Purpose, turn: Turn = contextlib.nullcontext) -> asyncio.Task[None]:
        async def read() -> None:
            set_purpose(purpose)
            async with turn():
                await self._read(batch)

        def finished(task: asyncio.Task[None]) -> None:
            self.count -= 1
            for market in batch:
                if self._by_market.get(market) is running:
                    del self._by_market[market]
            self._on_finish()

        running = _Running(self._tasks.spawn(read()), purpose.urgency)
        running.task.add_done_callback(finished)
        self.count += 1
        self._by_market.update(dict.fromkeys(batch, running))
        return running.task

    def schedule(self, batch: Batch, *, is_visible: bool) -> None:
        """Start a background read. One for markets on screen goes ahead of the routine ones."""
        meter: Meter[Budget] = Meter()

        def finished(task: asyncio.Task[None]) -> None:
            del self._scheduled[task]
            self.budgets.update(meter.weights)

        task = self.start(batch, Purpose(Urgency.BACKGROUND, is_prompted=is_visible, meter=meter))
        self._scheduled[task] = _Scheduled(batch, is_visible, meter)
        task.add_done_callback(finished)

    def withdraw_misplaced(self, visible: Collection[str]) -> None:
        """Give up the scheduled reads that still wait for a rate limit, and whose markets have scrolled in or out."""
        for task, read in self._scheduled.items():
            is_visible = any(market in visible for market in read.batch)
            if read.meter.waiting_for and is_visible != read.is_visible:
                task.cancel()

    async def read_all(self, batches: Iterable[Batch], is_due: Callable[[str], bool]) -> None:
        """Read the batches, a few at a time. One is skipped if none of its markets is due when its turn comes."""
        slots = asyncio.Semaphore(_READS_AT_ONCE)

        async def read(batch: Batch) -> None:
            async with slots:
                due = [market for market in batch if is_due(market)]
                if due:
                    await asyncio.wait(self._tasks_to_share(due) or [self.start(batch, current_purpose())])

        await asyncio.gather(*map(read, batches))

    def _tasks_to_share(self, markets: Batch) -> set[asyncio.Task[None]]:
        """The reads in flight that cover these markets between them. There are none unless they cover them all."""
        tasks = set()
        for market in markets:
            running = self._by_market.get(market)
            if running is None or running.may_hold_up(current_purpose().urgency):
                return set()
            tasks.add(running.task)
        return tasks
