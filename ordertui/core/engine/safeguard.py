"""Holds a target's cancel back until fresh reads show that it takes nothing which has to stay.

`planning/sparing.py` says what has to stay. This file says when the order cache is fresh enough to be asked.
"""

import time
from collections.abc import Iterable, Sequence

from ordertui.core.accounts.account import OpenOrdersSnapshot
from ordertui.core.accounts.contract import Call
from ordertui.core.accounts.dating import placed_no_later_than
from ordertui.core.accounts.order_cache import CachedOrder, Key
from ordertui.core.engine.context import RunningJob
from ordertui.core.engine.events import TargetChecked, TargetDropped
from ordertui.core.engine.outcome import StatusReport, was_beaten
from ordertui.core.engine.tracked_order import TrackedOrder
from ordertui.core.orders.order import STOP_KINDS, Order, State
from ordertui.core.planning.plan import AccountPlan
from ordertui.core.planning.sparing import Cause, Spared, families_that_fire_into, linked_families
from ordertui.core.timing import NEVER

_ORIGINS = (Cause.PLACED_BY_A_STOP, Cause.MAYBE_PLACED_BY_A_STOP)


class Safeguard:
    """One job's watch over what it has to spare. It listens to the account from `start` to `stop`."""

    def __init__(self, job: RunningJob, plan: AccountPlan) -> None:
        self._job = job
        self._plan = plan
        self._account = job.account
        self._cache = job.account.order_cache
        self._sparing = job.request.sparing(job.account, plan.orders)
        self.applies = self._sparing.applies
        self._confirmed = {order.ref for order in plan.orders} if self.applies else set()

        self.placed_by_stops: dict[Key, Spared] = {}
        """The orders that kept stops have placed, or may have, whether they are open or not."""
        self.fired_stops: dict[Key, Order] = {}
        """The kept stops that have fired during the job."""
        self._passed_over: set[Key] = set()
        """The open orders that match the filter, and have been spared."""
        self._to_review: set[Key] = set()
        self._has_news = False
        self._origins_are_said = False
        """Some order has come with the venue's word on whether a stop placed it."""
        self._origins_are_unsaid = False
        """Some order has come without it."""

    def start(self) -> None:
        self._cache.listeners.append(self._hear_row)
        self._account.snapshot_listeners.append(self._hear_snapshot)

    def stop(self) -> None:
        self._cache.listeners.remove(self._hear_row)
        self._account.snapshot_listeners.remove(self._hear_snapshot)

    # What the rest of the job asks.

    def calls_that_need_no_check(self, calls: Sequence[Call]) -> Sequence[Call]:
        """The planned calls that may leave at once. The policy sends the other orders when they have been checked."""
        if not self.applies:
            return calls
        return [call for call in calls if self._needs_no_check(call)]

    def _needs_no_check(self, call: Call) -> bool:
        sparing = self._sparing
        if call.scope:
            return not self._cache.links
        for order in map(self._latest, call.orders):
            if sparing.families_to_read(order) or sparing.families_in_doubt(order) or sparing.cause(order):
                return False
        return True

    def forbids(self, order: Order) -> bool:
        """Whether what is known at this moment speaks against its cancel."""
        return self.applies and self._sparing.cause(self._latest(order)) is not None

    def passes_over(self, order: Order) -> bool:
        """Whether an order that matches the filter is to be no target at all. If so, the result will name it."""
        if not self.applies:
            return False
        order = self._latest(order)
        cause = self._sparing.cause(order)
        if cause is None or cause is Cause.MAYBE_PLACED_BY_A_STOP:
            return False
        self._note_spared(Spared(order, cause))
        return True

    def was_passed_over(self, order: Order) -> bool:
        return order.ref in self._passed_over

    def is_a_stops_order(self, order: Order) -> bool:
        """For an order that has filled: whether a kept stop placed it, so that its fill beat no cancel."""
        if order.ref in self.placed_by_stops:
            return True
        cause = self._sparing.cause_in_origin(order)
        if cause:
            self._note_spared(Spared(order, cause))
        return cause is not None

    def needs_description(self, order: Order) -> bool:
        """Whether an order that an event has only named must be read before it can be a target."""
        return bool(self._sparing.families_that_may_have_placed(order))

    def spared(self) -> list[Spared]:
        """The open orders that match the filter and are left alone, apart from targets, whose outcomes say so."""
        state = self._job.state
        if not self.applies:
            return []
        if state.by_id_only and state.was_previewed:
            return list(self._plan.kept)
        spared = []
        for row in self._job.request.matching(self._account, stops_too=True):
            order = row.order
            tracked = state.orders.get(order.ref)
            is_plainly_kept = self._sparing.keeps_stops and order.kind in STOP_KINDS
            if is_plainly_kept or (tracked and tracked.in_scope):
                continue
            if cause := self._sparing.cause(order):
                spared.append(Spared(order, cause))
        return spared

    # Which families are read although no target waits for them.

    def families_to_read_once(self) -> frozenset[str]:
        """Those that hold what goes with the targets, and those whose stops have to be known before they fire."""
        state = self._job.state
        names: set[str] = set()
        for family in state.families_in_scope():
            names.update(linked_families(family.family, self._account.families))
        if state.hold or self._origins_are_unsaid:
            names.update(self._families_of_kept_stops())
        if state.was_previewed:
            names -= {family.name for family in self._account.families if self._account.knows(family)}
        return frozenset(name for name in names if not state.families[name].in_scope)

    def families_to_keep_reading(self) -> frozenset[str]:
        """A hold follows the stops if nothing else tells their orders apart, and what makes it spare an order."""
        state = self._job.state
        if not self.applies or not state.is_holding:
            return frozenset()
        names: set[str] = set()
        if self._origins_are_unsaid or not self._origins_are_said:
            names.update(self._families_of_kept_stops())
        for key in self._passed_over:
            if row := self._cache.rows.get(key):
                names.update(ref.family for ref in row.order.linked)
        return frozenset(name for name in names if not state.families[name].in_scope)

    def _families_of_kept_stops(self) -> set[str]:
        names: set[str] = set()
        if self._sparing.keeps_stops:
            for family in self._job.state.families_in_scope():
                names.update(families_that_fire_into(family.family, self._account.families))
        return names

    # News.

    def _hear_snapshot(self, snapshot: OpenOrdersSnapshot) -> None:
        self._has_news = True

    def _hear_row(self, row: CachedOrder, before: Order | None) -> None:
        if not self.applies:
            return
        order = row.order
        if order.ref in self._job.state.orders:
            self._to_review.add(order.ref)
        if not order.live:
            self._passed_over.discard(order.ref)
        if not self._sparing.keeps_stops:
            return
        self._sparing.notice(row)
        if order.kind in STOP_KINDS:
            self._has_news = True
            self._note_if_fired(order, before)
        elif order.placed_by_stop and self._matches_the_filter(order) and self._sparing.cause_in_origin(order):
            self._note_spared(Spared(order, Cause.PLACED_BY_A_STOP))

    def _note_if_fired(self, stop: Order, before: Order | None) -> None:
        # A read of history can bring a stop that ended long ago.
        is_current = stop.live or (before is not None and before.live)
        if is_current and _has_fired(stop) and self._matches_the_filter(stop):
            self.fired_stops[stop.ref] = stop

    def _matches_the_filter(self, order: Order) -> bool:
        return self._job.scope.matches_with_stops(order) is not False

    def _note_spared(self, spared: Spared) -> None:
        key = spared.order.ref
        if spared.order.live:
            self._passed_over.add(key)
        if spared.cause in _ORIGINS:
            self.placed_by_stops[key] = spared

    # Checking the targets.

    def review(self, changed: Iterable[Key] = ()) -> None:
        """Check each target of which there is news. The runner does this before it asks the policy anything."""
        if not self.applies:
            return
        state = self._job.state
        keys = self._to_review.union(changed)
        self._to_review = set()
        if self._has_news:
            self._has_news = False
            keys.update(state.unchecked)
        for key in keys:
            tracked = state.active.get(key)
            if tracked and tracked.in_scope:
                self._review(tracked)

    def _review(self, tracked: TrackedOrder) -> None:
        order = self._latest(tracked.order)
        cause: Cause | None = None
        unread: set[str] = set()
        if tracked.is_target and tracked.order.live:
            self._note_origin(order)
            cause = self._sparing.cause(order)
            unread = self._families_not_read_since_it_came(tracked, order)
            unread |= self._sparing.families_in_doubt(order, tracked.tracked_at)
        elif not tracked.is_target or was_beaten(tracked.outcome):
            cause = self._sparing.cause_in_origin(order, tracked.tracked_at)
            unread = self._sparing.families_in_doubt(order, tracked.tracked_at)

        now = time.monotonic()
        if cause and self._may_drop(tracked, cause):
            self._note_spared(Spared(order, cause))
            self._job.apply(TargetDropped(now, tracked.key))
            return
        if cause:
            unread = set()
        if cause is not tracked.spared_for or unread != tracked.awaited_families:
            self._job.apply(TargetChecked(now, tracked.key, frozenset(unread), cause))

    def _note_origin(self, order: Order) -> None:
        if self._sparing.families_that_may_have_placed(order):
            self._origins_are_unsaid = True
        elif order.placed_by_stop is not None:
            self._origins_are_said = True

    def _may_drop(self, tracked: TrackedOrder, cause: Cause) -> bool:
        """Whether the job owes it no outcome. It does if the order was confirmed or sent, or may be in scope."""
        if tracked.key in self._confirmed or tracked.tries:
            return False
        if any(order.ref == tracked.key for call in self._job.state.status.pending for order in call.orders):
            return False
        is_open_target = tracked.is_target and tracked.order.live
        return not (is_open_target and cause is Cause.MAYBE_PLACED_BY_A_STOP)

    def _families_not_read_since_it_came(self, tracked: TrackedOrder, order: Order) -> set[str]:
        """A link can be as new as the order, so only a listing that began after it was placed can rule one out."""
        names = self._sparing.families_to_read(order)
        if not names:
            return set()
        began = self._job.state.began
        placed_at = placed_no_later_than(self._account, order)
        is_older_than_job = tracked.key in self._confirmed or (placed_at is not None and placed_at <= began)
        since = began if is_older_than_job else tracked.tracked_at
        if order.carries_stop and not order.linked and placed_at is not None:
            # It says that it has a stop, which a list that lags may not show yet.
            since = max(since, placed_at + self._job.timing.read_lag_seconds)

        unread = set()
        for name in names:
            needed_from = since
            if name == order.family and not self._has_been_read(order):
                # A list that lags behind the order lags behind its links too.
                needed_from = tracked.tracked_at + self._job.timing.read_lag_seconds
            elif name == order.family:
                # The listing that showed the order showed its links too.
                needed_from = max(began, min(since, _first_read_at(tracked)))
            if self._account.listed_at(name, order.market) < needed_from:
                unread.add(name)
        return unread

    def _has_been_read(self, order: Order) -> bool:
        """Whether a read has shown the order open, as opposed to an event alone."""
        row = self._cache.rows.get(order.ref)
        return row is None or row.listed_at > NEVER

    def _latest(self, order: Order) -> Order:
        """The order as the cache has it, with all that other orders have said of it."""
        return self._cache.order_named(order.ref) or order


def _has_fired(stop: Order) -> bool:
    """On some venues a stop that has fired rests or fills as itself."""
    return stop.fired or bool(stop.placed_by_stop) or stop.state is State.FILLED


def _first_read_at(tracked: TrackedOrder) -> float:
    """When the first read that showed it was asked for, or else when it was first tracked."""
    asked = [report.asked for report in tracked.reports if isinstance(report, StatusReport) and report.asked > NEVER]
    return min(asked, default=tracked.tracked_at)
