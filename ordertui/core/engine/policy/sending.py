"""Which cancels are due, and what the others are waiting for. Which calls carry them is left to `calls.py`."""

import math
from collections.abc import Iterator, Sequence

from ordertui.core.accounts.contract import Verdict
from ordertui.core.engine.reasons import SendReason, WaitReason
from ordertui.core.engine.state import FamilyState, JobState, UnseenSweep
from ordertui.core.engine.steps import Send, Step, Wait, Withdraw
from ordertui.core.engine.tracked_order import TrackedOrder
from ordertui.core.planning.plan import Action
from ordertui.core.timing import NEVER, Timing, pause_after


def changes_to_the_queue(state: JobState, now: float, timing: Timing) -> list[Step]:
    if state.is_stopped:
        return []
    if withdrawals := list(_withdrawals(state, now, timing)):
        return withdrawals
    due = [tracked for tracked in unsent_targets(state) if now >= due_at(tracked, timing)]
    steps: list[Step] = []
    for family in state.families_in_scope():
        own = [tracked for tracked in due if tracked.first.family == family.name]
        steps += _sends(state, family, own, now, timing)
    return steps


def _withdrawals(state: JobState, now: float, timing: Timing) -> Iterator[Step]:
    """Queued calls were chosen in circumstances that may have changed."""
    with_queued_calls = {call.family.name for call in state.status.queued}
    for family in state.families_in_scope():
        if family.name not in with_queued_calls:
            continue
        if family.queued_under != family.circumstances(now) or _holds_up_new_targets(state, family, timing):
            yield Withdraw(family.name)


def _holds_up_new_targets(state: JobState, family: FamilyState, timing: Timing) -> bool:
    """Whether a listing has begun to show orders, which might go sooner than an account-wide call that has to wait."""
    if family.is_listed or state.hold or state.targets_found == family.targets_when_queued:
        return False
    if state.status.queue_seconds < timing.long_queue_seconds:
        return False
    sweeps = [call.scope for call in state.status.queued if call.scope and call.family.name == family.name]
    has_targets = any(tracked.first.family == family.name for tracked in state.live_orders())
    return has_targets and any(scope.markets is None for scope in sweeps)


def is_wanted(state: JobState, tracked: TrackedOrder) -> bool:
    """Whether a cancel of it may still be sent."""
    if not tracked.is_target or not tracked.order.live or tracked.is_left_alone or tracked.awaited_families:
        return False
    return state.is_holding or not tracked.refused_for_good


def unsent_targets(state: JobState) -> list[TrackedOrder]:
    """The live targets that no queued call, and no call in flight, would take."""
    pending = state.status.pending
    sent_by_id = {(order.family, order.id) for call in pending for order in call.orders}
    sweeps = [call for call in pending if call.scope]
    wanted = (each for key, each in state.unsettled.items() if key not in sent_by_id and is_wanted(state, each))
    return [tracked for tracked in wanted if not any(call.covers(tracked.order) for call in sweeps)]


def due_at(tracked: TrackedOrder, timing: Timing) -> float:
    """When a target's next cancel is due."""
    if tracked.last_try is None:
        return NEVER
    answered_at = tracked.last_try.came
    if tracked.refused_for_good:
        return answered_at + timing.hold_retry_seconds
    if tracked.awaits_confirmation:
        return math.inf
    if awaits_look_up(tracked):
        return answered_at + timing.look_up_before_retry_seconds

    pause = pause_after(tracked.tries - 1, timing.retry_pauses_seconds)
    if _may_yet_take_effect(tracked):
        pause = max(pause, timing.cancel_effect_seconds)
    return answered_at + pause


def awaits_look_up(tracked: TrackedOrder) -> bool:
    """A refusal does not show that the order is still open. Some venues refuse to cancel one that has filled."""
    if tracked.last_try is None or tracked.last_verdict not in (Verdict.REFUSED, Verdict.MISSING):
        return False
    return not tracked.seen_open_since_last_try and tracked.looked_up_at < tracked.last_try.came


