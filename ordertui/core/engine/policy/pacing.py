"""How soon a read may be repeated."""

import math

from ordertui.core.engine.reasons import WaitReason
from ordertui.core.engine.state import JobState, ReadState
from ordertui.core.engine.steps import Fetch, ReadKind, Step, Wait
from ordertui.core.errors import explain
from ordertui.core.timing import Timing, pause_after


def earliest_start(state: JobState, read: ReadState, timing: Timing) -> float:
    """A job that has stopped has only a moment left, so its reads obey nothing but the venue's own wait."""
    if state.is_stopped:
        return read.resume_at
    return max(read.resume_at, read.started_at + pause_after(read.tries, timing.read_pauses_seconds))


def pause_for(state: JobState, kind: ReadKind, read: ReadState, least_seconds: float, share: float) -> float:
    """The time between reads at which this kind, over all families, takes this share of the tightest rate limit."""
    costs = [other.cost for (other_kind, _), other in state.reads.items() if other_kind is kind]
    seconds = max((sum(cost.get(limit, 0.0) for cost in costs) for limit in read.cost), default=0.0)
    return max(least_seconds, seconds / share)


def overdue_at(state: JobState, read: ReadState, timing: Timing) -> float:
    """When it is made even though cancels are still queued or resisted."""
    return max(read.started_at, state.began, state.hold_ended_at) + timing.slow_read_seconds


def wait_for(read: ReadState, reason: WaitReason, until: float | None = None) -> Wait:
    detail = explain(read.error) if read.error else None
    if until is None:
        return Wait(reason, detail=detail)
    return Wait(reason, until, detail)


def fetch_and_wait(
    state: JobState, fetch: Fetch, reason: WaitReason, now: float, timing: Timing, *, not_before: float | None = None
) -> list[Step]:
    """Start the read unless it is running or it is too soon, and wait for it either way."""
    read = state.read(fetch.kind, fetch.family)
    if read.is_running:
        return [wait_for(read, reason)]
    start_at = earliest_start(state, read, timing)
    if not_before is not None:
        start_at = max(start_at, not_before)
    if now < start_at:
        return [wait_for(read, reason, start_at)]
    return [fetch, wait_for(read, reason)]


def waits_for_rate_limits(state: JobState) -> list[Step]:
    """What holds up the reads that have been started."""
    if state.status.read_pause_seconds:
        return [Wait(WaitReason.READ_PAUSE, detail=f"{math.ceil(state.status.read_pause_seconds)}s")]
    if state.status.reads_are_queued:
        return [Wait(WaitReason.READ_RATE_LIMIT)]
    return []
