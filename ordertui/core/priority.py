"""Lets a key press overtake the stream of events and listings that shares its event loop."""

import asyncio
import time
from collections.abc import AsyncIterator, Sequence
from typing import TypeVar

T = TypeVar("T")

_LONGEST_CLAIM = 0.03
_LONGEST_RUN = 0.002
_CHECK_EVERY = 0.002
_SLICE = 40

_claimed_until = 0.0
_yielded_at = 0.0


def claim() -> None:
    """Hold background work until `release`, or for a moment at most. Any thread may call this."""
    global _claimed_until
    _claimed_until = time.monotonic() + _LONGEST_CLAIM


def release() -> None:
    global _claimed_until
    _claimed_until = 0.0


def claimed_for() -> float:
    remaining = _claimed_until - time.monotonic()
    return min(remaining, _CHECK_EVERY) if 0 < remaining <= _LONGEST_CLAIM else 0.0


def is_due() -> bool:
    """For background work to ask often: whether it is time to `give_way`."""
    now = time.monotonic()
    return now < _claimed_until or not 0 <= now - _yielded_at <= _LONGEST_RUN


async def give_way() -> None:
    """Even under a stream of keys, this waits for one claim at most."""
    global _yielded_at
    began = time.monotonic()
    await asyncio.sleep(0)
    while (wait := claimed_for()) and time.monotonic() - began < _LONGEST_CLAIM:
        await asyncio.sleep(wait)
    _yielded_at = time.monotonic()


async def in_slices(items: Sequence[T]) -> AsyncIterator[Sequence[T]]:
    for start in range(0, len(items), _SLICE):
        if start and is_due():
            await give_way()
        yield items[start : start + _SLICE]
