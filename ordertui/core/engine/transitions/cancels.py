"""Events about cancels: calls that have been queued, and their replies."""

import math

from ordertui.core.accounts.contract import Answer, Call, Reply, Verdict
from ordertui.core.engine.events import CallsQueued, CancelAnswered
from ordertui.core.engine.outcome import REMOVED, CancelReport
from ordertui.core.engine.reasons import SendReason
from ordertui.core.engine.state import FamilyState, JobState, UnseenSweep
from ordertui.core.engine.tracked_order import TrackedOrder
from ordertui.core.engine.transitions import orders
from ordertui.core.engine.transitions.account import note_ordered_wait
from ordertui.core.errors import RateLimited, Refused, explain, is_final
from ordertui.core.planning.routes import Backoff, route_of
from ordertui.core.text import one_line
from ordertui.core.timing import NEVER, Timing


def queued(state: JobState, event: CallsQueued, timing: Timing) -> None:
    family = state.families[event.step.family]
    reason = event.step.reason
    circumstances = family.circumstances(event.at)
    family.queued_under = circumstances
    family.targets_when_queued = state.targets_found
    if reason is SendReason.EVERY_MARKET:
        family.every_market_swept_after = family.setbacks
    elif reason in (SendReason.UNSEEN, SendReason.RATIONED):
        family.unseen_sweep = UnseenSweep(circumstances, state.status.known_markets, reason is SendReason.RATIONED)
    elif reason is SendReason.ARRIVED:
        pause = event.crowded_seconds / timing.hold_cancel_share
        family.next_batch_at = event.at + min(pause, timing.longest_batch_seconds)

    if event.calls:
        family.has_sent = True
        if state.first_sent_at == NEVER:
            state.first_sent_at = event.at


def answered(state: JobState, event: CancelAnswered, timing: Timing) -> None:
    call, result = event.call, event.result
    family = state.families[call.family.name]
    reached = _orders_reached(state, event)
    for_the_rest = CancelReport(_answer_for_the_rest(call, result), event.asked_at, event.at)

    if not isinstance(result, Refused):
        state.last_reply_at = event.at
        if call.scope:
            _note_sweep(state, family, event, for_the_rest, reached)

    unanswered = {tracked.first.id: tracked for tracked in reached}
    if isinstance(result, Reply):
        for answer in result.answers:
            tracked = unanswered.pop(answer.id, None) or _order_named(state, event, answer)
            if tracked:
                is_unchecked = not tracked.is_target or bool(tracked.awaited_families)
                if call.scope and is_unchecked and answer.verdict in REMOVED:
                    tracked.was_swept_unchecked = True
                orders.report_reply(state, tracked, CancelReport(_printable(answer), event.asked_at, event.at))
                tracked.refused_for_good = _is_refused_while_dormant(state, tracked, timing)

    # Such a failure says nothing of any one order, so the orders go again at once, by another route.
    only_closed_a_route = isinstance(result, RateLimited) or (call.scope is not None and isinstance(result, Exception))
    for tracked in unanswered.values():
        # A sweep cannot name an order that an earlier call has removed, and that is no reason to send it again.
        was_removed_before = call.scope is not None and tracked.awaits_confirmation
        is_try = not only_closed_a_route and not was_removed_before
        orders.report_reply(state, tracked, for_the_rest, is_try=is_try)
        if is_try:
            tracked.refused_for_good = is_final(result)

    if isinstance(result, Exception):
        _note_failure(state, family, call, result, event.at, timing)
    elif call.scope and call.scope not in family.swept:
        family.swept.append(call.scope)


def _is_refused_while_dormant(state: JobState, tracked: TrackedOrder, timing: Timing) -> bool:
    """Whether the venue keeps refusing to cancel a stop that waits for an entry, which this job leaves open."""
    stop = tracked.order
    if tracked.last_verdict is not Verdict.REFUSED or tracked.tries < timing.tries_for_a_dormant_stop:
        return False
    if stop.armed is not False or stop.parent is None:
        return False
    if not all(family.is_listed for family in state.families_in_scope()):
        return False  # Its entry may yet turn out to be a target.
    entry = state.orders.get(stop.parent)
    return entry is None or not entry.in_scope


