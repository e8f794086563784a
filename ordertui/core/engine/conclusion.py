"""Draws one account's result from its job's last state."""

from msgspec.structs import replace

from ordertui.core.engine.context import RunningJob
from ordertui.core.engine.linked_outcomes import (
    firing_warnings,
    how_it_went,
    link_warnings,
    went_along,
    why_a_stop_may_have_gone,
    why_unchecked,
)
from ordertui.core.engine.outcome import UNSENT, Outcome, Remark
from ordertui.core.engine.policy.fills import complete_from
from ordertui.core.engine.reasons import StopCause
from ordertui.core.engine.result import AccountResult
from ordertui.core.engine.safeguard import Safeguard
from ordertui.core.engine.state import HoldState, JobState
from ordertui.core.engine.steps import ReadKind
from ordertui.core.engine.tracked_order import TrackedOrder
from ordertui.core.errors import explain
from ordertui.core.orders.order import Order, State
from ordertui.core.planning.attached import kept_notes
from ordertui.core.planning.plan import AccountPlan
from ordertui.core.text import count
from ordertui.core.timing import NEVER

_QUOTING = "new orders keep arriving: something is still quoting, and ordertui cannot stop it"


def conclude(job: RunningJob, plan: AccountPlan, safeguard: Safeguard, failure: str | None) -> AccountResult:
    state = job.state
    outcomes = [outcome for tracked in state.orders.values() if (outcome := outcome_to_report(job, tracked))]
    error = failure or _why_not_verified(job, plan)
    unchecked = _why_fills_are_unchecked(job, outcomes)
    still_quoting = state.still_quoting or (not state.is_verified and state.waves >= job.timing.waves_that_mean_quoting)

    warnings = []
    if still_quoting:
        warnings.append(_QUOTING)
    # A venue's count may include the linked orders, which are named.
    unnamed = state.surplus - sum(map(went_along, state.orders.values()))
    if unnamed > 0:
        warnings.append(f"the venue also cancelled {count(unnamed, 'order')} that it did not name")
    if unchecked:
        warnings.append(f"fills are unchecked: {unchecked}")
    if cause := _why_the_recheck_failed(state):
        warnings.append(f"it was clear, but orders that came after that could not be looked for: {cause}")
    warnings += link_warnings(job)
    stop_at_risk = why_a_stop_may_have_gone(job)
    if stop_at_risk:
        warnings.append(stop_at_risk)
    spared = safeguard.spared()
    warnings += firing_warnings(safeguard, job, spared)

    result = AccountResult.of(job.account, error)
    result.outcomes = outcomes
    result.fills_checked = not unchecked and not error
    result.count_known = all(family.unnamed_since is None for family in state.families.values())
    result.still_quoting = still_quoting
    result.warnings = [f"{job.account.name}: {text}" for text in warnings] + kept_notes(job.account, spared)
    result.may_have_lost_a_stop = stop_at_risk is not None
    result.spared = len(spared)
    result.kept_stops = job.request.keep_stops
    if state.hold:
        _add_what_the_hold_knows(job, result)
    return result


def _add_what_the_hold_knows(job: RunningJob, result: AccountResult) -> None:
    hold = job.state.hold
    if hold is None or job.state.stop_cause is StopCause.READ_ONLY:
        return
    result.counted = +hold.retired_counts
    worst = hold.worst_exposure
    result.longest_exposure_seconds = worst.seconds if worst else 0.0
    if worst and worst.seconds > job.timing.not_held_seconds:
        result.was_not_held = True
        result.warnings.append(f"NOT HELD on {job.account.name} for up to {worst.seconds:.0f}s: {worst.why}")


def outcome_to_report(job: RunningJob, tracked: TrackedOrder) -> Outcome | None:
    """None for an order that was only watched, and that the job's cancels did not touch."""
    outcome = tracked.outcome._replace(order=_as_reported(job, tracked))
    if tracked.in_scope:
        return _with_why_unsent(job.state, tracked, outcome)
    is_cancelled = tracked.order.state is State.CANCELLED
    if tracked.attached_to:
        if not went_along(tracked):
            return None
        return _with_detail(outcome, how_it_went(tracked.order, tracked.attached_to.order))
    if tracked.was_called_removed or (job.state.surplus and is_cancelled):
        outside = outcome._replace(outside=True)
        return _with_detail(outside, "OUTSIDE what was confirmed: the venue removed it unasked")
    return None


