"""Positions in words: what a plan would expose, and what is still held after it."""

from collections.abc import Mapping
from decimal import Context, Decimal

from ordertui.core.orders.position import Position
from ordertui.core.planning.plan import Plan
from ordertui.core.planning.protection import Loss, Protection, RemainingPositions
from ordertui.core.text import count, plain, some
from ordertui.wording.orders import brief_dollars, exact

_SIX_DIGITS = Context(prec=6)


def position(held: Position) -> str:
    """LONG 2.5 BTC-PERP on nado ($241k)"""
    outcome = held.outcome_label or (None if held.outcome is None else f"#{held.outcome}")
    words = (held.side.upper(), exact(held.size), outcome or "contracts" * (held.unit == "contracts"), held.place)
    value = f" ({brief_dollars(held.notional)})" if held.notional else ""
    return plain(f"{' '.join(filter(None, words))} on {held.account}{value}")


def signed_size(size: Decimal) -> str:
    return f"{'LONG' if size > 0 else 'SHORT'} {exact(abs(size))}" if size else "flat"


def entry(held: Position) -> str:
    """An average, so six digits say enough."""
    return exact(held.entry_price and _SIX_DIGITS.plus(held.entry_price))


def to_liquidation(held: Position) -> str:
    return "" if (percent := held.percent_to_liquidation) is None else f"{min(percent, 999):.{int(percent < 10)}f}%"


def loss(each: Loss) -> str:
    if each.still_protected is None:
        return f"may leave {position(each.position)} with no stop"
    rest = f"stops for only {exact(each.still_protected)}" if each.still_protected else "no stop"
    return f"leaves {position(each.position)} with {rest}"


def stops_note(plan: Plan, protection: Protection) -> str | None:
    """It is followed by a line for each loss."""
    if plan.request.keep_stops:
        return "Stop and take-profit orders are kept."
    included = f"Includes {count(plan.stops, 'stop or take-profit order')}. " * bool(plan.stops)
    if protection.doubts:
        return f"{included}Not known which positions lose a stop: {by_account(protection.doubts)}."
    if protection.losses:
        return f"{included}This:"
    return f"{included}No position loses its stop." if included else None


def by_account(doubts: Mapping[str, str]) -> str:
    accounts: dict[str, list[str]] = {}
    for name, doubt in doubts.items():
        accounts.setdefault(doubt, []).append(name)
    return plain("; ".join(f"on {', '.join(names)}, {doubt}" for doubt, names in accounts.items()))


def held_lines(held: RemainingPositions) -> list[str]:
    return [position(each) + _stops(each, stop_size) for each, stop_size in held.positions]


def _stops(held: Position, stop_size: Decimal | None) -> str:
    if stop_size is None or held.outcome is not None or stop_size >= held.size:
        return ""
    return f" with stops for {exact(stop_size)}" if stop_size else " with no stop"


def still_held(held: RemainingPositions, most: int = 2) -> str:
    """Empty if the work touched no market."""
    known = f"Still held: {some(held_lines(held), most)}." if held.positions else ""
    if held.doubts:
        return f"{known} What {'else ' * bool(known)}is held is not known: {by_account(held.doubts)}.".lstrip()
    return known or "Nothing is held in those markets." * held.was_asked
