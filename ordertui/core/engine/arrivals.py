"""Notices each order that enters a hold's scope, by an event, a read, a fill, or the passing of time."""

import time

from ordertui.core.accounts.order_cache import CachedOrder, Key
from ordertui.core.engine.context import RunningJob
from ordertui.core.engine.events import (
    FillCameUnannounced,
    FillRuledIn,
    KnownOrder,
    OrderRuledOut,
    OrderStayedUnseen,
    OrderUndecided,
    StreamHinted,
)
from ordertui.core.engine.intake import Intake, heard_before
from ordertui.core.engine.safeguard import Safeguard
from ordertui.core.engine.state import UndecidedOrder
from ordertui.core.orders.order import LIVE, Order, Update
from ordertui.core.timing import NEVER


class Arrivals:
    """Listens to one account for a hold, from `start` to `stop`."""

    def __init__(self, job: RunningJob, intake: Intake, safeguard: Safeguard) -> None:
        self._job = job
        self._intake = intake
        self._safeguard = safeguard
        self._cache = job.account.order_cache

    def start(self) -> None:
        self._cache.listeners.append(self._hear_row)
        self._job.account.hint_listeners.append(self._hear_hint)
        # The confirmation may have been open for a while.
        self._review_all()
        for key, unexplained in list(self._cache.unexplained.items()):
            self.hear_thin_event(Update(id=key[1], family=key[0], market=unexplained.market))

    def stop(self) -> None:
        self._cache.listeners.remove(self._hear_row)
        self._job.account.hint_listeners.remove(self._hear_hint)

    def review(self) -> None:
        """Orders also enter a scope as they age, or as the price moves."""
        if self._job.scope.drifts:
            self._job.scope.move_to_now()
            self._review_all()
            for tracked in self._job.state.live_orders():
                self._intake.follow_change(tracked)

    def _review_all(self) -> None:
        for row in list(self._cache.live()):
            self._consider_open(row)

    def _hear_hint(self, family: str) -> None:
        self._job.apply(StreamHinted(time.monotonic(), family))

    def _hear_row(self, row: CachedOrder, before: Order | None) -> None:
        if row.order.live:
            self._consider_open(row)
        elif before is None and row.order.filled:
            self._consider_finished(row)
            self._note_unseen_stay(row.order)

    def _consider_open(self, row: CachedOrder) -> None:
        state, order = self._job.state, row.order
        tracked = state.orders.get((order.family, order.id))
        if tracked and tracked.is_target:
            return
        now = time.monotonic()
        in_scope = self._job.scope.selects(order)
        if in_scope:
            listed_at = None if row.listed_at == NEVER else row.listed_at
            self._intake.take_targets([self._intake.arrival(order, row.listed_at, now)], listed_at)
        elif in_scope is None and state.is_holding and self._job.scope.awaits_data(order):
            self._job.apply(OrderUndecided(now, order))

    def _consider_finished(self, row: CachedOrder) -> None:
        """An order may fill in the very event that tells of it. If it is newer than the hold, so is the fill."""
        state, order, now = self._job.state, row.order, time.monotonic()
        if not state.is_holding or (order.family, order.id) in state.orders:
            return
        is_in_scope = self._intake.is_newer_than_job(order) and self._job.scope.of_finished(order, time.time())
        if is_in_scope and not self._safeguard.is_a_stops_order(order):
            self._job.apply(FillRuledIn(now, KnownOrder(order, heard_before(row, now)), order.filled))

    def _note_unseen_stay(self, order: Order) -> None:
        """An order that was found by its fill had rested in scope until then. Its record says for how long."""
        state, key, now = self._job.state, (order.family, order.id), time.monotonic()
        tracked = state.orders.get(key)
        if tracked is None or tracked.is_target or not tracked.filled_in_scope:
            return
        if self._job.scope.drifts or order.created is None or key not in state.fills:
            return
        filled_at = now - (time.time() - self._last_fill_time(key))
        entered_scope_at = max(state.began, self._intake.placed_at(order, NEVER, now))
        self._job.apply(OrderStayedUnseen(now, filled_at - entered_scope_at))

    def hear_thin_event(self, update: Update) -> None:
        """An event that gives too little for a row may still give all that the filter asks."""
        key, now = (update.family, update.id), time.monotonic()
        if update.state not in LIVE or self._cache.has_heard_of(key) or key in self._job.state.orders:
            return
        blank = Order(id=update.id, family=update.family, market=update.market or "")
        order = self._job.scope.described_in_part(blank)
        in_scope = self._job.scope.of_partial(order)
        if in_scope and self._job.state.is_holding and not self._safeguard.needs_description(order):
            self._intake.take_targets([self._intake.arrival(order, NEVER, now)], None)
        elif in_scope is not False and not self._job.state.still_quoting:
            # After the hold's end it takes a read in any case, to tell whether it was placed before that.
            self._job.apply(OrderUndecided(now, order))

    def decide(self) -> None:
        """Test the undecided orders again, since a read may have described them."""
        hold = self._job.state.hold
        for key, undecided in list(hold.undecided.items()) if hold else []:
            if row := self._cache.rows.get(key):
                self._decide_described(key, undecided, row)
            elif undecided.has_filled:
                self._decide_by_its_fill(key, undecided)

    def _decide_described(self, key: Key, undecided: UndecidedOrder, row: CachedOrder) -> None:
        scope, now = self._job.scope, time.monotonic()
        if row.order.live:
            self._consider_open(row)
        in_scope = scope.of_finished(row.order, self._last_fill_time(key)) if undecided.has_filled else None
        if in_scope and self._safeguard.is_a_stops_order(row.order):
            in_scope = False
        if in_scope:
            self._job.apply(FillRuledIn(now, KnownOrder(row.order, heard_before(row, now))))
            self._note_unseen_stay(row.order)
        elif in_scope is False or self._is_left_out(undecided, row):
            self._job.apply(OrderRuledOut(now, key))

    def _is_left_out(self, undecided: UndecidedOrder, row: CachedOrder) -> bool:
        """For an order of which the filter gives no answer."""
        if not undecided.has_filled:
            return not row.order.live or not self._job.scope.awaits_data(row.order)
        # The record of a finished order may lack a field that it had while it was open.
        return row.was_seen_open and not self._job.scope.awaits_data(row.order)

    def _decide_by_its_fill(self, key: Key, undecided: UndecidedOrder) -> None:
        scope, now = self._job.scope, time.monotonic()
        order = scope.described_in_part(undecided.order)
        in_scope = scope.of_partial(order)
        if in_scope and self._safeguard.is_a_stops_order(order):
            in_scope = False
        if in_scope is not False and self._is_unannounced(key):
            self._job.apply(FillCameUnannounced(now, key))
        if in_scope:
            self._job.apply(FillRuledIn(now, KnownOrder(order)))
        elif in_scope is False:
            self._job.apply(OrderRuledOut(now, key))

    def _is_unannounced(self, key: Key) -> bool:
        """Whether a stream that is still trusted should tell of this order's fill, and has not yet."""
        state = self._job.state
        family, streaming_since = state.families.get(key[0]), state.status.streaming_since
        if family is None or streaming_since is None or not state.trusts_stream(family):
            return False
        if self._cache.has_heard_of(key) or key in self._cache.unexplained:
            return False
        age = time.time() - self._last_fill_time(key)
        return age < time.monotonic() - streaming_since

    def _last_fill_time(self, key: Key) -> float:
        """On this host's wall clock."""
        adapter = self._job.account.adapter
        skew = (adapter and adapter.clock_skew) or 0.0
        return max((fill.time - skew for fill in self._job.state.fills.get(key, ())), default=time.time())
