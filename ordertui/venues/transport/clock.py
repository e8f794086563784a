"""A venue's clock, so that signatures hold when the host's clock is wrong or steps."""

import contextlib
import time
from email.utils import parsedate_to_datetime

_TOLERANCE = 0.25
_LONGEST_ONE_WAY = 0.05


class Clock:
    def __init__(self) -> None:
        self._base = _host_base()
        self.skew: float | None = None
        """Seconds by which the venue was ahead of the host at the latest reading."""
        self.corrections = 0

    def now(self) -> float:
        return time.monotonic() + self._base

    def now_ms(self) -> int:
        return int(self.now() * 1000)

    def observe(self, venue_time: float | None, sent: float, resolution: float = 0.0) -> None:
        """Take in the time on a reply that has just come, to a request sent at monotonic time `sent`."""
        if venue_time is None:
            return
        received, host = time.monotonic(), _host_base()
        earliest, latest = venue_time - received, venue_time - sent + resolution
        if not earliest - _TOLERANCE <= self._base <= latest + _TOLERANCE:
            # Bots on this host go by its clock, so prefer that whenever the reading allows.
            agrees = earliest - _TOLERANCE <= host <= latest + _TOLERANCE
            self._base = host if agrees else earliest + min((received - sent) / 2, _LONGEST_ONE_WAY)
            self.corrections += 1
        self.skew = self._base - host

    def observe_date(self, header: str | None, sent: float) -> None:
        with contextlib.suppress(ValueError):
            self.observe(parsedate_to_datetime(header or "").timestamp(), sent, resolution=1.0)

    def describe_skew(self) -> str:
        if not self.skew or abs(self.skew) < 1:
            return "the venue calls the request's time wrong; check this host's clock"
        direction = "behind" if self.skew > 0 else "ahead of"
        return f"clock skew: this host is {abs(self.skew):.0f}s {direction} the venue; turn on NTP"


def _host_base() -> float:
    return time.time() - time.monotonic()
