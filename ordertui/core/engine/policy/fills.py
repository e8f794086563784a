"""When the account's fills are read. They show what beat a cancel where no listing or look-up can."""

from ordertui.core.engine.policy import pacing
from ordertui.core.engine.reasons import FetchReason, StopCause, WaitReason
from ordertui.core.engine.state import JobState
from ordertui.core.engine.steps import Fetch, ReadKind, Step
from ordertui.core.errors import is_final
from ordertui.core.timing import NEVER, Timing

READ_FILLS = Fetch(FetchReason.UNSEEN_FILLS, ReadKind.FILLS)


def complete_from(state: JobState, timing: Timing) -> float:
    """A read of the fills that begins at this time or later shows all that beat the job. `NEVER` if none is needed."""
    if state.hold and state.stop_cause is not StopCause.READ_ONLY:
        return max(state.hold_ended_at, state.last_reply_at) + timing.read_lag_seconds
    if state.swept_unseen:
        return state.last_sweep_at + timing.read_lag_seconds
    return NEVER


def steps(state: JobState, now: float, timing: Timing, *, would_hold_up_nothing: bool) -> list[Step]:
    """The fills are read at once, so that a fill is shown early, and again when they can be complete."""
    read = state.read(ReadKind.FILLS)
    due_at = _due_at(state, timing)
    if read.is_running:
        return [pacing.wait_for(read, WaitReason.LATE_FILLS)]
    if is_final(read.error):
        return []
    if read.started_at >= due_at and not _is_worth_another_try(state, due_at, now, timing):
        return []
    if not would_hold_up_nothing or _listing_needs_the_budget(state):
        return [pacing.wait_for(read, WaitReason.LATE_FILLS)]
    not_before = None if read.started_at == NEVER else due_at
    return pacing.fetch_and_wait(state, READ_FILLS, WaitReason.LATE_FILLS, now, timing, not_before=not_before)


def _due_at(state: JobState, timing: Timing) -> float:
    due_at = max(state.fills_wanted_at, state.last_sweep_at, complete_from(state, timing))
    if state.stopped_at is None:
        return due_at
    # A job that has stopped does not wait, and reads whatever there is.
    return min(due_at, max(state.stopped_at, state.last_reply_at))


def _is_worth_another_try(state: JobState, due_at: float, now: float, timing: Timing) -> bool:
    if state.read(ReadKind.FILLS).error is None or state.is_stopped:
        return False
    return complete_from(state, timing) > NEVER and now < due_at + timing.slow_read_seconds


def _listing_needs_the_budget(state: JobState) -> bool:
    """On a short budget the final check reads first, unless it is having trouble of its own.

    On HTX, a read of the fills would push the end of that listing into the next window of 3 s.
    """
    listing = state.read(ReadKind.LISTING)
    is_going_well = listing.is_running and listing.error is None and not state.waves
    return state.budget_is_short and is_going_well and not state.is_stopped
