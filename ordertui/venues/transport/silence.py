"""Notices a cancel that went out on a connection which has died without a word, as after sleep or a change of VPN."""

import asyncio
import contextlib
import time
from collections.abc import Callable, Collection, Iterator
from typing import Protocol

from ordertui.core.accounts.purpose import Delivery

# A reply is overdue after this many times the quickest recent round trip, or the slowest, whichever is later.
_TIMES_QUICKEST_TRIP = 4
_TIMES_SLOWEST_TRIP = 2
# No reply is overdue sooner, because a nearby venue may still pause, and a repeat costs rate limit.
_SHORTEST_PATIENCE_SECONDS = 0.5
# Every reply is overdue by then, which leaves a repeat most of the cancel's own time limit.
_LONGEST_PATIENCE_SECONDS = 2.0
# A timer may fire a little early, and a wait as short as this is not worth another.
_TIMER_SLACK_SECONDS = 0.01
# `condemn` spares what was heard from at the time that it is given, so it is given a time just after the last reply.
_JUST_AFTER_SECONDS = 0.001


class Connections(Protocol):
    """The connections of one account, which tend to die together. Times are in monotonic seconds."""

    def suspect(self, since: float) -> None:
        """Send nothing more on the connections that were open by this time, because a reply is overdue."""

    def condemn(self, since: float) -> None:
        """Close the connections that have not been heard from since this time, because the reply never came."""


def patience(round_trips: Collection[float]) -> float:
    """Seconds after which a reply is overdue, given the latest round trips."""
    quickest = min(round_trips, default=0.0)
    slowest = max(round_trips, default=0.0)
    seconds = max(_TIMES_QUICKEST_TRIP * quickest, _TIMES_SLOWEST_TRIP * slowest, _SHORTEST_PATIENCE_SECONDS)
    return min(seconds, _LONGEST_PATIENCE_SECONDS)


@contextlib.contextmanager
def watching(
    delivery: Delivery, connections: Connections, seconds: float, last_heard: Callable[[], float]
) -> Iterator[None]:
    """Watch the cancel that is sent inside this block, and have it repeated if its reply is overdue.

    Args:
        delivery: The cancel.
        connections: What to stop trusting if the reply is overdue.
        seconds: The silence after which the reply is overdue.
        last_heard: Gives the time of the last reply by the same route. While others come, the venue is only busy.
    """
    loop = asyncio.get_running_loop()
    sent_at = time.monotonic()
    met_silence = False
    timer: asyncio.TimerHandle

    def check() -> None:
        nonlocal timer, met_silence
        overdue_at = min(last_heard() + seconds, sent_at + _LONGEST_PATIENCE_SECONDS)
        if overdue_at > time.monotonic() + _TIMER_SLACK_SECONDS:
            timer = loop.call_at(overdue_at, check)
            return
        met_silence = True
        connections.suspect(sent_at)
        delivery.report_silence()

    timer = loop.call_later(seconds, check)
    try:
        yield
    except BaseException:
        if met_silence:
            connections.condemn(max(sent_at, last_heard() + _JUST_AFTER_SECONDS))
        raise
    finally:
        timer.cancel()


@contextlib.contextmanager
def watching_read(connections: Connections) -> Iterator[None]:
    """Watch a read that a cancel needs, and suspect the connections if its reply is overdue, which recalls the read.

    It gets the longest patience, because its reply may be large.
    """
    timer = asyncio.get_running_loop().call_later(_LONGEST_PATIENCE_SECONDS, connections.suspect, time.monotonic())
    try:
        yield
    finally:
        timer.cancel()
