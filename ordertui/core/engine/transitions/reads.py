"""Events about listings and look-ups."""

from dataclasses import replace

from ordertui.core.accounts.account import OpenOrdersSnapshot
from ordertui.core.engine import events
from ordertui.core.engine.policy.look_ups import needs_look_up
from ordertui.core.engine.state import HoldState, JobState, Listing
from ordertui.core.engine.steps import ReadKind
from ordertui.core.engine.transitions import hold, orders
from ordertui.core.engine.transitions.account import note_ordered_wait
from ordertui.core.errors import RateLimited
from ordertui.core.timing import Timing


def started(state: JobState, event: events.ReadStarted, timing: Timing) -> None:
    read = state.read(event.kind, event.family)
    state.reads[event.kind, event.family] = replace(read, tries=read.tries + 1, is_running=True, started_at=event.at)


def finished(state: JobState, event: events.ReadFinished, timing: Timing) -> None:
    read = replace(state.read(event.kind, event.family), is_running=False, finished_at=event.at, error=event.error)
    if event.error is None:
        read = replace(read, failing_since=None, cost=event.cost)
        if state.is_holding:
            # A hold's reads are paced by their cost. The growing pause is only for those that keep failing.
            read = replace(read, tries=0)
    elif read.failing_since is None:
        read = replace(read, failing_since=read.started_at)
    if event.kind is ReadKind.LISTING:
        read = replace(read, cost=event.cost)  # Its retries are paced by what a failed one has cost.
        state.dearest_listing_seconds = max([state.dearest_listing_seconds, *event.cost.values()])
    if isinstance(event.error, RateLimited):
        read = replace(read, resume_at=event.at + event.error.wait)
        note_ordered_wait(state, event.error.wait, event.at, timing)
    state.reads[event.kind, event.family] = read


def listing_abandoned(state: JobState, event: events.ListingAbandoned, timing: Timing) -> None:
    read = state.read(ReadKind.LISTING)
    state.reads[ReadKind.LISTING, None] = replace(read, is_running=False, finished_at=event.at)
    state.has_abandoned_a_listing = True


def snapshot_fetched(state: JobState, event: events.SnapshotFetched, timing: Timing) -> None:
    snapshot = event.snapshot
    is_complete = snapshot.failure is None
    if event.covers_scope:
        family = state.families[snapshot.family]
        if family.snapshot:
            family.seconds_between_listings = snapshot.began - family.snapshot.began
        family.snapshot = snapshot
        family.is_listed = is_complete
        family.was_ever_listed |= is_complete
        if is_complete and family.first_listed_at is None:
            family.first_listed_at = snapshot.ended
    orders.report_absences(state, snapshot, state.unsettled.values(), event.at, timing)
    if state.hold and is_complete:
        _note_undecided_orders(state.hold, snapshot, timing)


def _note_undecided_orders(hold_state: HoldState, snapshot: OpenOrdersSnapshot, timing: Timing) -> None:
    for key, undecided in list(hold_state.undecided.items()):
        was_covered = snapshot.markets is None or undecided.order.market in snapshot.markets
        if key[0] != snapshot.family or not was_covered or snapshot.began < undecided.since:
            continue
        undecided.is_listed = key[1] in snapshot.orders
        if undecided.is_listed:
            continue
        undecided.missed_by_a_listing = True
        if snapshot.began >= undecided.since + timing.read_lag_seconds:
            undecided.may_be_open = False
            if not undecided.has_filled:
                del hold_state.undecided[key]


def listing_finished(state: JobState, event: events.ListingFinished, timing: Timing) -> None:
    if state.listing is not None and event.found_new_targets:
        state.waves += 1
    # A recheck that follows this listing gets its own time for failed tries.
    recheck = state.read(ReadKind.RECHECK)
    state.reads[ReadKind.RECHECK, None] = replace(recheck, error=None, failing_since=None)
    shown = tuple(state.orders[key] for key in event.shown if key in state.orders)
    state.listing = Listing(event.started_at, event.at, event.book_was_last, shown, tuple(event.errors))


def recheck_finished(state: JobState, event: events.RecheckFinished, timing: Timing) -> None:
    state.has_late_arrival_to_follow = event.found_new_targets
    if event.found_new_targets:
        state.late_arrivals += 1
    if state.late_arrivals >= timing.late_arrivals_that_mean_quoting:
        state.still_quoting = True


def look_up_finished(state: JobState, event: events.LookUpFinished, timing: Timing) -> None:
    asked_about = [state.orders[key] for key in event.keys if key in state.orders]
    settled_some = any(tracked.outcome.fills_checked for tracked in asked_about)
    for tracked in asked_about:
        tracked.looked_up_at = event.asked_at
        if settled_some:
            continue
        tracked.looked_up_in_vain_at = event.asked_at
        if not tracked.order.live and not needs_look_up(state, tracked, timing):
            # The account's fills are the last resort.
            state.fills_wanted_at = event.asked_at
    if state.hold:
        hold.note_look_up(state.hold, event, timing)
