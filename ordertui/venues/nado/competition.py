"""Fits Nado's listings into what other programs leave of the gateway's limit.

No reply reports usage, so a 429 is the only sign of a busy bot. Beside one, a query of many products may never fit.
"""

import asyncio
import contextlib
import math
import time
from collections.abc import AsyncIterator, Callable

# Queries stay small for this long after a 429, which is three windows of the limit.
_REMEMBERED_SECONDS = 30.0


class Competition:
    """What the book queries of all of a process's accounts have met at the gateway."""

    def __init__(self) -> None:
        self.answered_at = -math.inf
        """When a query was last answered, in monotonic seconds."""
        self._refused_at = -math.inf
        self._unsent: set[asyncio.Timeout] = set()

    @property
    def is_fierce(self) -> bool:
        """Whether a query has been refused lately."""
        return time.monotonic() < self._refused_at + _REMEMBERED_SECONDS

    def note_refusal(self) -> None:
        """Note a 429, and recall the large queries that are waiting. Each would bring another, and another pause."""
        self._refused_at = time.monotonic()
        while self._unsent:
            self._unsent.pop().reschedule(0)

    @contextlib.asynccontextmanager
    async def recallable(self) -> AsyncIterator[Callable[[], None]]:
        """Make a large query in this block, and call the function that it yields when the query is sent.

        Raises:
            TimeoutError: Another query was refused before that.
        """
        async with asyncio.timeout(None) as recall:
            self._unsent.add(recall)
            try:
                yield lambda: self._unsent.discard(recall)
            finally:
                self._unsent.discard(recall)
