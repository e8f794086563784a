"""Events about the account as a whole."""

from ordertui.core.engine.events import AccountObserved, AccountOpened, Stopped
from ordertui.core.engine.reasons import StopCause
from ordertui.core.engine.state import Circumstances, FamilyState, JobState
from ordertui.core.engine.steps import ReadKind
from ordertui.core.engine.transitions import hold
from ordertui.core.timing import Timing

_INTERRUPTIONS = (StopCause.ASKED, StopCause.OUT_OF_TIME)


def opened(state: JobState, event: AccountOpened, timing: Timing) -> None:
    state.opened_at = event.at
    state.reads_fills = event.reads_fills
    state.budget_is_short = event.budget_is_short
    state.round_trip = event.round_trip
    for each in event.families:
        family = FamilyState(each.family, in_scope=each.in_scope, can_be_swept=each.can_be_swept)
        family.can_sweep_safe_markets = each.can_sweep_safe_markets
        if each.is_listed:
            # The plan was made from that listing, and has dealt with the markets that look empty.
            family.is_listed = family.was_ever_listed = True
            family.every_market_swept_after = 0
            family.queued_under = Circumstances(is_listed=True, setbacks=0, closed_routes=frozenset())
        state.families[family.name] = family


def observed(state: JobState, event: AccountObserved, timing: Timing) -> None:
    _count_wait_of_listing(state, event.at, timing)
    state.status = event.status
    state.observed_at = event.at
    # A queue that a bot keeps refilling must not stretch the deadline for ever.
    is_early = event.at < state.deadline_from + timing.deadline_seconds
    if is_early and not state.is_stopped:
        state.longest_queue_seconds = max(state.longest_queue_seconds, event.status.queue_seconds)
    if event.status.read_pause_seconds:
        note_ordered_wait(state, event.status.read_pause_seconds, event.at, timing)
    if state.hold is None or state.is_stopped:
        return
    if state.is_holding:
        hold.take_measurements(state, state.hold, event.at, timing)
    else:
        hold.measure_late_finds(state, state.hold, event.at, timing)


def _count_wait_of_listing(state: JobState, now: float, timing: Timing) -> None:
    """Only the first few listings count, or a bot's new orders or a venue's errors could stretch the work for ever."""
    if not state.status.listing_is_queued or state.is_stopped or state.is_holding:
        return
    if state.read(ReadKind.LISTING).tries <= timing.listings_that_stretch_the_deadline:
        waited = state.listing_queue_seconds + now - state.observed_at
        state.listing_queue_seconds = min(waited, timing.most_listing_queue_seconds)


def stopped(state: JobState, event: Stopped, timing: Timing) -> None:
    if not state.is_stopped:
        state.stop_cause = event.cause
        state.stopped_at = event.at
    if event.cause in _INTERRUPTIONS and state.interrupted_at is None:
        state.interrupted_at = event.at


def note_ordered_wait(state: JobState, seconds: float, now: float, timing: Timing) -> None:
    """A long wait counts in full. Short ones add up only so far, or a venue could stretch the work for ever."""
    if state.is_stopped:
        return
    if state.rate_limited_since is None:
        state.rate_limited_since = now
    all_waits = min(now + seconds - state.rate_limited_since, timing.most_short_waits_seconds)
    state.ordered_wait_seconds = max(state.ordered_wait_seconds, seconds, all_waits)
