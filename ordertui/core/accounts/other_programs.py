"""An estimate of what other programs, such as a trader's bots, take of a rate limit. It rests on usage headers."""

from typing import NamedTuple

from ordertui.core.accounts.shares import MINUTE

# A bot's use is remembered for so many windows, and at least a minute, since a fixed window starts again from nothing.
_WINDOWS_REMEMBERED = 2
# A steady bot refills a short window as fast as it empties, so a reading of one fades no sooner than this.
_SHORTEST_FADE_SECONDS = 30.0
# Use early in a fixed window is scaled up to the whole window, but as if at least this part of it had passed.
_LEAST_PART_PASSED = 0.05
# Scaling up is a guess, so it stops at this part of the limit. That leaves a trickle of reads, which correct it.
_MOST_GUESSED = 0.9


class Reading(NamedTuple):
    """What one reply showed other programs to have taken. Times are in monotonic seconds."""

    weight: float
    at: float
    resets_at: float | None
    """When the venue's count starts again, if it counts in fixed windows and has said so."""


class OtherPrograms:
    """The latest and the highest recent reading of one limit, from any of the user's processes."""

    def __init__(self, limit: int, window: float) -> None:
        self._limit = limit
        self._window = window
        self.memory_seconds = max(_WINDOWS_REMEMBERED * window, MINUTE)
        self.latest: Reading | None = None
        self.highest: Reading | None = None

    def note(self, reading: Reading) -> None:
        if self.latest is None or reading.at > self.latest.at:
            self.latest = reading
        if self._replaces_highest(reading):
            self.highest = reading

    def _replaces_highest(self, reading: Reading) -> bool:
        highest = self.highest
        if highest is None or reading.at > highest.at + self.memory_seconds:
            return True
        # Another process may tell of a reading that is long past.
        is_recent = reading.at + self.memory_seconds > highest.at
        return is_recent and reading.weight >= highest.weight

    def is_known(self, now: float) -> bool:
        return self.latest is not None and now < self.latest.at + self.memory_seconds

    def certain_weight(self, now: float) -> float:
        """The weight that the venue is known to be counting still. Only a fixed window's end makes that known."""
        latest = self.latest
        if latest is None or latest.resets_at is None or now >= latest.resets_at:
            return 0.0
        return latest.weight

    def weight_now(self, now: float) -> float:
        """The weight in the present window. With no known end, the latest reading fades evenly."""
        latest = self.latest
        if latest is None:
            return 0.0
        if latest.resets_at is not None:
            return self.certain_weight(now)
        part_left = 1 - (now - latest.at) / max(self._window, _SHORTEST_FADE_SECONDS)
        return latest.weight * max(0.0, min(1.0, part_left))

    def expected_weight(self, now: float) -> float:
        """The weight that they are likely to take of a whole window, which optional reads have to leave them."""
        expected = 0.0
        if self.highest is not None and now < self.highest.at + self.memory_seconds:
            expected = self.highest.weight
        if self.latest is not None and self.is_known(now):
            expected = max(expected, self._scaled_to_a_window(self.latest))
        return expected

    def seconds_to_reset(self, now: float) -> float | None:
        latest = self.latest
        if latest is None or latest.resets_at is None or now >= latest.resets_at:
            return None
        return latest.resets_at - now

    def _scaled_to_a_window(self, reading: Reading) -> float:
        if reading.resets_at is None:
            return reading.weight
        part_passed = 1 - (reading.resets_at - reading.at) / self._window
        guess = reading.weight / max(part_passed, _LEAST_PART_PASSED)
        return max(reading.weight, min(guess, _MOST_GUESSED * self._limit))
