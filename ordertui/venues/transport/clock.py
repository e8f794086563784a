"""A venue's clock, so that signatures are accepted when the host's clock is wrong or jumps."""

import contextlib
import time
from email.utils import parsedate_to_datetime

# The clock is left alone while a reading agrees with it this well, so that jitter does not move it.
_TOLERANCE_SECONDS = 0.25
# A reply is taken to have travelled for half its round trip, up to this. A slow reply was more likely queued.
_LONGEST_ONE_WAY_SECONDS = 0.05
# An HTTP Date header is cut down to whole seconds.
_DATE_RESOLUTION_SECONDS = 1.0


class Clock:
    """An estimate of a venue's time, kept as an offset from the monotonic clock. It starts as the host's time."""

    def __init__(self) -> None:
        self._offset = _host_offset()
        self.skew: float | None = None
        """Seconds by which the venue was ahead of the host at the latest reading."""
        self.corrections = 0
        """How many readings have moved the clock."""

    def now(self) -> float:
        """The venue's time, in Unix seconds."""
        return time.monotonic() + self._offset

    def now_ms(self) -> int:
        """The venue's time, in Unix milliseconds."""
        return int(self.now() * 1000)

    def observe(self, venue_time: float | None, sent: float, resolution: float = 0.0) -> None:
        """Take in the time on a reply that has just come.

        Args:
            venue_time: The time on the reply, in Unix seconds, if it had one.
            sent: When the request left, in monotonic seconds.
            resolution: Seconds by which the venue may have rounded its time down.
        """
        if venue_time is None:
            return
        received = time.monotonic()
        host_offset = _host_offset()
        # The venue read its clock at some moment between the request and the reply.
        lowest_offset = venue_time - received
        highest_offset = venue_time - sent + resolution

        def agrees(offset: float) -> bool:
            return lowest_offset - _TOLERANCE_SECONDS <= offset <= highest_offset + _TOLERANCE_SECONDS

        if not agrees(self._offset):
            self.corrections += 1
            if agrees(host_offset):
                # Bots on this host go by its clock, so that is preferred whenever the reading allows.
                self._offset = host_offset
            else:
                one_way = min((received - sent) / 2, _LONGEST_ONE_WAY_SECONDS)
                self._offset = lowest_offset + one_way
        self.skew = self._offset - host_offset

    def observe_date(self, header: str | None, sent: float) -> None:
        """Take in a reply's Date header. One that is missing or unreadable is ignored."""
        with contextlib.suppress(ValueError):
            venue_time = parsedate_to_datetime(header or "").timestamp()
            self.observe(venue_time, sent, _DATE_RESOLUTION_SECONDS)

    def describe_skew(self) -> str:
        """The message for a request that the venue refused because of its time."""
        if self.skew is None or abs(self.skew) < 1:
            return "the venue calls the request's time wrong; check this host's clock"
        direction = "behind" if self.skew > 0 else "ahead of"
        return f"clock skew: this host is {abs(self.skew):.0f}s {direction} the venue; turn on NTP"


def _host_offset() -> float:
    return time.time() - time.monotonic()
