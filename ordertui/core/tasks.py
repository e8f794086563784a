"""Small helpers for threads, tasks and retries."""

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
"""The name of every thread that does one piece of blocking work, and that the process does not wait for."""

# The pause after work that had been going well. Most dropped connections come back at once.
_SHORTEST_BACKOFF_SECONDS = 0.25
# Pauses double up to this, so that a venue is found again soon after an outage.
_LONGEST_BACKOFF_SECONDS = 15.0
# A refused key stays refused until someone acts, so trying it often would only waste the rate limit.
_FINAL_ERROR_BACKOFF_SECONDS = 120.0
# Work that lasted this long before it failed was going well.
_HEALTHY_AFTER_SECONDS = 5.0
# Pauses vary by this share, so that accounts which failed together do not all come back together.
_JITTER = 0.2
# A library may swallow one cancellation, and a plug-in may swallow them all. So stopping is tried a few times, briefly.
_STOP_TRIES = 5
_STOP_TRY_SECONDS = 0.2


async def detached(work: Callable[[], T]) -> T:
    """Run blocking work on a thread. Unlike that of `asyncio.to_thread`, the thread cannot keep the process alive."""
    loop = asyncio.get_running_loop()
    result: asyncio.Future[T] = loop.create_future()

    def settle_unless_cancelled(settle: Callable[[Any], None], value: object) -> None:
        if not result.done():
            settle(value)

    def deliver(settle: Callable[[Any], None], value: object) -> None:
        with contextlib.suppress(RuntimeError):  # The loop may have closed meanwhile.
            loop.call_soon_threadsafe(settle_unless_cancelled, settle, value)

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
    """Run pieces of work together, and return their results. A failure is raised only once all have finished."""
    results: list[T] = []
    for result in await asyncio.gather(*work, return_exceptions=True):
        if isinstance(result, BaseException):
            raise result
        results.append(result)
    return results


async def wait_for_event(event: asyncio.Event, seconds: float) -> bool:
    """Wait for at most so many seconds. Returns whether the event is set."""
    with contextlib.suppress(TimeoutError):
        async with asyncio.timeout(seconds):
            await event.wait()
    return event.is_set()


async def keep_trying(work: Callable[[], Awaitable[object]], failed: Callable[[Exception], None]) -> None:
    """Repeat `work` until it returns, and tell `failed` of each error. Pauses grow while it keeps failing early."""
    pause = _SHORTEST_BACKOFF_SECONDS
    while True:
        began = time.monotonic()
        try:
            await work()
            return
        except Exception as error:
            failed(error)
            needs_a_person = is_final(error)

        if time.monotonic() - began > _HEALTHY_AFTER_SECONDS:
            pause = _SHORTEST_BACKOFF_SECONDS
        else:
            pause = min(pause * 2, _LONGEST_BACKOFF_SECONDS)
        if needs_a_person:
            await asyncio.sleep(_FINAL_ERROR_BACKOFF_SECONDS)
        else:
            await asyncio.sleep(pause * random.uniform(1 - _JITTER, 1 + _JITTER))


class Tasks:
    """A set of background tasks that end with their owner."""

    def __init__(self) -> None:
        self._running: set[asyncio.Task[Any]] = set()

    def spawn(self, work: Coroutine[Any, Any, T]) -> asyncio.Task[T]:
        """Start a task, and keep it until it is done."""
        task = asyncio.create_task(work)
        self._running.add(task)
        task.add_done_callback(self._running.discard)
        return task

    async def stop(self) -> None:
        """Cancel every task, and wait briefly for them to end."""
        for _ in range(_STOP_TRIES):
            if not self._running:
                return
            for task in self._running:
                task.cancel()
            await asyncio.wait(self._running, timeout=_STOP_TRY_SECONDS)
