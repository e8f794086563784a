"""When the open orders are listed: to find the targets, as the final check, and once more before the end."""

from collections.abc import Iterator

from ordertui.core.engine.policy import deadline, pacing, sending
from ordertui.core.engine.reasons import FetchReason, WaitReason
from ordertui.core.engine.state import JobState, Listing, ReadState
from ordertui.core.engine.steps import AbandonListing, Fetch, ReadKind, Step, Wait
from ordertui.core.errors import is_final
from ordertui.core.timing import NEVER, Timing

_RECHECK = Fetch(FetchReason.LATE_ORDERS, ReadKind.RECHECK)


def wait_for_first_replies(state: JobState, now: float, timing: Timing) -> Wait | None:
    """For a moment after the first bulk calls have left, nothing is read, if they reach everything."""
    if state.is_quiet or state.ordered_wait_seconds:
        return None
    until = state.first_sent_at + timing.bulk_reply_wait_seconds
    if now < until and _bulk_calls_reach_everything(state, now, timing):
        return Wait(WaitReason.BULK_REPLIES, until)
    return None


def _bulk_calls_reach_everything(state: JobState, now: float, timing: Timing) -> bool:
    """Whether every order that a listing could find has a cancel on its way already."""
    if state.is_stopped or state.status.queued:
        return False
    calls = [*state.status.in_flight, *(call for call, _ in state.sweeps)]
    # While the budget is rationed, calls by market are only guesses.
    is_rationed = sending.is_rationed(state, now, timing)
    swept = {call.family.name for call in calls if call.scope and not (is_rationed and call.scope.markets)}
    return bool(swept) and all(family.name in swept for family in state.unlisted_families())


def steps(state: JobState, now: float, timing: Timing) -> list[Step]:
    """Empty once no further listing is needed."""
    read = state.read(ReadKind.LISTING)
    if not read.is_running and not _needs_listing(state):
        return []
    if _is_overtaken(state, read):
        return [AbandonListing(), pacing.wait_for(read, WaitReason.LISTING, now)]
    names = list(market_names(state, read, now, timing))
    if reason := _reason_to_list_now(state, read, now, timing):
        fetch = Fetch(reason, ReadKind.LISTING)
        not_before = _next_retry_at(state, read, timing) if reason is FetchReason.FAILED_FAMILIES else None
        return [*pacing.fetch_and_wait(state, fetch, WaitReason.LISTING, now, timing, not_before=not_before), *names]
    return [pacing.wait_for(read, WaitReason.LISTING), *names]


def _is_overtaken(state: JobState, read: ReadState) -> bool:
    """Whether a listing still waits for the rate limit, although bulk calls have since taken all that it could find.

    It began too early to be the final check, and other accounts on the limit may need the room to find their orders.
    """
    if not read.is_running or not state.status.listing_is_queued or state.has_abandoned_a_listing:
        return False
    if not state.is_quiet or read.started_at >= state.last_sweep_at:
        return False
    unlisted = state.unlisted_families()
    return bool(unlisted) and all(any(scope.markets is None for scope in family.swept) for family in unlisted)


def _needs_listing(state: JobState) -> bool:
    listing = state.listing
    is_worth_trying = listing is None or _may_do_better(state, listing)
    if state.by_id_only:
        return is_worth_trying and bool(state.unlisted_families())
    if listing is None or is_worth_trying or not state.is_current(listing):
        return True
    if state.stopped_at is not None and listing.started_at >= state.stopped_at:
        return False
    in_doubt = (*listing.shown, *state.live_orders())
    return any(not (tracked.gave_up and tracked.order.live) for tracked in in_doubt)


def _may_do_better(state: JobState, listing: Listing) -> bool:
    """Whether it failed for a cause that may pass."""
    return not state.is_stopped and not all(map(is_final, listing.errors))


def _reason_to_list_now(state: JobState, read: ReadState, now: float, timing: Timing) -> FetchReason | None:
    nothing_stands_before_it = state.is_quiet and not sending.resisting_orders(state) and not _awaits_checks(state)
    is_first = read.started_at == NEVER and state.hold is None
    if is_first and state.unlisted_families() and not state.is_stopped:
        # Once bulk calls have been answered, the first listing may as well be the final check.
        if nothing_stands_before_it and state.sweeps:
            return FetchReason.FINAL_CHECK
        return FetchReason.FIND_TARGETS
    if read.error:
        if _may_skip_listed_families(state, now, timing, is_final_check_due=nothing_stands_before_it):
            return FetchReason.FAILED_FAMILIES
        return FetchReason.AFTER_FAILURE
    if nothing_stands_before_it:
        return FetchReason.FINAL_CHECK
    if now > _overdue_at(state, read, timing):
        return FetchReason.OVERDUE
    return None


