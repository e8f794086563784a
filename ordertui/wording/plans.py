"""Plans, and the progress of their work, in words."""

from ordertui.core.cancel_job import Progress
from ordertui.core.errors import is_final
from ordertui.core.orders.filter import Filter
from ordertui.core.orders.order import Order
from ordertui.core.orders.typos import FilterCheck
from ordertui.core.planning.attached import has_unlisted_stop, in_brief, kept_notes, taken_along
from ordertui.core.planning.plan import AccountPlan, Action, Plan, Total
from ordertui.core.text import count, plain, some
from ordertui.wording.holds import length
from ordertui.wording.orders import dollars, level

# A shorter wait would be shown as 0s, so it is not mentioned.
_SHORTEST_WAIT_SECONDS = 0.5
_MOST_ATTACHED_NAMED = 4


def headline(plan: Plan) -> str:
    request = plan.request
    orders = count(len(plan.orders), "order")
    if request.action is Action.CANCEL:
        return f"Cancel {orders}"
    so_far = f"{orders} seen so far" if plan.may_have_more else f"{orders} now"
    held = f" and hold {length(request.hold)}" if request.hold else ""
    if request.action is Action.KILL:
        return f"KILL{held}: every order on every account ({so_far})"
    action = f"Sweep{held}:" if held else "Sweep"
    return plain(f"{action} {request.filter or 'EVERYTHING'} ({so_far})")


def totals(plan: Plan) -> str:
    """The number and value of the orders on each side, such as "3 buy $1,200, 1 sell at least $400"."""
    sides = []
    for side in ("buy", "sell", None):
        total = plan.notional(side)
        if total.orders:
            value = _value(total, may_have_more=plan.may_have_more)
            sides.append(f"{total.orders:,} {side or 'of unknown side'} {value}")
    return ", ".join(sides)


def _value(total: Total, *, may_have_more: bool) -> str:
    if not total.valued:
        return "(value not known)"
    if total.valued < total.orders or may_have_more:
        return f"at least {dollars(total.dollars)}"
    return dollars(total.dollars)


def attachment_notes(plan: Plan) -> list[str]:
    """Notes on the orders that go although they are not targets, and on those that stay although they are not stops."""
    notes = []
    taken = [order for part in plan.parts for order in taken_along(part.account, part.orders)]
    if taken:
        names = some(map(_name_attached, taken), _MOST_ATTACHED_NAMED)
        notes.append(plain(f"The venue also cancels what is attached to these orders: {names}."))
    for part in plan.parts:
        name = part.account.name
        if carriers := [order for order in part.orders if has_unlisted_stop(part.account, order)]:
            notes.append(plain(f"{name}: the venue also cancels the stops attached to {in_brief(carriers)}."))
        if part.unread_links:
            notes.append(plain(f"{name}: it is not known what else goes with these orders: {part.unread_links}."))
        notes += [plain(f"{note}.") for note in kept_notes(part.account, part.kept)]
    return notes


def _name_attached(order: Order) -> str:
    return f"{order.account} {order.market} {order.side} {order.kind} {level(order)} ({order.venue_id})"


def no_match(scope: Filter, check: FilterCheck, *, is_all_read: bool = True) -> str:
    where = "" if is_all_read else " in what could be read"
    sentence = f"No open order matches '{scope}'{where}."
    # A doubt is shown as a warning, and has the suggestion in it.
    if check.suggestion and not check.doubts:
        sentence += f" Did you mean '{check.suggestion}'?"
    return plain(sentence)


def no_targets(plan: Plan) -> str:
    """Why a plan with a filter has no orders."""
    scope = plan.request.filter
    if any(part.kept for part in plan.parts):
        return plain(f"Every open order that matches '{scope}' is spared.")
    is_all_read = not any(part.incomplete_reason or part.account.caveats for part in plan.parts)
    sentence = no_match(scope, plan.check or FilterCheck(), is_all_read=is_all_read)
    return f"{sentence} Stops are left out." if plan.request.keep_stops else sentence


def describe_calls(part: AccountPlan) -> str:
    """What will be sent to one account, such as "2 calls (by id), no wait"."""
    if part.account.read_only:
        return "read-only: nothing is sent"
    if part.deferred and is_final(part.account.open_error):
        return "cannot be opened as it is set up"
    if part.deferred:
        return "not read yet; swept as soon as it answers"
    if not part.calls:
        return "no calls"
    network = ", on TESTNET" if part.account.testnet else ""
    return f"{count(len(part.calls), 'call')} ({_routes(part)}), {_wait(part)}{network}"


def _wait(part: AccountPlan) -> str:
    if part.seconds >= _SHORTEST_WAIT_SECONDS:
        return f"about {part.seconds:.0f}s at the rate limit"
    if part.incomplete_reason or part.unread_links:
        return "wait not known"
    return "no wait"


def _routes(part: AccountPlan) -> str:
    bulk_calls = {call.family.bulk.call for call in part.calls if call.scope and call.family.bulk}
    routes = ["in bulk"] if len(bulk_calls) > 1 else list(bulk_calls)
    if any(call.orders for call in part.calls):
        routes.append("by id")
    return ", ".join(routes)


def clear(now: Progress) -> str:
    """The announcement that every account is verified."""
    nothing = "nothing else" if now.spared else "nothing"
    return f"CLEAR{_limits_of_clear(now)}: {nothing} in scope is open."


def _limits_of_clear(now: Progress) -> str:
    limits = ""
    if now.is_partial:
        limits += " in what could be read"
    if now.spared:
        limits += f", apart from {count(now.spared, 'spared order')}"
    return limits


def progress(now: Progress) -> list[str]:
    """How far the work has got, and then what its accounts are waiting for."""
    if now.all_clear:
        return [f"CLEAR{_limits_of_clear(now)}. Checking for late fills"]
    done = f"{now.finished:,} of {now.total:,} done"
    if now.seconds_left >= _SHORTEST_WAIT_SECONDS:
        done += f", about {now.seconds_left:.0f}s left"
    accounts_by_wait: dict[str, list[str]] = {}
    for name, wait in now.waiting.items():
        accounts_by_wait.setdefault(wait, []).append(name)
    waits = [plain(f"{', '.join(names)} waiting for {wait}") for wait, names in accounts_by_wait.items()]
    return [done, *waits]
