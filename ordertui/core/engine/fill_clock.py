"""Compares the times of fills, which are on the venue's clock, with the times of a job."""

import math
from dataclasses import dataclass

from ordertui.core.orders.order import Fill
from ordertui.core.timing import NEVER


@dataclass(frozen=True)
class FillClock:
    """The venue's clock, as it was known at one read of the fills."""

    offset: float = 0.0
    """Added to a time of the job's, it gives the time on the venue's clock."""
    job_began: float = 0.0
    """On the venue's clock. The offset would not give it if the host had slept since."""
    slack_seconds: float = 0.0

    def venue_time(self, moment: float) -> float:
        return moment + self.offset

    def is_during_job(self, fill: Fill) -> bool:
        """A fill at the edge is better shown than missed."""
        earliest = self.job_began - self.slack_seconds
        if fill.time % 1 == 0:
            # Some venues date a fill to the second.
            earliest = math.floor(earliest)
        return fill.time >= earliest

    def is_after(self, fill: Fill, moment: float) -> bool:
        """Whether it surely came after that moment, if there was one."""
        return moment > NEVER and fill.time > self.venue_time(moment) + self.slack_seconds