def _may_skip_listed_families(state: JobState, now: float, timing: Timing, *, is_final_check_due: bool) -> bool:
    """Whether the last listing failed only in part, and its other families need not be read again yet."""
    listing = state.listing
    listed = {family.name for family in state.families_in_scope() if family.is_listed}
    if listing is None or state.by_id_only or state.is_stopped or not listed or not state.unlisted_families():
        return False
    if now >= _whole_listing_due_at(state, timing):
        return False
    in_doubt = (*listing.shown, *state.live_orders())
    has_doubts = any(tracked.order.family in listed and not tracked.gave_up for tracked in in_doubt)
    if state.is_current(listing) and not has_doubts:
        return True
    is_overdue = now > listing.started_at + timing.slow_read_seconds
    return not is_final_check_due and not is_overdue


def _whole_listing_due_at(state: JobState, timing: Timing) -> float:
    """When the families that can be listed are read again, so that one which cannot hides no new order in them.

    That is as often as the rate limit allows, and once more while there is still time to cancel what they show.
    """
    listing = state.listing
    if listing is None:
        return NEVER
    affordable_pause = state.dearest_listing_seconds / timing.healthy_family_share
    due_at = listing.started_at + max(timing.slow_read_seconds, affordable_pause)

    last_chance = deadline.last_time_to_send(state, timing) - timing.last_whole_listing_seconds
    if listing.started_at < last_chance:
        return min(due_at, last_chance)
    return due_at


def _next_retry_at(state: JobState, read: ReadState, timing: Timing) -> float:
    """A failure that has just begun may pass at once, so the pause grows with it, up to what the rate limit allows."""
    failing_for = 0.0 if read.failing_since is None else read.started_at - read.failing_since
    affordable_pause = pacing.pause_for(state, ReadKind.LISTING, read, 0.0, timing.failed_family_share)
    growing_pause = timing.failed_family_pause_growth * failing_for
    retry_at = read.started_at + min(growing_pause, affordable_pause, timing.failed_family_pause_seconds)
    return min(retry_at, _whole_listing_due_at(state, timing))


def _awaits_checks(state: JobState) -> bool:
    """Whether some cancels are still to come, once their orders have been checked."""
    return not state.is_stopped and any(tracked.order.live for tracked in state.unchecked.values())


def _overdue_at(state: JobState, read: ReadState, timing: Timing) -> float:
    """A long listing that began just before the last reply would prove nothing, and hold up the one that can."""
    was_long = read.finished_at > read.started_at + timing.slow_read_seconds
    if was_long:
        return read.finished_at + timing.slow_read_seconds
    return pacing.overdue_at(state, read, timing)


def market_names(state: JobState, listing_read: ReadState, now: float, timing: Timing) -> Iterator[Step]:
    """A market that no listing has shown can still be swept, once the venue says that it exists."""
    if state.by_id_only or state.is_stopped or state.status.names_its_markets:
        return
    if not any(family.can_be_swept for family in state.unlisted_families()):
        return
    is_slow = listing_read.is_running and now > listing_read.started_at + timing.slow_listing_seconds
    if not is_slow and not listing_read.error:
        return
    read = state.read(ReadKind.MARKET_NAMES)
    is_unanswered = read.started_at == NEVER or (read.error is not None and not is_final(read.error))
    if is_unanswered and not read.is_running and now >= pacing.earliest_start(state, read, timing):
        yield Fetch(FetchReason.UNLISTED_MARKETS, ReadKind.MARKET_NAMES)


def recheck(state: JobState, now: float, timing: Timing) -> list[Step]:
    """When all else is done, an order may have arrived since the final check. This listing is optional."""
    listing = state.listing
    if listing is None or state.by_id_only or state.is_stopped or state.still_quoting or not state.is_verified:
        return []
    read = state.read(ReadKind.RECHECK)
    if read.started_at >= listing.finished_at:
        return _see_recheck_through(state, read, now, timing)

    if state.has_late_arrival_to_follow:
        quiet_until = listing.finished_at + timing.quiet_seconds
        if now < quiet_until:
            return [Wait(WaitReason.LATE_ORDERS, quiet_until)]
    elif now < listing.finished_at + timing.stale_check_seconds:
        return []
    if read.is_running or not state.status.listing_fits:
        return []
    return [_RECHECK, Wait(WaitReason.LATE_ORDERS)]


def _see_recheck_through(state: JobState, read: ReadState, now: float, timing: Timing) -> list[Step]:
    """It gets `slow_read_seconds` in all, for an answer or for further tries."""
    first_began = read.started_at if read.failing_since is None else read.failing_since
    gives_up_at = first_began + timing.slow_read_seconds
    if now >= gives_up_at:
        return []
    if read.is_running:
        return [Wait(WaitReason.LATE_ORDERS, gives_up_at)]
    if read.error is None or is_final(read.error) or not state.status.listing_fits:
        return []
    if pacing.earliest_start(state, read, timing) >= gives_up_at:
        return []
    return pacing.fetch_and_wait(state, _RECHECK, WaitReason.LATE_ORDERS, now, timing)
