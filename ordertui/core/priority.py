"""Lets a key press overtake the stream of events and listings that shares its event loop.

The dashboard calls `claim` when a key is pressed, and `release` once its frame is out. Background work asks `is_due`
often, and calls `give_way` when it is.
"""

import asyncio
import time
from collections.abc import AsyncIterator, Sequence
from typing import TypeVar

T = TypeVar("T")

# A claim lapses after about two frames, so that a key which draws nothing cannot stall the streams.
_LONGEST_CLAIM_SECONDS = 0.03
# Background work yields this often even with no claim, which bounds how long a key waits to be read.
_LONGEST_RUN_SECONDS = 0.002
# Work that has given way looks this often for a release, since any thread may make one and none wakes it.
_CHECK_EVERY_SECONDS = 0.002
# Few enough items, such as orders, to be dealt with well inside one run.
_ITEMS_PER_SLICE = 40

_claimed_until = 0.0
_yielded_at = 0.0


def claim() -> None:
    """Make background work wait until `release`, or for a moment at most. Any thread may call this."""
    global _claimed_until
    _claimed_until = time.monotonic() + _LONGEST_CLAIM_SECONDS


def release() -> None:
    """Let background work go on."""
    global _claimed_until
    _claimed_until = 0.0


def claimed_for() -> float:
    """Seconds to wait before asking again, or zero if there is no claim."""
    remaining = _claimed_until - time.monotonic()
    if 0 < remaining <= _LONGEST_CLAIM_SECONDS:
        return min(remaining, _CHECK_EVERY_SECONDS)
    return 0.0


def is_due() -> bool:
    """Whether it is time for background work to `give_way`."""
    now = time.monotonic()
    if now < _claimed_until:
        return True
    has_just_yielded = 0 <= now - _yielded_at <= _LONGEST_RUN_SECONDS
    return not has_just_yielded


async def give_way() -> None:
    """Let the loop run, and wait out a claim. Even under a stream of keys, this waits for one claim at most."""
    global _yielded_at
    began = time.monotonic()
    await asyncio.sleep(0)
    while time.monotonic() - began < _LONGEST_CLAIM_SECONDS:
        wait = claimed_for()
        if not wait:
            break
        await asyncio.sleep(wait)
    _yielded_at = time.monotonic()


async def in_slices(items: Sequence[T]) -> AsyncIterator[Sequence[T]]:
    """Yield a long list a few items at a time, and give way between the slices when that is due."""
    for start in range(0, len(items), _ITEMS_PER_SLICE):
        if start > 0 and is_due():
            await give_way()
        yield items[start : start + _ITEMS_PER_SLICE]
