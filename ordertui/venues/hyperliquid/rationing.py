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

# A list goes by REST first at most this often in so many seconds: enough for a command's first listing and its last.
_REST_READS = 2
_REST_SECONDS = 30.0
# While REST has no room, the socket is tried again after this long.
_RETRY_SECONDS = 1.0


class Rationing:
    """Keeps count of one account's lists by REST."""

    def __init__(self, link: Client) -> None:
        self._link = link
        self._rest_read_times: defaultdict[str, deque[float]] = defaultdict(lambda: deque(maxlen=_REST_READS))

    async def read(
        self,
        name: str,
        by_rest: Callable[[bool], Awaitable[T]],
        by_socket: Callable[[], Awaitable[T | None]],
        *,
        prefers_rest: bool,
    ) -> T:
        """Read one list. `by_rest` is told whether to wait out a 429, and `by_socket` gives None if it fails."""
        if prefers_rest and self._has_rest_read_left(name) and not self._link.is_short_of_weight:
            self._rest_read_times[name].append(time.monotonic())
            with contextlib.suppress(RateLimited):
                return await by_rest(False)
        while True:
            found = await by_socket()
            if found is not None:
                return found
            wait = self._link.seconds_until_a_list_fits
            if not wait:
                return await by_rest(True)
            await asyncio.sleep(min(wait, _RETRY_SECONDS))

    def _has_rest_read_left(self, name: str) -> bool:
        times = self._rest_read_times[name]
        return len(times) < _REST_READS or time.monotonic() >= times[0] + _REST_SECONDS
