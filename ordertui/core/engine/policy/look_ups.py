"""Which orders are asked about one by one, to learn how they ended and how much of them filled."""

from collections.abc import Sequence

from ordertui.core.accounts.contract import Verdict
from ordertui.core.engine.policy import pacing, sending
from ordertui.core.engine.reasons import FetchReason, WaitReason
from ordertui.core.engine.state import FamilyState, JobState
from ordertui.core.engine.steps import Fetch, ReadKind, Step
from ordertui.core.engine.tracked_order import TrackedOrder
from ordertui.core.errors import is_final
from ordertui.core.orders.order import Order
from ordertui.core.timing import Timing


def needs_look_up(state: JobState, tracked: TrackedOrder, timing: Timing) -> bool:
    """For an order that is not settled."""
    if state.is_stopped or tracked.gave_up:
        # Nothing more will be sent, so one look after its last change is enough.
        return tracked.looked_up_in_vain_at < tracked.changed_at
    if not tracked.order.live or not tracked.in_scope:
        return tracked.looked_up_in_vain_at < tracked.changed_at + timing.read_lag_seconds
    if tracked.last_verdict is Verdict.REFUSED:
        return sending.awaits_look_up(tracked)
    return tracked.tries > 0 or (tracked.filled_in_scope and not tracked.is_target)


def orders_to_look_up(state: JobState, family: FamilyState, timing: Timing) -> list[TrackedOrder]:
    own = (tracked for tracked in state.unsettled.values() if tracked.first.family == family.name)
    return [tracked for tracked in own if needs_look_up(state, tracked, timing)]


def undecided_to_look_up(state: JobState, family: FamilyState) -> list[Order]:
    """The undecided orders of a hold that a listing would not describe."""
    if state.hold is None or state.is_stopped:
        return []
    own = (undecided for key, undecided in state.hold.undecided.items() if key[0] == family.name)
    return [undecided.order for undecided in own if undecided.missed_by_a_listing or not undecided.may_be_open]


def would_hold_up_nothing(state: JobState, now: float, timing: Timing, *, awaits_listing: bool) -> bool:
    """Look-ups and reads of fills wait briefly, so that the cancels and the final check get the rate limit first."""
    if not state.is_quiet:
        return False
    if state.is_stopped or not awaits_listing or sending.resisting_orders(state):
        return True
    return now > max(state.last_reply_at, state.began) + timing.final_check_priority_seconds


def steps(state: JobState, now: float, timing: Timing, *, would_hold_up_nothing: bool) -> list[Step]:
    found: list[Step] = []
    for family in state.families.values():
        read = state.read(ReadKind.LOOK_UP, family.name)
        tracked = orders_to_look_up(state, family, timing)
        undecided = undecided_to_look_up(state, family)
        if is_final(read.error) or not (tracked or undecided):
            continue
        start_at = pacing.overdue_at(state, read, timing)
        if would_hold_up_nothing:
            start_at = min(start_at, events_due_by(state, family, state.last_reply_at, timing))
        fetch = look_up(family, tracked, undecided)
        found += pacing.fetch_and_wait(state, fetch, wait_reason(tracked), now, timing, not_before=start_at)
    return found


def events_due_by(state: JobState, family: FamilyState, reply_at: float, timing: Timing) -> float:
    """A cancel's event usually comes with its reply, and saves the look-up."""
    if state.trusts_stream(family):
        return reply_at + timing.event_grace_seconds
    return reply_at


def look_up(family: FamilyState, tracked: Sequence[TrackedOrder], undecided: Sequence[Order]) -> Fetch:
    orders = (*(each.order for each in tracked), *undecided)
    return Fetch(FetchReason.UNSETTLED_ORDERS, ReadKind.LOOK_UP, family.name, orders)


def wait_reason(tracked: Sequence[TrackedOrder]) -> WaitReason:
    if not tracked:
        return WaitReason.UNDECIDED_ORDERS
    if any(each.order.live for each in tracked):
        return WaitReason.ORDER_ENDS
    return WaitReason.FINAL_SIZES
