"""Positions in words: what a plan would expose, and what is still held after it."""

from collections.abc import Mapping
from decimal import Context, Decimal

from ordertui.core.orders.position import Position
from ordertui.core.planning.plan import Plan
from ordertui.core.planning.protection import Loss, Protection, RemainingPositions
from ordertui.core.text import count, plain, some
from ordertui.wording.orders import brief_dollars, exact

_SIX_DIGITS = Context(prec=6)
# A distance to liquidation is capped to fit its column, and has a decimal only when it is close.
_LARGEST_PERCENT = 999
_CLOSE_PERCENT = 10


def position(held: Position) -> str:
    """A position in a phrase, such as "LONG 2.5 BTC-PERP on nado ($241k)"."""
    words = [held.side.upper(), exact(held.size), _what_is_counted(held), held.place]
    phrase = f"{' '.join(word for word in words if word)} on {held.account}"
    if held.notional:
        phrase += f" ({brief_dollars(held.notional)})"
    return plain(phrase)


def _what_is_counted(held: Position) -> str:
    """Empty where the size is in the market's own coin."""
    if held.outcome_label:
        return held.outcome_label
    if held.outcome is not None:
        return f"#{held.outcome}"
    return "contracts" if held.unit == "contracts" else ""


def signed_size(size: Decimal) -> str:
    if not size:
        return "flat"
    side = "LONG" if size > 0 else "SHORT"
    return f"{side} {exact(abs(size))}"


def entry(held: Position) -> str:
    """The entry price. It is an average, so six digits say enough."""
    if not held.entry_price:
        return exact(held.entry_price)
    return exact(_SIX_DIGITS.plus(held.entry_price))


def to_liquidation(held: Position) -> str:
    percent = held.percent_to_liquidation
    if percent is None:
        return ""
    if percent < _CLOSE_PERCENT:
        return f"{percent:.1f}%"
    return f"{min(percent, _LARGEST_PERCENT):.0f}%"


def loss(lost: Loss) -> str:
    """What a plan does to one position's stops. It completes a sentence that `stops_note` begins."""
    if lost.still_protected is None:
        return f"may leave {position(lost.position)} with no stop"
    if lost.still_protected:
        return f"leaves {position(lost.position)} with stops for only {exact(lost.still_protected)}"
    return f"leaves {position(lost.position)} with no stop"


def stops_note(plan: Plan, protection: Protection) -> str | None:
    """What a plan does to stops. A line for each `loss` follows it."""
    if plan.request.keep_stops:
        return "Stop and take-profit orders are kept."
    stops = plan.stops
    included = f"Includes {count(stops, 'stop or take-profit order')}. " if stops else ""
    if protection.doubts:
        return f"{included}Not known which positions lose a stop: {by_account(protection.doubts)}."
    if protection.losses:
        return f"{included}This:"
    if stops:
        return f"{included}No position loses its stop."
    return None


def by_account(doubts: Mapping[str, str]) -> str:
    """Each doubt once, with the accounts that have it."""
    accounts_by_doubt: dict[str, list[str]] = {}
    for name, doubt in doubts.items():
        accounts_by_doubt.setdefault(doubt, []).append(name)
    return plain("; ".join(f"on {', '.join(names)}, {doubt}" for doubt, names in accounts_by_doubt.items()))


def held_lines(remaining: RemainingPositions) -> list[str]:
    return [position(held) + _missing_stops(held, stop_size) for held, stop_size in remaining.positions]


def _missing_stops(held: Position, stop_size: Decimal | None) -> str:
    """Empty if the stops are not known or cover it all. Outcome shares have no stops to miss."""
    if stop_size is None or held.outcome is not None or stop_size >= held.size:
        return ""
    return f" with stops for {exact(stop_size)}" if stop_size else " with no stop"


def still_held(remaining: RemainingPositions, most: int = 2) -> str:
    """What is held in the markets that some work touched. Empty if it touched none."""
    sentences = []
    if remaining.positions:
        sentences.append(f"Still held: {some(held_lines(remaining), most)}.")
    if remaining.doubts:
        subject = "What else is held" if remaining.positions else "What is held"
        sentences.append(f"{subject} is not known: {by_account(remaining.doubts)}.")
    if not sentences and remaining.was_asked:
        return "Nothing is held in those markets."
    return " ".join(sentences)
