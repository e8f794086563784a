"""Holds in words."""

from ordertui.core.engine.tally import sizes_filled
from ordertui.core.hold import HoldStatus
from ordertui.core.planning.plan import Request
from ordertui.core.text import count, plain, some

NOT_A_BLOCK = "A hold is not a block: an order can fill before its cancel lands."


def length(seconds: float) -> str:
    size, unit = next(((size, unit) for size, unit in ((3600, "h"), (60, "m")) if not seconds % size), (1, "s"))
    return f"{seconds / size:g}{unit}"


def countdown(seconds: float) -> str:
    minutes, rest = divmod(max(0, round(seconds)), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{rest:02}" if minutes >= 60 else f"{minutes}:{rest:02}"


def held_scope(request: Request) -> str:
    return plain(f"{request.filter or 'everything'}" + " but stops" * request.keep_stops)


def figures(now: HoldStatus) -> str:
    left = f"{countdown(now.seconds_left)} left" if now.seconds_left else "letting go"
    return f"{left}, {now.removed:,} removed"


def filled_first(now: HoldStatus) -> str:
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
