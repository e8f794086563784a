"""Events about single orders, and the two ways in which any event changes one: `track` and `report`."""

import dataclasses
from collections.abc import Iterable

from ordertui.core.accounts.account import OpenOrdersSnapshot
from ordertui.core.accounts.contract import Verdict
from ordertui.core.engine.events import (
    KnownOrder,
    OrdersWatched,
    ScopeTested,
    StatusReported,
    TargetChecked,
    TargetDropped,
    TargetsFound,
)
from ordertui.core.engine.outcome import CancelReport, FillReport, Report, StatusReport
from ordertui.core.engine.state import HoldState, JobState
from ordertui.core.engine.steps import ReadKind
from ordertui.core.engine.tracked_order import TrackedOrder
from ordertui.core.orders.order import EXACT, LIVE, ZERO, Fill, Order, State, Update
from ordertui.core.timing import NEVER, Timing


def track(state: JobState, order: Order, now: float) -> TrackedOrder:
    """Start to follow an order. The caller reports on it next."""
    tracked = TrackedOrder(order, tracked_at=now)
    state.orders[tracked.key] = tracked
    if state.hold:
        _take_back_if_retired(state.hold, tracked)
    return tracked


def _take_back_if_retired(hold: HoldState, tracked: TrackedOrder) -> None:
    counted_as = hold.recently_retired.pop(tracked.key, None)
    if counted_as is not None:
        hold.retired_counts[counted_as] -= 1
        hold.reopened.add(tracked.key)


def track_with_sweeps(state: JobState, order: Order, now: float, *, open_at: float) -> TrackedOrder:
    """The same, with the replies to the bulk calls that may have taken it since it was known to be open."""
    tracked = track(state, order, now)
    for call, reply in state.sweeps:
        if call.covers(order):
            tracked.bulk_calls.append(call)
            if reply.came > open_at:
                report_reply(state, tracked, reply, is_try=reply.answer.verdict is Verdict.MISSING)
    return tracked


def report(state: JobState, tracked: TrackedOrder, now: float, *reports: Report) -> None:
    was_live = tracked.order.live
    tracked.add(*reports)
    if tracked.order.live != was_live:
        tracked.changed_at = now

    key = tracked.key
    state.active[key] = state.changed[key] = tracked
    if tracked.outcome.fills_checked:
        state.unsettled.pop(key, None)
    else:
        state.unsettled[key] = tracked

    has_undated_fills = tracked.order.filled > tracked.outcome.filled_first
    if has_undated_fills and not tracked.is_target and tracked.in_scope:
        # No listing showed it, so only the account's fills can tell whether those beat the cancel.
        state.swept_unseen = True


def report_reply(state: JobState, tracked: TrackedOrder, reply: CancelReport, *, is_try: bool = True) -> None:
    tracked.changed_at = reply.came
    if is_try:
        tracked.count_try(reply)
    report(state, tracked, reply.came, reply)


def report_fills(state: JobState, tracked: TrackedOrder, now: float) -> None:
    """Tell an order of its share of the fills that have been read.

    All of them add to its filled size. Only those that came after it was seen, or after the job began, beat the cancel.
    """
    total = racing = ZERO
    for fill, times in state.fills.get(tracked.key, {}).items():
        size = EXACT.multiply(fill.size, times)
        total = EXACT.add(total, size)
        if _beat_the_cancel(state, tracked, fill):
            racing = EXACT.add(racing, size)
    if state.hold:
        tracked.filled_during_hold = max(tracked.filled_during_hold, racing)
    filled_at_least = Update(id=tracked.first.id, family=tracked.first.family, filled=total)
    report(state, tracked, now, FillReport(racing), StatusReport(filled_at_least, NEVER, now))


def _beat_the_cancel(state: JobState, tracked: TrackedOrder, fill: Fill) -> bool:
    if state.fill_clock.is_after(fill, tracked.last_seen_open_at):
        return True
    return state.fill_clock.is_during_job(fill) and not tracked.aged_into_scope


def report_absences(
    state: JobState, snapshot: OpenOrdersSnapshot, orders: Iterable[TrackedOrder], now: float, timing: Timing
) -> None:
    for tracked in list(orders):
        if tracked.first.family == snapshot.family and tracked.first.id in snapshot.orders:
            tracked.unlisted_since = NEVER
        may_be_too_new = snapshot.began < tracked.unlisted_since + timing.read_lag_seconds
        if may_be_too_new and not tracked.was_called_removed:
            continue
        if tracked.order.live and snapshot.lacks(tracked.order):
            gone = Update(id=tracked.first.id, family=snapshot.family, state=State.CLOSED)
            report(state, tracked, now, StatusReport(gone, snapshot.began, snapshot.ended))


