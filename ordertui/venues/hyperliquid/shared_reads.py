"""Lets those who ask one question at about one time share a request."""

import asyncio
import math
import time
from collections.abc import Awaitable, Callable, Collection, Hashable
from typing import Any, TypeVar

from ordertui.core.accounts.purpose import Urgency, current_purpose
from ordertui.core.tasks import Tasks

T = TypeVar("T")


def ignore_failure(task: asyncio.Future[Any]) -> None:
    """A callback for a read whose callers may all have left. It keeps asyncio from logging the failure."""
    if not task.cancelled():
        task.exception()


def abandon(tasks: Collection[asyncio.Future[Any]]) -> None:
    """Stop reads whose results are not wanted."""
    for task in tasks:
        task.cancel()
        task.add_done_callback(ignore_failure)


class _Read:
    """The latest read of one thing."""

    def __init__(self, fetch: Callable[[], Awaitable[Any]], tasks: Tasks) -> None:
        self.began = math.inf
        """It is infinite until the read has started, since it is then new enough for anyone."""
        self.task = tasks.spawn(self._run(fetch))
        self.task.add_done_callback(ignore_failure)

    async def _run(self, fetch: Callable[[], Awaitable[Any]]) -> Any:
        # Those who ask in the same turn of the event loop get to share it.
        await asyncio.sleep(0)
        self.began = time.monotonic()
        return await fetch()

    @property
    def has_failed(self) -> bool:
        if not self.task.done():
            return False
        return self.task.cancelled() or self.task.exception() is not None


class SharedReads:
    """The latest read of each thing. A read goes on when its caller leaves, since the next caller may want it."""

    def __init__(self, tasks: Tasks) -> None:
        self._tasks = tasks
        self._latest: dict[tuple[Hashable, Urgency, bool], _Read] = {}

    async def read(self, key: Hashable, fetch: Callable[[], Awaitable[T]], *, since: float) -> T:
        """The result of a read that began at this monotonic time or later."""
        # A read of another urgency may be waiting for a share of the rate limit that this caller need not wait for.
        purpose = current_purpose()
        full_key = (key, purpose.urgency, purpose.is_prompted)
        latest = self._latest.get(full_key)
        if latest is None or latest.has_failed or latest.began < since:
            latest = _Read(fetch, self._tasks)
            self._latest[full_key] = latest
        result: T = await asyncio.shield(latest.task)
        return result
