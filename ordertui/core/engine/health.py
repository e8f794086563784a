"""A hold's health, which is one measurement: the age of the oldest order that is in scope, or may be."""

from collections.abc import Iterator

from ordertui.core.engine.reasons import NotHeldCause
from ordertui.core.engine.state import Exposure, JobState
from ordertui.core.engine.steps import ReadKind
from ordertui.core.engine.tracked_order import TrackedOrder
from ordertui.core.errors import explain
from ordertui.core.timing import Timing


def exposure(state: JobState, now: float, timing: Timing) -> Exposure | None:
    """None if nothing in scope is open, as far as can be told."""
    return max(_exposures(state, now, timing), key=lambda each: each.seconds, default=None)


def seconds_between_polls(state: JobState) -> float:
    """How long a new order can go unseen, in the families for which there is no stream to trust."""
    polled = [family for family in state.families_in_scope() if not state.trusts_stream(family)]
    return max((family.seconds_between_listings for family in polled), default=0.0)


def _exposures(state: JobState, now: float, timing: Timing) -> Iterator[Exposure]:
    yield from _while_unreadable(state, now)
    if state.status.unanswered_seconds > timing.not_held_seconds:
        yield Exposure(state.status.unanswered_seconds, NotHeldCause.UNREADABLE, "the venue does not answer")

    exposed = [tracked for tracked in state.live_orders() if _is_exposed(tracked, now, timing)]
    if exposed:
        oldest = min(exposed, key=lambda tracked: tracked.entered_scope_at)
        yield _of_target(state, oldest, now)

    if state.hold:
        waiting_since = [undecided.since for undecided in state.hold.undecided.values() if undecided.may_be_open]
        if waiting_since:
            yield Exposure(now - min(waiting_since), NotHeldCause.UNDECIDED)


def _while_unreadable(state: JobState, now: float) -> Iterator[Exposure]:
    """An order may have been there for as long as it could not have been seen."""
    if not state.is_open:
        error = state.read(ReadKind.CONNECT).error
        yield Exposure(now - state.began, NotHeldCause.UNREADABLE, explain(error) if error else "it is not connected")
    for family in state.families_in_scope():
        poll = state.read(ReadKind.POLL, family.name)
        if poll.error and poll.failing_since is not None:
            yield Exposure(now - poll.failing_since, NotHeldCause.UNREADABLE, explain(poll.error))
        elif poll.is_running and state.status.read_pause_seconds:
            yield Exposure(now - poll.started_at, NotHeldCause.UNREADABLE, "rate limited")


def _is_exposed(tracked: TrackedOrder, now: float, timing: Timing) -> bool:
    if not tracked.is_target or tracked.left_scope or tracked.spared_for:
        return False
    if tracked.awaits_confirmation:
        # Without a stream, the read that confirms a cancel comes long after the order has gone.
        return now > tracked.changed_at + timing.read_lag_seconds
    return True


def _of_target(state: JobState, tracked: TrackedOrder, now: float) -> Exposure:
    seconds = now - tracked.entered_scope_at
    unseen_seconds = tracked.tracked_at - tracked.entered_scope_at
    if tracked.awaited_families:
        error = state.read(ReadKind.CHECK, min(tracked.awaited_families)).error
        return Exposure(seconds, NotHeldCause.UNCHECKED, explain(error) if error else None)
    if state.status.pause_seconds:
        return Exposure(seconds, NotHeldCause.VENUE_PAUSE)
    if tracked.tries:
        return Exposure(seconds, NotHeldCause.CANCELS_FAIL, tracked.order.detail)
    if state.status.queued:
        return Exposure(seconds, NotHeldCause.RATE_LIMIT)
    if unseen_seconds > seconds / 2:
        return Exposure(seconds, NotHeldCause.FOUND_LATE)
    return Exposure(seconds, NotHeldCause.NO_REPLY)
