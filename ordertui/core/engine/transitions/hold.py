"""Events that only a hold has."""

from dataclasses import replace

from ordertui.core.engine import events, health
from ordertui.core.engine.outcome import was_beaten
from ordertui.core.engine.reasons import NotHeldCause
from ordertui.core.engine.state import Exposure, HoldState, JobState, UndecidedOrder
from ordertui.core.engine.tracked_order import TrackedOrder
from ordertui.core.orders.order import State
from ordertui.core.timing import Timing

# In orders. At several hundred a second, that is still longer than any read lags.
_MOST_RECENTLY_RETIRED = 10_000


def take_measurements(state: JobState, hold: HoldState, now: float, timing: Timing) -> None:
    if exposure := health.exposure(state, now, timing):
        _note_exposure(hold, exposure, now, timing)

    for key, listed_at in list(hold.awaiting_events.items()):
        if now > listed_at + timing.missed_event_seconds:
            del hold.awaiting_events[key]
            state.families[key[0]].distrusted_stream = state.status.streaming_since

    if not hold.first_sweep_done and state.is_open and state.is_quiet:
        hold.first_sweep_done = all(family.was_ever_listed for family in state.families_in_scope())


def measure_late_finds(state: JobState, hold: HoldState, now: float, timing: Timing) -> None:
    """The final check may be the first to find an order that rested in scope while the hold was on."""
    for tracked in state.live_orders():
        was_found_late = tracked.is_target and not tracked.spared_for and tracked.tracked_at > state.hold_ended_at
        # One that has aged into the scope was outside it for some of its stay.
        if was_found_late and not tracked.aged_into_scope:
            seconds = state.hold_ended_at - tracked.entered_scope_at
            if seconds > 0:
                _note_exposure(hold, Exposure(seconds, NotHeldCause.FOUND_LATE), now, timing)


def _note_exposure(hold: HoldState, exposure: Exposure, now: float, timing: Timing) -> None:
    if hold.worst_exposure is None or exposure.seconds > hold.worst_exposure.seconds:
        hold.worst_exposure = exposure
    if exposure.seconds > timing.not_held_seconds:
        hold.latest_lapse = exposure
        hold.latest_lapse_at = now


def order_stayed_unseen(state: JobState, event: events.OrderStayedUnseen, timing: Timing) -> None:
    if state.hold and event.seconds > 0:
        _note_exposure(state.hold, Exposure(event.seconds, NotHeldCause.FOUND_LATE), event.at, timing)


def order_undecided(state: JobState, event: events.OrderUndecided, timing: Timing) -> None:
    if state.hold:
        key = (event.order.family, event.order.id)
        state.hold.undecided.setdefault(key, UndecidedOrder(event.order, since=event.at, may_be_open=True))


def order_ruled_out(state: JobState, event: events.OrderRuledOut, timing: Timing) -> None:
    if state.hold:
        state.hold.undecided.pop(event.key, None)
        # Its events no longer reach the job.
        state.hold.awaiting_events.pop(event.key, None)


def note_look_up(hold: HoldState, event: events.LookUpFinished, timing: Timing) -> None:
    for key in event.keys:
        undecided = hold.undecided.get(key)
        if undecided is None:
            continue
        is_late_enough = event.asked_at >= undecided.since + timing.read_lag_seconds
        if is_late_enough and undecided.has_filled and not undecided.may_be_open:
            # The venue cannot describe it, so nobody can say whether its fill was in scope.
            del hold.undecided[key]
            hold.has_undecided_fills = True


def stream_hinted(state: JobState, event: events.StreamHinted, timing: Timing) -> None:
    if family := state.families.get(event.family):
        family.hinted_at = event.at


def fill_came_unannounced(state: JobState, event: events.FillCameUnannounced, timing: Timing) -> None:
    if state.hold:
        state.hold.awaiting_events.setdefault(event.key, event.at)


def orders_retired(state: JobState, event: events.OrdersRetired, timing: Timing) -> None:
    hold = state.hold
    if hold is None:
        return
    hold.last_retired_at = event.at
    for order in event.took_unlisted_stops:
        hold.retired_with_unlisted_stops[order.ref] = order
    for key in event.keys:
        tracked = state.active.pop(key)
        state.unsettled.pop(key, None)
        state.unchecked.pop(key, None)
        if is_worth_keeping(state, tracked):
            continue
        del state.orders[key]
        if tracked.in_scope:
            _count(hold, tracked)
    recent_from = event.at - timing.longest_settling_seconds
    state.sweeps = [(call, reply) for call, reply in state.sweeps if reply.came > recent_from]


def is_worth_keeping(state: JobState, tracked: TrackedOrder) -> bool:
    """Whether the result will have to show it, and not just count it."""
    if not tracked.in_scope:
        may_have_gone_unasked = tracked.order.state is State.CANCELLED and state.surplus > 0
        return may_have_gone_unasked or tracked.was_called_removed or tracked.attached_to is not None
    was_retired_before = state.hold is not None and tracked.key in state.hold.reopened
    return was_retired_before or tracked.order.fired or was_beaten(tracked.outcome)


def _count(hold: HoldState, tracked: TrackedOrder) -> None:
    hold.retired_counts[tracked.order.state] += 1
    hold.recently_retired[tracked.key] = tracked.order.state
    if len(hold.recently_retired) > _MOST_RECENTLY_RETIRED:
        hold.recently_retired.popitem(last=False)
    if not tracked.outcome.fills_checked:
        hold.retired_with_unchecked_fills += 1


def ended(state: JobState, event: events.HoldEnded, timing: Timing) -> None:
    """From here on it is a sweep like any other. Its deadline starts now, and old failures count for nothing."""
    if state.hold is None or not state.is_holding:
        return
    state.hold.ended_at = state.deadline_from = event.at
    state.longest_queue_seconds = state.ordered_wait_seconds = 0.0
    state.rate_limited_since = None
    state.reads = {name: replace(read, tries=0) for name, read in state.reads.items()}
    for family in state.families.values():
        family.backoffs.clear()
        family.swept.clear()
        family.unseen_sweep = None
    for tracked in state.unsettled.values():
        tracked.refused_for_good = False


def placed_after_hold(state: JobState, event: events.PlacedAfterHold, timing: Timing) -> None:
    state.still_quoting = True
