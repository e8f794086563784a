"""Small concurrency helpers."""

import asyncio
import contextlib
import random
import threading
import time
from collections.abc import Awaitable, Callable, Coroutine, Iterable
from typing import Any, TypeVar

from ordertui.core.errors import is_final

T = TypeVar("T")

DETACHED_THREAD = "ordertui-detached"
_LONGEST_BACKOFF = 15.0
_BAD_KEY_BACKOFF = 120.0
_HEALTHY_AFTER = 5.0


async def detached(work: Callable[[], T]) -> T:
    """Run blocking work on a thread that cannot keep the process alive, as `asyncio.to_thread` would."""
    loop = asyncio.get_running_loop()
    result: asyncio.Future[T] = loop.create_future()

    def deliver(settle: Callable[[Any], None], value: object) -> None:
        with contextlib.suppress(RuntimeError):  # The loop may have closed meanwhile.
            loop.call_soon_threadsafe(lambda: None if result.done() else settle(value))

    def run() -> None:
        try:
            deliver(result.set_result, work())
        except Exception as error:
            deliver(result.set_exception, error)
        except SystemExit:
            deliver(result.set_exception, RuntimeError("tried to exit the process"))

    threading.Thread(target=run, name=DETACHED_THREAD, daemon=True).start()
    return await result


async def all_of(work: Iterable[Awaitable[T]]) -> list[T]:
    """Like `gather`, but lets every piece finish before raising the first failure."""
    results: list[T] = []
    for result in await asyncio.gather(*work, return_exceptions=True):
        if isinstance(result, BaseException):
            raise result
        results.append(result)
    return results


async def wait_for_event(event: asyncio.Event, seconds: float) -> bool:
    with contextlib.suppress(TimeoutError):
        async with asyncio.timeout(seconds):
            await event.wait()
    return event.is_set()


async def keep_trying(work: Callable[[], Awaitable[object]], failed: Callable[[Exception], None]) -> None:
    """Repeat `work` until it returns, backing off while it keeps failing early."""
    pause = 0.25
    while True:
        began = time.monotonic()
        try:
            await work()
            return
        except Exception as error:
            failed(error)
            pause = 0.25 if time.monotonic() - began > _HEALTHY_AFTER else min(pause * 2, _LONGEST_BACKOFF)
            await asyncio.sleep(_BAD_KEY_BACKOFF if is_final(error) else pause * random.uniform(0.8, 1.2))


class Tasks:
    """Background tasks that end with their owner."""

    def __init__(self) -> None:
        self._running: set[asyncio.Task[Any]] = set()

    def spawn(self, work: Coroutine[Any, Any, T]) -> asyncio.Task[T]:
        task = asyncio.create_task(work)
        self._running.add(task)
        task.add_done_callback(self._running.discard)
        return task

    async def stop(self) -> None:
        # A library may swallow one cancellation, and a plug-in may swallow them all.
        for _ in range(5):
            for task in self._running:
                task.cancel()
            if self._running:
                await asyncio.wait(self._running, timeout=0.2)
