"""One kind of read that a clearing repeats: one at a time, after a pause that grows."""

import asyncio
import time
from collections.abc import Awaitable, Callable

from ordertui.core.engine.ledger import Ledger
from ordertui.core.engine.outcome import NEVER
from ordertui.core.errors import RateLimited, explain

_PAUSES = (0.0, 0.0, 0.05, 0.15, 0.3, 0.5, *[1.0] * 6, 2.0)
# The pace while cancels are queued or resisted. Any faster, and the bots would have no reads left.
SLOW_SECONDS = 3.0


class Read:
    def __init__(self, ledger: Ledger) -> None:
        self.began = NEVER
        self.error: Exception | None = None
        self._ledger = ledger
        self._task: asyncio.Task[None] | None = None
        self._tries = 0
        self._resume = NEVER

    @property
    def running(self) -> bool:
        return self._task is not None and not self._task.done()

    @property
    def is_overdue(self) -> bool:
        return time.monotonic() > max(self.began, self._ledger.began) + SLOW_SECONDS

    def named(self, what: str) -> str:
        return f"{what} ({explain(self.error)})" if self.error else what

    def start(self, work: Callable[[], Awaitable[object]]) -> None:
        """Unless it is running, or it is too soon."""
        now, pause = time.monotonic(), 0.0 if self._ledger.halted else _PAUSES[min(self._tries, len(_PAUSES) - 1)]
        if not self.running and now >= max(self._resume, self.began + pause):
            self._tries, self.began = self._tries + 1, now
            self._task = self._ledger.account.tasks.spawn(self._run(work))

    def stop(self) -> None:
        if self._task:
            self._task.cancel()

    async def _run(self, work: Callable[[], Awaitable[object]]) -> None:
        try:
            await work()
            self.error = None
        except Exception as error:
            self.error = error
            if isinstance(error, RateLimited):
                self._resume = time.monotonic() + error.wait
                self._ledger.note_wait(error.wait)
        self._ledger.news.set()
