"""Notices a cancel that went out on a connection which has died without a word, as after sleep or a change of VPN."""

import asyncio
import contextlib
import time
from collections.abc import Callable, Collection, Iterator
from typing import Protocol

from ordertui.core.accounts.cancel_queue import report_silence

_SHORTEST, _LONGEST = 0.5, 2.0
_ROUND_TRIPS = 4


class Connections(Protocol):
    def suspect(self, since: float) -> None:
        """Send nothing more on those that were open by then."""

    def condemn(self, since: float) -> None:
        """The reply never came, so close those that have not been heard from since."""


def patience(round_trips: Collection[float]) -> float:
    usual = max(_ROUND_TRIPS * min(round_trips, default=0.0), 2 * max(round_trips, default=0.0))
    return min(max(_SHORTEST, usual), _LONGEST)


@contextlib.contextmanager
def watching(connections: Connections, seconds: float, last_heard: Callable[[], float]) -> Iterator[None]:
    """Around one cancel. While other replies arrive by the same old route, the venue is only busy."""
    loop, sent, silent = asyncio.get_running_loop(), time.monotonic(), False
    timer: asyncio.TimerHandle

    def check() -> None:
        nonlocal timer, silent
        if (due := min(last_heard() + seconds, sent + _LONGEST)) > time.monotonic() + 0.01:
            timer = loop.call_at(due, check)
        else:
            silent = True
            connections.suspect(sent)
            report_silence()

    timer = loop.call_later(seconds, check)
    try:
        yield
    except BaseException:
        if silent:
            connections.condemn(max(sent, last_heard() + 0.001))
        raise
    finally:
        timer.cancel()