def _may_yet_take_effect(tracked: TrackedOrder) -> bool:
    if tracked.last_verdict in (Verdict.CANCELLED, Verdict.ACCEPTED):
        # A read has shown it open since, but that read may lag.
        return True
    return tracked.last_verdict is not Verdict.REFUSED and not tracked.seen_open_since_last_try


def _sends(
    state: JobState, family: FamilyState, due: Sequence[TrackedOrder], now: float, timing: Timing
) -> Iterator[Send]:
    retries = [tracked for tracked in due if _goes_again_by_id(state, tracked)]
    alone = [tracked for tracked in retries if _spoils_its_batch(tracked, timing)]
    together = [tracked for tracked in retries if not _spoils_its_batch(tracked, timing)]
    others = [tracked for tracked in due if not _goes_again_by_id(state, tracked)]
    if together:
        yield _send(SendReason.RETRY, family, together)
    if alone:
        yield _send(SendReason.RETRY_ALONE, family, alone)

    if state.by_id_only:
        if others:
            yield _send(SendReason.NAMED, family, others)
    elif _takes_orders_as_they_come(state, family):
        if others and now >= family.next_batch_at:
            yield _send(SendReason.ARRIVED, family, others)
        elif _needs_unseen_sweep(state, family):
            yield from _unseen_sweep(state, family, [], now, timing)
    elif family.is_listed:
        yield from _listed_sweep(state, family, others)
    else:
        yield from _unseen_sweep(state, family, others, now, timing)


def _send(reason: SendReason, family: FamilyState, orders: Sequence[TrackedOrder]) -> Send:
    return Send(reason, family.name, tuple(tracked.order for tracked in orders))


def _goes_again_by_id(state: JobState, tracked: TrackedOrder) -> bool:
    """If the venue answered for this very order, a wider route would do no better."""
    return tracked.was_answered_for or (state.by_id_only and tracked.tries > 0)


def _spoils_its_batch(tracked: TrackedOrder, timing: Timing) -> bool:
    return tracked.tries >= timing.tries_before_going_alone and tracked.last_verdict is Verdict.MISSING


def _takes_orders_as_they_come(state: JobState, family: FamilyState) -> bool:
    """A hold sweeps once. A second sweep of the whole account could cost the budget for hundreds of orders."""
    if state.hold is None:
        return False
    if family.has_sent or family.every_market_swept_after >= 0:
        return True
    # On a short budget, a first listing that shows nothing is all that the first sweep does.
    return state.budget_is_short and state.hold.first_sweep_done


def _needs_unseen_sweep(state: JobState, family: FamilyState) -> bool:
    """Whether a hold cannot tell what is open, at its start or at its end."""
    if state.is_holding:
        return not family.was_ever_listed
    return not family.is_listed


def _listed_sweep(state: JobState, family: FamilyState, due: Sequence[TrackedOrder]) -> Iterator[Send]:
    """Markets that look empty get a call too, once, since a list can lag. On a short budget they get none."""
    if not state.budget_is_short and family.every_market_swept_after < family.setbacks:
        yield _send(SendReason.EVERY_MARKET, family, due)
    elif due:
        yield _send(SendReason.LISTED, family, due)


def _unseen_sweep(
    state: JobState, family: FamilyState, due: Sequence[TrackedOrder], now: float, timing: Timing
) -> Iterator[Send]:
    if _wait_for_listing(state, family, now, timing):
        return
    rationed = _awaits_first_listing(state, family) and is_rationed(state, now, timing)
    if due or family.unseen_sweep != UnseenSweep(family.circumstances(now), state.status.known_markets, rationed):
        yield _send(SendReason.RATIONED if rationed else SendReason.UNSEEN, family, due)


def _awaits_first_listing(state: JobState, family: FamilyState) -> bool:
    return family.can_be_swept and family.snapshot is None and not state.was_previewed


def _awaits_safe_markets(family: FamilyState) -> bool:
    """Whether a listing that comes market by market has yet to show where bulk calls are safe."""
    return family.can_sweep_safe_markets and family.family.listed_per_market and family.snapshot is None


