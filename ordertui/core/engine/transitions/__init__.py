"""How each event changes a job's state. Nothing here reads a clock, a socket or the order cache."""

from collections.abc import Callable
from typing import Any

from ordertui.core.engine import events
from ordertui.core.engine.state import JobState
from ordertui.core.engine.tracked_order import TrackedOrder
from ordertui.core.engine.transitions import account, cancels, fills, hold, orders, reads
from ordertui.core.timing import Timing

_TRANSITIONS: dict[type[events.Event], Callable[[JobState, Any, Timing], None]] = {
    events.AccountOpened: account.opened,
    events.AccountObserved: account.observed,
    events.Stopped: account.stopped,
    events.TargetsFound: orders.targets_found,
    events.OrdersWatched: orders.watched,
    events.StatusReported: orders.status_reported,
    events.ScopeTested: orders.scope_tested,
    events.TargetChecked: orders.target_checked,
    events.TargetDropped: orders.target_dropped,
    events.CallsQueued: cancels.queued,
    events.CancelAnswered: cancels.answered,
    events.ReadStarted: reads.started,
    events.ReadFinished: reads.finished,
    events.ListingAbandoned: reads.listing_abandoned,
    events.SnapshotFetched: reads.snapshot_fetched,
    events.ListingFinished: reads.listing_finished,
    events.RecheckFinished: reads.recheck_finished,
    events.LookUpFinished: reads.look_up_finished,
    events.FillsFetched: fills.fills_fetched,
    events.CancellationsFetched: fills.cancellations_fetched,
    events.OrderUndecided: hold.order_undecided,
    events.OrderRuledOut: hold.order_ruled_out,
    events.FillRuledIn: fills.fill_ruled_in,
    events.StreamHinted: hold.stream_hinted,
    events.FillCameUnannounced: hold.fill_came_unannounced,
    events.OrderStayedUnseen: hold.order_stayed_unseen,
    events.OrdersRetired: hold.orders_retired,
    events.HoldEnded: hold.ended,
    events.PlacedAfterHold: hold.placed_after_hold,
}


def apply(state: JobState, event: events.Event, timing: Timing) -> list[TrackedOrder]:
    """Change the state as the event requires, and return the orders that it changed."""
    _TRANSITIONS[type(event)](state, event, timing)
    changed = list(state.changed.values())
    state.changed.clear()
    return changed
