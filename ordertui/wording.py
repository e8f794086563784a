"""How orders are put into words and figures, for the screen and the command line alike."""

from collections.abc import Sequence
from decimal import Decimal

from ordertui.core.clearing.attached import kept_notes, taken_along
from ordertui.core.clearing.plan import Action, Part, Plan
from ordertui.core.errors import is_final
from ordertui.core.intervention import Progress
from ordertui.core.orders.filter import Filter
from ordertui.core.orders.order import Order, decimal_text, is_opaque
from ordertui.core.orders.slips import Check
from ordertui.core.text import count, plain, some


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


def headline(plan: Plan) -> str:
    request, orders = plan.request, count(len(plan.orders), "order")
    if request.action is Action.CANCEL:
        return f"Cancel {orders}"
    if request.action is Action.KILL:
        return f"KILL: every order on every account ({orders} now)"
    return plain(f"Sweep {request.filter or 'EVERYTHING'} ({orders} now)")


def totals(plan: Plan) -> str:
    sides = [
        f"{number:,} {side} {dollars(plan.notional(side))}"
        for side in ("buy", "sell")
        if (number := sum(order.side == side for order in plan.orders))
    ]
    return ", ".join(sides)


def stops_note(plan: Plan) -> str | None:
    if plan.request.keep_stops:
        return "Stop and take-profit orders are kept."
    if plan.stops:
        return f"Includes {count(plan.stops, 'stop or take-profit order')} that may protect positions."
    return None


def attachment_notes(plan: Plan) -> list[str]:
    """What goes although it is no target, and what stays although it is no stop."""
    taken = [order for part in plan.parts for order in taken_along(part.account, part.orders)]
    named = some((f"{o.account} {o.market} {o.side} {o.kind} {level(o)} ({o.venue_id})" for o in taken), 4)
    notes = [plain(f"The venue also cancels what is attached to these orders: {named}.")] * bool(taken)
    return [*notes, *(f"{note}." for part in plan.parts for note in kept_notes(part.account, part.kept))]


def no_match(scope: Filter, check: Check) -> str:
    """A doubt, which is shown as a warning, has the suggestion in it."""
    hint = f" Did you mean '{check.suggestion}'?" if check.suggestion and not check.doubts else ""
    return plain(f"No open order matches '{scope}'.{hint}")


def describe_calls(part: Part) -> str:
    if part.account.read_only:
        return "read-only: nothing is sent"
    if part.deferred and is_final(part.account.open_error):
        return "cannot be opened as it is set up"
    if part.deferred:
        return "not read yet; swept as soon as it answers"
    if not part.calls:
        return "no calls"
    bulk = sorted({call.family.bulk.call for call in part.calls if call.scope and call.family.bulk})
    ways = (bulk if len(bulk) < 2 else ["in bulk"]) + ["by id"] * any(call.orders for call in part.calls)
    wait = f"about {part.seconds:.0f}s at the rate limit" if part.seconds >= 0.5 else "no wait"
    return f"{count(len(part.calls), 'call')} ({', '.join(ways)}), {wait}" + ", on TESTNET" * part.account.testnet


def progress(now: Progress) -> list[str]:
    """How far the work has got, and then what its accounts are waiting for."""
    if now.all_clear:
        return ["CLEAR. Checking for late fills"]
    left = f", about {now.seconds_left:.0f}s left" if now.seconds_left >= 0.5 else ""
    accounts: dict[str, list[str]] = {}
    for name, what in now.waiting.items():
        accounts.setdefault(what, []).append(name)
    waits = (plain(f"{', '.join(names)} waiting for {what}") for what, names in accounts.items())
    return [f"{now.finished:,} of {now.total:,} done{left}", *waits]