def targets_found(state: JobState, event: TargetsFound, timing: Timing) -> None:
    for known in event.orders:
        _make_target(state, known, event)


def _make_target(state: JobState, known: KnownOrder, event: TargetsFound) -> None:
    key = (known.order.family, known.order.id)
    tracked = state.orders.get(key)
    if tracked and tracked.is_target:
        return
    if state.hold:
        _note_how_it_was_found(state, state.hold, known, event)
    if tracked is None:
        open_at = event.at if event.listed_at is None else event.listed_at
        tracked = track_with_sweeps(state, known.order, event.at, open_at=open_at)
    tracked.is_target = True
    tracked.entered_scope_at = max(known.entered_scope_at, state.began)
    tracked.last_seen_open_at = known.last_seen_open_at
    tracked.aged_into_scope = known.aged_into_scope
    is_late_arrival = state.hold is None and state.read(ReadKind.RECHECK).is_running
    tracked.may_be_from_a_stop = is_late_arrival and state.spares_stops and known.order.placed_by_stop is not False
    state.targets_found += 1
    report(state, tracked, event.at, *known.reports)
    if state.hold and key in state.fills:
        report_fills(state, tracked, event.at)


def _note_how_it_was_found(state: JobState, hold: HoldState, known: KnownOrder, event: TargetsFound) -> None:
    """An order that a listing shows first is a test of the stream, which should have told of it."""
    order = known.order
    key = (order.family, order.id)
    undecided = hold.undecided.pop(key, None)
    was_streamed = event.listed_at is None or known.was_heard_of or (undecided is not None and undecided.may_be_open)
    family = state.families.get(order.family)
    if was_streamed or family is None or family.snapshot is None or not state.trusts_stream(family):
        return
    streaming_since = state.status.streaming_since
    if streaming_since is not None and family.snapshot.began >= streaming_since and not family.snapshot.failure:
        hold.awaiting_events[key] = event.at


def watched(state: JobState, event: OrdersWatched, timing: Timing) -> None:
    for known in event.orders:
        if already := state.orders.get(known.order.ref):
            if event.attached_to and not already.attached_to:
                # A reply may have named it before its link to the target was followed.
                already.attached_to = state.orders[event.attached_to]
            continue
        tracked = track_with_sweeps(state, known.order, event.at, open_at=event.at)
        if event.attached_to:
            tracked.attached_to = state.orders[event.attached_to]
            # Its entry has gone, so it is due a look-up.
            tracked.changed_at = event.at
        report(state, tracked, event.at, *known.reports)


def status_reported(state: JobState, event: StatusReported, timing: Timing) -> None:
    update = event.update
    key = (update.family, update.id)
    is_event = event.asked_at == NEVER
    if tracked := state.orders.get(key):
        if not is_event and update.state in LIVE and tracked.outcome.seen_open == NEVER:
            tracked.unlisted_since = event.at
        report(state, tracked, event.at, StatusReport(update, event.asked_at, event.at))
    if state.hold and is_event:
        _note_event(state.hold, update, is_target=tracked is not None and tracked.is_target)


def _note_event(hold: HoldState, update: Order | Update, *, is_target: bool) -> None:
    key = (update.family, update.id)
    # The event of a target's cancel does not make up for a lost one of its placing.
    if update.state is State.OPEN or not is_target:
        hold.awaiting_events.pop(key, None)
    if update.state is not State.OPEN and (undecided := hold.undecided.get(key)):
        # It needs no cancel now. If it has filled, the account's fills will name it again.
        undecided.may_be_open = False
        if not undecided.has_filled:
            del hold.undecided[key]


def scope_tested(state: JobState, event: ScopeTested, timing: Timing) -> None:
    tracked = state.orders[event.key]
    tracked.left_scope = not event.matches
    if event.matches:
        tracked.entered_scope_at = event.at


def target_checked(state: JobState, event: TargetChecked, timing: Timing) -> None:
    tracked = state.orders[event.key]
    if tracked.spared_for and not event.spared_for:
        tracked.entered_scope_at = event.at
    tracked.awaited_families = event.awaited_families
    tracked.spared_for = event.spared_for
    if event.awaited_families:
        state.unchecked[event.key] = tracked
    else:
        state.unchecked.pop(event.key, None)
    state.changed[event.key] = tracked


def target_dropped(state: JobState, event: TargetDropped, timing: Timing) -> None:
    dropped = state.orders.pop(event.key)
    for orders in (state.active, state.unsettled, state.unchecked):
        orders.pop(event.key, None)
    state.changed[event.key] = dropped
    if state.hold:
        state.hold.awaiting_events.pop(event.key, None)
    if state.listing and dropped in state.listing.shown:
        still_shown = tuple(tracked for tracked in state.listing.shown if tracked is not dropped)
        state.listing = dataclasses.replace(state.listing, shown=still_shown)