def _wait_for_listing(state: JobState, family: FamilyState, now: float, timing: Timing) -> Wait | None:
    """A family's bulk calls may give its first listing a short lead."""
    if state.opened_at is not None and _awaits_safe_markets(family):
        until = state.opened_at + timing.whole_listing_lead_seconds
        return Wait(WaitReason.LISTING_BEFORE_SWEEP, until) if now < until else None
    if state.opened_at is None or not _awaits_first_listing(state, family):
        return None
    after_429 = family.first_429_at + timing.listing_lead_after_429_seconds
    if now < after_429:
        return Wait(WaitReason.LISTING_AFTER_429, after_429)
    if state.action is not Action.SWEEP:
        return None
    if state.reads_fills:
        until = state.opened_at + timing.listing_lead_seconds
    else:
        until = state.opened_at + timing.listing_lead_without_fills_seconds
    if now < until:
        return Wait(WaitReason.LISTING_BEFORE_SWEEP, until)
    return None


def rationed_until(state: JobState, timing: Timing) -> float:
    if state.opened_at is None or not state.budget_is_short:
        return NEVER
    return state.opened_at + timing.listing_lead_seconds + timing.rationing_round_trips * state.round_trip


def is_rationed(state: JobState, now: float, timing: Timing) -> bool:
    """Whether bulk calls for markets that may be empty are waiting for the list of open orders."""
    return now < rationed_until(state, timing)


def resisting_orders(state: JobState) -> list[TrackedOrder]:
    if state.is_stopped:
        return []
    return [tracked for tracked in state.unsettled.values() if tracked.is_target and tracked.resists]


def waits_for_calls(state: JobState, timing: Timing) -> Iterator[Step]:
    """What stands between the calls that have been chosen and their effect."""
    status = state.status
    if status.pause_seconds:
        yield Wait(WaitReason.VENUE_PAUSE, detail=f"{math.ceil(status.pause_seconds)}s")
    if resisting := resisting_orders(state):
        yield Wait(WaitReason.RESISTING_ORDERS, detail=resisting[0].order.detail, orders=len(resisting))
    if status.queued and not status.pause_seconds and status.queue_seconds >= timing.long_queue_seconds:
        yield Wait(WaitReason.RATE_LIMIT, detail=f"{status.queue_seconds:.0f}s")
    elif status.in_flight or (status.queued and not status.pause_seconds):
        yield Wait(WaitReason.REPLIES)


def waits_to_send(state: JobState, now: float, timing: Timing) -> Iterator[Step]:
    """Why cancels that are still needed have not been queued."""
    if state.is_stopped:
        return
    if not state.by_id_only:
        for family in state.unlisted_families():
            yield from _waits_to_sweep(state, family, now, timing)

    unsent = unsent_targets(state)
    if any(map(awaits_look_up, unsent)):
        yield Wait(WaitReason.LOOK_UP_BEFORE_RETRY)
    due_times = [(due_at(tracked, timing), tracked) for tracked in unsent]
    if retry_times := [at for at, _ in due_times if now < at < math.inf]:
        yield Wait(WaitReason.NEXT_TRY, min(retry_times))
    if any(tracked.awaits_confirmation for tracked in unsent):
        yield Wait(WaitReason.ORDER_ENDS)
    batch_times = [state.families[tracked.first.family].next_batch_at for at, tracked in due_times if at <= now]
    if batches := [at for at in batch_times if at > now]:
        yield Wait(WaitReason.BATCH, min(batches))


def _waits_to_sweep(state: JobState, family: FamilyState, now: float, timing: Timing) -> Iterator[Step]:
    if wait := _wait_for_listing(state, family, now, timing):
        yield wait
    elif _awaits_first_listing(state, family) and is_rationed(state, now, timing):
        yield Wait(WaitReason.RATIONED_BUDGET, rationed_until(state, timing))
    elif reopenings := [backoff.until for backoff in family.backoffs.values() if now < backoff.until < math.inf]:
        yield Wait(WaitReason.CLOSED_ROUTE, min(reopenings))
