"""Counts outcomes by kind, for a result's summary."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from decimal import Decimal

from ordertui.core.activity import Level
from ordertui.core.engine.outcome import Outcome, Remark, was_beaten
from ordertui.core.orders.order import EXACT, State, decimal_text
from ordertui.core.text import plain, some


def sizes_filled(fills: Iterable[Outcome]) -> str:
    totals: defaultdict[str, Decimal] = defaultdict(Decimal)
    for fill in fills:
        totals[fill.order.place] = EXACT.add(totals[fill.order.place], fill.filled_first)
    return some(f"{decimal_text(size)} {place}" for place, size in totals.items())


def tally(outcomes: Sequence[Outcome], counted: Counter[State]) -> list[tuple[Level, str]]:
    """The outcomes in a few words each, worst first. `counted` are more orders, of which only the state is known."""
    asked = [outcome for outcome in outcomes if not outcome.outside]
    fills = [outcome for outcome in asked if was_beaten(outcome)]
    fired = sum(outcome.order.fired for outcome in asked)
    states = counted + Counter(outcome.order.state for outcome in asked if not outcome.order.fired)
    remarks = Counter(outcome.remark for outcome in asked)
    still_open = states[State.OPEN] + states[State.CANCELLING] - remarks[Remark.UNCONFIRMED]
    parts = [
        (Level.ALARM, len(outcomes) - len(asked), "removed OUTSIDE THE SCOPE"),
        (Level.ALARM, len(fills), f"FILLED FIRST ({sizes_filled(fills)})"),
        (Level.ALARM, fired, "TRIGGERED FIRST"),
        (Level.ALARM, states[State.UNKNOWN], "UNKNOWN"),
        (Level.ALARM, still_open, "STILL OPEN"),
        (Level.ALARM, remarks[Remark.UNCONFIRMED], "UNCONFIRMED"),
        (Level.GOOD, states[State.CANCELLED], "cancelled"),
        (Level.WARNING, states[State.CLOSED] - remarks[Remark.NOT_FOUND], "gone (the venue does not say why)"),
        (Level.WARNING, remarks[Remark.NOT_FOUND], "not found"),
        (Level.INFO, states[State.EXPIRED], "expired"),
        (Level.INFO, states[State.REJECTED], "rejected"),
    ]
    return [(level, plain(f"{number:,} {words}")) for level, number, words in parts if number]
