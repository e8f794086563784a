"""Plans, and the progress of their work, in words."""

from ordertui.core.cancel_job import Progress
from ordertui.core.errors import is_final
from ordertui.core.orders.filter import Filter
from ordertui.core.orders.typos import FilterCheck
from ordertui.core.planning.attached import kept_notes, taken_along
from ordertui.core.planning.plan import AccountPlan, Action, Plan
from ordertui.core.text import count, plain, some
from ordertui.wording.holds import length
from ordertui.wording.orders import dollars, level


def headline(plan: Plan) -> str:
    request, orders = plan.request, count(len(plan.orders), "order")
    if request.action is Action.CANCEL:
        return f"Cancel {orders}"
    held = f" and hold {length(request.hold)}" if request.hold else ""
    if request.action is Action.KILL:
        return f"KILL{held}: every order on every account ({orders} now)"
    return plain(f"Sweep{held}{':' * bool(held)} {request.filter or 'EVERYTHING'} ({orders} now)")


def totals(plan: Plan) -> str:
    sides = [
        f"{number:,} {side} {dollars(plan.notional(side))}"
        for side in ("buy", "sell")
        if (number := sum(order.side == side for order in plan.orders))
    ]
    return ", ".join(sides)


def attachment_notes(plan: Plan) -> list[str]:
    """What goes although it is no target, and what stays although it is no stop."""
    taken = [order for part in plan.parts for order in taken_along(part.account, part.orders)]
    named = some((f"{o.account} {o.market} {o.side} {o.kind} {level(o)} ({o.venue_id})" for o in taken), 4)
    notes = [plain(f"The venue also cancels what is attached to these orders: {named}.")] * bool(taken)
    return [*notes, *(f"{note}." for part in plan.parts for note in kept_notes(part.account, part.kept))]


def no_match(scope: Filter, check: FilterCheck) -> str:
    """A doubt, which is shown as a warning, has the suggestion in it."""
    hint = f" Did you mean '{check.suggestion}'?" if check.suggestion and not check.doubts else ""
    return plain(f"No open order matches '{scope}'.{hint}")


def describe_calls(part: AccountPlan) -> str:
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
