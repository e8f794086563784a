"""What a hold reads while it lasts, and which orders it can forget.

A hold has no deadline, so each of its reads is paced by what the last one cost. That keeps it to a share of the rate
limit on any venue, and lets it read often where reads are cheap.
"""

from collections.abc import Iterator

from ordertui.core.engine.policy import fills, listing, look_ups, pacing
from ordertui.core.engine.reasons import FetchReason, WaitReason
from ordertui.core.engine.state import FamilyState, HoldState, JobState, ReadState
from ordertui.core.engine.steps import Fetch, ReadKind, Retire, Step, Wait
from ordertui.core.engine.tracked_order import TrackedOrder
from ordertui.core.errors import is_final
from ordertui.core.timing import NEVER, Timing


def steps(state: JobState, now: float, timing: Timing) -> list[Step]:
    """An account that can only be watched is read once, at the end."""
    if state.hold is None or state.is_stopped:
        return []
    found: list[Step] = []
    for family in state.families_in_scope():
        found += _poll(state, family, now, timing)
        found += _look_up(state, family, now, timing)
    found += follow_ups(state, now, timing)
    found += _read_fills(state, now, timing)
    found += _retire(state, state.hold, now, timing)
    return found


def _start_at(state: JobState, read: ReadState, due_at: float, timing: Timing) -> float:
    if is_final(read.error):
        due_at = max(due_at, read.started_at + timing.hold_retry_seconds)
    return max(due_at, pacing.earliest_start(state, read, timing))


def _poll(state: JobState, family: FamilyState, now: float, timing: Timing) -> Iterator[Step]:
    read = state.read(ReadKind.POLL, family.name)
    yield from listing.market_names(state, read, now, timing)
    if read.is_running:
        return
    if wait := _wait_for_subscription(state, family, now, timing):
        yield wait
        return
    reason, due_at = _next_poll(state, family, read, timing)
    if now >= _start_at(state, read, due_at, timing):
        yield Fetch(reason, ReadKind.POLL, family.name)


def _wait_for_subscription(state: JobState, family: FamilyState, now: float, timing: Timing) -> Wait | None:
    """The first listing waits only where a bulk call has dealt with the orders that it would find."""
    if state.opened_at is None or not state.status.is_subscribing or not family.family.streamed:
        return None
    is_swept_whole = any(scope.markets is None for scope in family.swept)
    until = state.opened_at + timing.subscription_wait_seconds
    if is_swept_whole and family.snapshot is None and now < until:
        return Wait(WaitReason.SUBSCRIPTION, until)
    return None


def _next_poll(state: JobState, family: FamilyState, read: ReadState, timing: Timing) -> tuple[FetchReason, float]:
    if read.error:
        return FetchReason.AFTER_FAILURE, NEVER
    if family.snapshot is None:
        return FetchReason.FIND_TARGETS, NEVER
    listed_at = family.snapshot.began
    if not state.trusts_stream(family):
        pause = pacing.pause_for(state, ReadKind.POLL, read, timing.poll_seconds, timing.poll_share)
        return FetchReason.NO_STREAM, listed_at + pause
    if state.status.streaming_since is not None and listed_at < state.status.streaming_since:
        return FetchReason.NEW_SUBSCRIPTION, NEVER
    pause = pacing.pause_for(state, ReadKind.POLL, read, timing.stream_check_seconds, timing.stream_check_share)
    return FetchReason.CHECK_THE_STREAM, listed_at + pause


def follow_ups(state: JobState, now: float, timing: Timing) -> list[Step]:
    """Orders that events have named are listed until a read describes them. That goes on past the hold's end."""
    if state.hold is None or state.is_stopped:
        return []
    found: list[Step] = []
    for family in state.families_in_scope():
        found += _follow_up(state, state.hold, family, now, timing)
    return found


def _follow_up(state: JobState, hold: HoldState, family: FamilyState, now: float, timing: Timing) -> list[Step]:
    read = state.read(ReadKind.FOLLOW_UP, family.name)
    own = (each for key, each in hold.undecided.items() if key[0] == family.name)
    named = [each for each in own if each.may_be_open and not each.is_listed]
    is_hinted = state.is_holding and family.hinted_at > read.started_at
    if not named and not is_hinted:
        return []
    if is_final(read.error) and not state.is_holding:
        return []

    markets = frozenset(undecided.order.market for undecided in named)
    can_be_narrowed = family.family.listed_per_market and not is_hinted and "" not in markets
    fetch = Fetch(FetchReason.THIN_EVENT, ReadKind.FOLLOW_UP, family.name, markets=markets if can_be_narrowed else None)

    has_news = is_hinted or any(undecided.since > read.started_at for undecided in named)
    least_seconds = 0.0 if has_news else timing.follow_up_seconds
    pause = pacing.pause_for(state, ReadKind.FOLLOW_UP, read, least_seconds, timing.poll_share)
    start_at = _start_at(state, read, read.started_at + pause, timing)
    return pacing.fetch_and_wait(state, fetch, WaitReason.UNDECIDED_ORDERS, now, timing, not_before=start_at)


def _look_up(state: JobState, family: FamilyState, now: float, timing: Timing) -> list[Step]:
    read = state.read(ReadKind.LOOK_UP, family.name)
    pause = pacing.pause_for(state, ReadKind.LOOK_UP, read, timing.hold_look_up_seconds, timing.hold_look_up_share)
    if read.is_running or now < _start_at(state, read, read.started_at + pause, timing):
        return []
    tracked = [
        each
        for each in look_ups.orders_to_look_up(state, family, timing)
        if now >= look_ups.events_due_by(state, family, each.changed_at, timing)
    ]
    undecided = look_ups.undecided_to_look_up(state, family)
    if not tracked and not undecided:
        return []
    return [look_ups.look_up(family, tracked, undecided)]


def _read_fills(state: JobState, now: float, timing: Timing) -> list[Step]:
    read = state.read(ReadKind.FILLS)
    pause = pacing.pause_for(state, ReadKind.FILLS, read, timing.hold_fills_seconds, timing.hold_fills_share)
    due_at = max(read.started_at, state.began) + pause
    if read.is_running or not state.reads_fills or now < _start_at(state, read, due_at, timing):
        return []
    return [fills.READ_FILLS]


def _retire(state: JobState, hold: HoldState, now: float, timing: Timing) -> list[Step]:
    if now < hold.last_retired_at + timing.retire_every_seconds:
        return []
    return [Retire(tuple(key for key, tracked in state.active.items() if _is_settled(state, tracked, now, timing)))]


def _is_settled(state: JobState, tracked: TrackedOrder, now: float, timing: Timing) -> bool:
    """Whether nothing more can be learnt of it. A fill can trail a cancel, so the fills are read past its end."""
    if tracked.order.live and tracked.in_scope:
        return False
    changed_at = max(tracked.changed_at, tracked.tracked_at)
    if now >= changed_at + timing.longest_settling_seconds:
        return True
    if not tracked.outcome.fills_checked and look_ups.needs_look_up(state, tracked, timing):
        return False
    read_to = state.fills_read_at if state.reads_fills else now
    return read_to >= changed_at + timing.read_lag_seconds
