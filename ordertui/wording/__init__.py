"""Words and figures for people, on the screen and the command line alike."""

from ordertui.wording import holds, positions, rate_limits, rights
from ordertui.wording.orders import (
    brief_dollars,
    brief_total,
    dollars,
    exact,
    left,
    level,
    mark,
    market,
    on_the_point,
    outcome,
    unit,
)
from ordertui.wording.plans import (
    attachment_notes,
    clear,
    describe_calls,
    headline,
    no_match,
    no_targets,
    progress,
    totals,
)

__all__ = [
    "attachment_notes",
    "brief_dollars",
    "brief_total",
    "clear",
    "describe_calls",
    "dollars",
    "exact",
    "headline",
    "holds",
    "left",
    "level",
    "mark",
    "market",
    "no_match",
    "no_targets",
    "on_the_point",
    "outcome",
    "positions",
    "progress",
    "rate_limits",
    "rights",
    "totals",
    "unit",
]
