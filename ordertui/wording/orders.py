"""Orders and amounts, in words and figures."""

from collections.abc import Sequence
from decimal import ROUND_DOWN, Decimal
from typing import NamedTuple

from ordertui.core.orders.order import EXACT, STOP_KINDS, Order, decimal_text, is_opaque, short_hash
from ordertui.core.text import count, plain

_SUFFIXES = ((1e9, "B"), (1e6, "M"), (1e3, "k"))
# An amount that is this share of a suffix's size rounds up to it, so $999,500 is $1.00M and not $1000k.
_ROUNDS_UP_FROM = 0.9995
# The characters of a hash that are shown: its `0x` and four digits.
_HASH_SHOWN = 6


def exact(value: Decimal | None) -> str:
    """Every digit, grouped in thousands. A price is never rounded into another price."""
    if value is None:
        return ""
    whole, point, fraction = decimal_text(value).partition(".")
    if len(whole) > 3:
        whole = f"{int(whole):,}"
    return whole + point + fraction


def on_the_point(numbers: Sequence[str]) -> list[str]:
    """Pad numbers so that their decimal points line up."""
    parts = [number.partition(".") for number in numbers]
    whole_width = max(len(whole) for whole, _, _ in parts)
    fraction_width = max(len(point + fraction) for _, point, fraction in parts)
    return [whole.rjust(whole_width) + (point + fraction).ljust(fraction_width) for whole, point, fraction in parts]


def dollars(value: Decimal | float | None) -> str:
    """Whole dollars, such as $1,250."""
    if value is None:
        return ""
    if 0 < value < 1:
        return "<$1"
    return f"${value:,.0f}"


def brief_dollars(value: Decimal | float) -> str:
    """Dollars to three digits, such as $1.25k."""
    amount = max(0.0, float(value))
    for size, suffix in _SUFFIXES:
        if amount >= size * _ROUNDS_UP_FROM:
            return f"${_three_digits(amount / size)}{suffix}"
    return f"${amount:.0f}"


def brief_total(known: Decimal | float, *, is_whole: bool) -> str:
    """A sum of dollars for a narrow cell. If some of its parts are not known, it is a floor such as $12k+, or `?`."""
    if is_whole:
        return brief_dollars(known)
    amount = float(known)
    if amount < 1:
        return "?"
    size, suffix = next((unit for unit in _SUFFIXES if amount >= unit[0]), (1, ""))
    number = Decimal(str(amount / size))
    # It has a digit fewer than a whole sum, so that it fits the same cell.
    last_place = Decimal("0.1") if suffix and number < 10 else Decimal(1)
    return f"${number.quantize(last_place, ROUND_DOWN, EXACT)}{suffix}+"


def _three_digits(number: float) -> str:
    # The limits are where rounding would add a fourth digit.
    if number >= 99.95:
        return f"{number:.0f}"
    if number >= 9.995:
        return f"{number:.1f}"
    return f"{number:.2f}"


def level(order: Order) -> str:
    """The price, or `@` and the trigger."""
    if order.trigger_price is None:
        return exact(order.level)
    return f"@{exact(order.level)}"


def market(name: str, *, shares_title: bool = False) -> str:
    """A market's name. A hash is cut short to leave room for the title, but less so if the title is not unique."""
    if is_opaque(name) and shares_title:
        name = short_hash(name)
    elif is_opaque(name):
        name = f"{name[:_HASH_SHOWN]}…"
    return plain(name) or "?"


def unit(order: Order) -> str:
    """What the Left and Size columns count."""
    if order.size is None:
        return ""
    return plain(order.unit or "units")


def outcome(order: Order) -> str:
    """The outcome on a prediction market, or the offset on a venue that has one."""
    if order.outcome is not None:
        return plain(order.outcome_label or f"#{order.outcome}")
    if order.offset:
        return f"to {order.offset}"
    return plain(order.outcome_label or "")


def left(order: Order) -> str:
    """The size that has not filled. An order that closes a whole position has no size of its own."""
    if order.closes_position and order.size is None:
        return "all"
    return exact(order.remaining)


class Mark(NamedTuple):
    """What a table says of an open order that is not simply working by itself."""

    word: str
    explanation: str
    """It follows the word where there is room."""


def mark(order: Order) -> Mark | None:
    """Being dormant comes first, because a trader would otherwise count on that stop."""
    if not order.live:
        return None
    if order.placed_by_stop:
        return Mark("fired", "by a stop")
    if order.armed is False:
        return Mark("dormant", "until armed")
    if order.armed is None and order.kind in STOP_KINDS:
        return Mark("dormant?", "not known")
    if order.linked:
        return Mark("linked", f"to {count(len(order.linked), 'order')}")
    if order.carries_stop:
        return Mark("linked", "to its stop")
    return None
