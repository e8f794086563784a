"""The waits and bans that a venue has imposed on one rate limit."""

import threading
import time
from collections.abc import Sequence
from typing import NamedTuple

# The two clocks of a host that stays awake drift apart by less than this between two looks at them.
_SHORTEST_SLEEP_SECONDS = 2.0


class Pauses(NamedTuple):
    """When requests may be sent again, in monotonic seconds."""

    reads_until: float = 0.0
    cancels_until: float = 0.0
    ban_until: float = 0.0


def latest_of(all_pauses: Sequence[Pauses]) -> Pauses:
    """The pauses that obey all of these."""
    return Pauses(
        reads_until=max((pauses.reads_until for pauses in all_pauses), default=0.0),
        cancels_until=max((pauses.cancels_until for pauses in all_pauses), default=0.0),
        ban_until=max((pauses.ban_until for pauses in all_pauses), default=0.0),
    )


class RunningPauses:
    """Pauses that run on while the host sleeps, as they do at the venue. Threads may share them.

    The monotonic clock stops during a sleep, so a ban that ended overnight would otherwise stop the morning's kill.
    """

    def __init__(self, pauses: Pauses | None = None) -> None:
        self._pauses = pauses or Pauses()
        self._wall_clock_lead = _wall_clock_lead()
        self._lock = threading.Lock()

    def current(self) -> Pauses:
        with self._lock:
            self._deduct_sleep()
            return self._pauses

    def add(self, pauses: Pauses) -> None:
        with self._lock:
            self._deduct_sleep()
            self._pauses = latest_of([self._pauses, pauses])

    def _deduct_sleep(self) -> None:
        lead = _wall_clock_lead()
        slept = lead - self._wall_clock_lead
        self._wall_clock_lead = lead
        if slept >= _SHORTEST_SLEEP_SECONDS:
            self._pauses = Pauses(*(until - slept for until in self._pauses))


def _wall_clock_lead() -> float:
    return time.time() - time.monotonic()
