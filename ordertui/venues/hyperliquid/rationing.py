"""Chooses between REST and the socket for each list, so that reading never uses up the weight that cancels need.

By REST a list weighs 20 of the 1,200 a minute that the whole host shares, and there is one for each dex.
"""

import asyncio
import contextlib
import time
from collections import defaultdict, deque
from collections.abc import Awaitable, Callable
from typing import TypeVar

from ordertui.core.errors import RateLimited
from ordertui.venues.hyperliquid.client import Client

T = TypeVar("T")

# Enough for a command's first listing and its proof.
_REST_READS, _REST_SECONDS = 2, 30.0
_RETRY_SECONDS = 1.0


class Rationing:
    def __init__(self, link: Client) -> None:
        self._link = link
        self._by_rest: defaultdict[str, deque[float]] = defaultdict(lambda: deque(maxlen=_REST_READS))

    async def read(
        self,
        name: str,
        by_rest: Callable[[bool], Awaitable[T]],
        by_socket: Callable[[], Awaitable[T | None]],
        *,
        prefers_rest: bool,
    ) -> T:
        """`by_rest` is told whether to wait out a 429."""
        link, earlier = self._link, self._by_rest[name]
        has_had_its_turns = len(earlier) == _REST_READS and time.monotonic() < earlier[0] + _REST_SECONDS
        if prefers_rest and not has_had_its_turns and not link.is_short_of_weight:
            earlier.append(time.monotonic())
            with contextlib.suppress(RateLimited):
                return await by_rest(False)
        while (found := await by_socket()) is None:
            if not (wait := link.wait_for_a_list):
                return await by_rest(True)
            await asyncio.sleep(min(wait, _RETRY_SECONDS))
        return found
