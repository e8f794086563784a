"""Decides what a job does next. It is a pure function of the state, the time and the timing settings.

This file gives the order of the decisions. Each of the others makes one of them:

| File | Decides |
|---|---|
| `deadline.py` | When the job has to end |
| `sending.py` | Which cancels are due |
| `links.py` | When linked orders and kept stops are listed |
| `listing.py` | When the open orders are listed, as the final check or before it |
| `look_ups.py` | Which orders are asked about one by one |
| `fills.py` | When the account's fills are read |
| `holding.py` | What a hold reads while it lasts, and which orders it can forget |
| `pacing.py` | How soon any read may be repeated |
"""

from ordertui.core.engine.policy import fills, holding, links, listing, look_ups, pacing, sending
from ordertui.core.engine.policy.deadline import deadline, last_time_to_send
from ordertui.core.engine.reasons import FetchReason, FinishReason, StopCause, WaitReason
from ordertui.core.engine.state import JobState
from ordertui.core.engine.steps import Fetch, Finish, ReadKind, Step, Stop, Wait
from ordertui.core.timing import Timing


def next_steps(state: JobState, now: float, timing: Timing) -> list[Step]:
    """The first wait among the steps is the one that matters most to the trader.

    Steps that change the queue of cancels come alone, and the runner asks again as soon as it has done them.
    """
    if now >= deadline(state, timing):
        return [Finish(FinishReason.DEADLINE)]
    if not state.is_stopped and now >= last_time_to_send(state, timing):
        return [Stop(StopCause.OUT_OF_TIME)]

    if not state.is_open:
        steps = _connect(state, now, timing)
    elif changes := sending.changes_to_the_queue(state, now, timing):
        return changes
    else:
        steps = list(sending.waits_for_calls(state, timing))
        reads = _reads(state, now, timing)
        if reads:
            steps += pacing.waits_for_rate_limits(state)
        steps += reads
        steps += sending.waits_to_send(state, now, timing)

    if state.is_holding:
        return [*steps, Wait(WaitReason.HOLDING)]
    if not steps:
        return [Finish(FinishReason.SETTLED)]
    return steps


def _connect(state: JobState, now: float, timing: Timing) -> list[Step]:
    read = state.read(ReadKind.CONNECT)
    is_hopeless = state.is_stopped or (state.status.cannot_open and not state.is_holding)
    if read.error and is_hopeless:
        return []
    not_before = read.started_at + timing.hold_retry_seconds if state.status.cannot_open else None
    fetch = Fetch(FetchReason.NOT_OPEN, ReadKind.CONNECT)
    return pacing.fetch_and_wait(state, fetch, WaitReason.CONNECTION, now, timing, not_before=not_before)


def _reads(state: JobState, now: float, timing: Timing) -> list[Step]:
    if wait := listing.wait_for_first_replies(state, now, timing):
        return [wait]
    if state.is_holding:
        return holding.steps(state, now, timing) + links.steps(state, now, timing)

    listing_steps = listing.steps(state, now, timing)
    may_read_more = look_ups.would_hold_up_nothing(state, now, timing, awaits_listing=bool(listing_steps))
    if state.unchecked:
        steps = links.steps(state, now, timing) + listing_steps
    else:
        steps = listing_steps + links.steps(state, now, timing)
    steps += look_ups.steps(state, now, timing, would_hold_up_nothing=may_read_more)
    steps += holding.follow_ups(state, now, timing)
    steps += fills.steps(state, now, timing, would_hold_up_nothing=may_read_more)
    if not steps and state.is_quiet:
        steps += listing.recheck(state, now, timing)
    return steps
