"""Events about the venue's own records: the account's fills, and the orders that were cancelled lately."""

from collections import Counter, defaultdict

from msgspec.structs import replace

from ordertui.core.accounts.order_cache import Key
from ordertui.core.engine.events import CancellationsFetched, FillRuledIn, FillsFetched
from ordertui.core.engine.outcome import StatusReport
from ordertui.core.engine.state import HoldState, JobState, UndecidedOrder
from ordertui.core.engine.tracked_order import TrackedOrder
from ordertui.core.engine.transitions import orders
from ordertui.core.orders.order import Fill, Order
from ordertui.core.timing import NEVER, Timing

# In seconds. A venue that dates fills to the second may return some from a little before the time that was asked for.
_FILL_DATE_SLACK = 2.0


def fills_fetched(state: JobState, event: FillsFetched, timing: Timing) -> None:
    state.fill_clock = event.clock
    with_new_fills = _merge(state, event)
    for key in with_new_fills:
        if key not in state.orders:
            _take_up_stranger(state, key, event.at, timing)

    for key in with_new_fills & state.orders.keys():
        orders.report_fills(state, state.orders[key], event.at)
    for tracked in list(state.unsettled.values()):
        is_late_enough = event.asked_at >= tracked.changed_at + timing.read_lag_seconds
        if is_late_enough and not tracked.order.live and tracked.key not in with_new_fills:
            # A read this late would have shown any fill of it, so that it shows none is news too.
            orders.report_fills(state, tracked, event.at)

    state.fills_read_at = event.asked_at
    state.fills_read_to = event.clock.venue_time(event.asked_at)
    if state.hold:
        state.hold.has_unread_markets |= not event.covers_scope
        _forget_old_fills(state, state.hold, state.fills_read_to - timing.read_lag_seconds - _FILL_DATE_SLACK)


def _merge(state: JobState, event: FillsFetched) -> set[Key]:
    """Returns the orders that have fills which no earlier read showed.

    Reads overlap, and a fill has no id. Two that look alike count as two only if one read has shown both.
    """
    by_order: defaultdict[Key, Counter[Fill]] = defaultdict(Counter)
    for fill in event.fills:
        by_order[fill.family, fill.order_id][fill] += 1
    with_new_fills = set()
    for key, fills in by_order.items():
        known = _in_market(state.fills.get(key, Counter()), next(iter(fills)).market)
        if fills - known:
            state.fills[key] = known | fills
            with_new_fills.add(key)
    return with_new_fills


def _in_market(fills: Counter[Fill], market: str) -> Counter[Fill]:
    """An adapter may learn a market's name between two reads, and the same fills must not then count again."""
    return Counter({replace(fill, market=market): times for fill, times in fills.items()})


def _take_up_stranger(state: JobState, key: Key, now: float, timing: Timing) -> None:
    """An order that the job does not track has filled."""
    fill = next((fill for fill in state.fills[key] if _is_the_jobs_business(state, fill, timing)), None)
    if fill is None:
        del state.fills[key]
        return
    order = Order(id=fill.order_id, family=fill.family, market=fill.market, side=fill.side, kind="other")
    if state.hold:
        undecided = state.hold.undecided.setdefault(key, UndecidedOrder(order, since=now, may_be_open=False))
        undecided.has_filled = True
    elif _track_if_swept(state, order, now, timing) is None:
        # A later bulk call may reach it, and its fills are then news again.
        del state.fills[key]


def _is_the_jobs_business(state: JobState, fill: Fill, timing: Timing) -> bool:
    clock = state.fill_clock
    if not clock.is_during_job(fill):
        return False
    if state.is_holding:
        return True
    last_action = max(state.began, state.last_reply_at, state.hold_ended_at)
    return fill.time <= clock.venue_time(last_action) + timing.late_fill_slack_seconds


def _track_if_swept(state: JobState, order: Order, now: float, timing: Timing) -> TrackedOrder | None:
    if not any(call.covers(order) for call, _ in state.sweeps):
        return None
    tracked = orders.track_with_sweeps(state, order, now, open_at=NEVER)
    family = state.families.get(order.family)
    if family and family.snapshot:
        orders.report_absences(state, family.snapshot, [tracked], now, timing)
    return tracked


def _forget_old_fills(state: JobState, hold: HoldState, next_read_from: float) -> None:
    """Those of orders outside the scope are needed only while a later read could return them again."""
    for key, fills in list(state.fills.items()):
        is_needed = key in state.orders or key in hold.undecided
        if not is_needed and max(fill.time for fill in fills) < next_read_from:
            del state.fills[key]


def fill_ruled_in(state: JobState, event: FillRuledIn, timing: Timing) -> None:
    known = event.order
    key = (known.order.family, known.order.id)
    if state.hold:
        state.hold.undecided.pop(key, None)
    tracked = state.orders.get(key) or orders.track(state, known.order, event.at)
    tracked.filled_in_scope = True
    tracked.changed_at = event.at
    tracked.filled_during_hold = max(tracked.filled_during_hold, event.filled)
    orders.report(state, tracked, event.at, *known.reports)
    if key in state.fills:
        orders.report_fills(state, tracked, event.at)


def cancellations_fetched(state: JobState, event: CancellationsFetched, timing: Timing) -> None:
    for order in event.orders:
        key = (order.family, order.id)
        if state.hold and key in state.hold.recently_retired:
            continue
        if tracked := state.orders.get(key) or _track_if_swept(state, order, event.at, timing):
            orders.report(state, tracked, event.at, StatusReport(order, event.asked_at, event.at))
    if event.asked_at >= state.last_sweep_at + timing.read_lag_seconds:
        state.families[event.family].unnamed_since = None