def _printable(answer: Answer) -> Answer:
    reason = one_line(answer.reason) if answer.reason else None
    return Answer(answer.id, answer.verdict, reason, order=answer.order, has_filled=answer.has_filled)


def _answer_for_the_rest(call: Call, result: Reply | Exception) -> Answer:
    """What the result says of the orders that it does not name."""
    if isinstance(result, Refused):
        return Answer("", Verdict.REFUSED, explain(result))
    if isinstance(result, Exception):
        return Answer("", Verdict.UNKNOWN, explain(result))
    if call.scope:
        return Answer("", Verdict.MISSING, "the sweep missed it")
    return Answer("", result.unlisted, result.reason)


def _orders_reached(state: JobState, event: CancelAnswered) -> list[TrackedOrder]:
    call = event.call
    if call.scope is None:
        keys = [(order.family, order.id) for order in call.orders]
        return [state.orders[key] for key in keys if key in state.orders]
    were_open = (each for each in state.active.values() if each.order.live or each.changed_at >= event.asked_at)
    return [tracked for tracked in were_open if call.covers(tracked.order)]


def _order_named(state: JobState, event: CancelAnswered, answer: Answer) -> TrackedOrder | None:
    """For an order that a reply names although the call was not known to reach it."""
    if event.call.scope is None and answer.verdict not in REMOVED:
        return None
    if tracked := state.orders.get((event.call.family.name, answer.id)):
        return tracked
    known = event.strangers.get(answer.id)
    if known is None:
        return None
    tracked = orders.track_with_sweeps(state, known.order, event.at, open_at=event.at)
    orders.report(state, tracked, event.at, *known.reports)
    return tracked


def _note_sweep(
    state: JobState, family: FamilyState, event: CancelAnswered, reply: CancelReport, reached: list[TrackedOrder]
) -> None:
    """A bulk call has had its effect, or may have."""
    was_unseen = not _orders_were_known(state, family, event.asked_at)
    state.swept_unseen |= was_unseen
    state.sweeps.append((event.call, reply))
    state.last_sweep_at = max(state.last_sweep_at, event.at)
    if family.first_swept_at is None:
        family.first_swept_at = event.at
    for tracked in reached:
        if not tracked.is_target:
            tracked.bulk_calls.append(event.call)

    result = event.result
    if isinstance(result, Reply) and result.count is not None:
        surplus = max(0, result.count - len(reached))
        state.surplus += surplus
        left_orders_unnamed = surplus > 0
    else:
        names_all = isinstance(result, Reply) and (bool(result.answers) or result.unlisted is Verdict.MISSING)
        left_orders_unnamed = was_unseen and not names_all
    if left_orders_unnamed and family.unnamed_since is None:
        family.unnamed_since = event.asked_at


def _orders_were_known(state: JobState, family: FamilyState, sent_at: float) -> bool:
    if family.first_listed_at is not None and family.first_listed_at <= sent_at:
        return True
    if not family.is_listed:
        return False
    was_streamed = state.was_previewed and state.status.streaming_since is not None
    was_swept_before = family.first_swept_at is not None and family.first_swept_at <= sent_at
    return was_streamed or was_swept_before


def _note_failure(
    state: JobState, family: FamilyState, call: Call, error: Exception, now: float, timing: Timing
) -> None:
    wait = error.wait if isinstance(error, RateLimited) else 0.0
    if call.scope or wait:
        family.setbacks += 1
    if wait:
        note_ordered_wait(state, wait, now, timing)
        if family.first_429_at == NEVER:
            family.first_429_at = now

    backoff = family.backoffs.setdefault(route_of(call), Backoff(since=now))
    failing_for = now - backoff.since
    if wait and failing_for <= timing.rate_limit_blame_seconds:
        # The paused budget ranks the routes by itself.
        return
    backoff.last = now
    if call.scope is None:
        # There is no narrower route to fall back on, so this one never closes. Each order has its own pause.
        return
    if is_final(error):
        backoff.until = math.inf
    else:
        pause = min(timing.first_route_pause_seconds + failing_for, timing.longest_route_pause_seconds)
        backoff.until = now + wait + pause
