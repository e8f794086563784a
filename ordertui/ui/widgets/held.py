"""What a result says is still held, fitted into a few lines."""

from ordertui.core.planning.protection import RemainingPositions
from ordertui.ui.widgets.lines import Line, wrapped
from ordertui.wording.positions import still_held

_MOST_NAMED = 5


def still_held_lines(remaining: RemainingPositions, look: str, width: int, most_lines: int) -> list[Line]:
    """Fewer positions are named until the text fits, because cutting it short could drop what is not known."""
    for most_named in range(_MOST_NAMED, 0, -1):
        lines = wrapped(still_held(remaining, most_named), look, width, "  ")
        if len(lines) <= most_lines:
            return lines
    if remaining.doubts:
        # The causes come last, so they are all that the cut can take.
        only_doubts = RemainingPositions(doubts=remaining.doubts)
        lines = wrapped(still_held(only_doubts), look, width, "  ")
    return lines[:most_lines]
