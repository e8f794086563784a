"""Background work and delays. Everything waits with asyncio.sleep, so a virtual clock can drive it."""

import asyncio
import time
from collections import deque
from collections.abc import Callable, Coroutine
from typing import Any, TypeVar

T = TypeVar("T")


class Tasks:
    """The background tasks of a simulator, which end with it."""

    def __init__(self) -> None:
        self._running: set[asyncio.Task[Any]] = set()

    def spawn(self, work: Coroutine[Any, Any, T]) -> asyncio.Task[T]:
        task = asyncio.create_task(work)
        self._running.add(task)
        task.add_done_callback(self._running.discard)
        return task

    def later(self, seconds: float, action: Callable[[], object]) -> None:
        async def wait_and_act() -> None:
            await asyncio.sleep(seconds)
            action()

        self.spawn(wait_and_act())

    async def cancel(self) -> None:
        """Cancel every task, and any that they start while they end."""
        while self._running:
            for task in self._running:
                task.cancel()
            await asyncio.wait(self._running)


class DelayLine:
    """Runs actions late and in order. Their delays overlap, as packets do on a long wire."""

    def __init__(self, tasks: Tasks) -> None:
        self._tasks = tasks
        self._waiting: deque[tuple[float, Callable[[], object]]] = deque()

    def after(self, seconds: float, action: Callable[[], object]) -> None:
        if not seconds and not self._waiting:
            action()
            return
        self._waiting.append((time.monotonic() + seconds, action))
        if len(self._waiting) == 1:
            self._tasks.spawn(self._drain())

    async def _drain(self) -> None:
        while self._waiting:
            due, action = self._waiting[0]
            await pause(due - time.monotonic())
            action()
            self._waiting.popleft()


async def pause(seconds: float) -> None:
    """Sleep. Unlike asyncio.sleep, this lets no other task run if there is nothing to wait for."""
    if seconds > 0:
        await asyncio.sleep(seconds)
