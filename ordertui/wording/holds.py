"""Holds in words."""

from ordertui.core.engine.tally import sizes_filled
from ordertui.core.hold import HoldStatus
from ordertui.core.planning.plan import Request
from ordertui.core.text import count, plain, some

NOT_A_BLOCK = "A hold is not a block: an order can fill before its cancel lands."


def length(seconds: float) -> str:
    """A hold's length in the largest unit that divides it: 2h, 10m or 90s."""
    if seconds % 3600 == 0:
        return f"{seconds / 3600:g}h"
    if seconds % 60 == 0:
        return f"{seconds / 60:g}m"
    return f"{seconds:g}s"


def countdown(seconds: float) -> str:
    """A time left as a clock shows it: 9:05 or 1:09:05."""
    minutes, whole_seconds = divmod(max(0, round(seconds)), 60)
    hours, minutes = divmod(minutes, 60)
    if hours:
        return f"{hours}:{minutes:02}:{whole_seconds:02}"
    return f"{minutes}:{whole_seconds:02}"


def held_scope(request: Request) -> str:
    scope = str(request.filter) if request.filter else "everything"
    if request.keep_stops:
        scope += " but stops"
    return plain(scope)


def figures(now: HoldStatus) -> str:
    """The time left, and the number of orders removed."""
    left = f"{countdown(now.seconds_left)} left" if now.seconds_left else "letting go"
    return f"{left}, {now.removed:,} removed"


def filled_first(now: HoldStatus) -> str:
    """The orders that filled before their cancels landed. Empty if there are none."""
    if not now.filled_first:
        return ""
    return plain(f"{len(now.filled_first):,} FILLED FIRST ({sizes_filled(now.filled_first)})")


def not_held(now: HoldStatus) -> list[str]:
    return [plain(f"NOT HELD on {name} for {lapse.seconds:.0f}s: {lapse.why}") for name, lapse in now.not_held]


def cautions(now: HoldStatus) -> list[str]:
    """What else weakens the hold, the gravest first."""
    lines = list(now.typos)
    for name, waiting in now.outrun:
        lines.append(f"The bot is outrunning the rate limit on {name}: {count(waiting, 'order')} waiting")
    if now.stops_fired:
        lines.append(f"A kept stop has fired on {some(now.stops_fired)}, and its order is left alone")
    if now.read_only:
        lines.append(f"Nothing is cancelled on {some(now.read_only)}, which can only be watched")
    if now.polled:
        lines.append(f"No stream to trust on {some(now.polled)}: orders there stay until the next poll")
    for name, seconds in now.slowly_polled:
        lines.append(
            f"Some orders on {name} are only found by polling, which the rate limit allows every {seconds:.0f}s"
        )
    return lines


def earlier_lapses(now: HoldStatus) -> list[str]:
    return [f"Earlier, an order stayed for {worst.seconds:.0f}s on {name}" for name, worst in now.was_not_held]
