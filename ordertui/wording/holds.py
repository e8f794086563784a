"""Holds in words."""

from ordertui.core.engine.result import sizes_filled
from ordertui.core.holding.hold import Standing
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


def figures(now: Standing) -> str:
    left = f"{countdown(now.seconds_left)} left" if now.seconds_left else "letting go"
    return f"{left}, {now.removed:,} removed"


def filled_first(now: Standing) -> str:
    return plain(f"{len(now.filled_first):,} FILLED FIRST ({sizes_filled(now.filled_first)})") * bool(now.filled_first)


def troubles(now: Standing) -> list[str]:
    """The gravest first."""
    outrun = (f"The bot is outrunning the rate limit on {name}: {count(n, 'order')} waiting" for name, n in now.outrun)
    return [
        *[f"NOT HELD on {some(now.blind)}, which cannot be read"] * bool(now.blind),
        *outrun,
        *[f"{count(now.stuck, 'order')} would not cancel, and will be tried again"] * bool(now.stuck),
        *[f"No stream on {some(now.polled)}: orders there stay until the next poll"] * bool(now.polled),
    ]
