"""Orders and amounts, in words and figures."""

from collections.abc import Sequence
from decimal import Decimal

from ordertui.core.orders.order import Order, decimal_text, is_opaque
from ordertui.core.text import plain


def exact(value: Decimal | None) -> str:
    """Every digit, grouped in thousands. A price is never rounded into another price."""
    if value is None:
        return ""
    whole, point, fraction = decimal_text(value).partition(".")
    return (f"{int(whole):,}" if len(whole) > 3 else whole) + point + fraction


def on_the_point(numbers: Sequence[str]) -> list[str]:
    """Pad numbers so that their decimal points line up."""
    parts = [number.partition(".") for number in numbers]
    whole, tail = max(len(part[0]) for part in parts), max(len(part[1] + part[2]) for part in parts)
    return [part[0].rjust(whole) + (part[1] + part[2]).ljust(tail) for part in parts]


def dollars(value: Decimal | float | None) -> str:
    if value is None:
        return ""
    return "<$1" if 0 < value < 1 else f"${value:,.0f}"


def brief_dollars(value: Decimal | float) -> str:
    amount = max(0.0, float(value))
    for size, unit in ((1e9, "B"), (1e6, "M"), (1e3, "k")):
        if amount >= size * 0.9995:
            scaled = amount / size
            return f"${scaled:.{0 if scaled >= 99.95 else 1 if scaled >= 9.995 else 2}f}{unit}"
    return f"${amount:.0f}"


def level(order: Order) -> str:
    """The price, or `@` and the trigger."""
    return "@" * (order.trigger_price is not None) + exact(order.level)


def market(name: str) -> str:
    """A hash is cut short, to leave room for the title."""
    return plain(f"{name[:6]}…" if is_opaque(name) else name) or "?"


def unit(order: Order) -> str:
    """What Left and Size count."""
    return "" if order.size is None else plain(order.unit or "units")


def outcome(order: Order) -> str:
    """The outcome on a prediction market, or the offset on a venue that has one."""
    if order.outcome is None:
        return f"to {order.offset}" if order.offset else plain(order.outcome_label or "")
    return plain(order.outcome_label or f"#{order.outcome}")
