"""The form in which one process's spending from one budget is written down for the user's other processes.

Times are stored as ages, counted back from the time of writing. That is given on two clocks, since the monotonic one
starts again at each boot and the wall clock can be set back.
"""

import math
import time
from collections.abc import Collection, Iterable
from typing import Annotated, NamedTuple

import msgspec

from ordertui.core.accounts.budget import Budget, Spending
from ordertui.core.accounts.other_programs import Reading
from ordertui.core.accounts.pauses import Pauses
from ordertui.core.accounts.purpose import Urgency
from ordertui.core.accounts.shares import MINUTE, Use, Waiter
from ordertui.core.errors import LONGEST_PAUSE_SECONDS

# Uses that are this part of a window apart are stored as one, which bounds a record's size during a storm of cancels.
_MERGED_PART_OF_WINDOW = 0.02
# A record that both clocks put further ahead than this cannot be placed in time, and says nothing.
_MOST_SECONDS_AHEAD = 1.0

_Weight = Annotated[int, msgspec.Meta(ge=0, le=10**12)]
# A request that is still out reaches a few seconds ahead.
_Age = Annotated[float, msgspec.Meta(ge=-10.0)]
_AgeOfEnd = Annotated[float, msgspec.Meta(ge=-LONGEST_PAUSE_SECONDS - 1)]


class _Stored(msgspec.Struct, array_like=True):
    written_at: float
    written_at_monotonic: float
    sites: list[str]
    route: str
    uses: list[tuple[_Weight, Urgency, _Age]]
    waiters: list[tuple[_Weight, Urgency, _Age, _AgeOfEnd, _Age]]
    pauses: tuple[_AgeOfEnd, _AgeOfEnd, _AgeOfEnd]
    readings: list[tuple[_Weight, _Age, _AgeOfEnd | None]]


class Record(NamedTuple):
    """Another process's spending from a budget, on this process's monotonic clock."""

    sites: frozenset[str]
    """Digests of the hosts and ports that it spends on."""
    route: str
    """A digest of the proxy through which it reaches them."""
    spending: Spending


def encode(budget: Budget, sites: Collection[str], route: str) -> tuple[bytes, float]:
    """Write down a budget's own spending. Returns it, and the Unix time after which it says nothing."""
    spending = budget.own_spending()
    now = time.monotonic()
    written_at = time.time()
    uses = _merged(spending.uses, budget.window)
    reads_until, cancels_until, ban_until = spending.pauses
    stored = _Stored(
        written_at=written_at,
        written_at_monotonic=now,
        sites=sorted(sites),
        route=route,
        uses=[(use.weight, use.level, now - use.counted_at) for use in uses],
        waiters=[_stored_waiter(waiter, now) for waiter in spending.waiters],
        pauses=(now - reads_until, now - cancels_until, now - ban_until),
        readings=[_stored_reading(reading, now) for reading in spending.readings],
    )
    ends = [now, reads_until, *map(budget.expiry_of, uses), *(waiter.until for waiter in spending.waiters)]
    ends += [reading.at + max(2 * budget.window, MINUTE) for reading in spending.readings]
    return msgspec.json.encode(stored), written_at + max(ends) - now


def _stored_waiter(waiter: Waiter, now: float) -> tuple[int, Urgency, float, float, float]:
    # A plug-in may give a fractional weight, for which `decode` would refuse the whole record.
    return math.ceil(waiter.weight), waiter.level, now - waiter.since, now - waiter.until, now - waiter.command_began


def _stored_reading(reading: Reading, now: float) -> tuple[int, float, float | None]:
    age_of_reset = None if reading.resets_at is None else now - reading.resets_at
    return round(reading.weight), now - reading.at, age_of_reset


def _merged(uses: Iterable[Use], window: float) -> list[Use]:
    slot_seconds = min(window, MINUTE) * _MERGED_PART_OF_WINDOW
    merged: dict[tuple[Urgency, int], Use] = {}
    for use in uses:
        slot = (use.level, math.floor(use.counted_at / slot_seconds))
        total = merged.setdefault(slot, Use(0, use.level, use.counted_at))
        total.weight += math.ceil(use.weight)
        total.counted_at = max(total.counted_at, use.counted_at)
    return [use for use in merged.values() if use.weight > 0]


def decode(body: bytes) -> Record | None:
    """Read what `encode` wrote. Returns None if it is damaged, or cannot be placed in time."""
    try:
        stored = msgspec.json.decode(body, type=_Stored)
    except (msgspec.DecodeError, ValueError):
        return None
    # After a reboot, a sleep, or a wall clock that was set back, one of the two shows too little.
    age = max(time.time() - stored.written_at, time.monotonic() - stored.written_at_monotonic)
    if age < -_MOST_SECONDS_AHEAD:
        return None
    written = time.monotonic() - age

    readings = []
    for weight, age_of_reading, age_of_reset in stored.readings:
        resets_at = None if age_of_reset is None else written - age_of_reset
        readings.append(Reading(weight, written - age_of_reading, resets_at))
    waiters = []
    for weight, level, age_of_wait, age_of_end, age_of_command in stored.waiters:
        waiters.append(Waiter(weight, level, written - age_of_wait, written - age_of_end, written - age_of_command))
    spending = Spending(
        uses=[Use(weight, level, written - age_of_use) for weight, level, age_of_use in stored.uses],
        waiters=waiters,
        pauses=Pauses(*(written - age_of_end for age_of_end in stored.pauses)),
        readings=readings,
    )
    return Record(frozenset(stored.sites), stored.route, spending)