def _as_reported(job: RunningJob, tracked: TrackedOrder) -> Order:
    """The order with what the cache adds to the venue's words. One that has ended names what was linked to it then."""
    cache = job.account.order_cache
    order = cache.labelled(tracked.order)
    cached = cache.order_named(order.ref)
    if cached is None or (cached.armed is order.armed and not cache.links and not order.linked):
        return order
    linked = cached.linked
    if not order.live:
        since = tracked.tracked_at if job.state.hold else job.state.began
        linked = tuple(other.ref for other in cache.taken_with(cached, ended_since=since))
    return replace(order, armed=cached.armed, linked=linked)


def _with_why_unsent(state: JobState, tracked: TrackedOrder, outcome: Outcome) -> Outcome:
    if outcome.remark is not Remark.NOT_SENT:
        return outcome
    if tracked.spared_for:
        return _with_detail(outcome, f"{UNSENT}, {tracked.spared_for}")
    if tracked.may_be_from_a_stop:
        return _with_detail(outcome, f"{UNSENT}: it came late, and a stop that was kept may have placed it")
    if tracked.left_scope:
        return _with_detail(outcome, f"{UNSENT}: it was amended, and no longer matches")
    cause = state.stop_cause or StopCause.OUT_OF_TIME
    if tracked.awaited_families and cause is StopCause.OUT_OF_TIME:
        return _with_detail(outcome, f"{UNSENT}: it could not be checked against what was to be kept")
    if cause is StopCause.READ_ONLY:
        outcome = outcome._replace(remark=Remark.READ_ONLY)
    return _with_detail(outcome, f"{UNSENT}: {cause.value}")


def _with_detail(outcome: Outcome, detail: str) -> Outcome:
    return outcome._replace(order=replace(outcome.order, detail=detail))


def _why_not_verified(job: RunningJob, plan: AccountPlan) -> str | None:
    """None also where orders are known to be left, since their outcomes say so."""
    state = job.state
    if state.by_id_only and plan.incomplete_reason:
        return plan.incomplete_reason
    if not state.is_open and job.account.error:
        return job.account.error
    if cause_of_wait := why_unchecked(state, job.timing):
        return cause_of_wait
    if error := state.read(ReadKind.LISTING).error:
        return f"could not check that none is left: {explain(error)}"
    if state.is_verified or (state.live_orders() and not state.unlisted_families()):
        return None
    if state.has_undecided_orders:
        return "orders may be left: one could not be tested against the filter"
    cause = state.stop_cause or StopCause.OUT_OF_TIME
    return f"orders may be left: the work ended before the venue could be read ({cause.value})"


def _why_the_recheck_failed(state: JobState) -> str | None:
    read = state.read(ReadKind.RECHECK)
    if not state.is_verified or state.listing is None or read.started_at < state.listing.finished_at:
        return None
    if read.error:
        return explain(read.error)
    return "no answer in time" if read.is_running else None


def _why_fills_are_unchecked(job: RunningJob, outcomes: list[Outcome]) -> str | None:
    state = job.state
    unsized = sum(not outcome.order.live and not outcome.fills_checked for outcome in outcomes)
    if state.hold:
        unsized += state.hold.retired_with_unchecked_fills
    if unsized:
        return f"the venue has not said how much of {count(unsized, 'order')} filled"

    needed_from = complete_from(state, job.timing)
    if needed_from > NEVER and state.fills_read_at < needed_from:
        error = state.read(ReadKind.FILLS).error
        return explain(error) if error else (state.stop_cause or StopCause.OUT_OF_TIME).value
    return _why_a_holds_fills_are_unchecked(state.hold) if state.hold else None


def _why_a_holds_fills_are_unchecked(hold: HoldState) -> str | None:
    if hold.has_undecided_fills or any(undecided.has_filled for undecided in hold.undecided.values()):
        return "an order filled that could not be tested against the filter"
    if hold.has_unread_markets:
        return "the venue gives them one market at a time, and the filter names no markets"
    return None
