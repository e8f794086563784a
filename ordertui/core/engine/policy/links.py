"""When the orders that are linked to the targets, and the stops that are to be kept, are listed."""

from ordertui.core.engine.policy import pacing
from ordertui.core.engine.reasons import FetchReason, WaitReason
from ordertui.core.engine.state import FamilyState, JobState
from ordertui.core.engine.steps import Fetch, ReadKind, Step, Wait
from ordertui.core.timing import NEVER, Timing


def steps(state: JobState, now: float, timing: Timing) -> list[Step]:
    if state.is_stopped:
        return []
    found: list[Step] = []
    for family in state.families.values():
        survey = _survey(state, family, now, timing)
        found += survey
        is_starting = any(isinstance(step, Fetch) for step in survey)
        found += _check(state, family, now, timing, is_being_listed=is_starting or _is_being_listed(state, family))
    return found


def _check(state: JobState, family: FamilyState, now: float, timing: Timing, *, is_being_listed: bool) -> list[Step]:
    """The listing for which some targets' cancels are waiting. It is tried until the deadline, whatever the error."""
    waiting = [tracked for tracked in state.unchecked.values() if family.name in tracked.awaited_families]
    if not waiting:
        return []
    read = state.read(ReadKind.CHECK, family.name)
    if is_being_listed:
        return [pacing.wait_for(read, WaitReason.LINKED_ORDERS)]

    markets = frozenset(tracked.order.market for tracked in waiting)
    can_be_narrowed = family.family.listed_per_market and "" not in markets
    fetch = Fetch(FetchReason.BEFORE_CANCEL, ReadKind.CHECK, family.name, markets=markets if can_be_narrowed else None)
    not_before = None
    if state.is_holding:
        has_news = any(tracked.tracked_at > read.started_at for tracked in waiting)
        least_seconds = 0.0 if has_news else timing.follow_up_seconds
        not_before = read.started_at + pacing.pause_for(state, ReadKind.CHECK, read, least_seconds, timing.poll_share)
    return pacing.fetch_and_wait(state, fetch, WaitReason.LINKED_ORDERS, now, timing, not_before=not_before)


def _is_being_listed(state: JobState, family: FamilyState) -> bool:
    """Whether another read is about to answer for this family, which may make a check needless."""
    if any(state.read(kind, family.name).is_running for kind in (ReadKind.SURVEY, ReadKind.POLL)):
        return True
    listing = state.read(ReadKind.LISTING)
    if not listing.is_running or not family.in_scope:
        return False
    return family.snapshot is None or family.snapshot.began < listing.started_at


def _survey(state: JobState, family: FamilyState, now: float, timing: Timing) -> list[Step]:
    """A listing of a family outside the scope. No cancel waits for it, and the result waits only briefly."""
    read = state.read(ReadKind.SURVEY, family.name)
    if read.is_running:
        gives_up_at = read.started_at + timing.slow_read_seconds
        if now < gives_up_at and not state.is_holding:
            return [Wait(WaitReason.LINKED_ORDERS, gives_up_at)]
        return []

    fetch = Fetch(FetchReason.OUTSIDE_THE_SCOPE, ReadKind.SURVEY, family.name)
    if read.started_at == NEVER and family.name in state.status.families_to_read_once:
        return [fetch, Wait(WaitReason.LINKED_ORDERS)]
    if family.name not in state.status.families_to_keep_reading:
        return []
    pause = pacing.pause_for(state, ReadKind.SURVEY, read, timing.stream_check_seconds, timing.hold_survey_share)
    if now >= max(read.started_at + pause, pacing.earliest_start(state, read, timing)):
        return [fetch]
    return []
