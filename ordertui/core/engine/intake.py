"""Turns what the order cache and the listings show into a job's events."""

import time
from collections.abc import Iterable

from msgspec.structs import replace

from ordertui.core.accounts.account import OpenOrdersSnapshot
from ordertui.core.accounts.contract import Call, Reply
from ordertui.core.accounts.dating import DATE_SLACK, dated_at, dating_doubt, placed_no_later_than
from ordertui.core.accounts.order_cache import CachedOrder
from ordertui.core.engine.context import RunningJob
from ordertui.core.engine.events import KnownOrder, OrdersWatched, PlacedAfterHold, ScopeTested, TargetsFound
from ordertui.core.engine.outcome import Report, StatusReport
from ordertui.core.engine.safeguard import Safeguard
from ordertui.core.engine.tracked_order import TrackedOrder
from ordertui.core.orders.order import ZERO, Order, State, Update
from ordertui.core.planning.plan import AccountPlan
from ordertui.core.timing import NEVER


def heard_before(row: CachedOrder, now: float) -> list[Report]:
    """What the cache heard before the job tracked the order. The filled size in it may not be the final one."""
    order = row.order
    filled = Update(id=order.id, family=order.family, filled=order.filled)
    status = Update(id=order.id, family=order.family, state=order.state, detail=order.detail, fired=order.fired)
    return [StatusReport(filled, NEVER, now), StatusReport(status, NEVER, now)]


class Intake:
    """Finds a job's targets, and the other orders that its cancels may touch."""

    def __init__(self, job: RunningJob, safeguard: Safeguard) -> None:
        self._job = job
        self._safeguard = safeguard
        self._cache = job.account.order_cache

    def confirmed_targets(self, plan: AccountPlan, began: float) -> TargetsFound:
        now = time.monotonic()
        rows: Iterable[CachedOrder | None] = plan.rows or [None] * len(plan.orders)
        known = [self._confirmed(order, row, began, now) for order, row in zip(plan.orders, rows, strict=True)]
        return TargetsFound(now, known)

    def _confirmed(self, order: Order, row: CachedOrder | None, began: float, now: float) -> KnownOrder:
        if row is None:
            return KnownOrder(order, [StatusReport(order, began, began)])
        is_too_new_for_lists = row.listed_at == NEVER and began < row.first_known + self._job.timing.read_lag_seconds
        reports: list[Report] = [StatusReport(order, NEVER if is_too_new_for_lists else began, began)]
        if row.order is not order or not row.order.live:
            reports += heard_before(row, now)
        return KnownOrder(order, reports, last_seen_open_at=min(began, max(row.listed_at, row.touched)))

    def take_page(self, snapshot: OpenOrdersSnapshot, orders: Iterable[Order]) -> None:
        """Make a target of each order in scope."""
        now = time.monotonic()
        known = []
        for order in orders:
            if self._is_new_target(order, snapshot):
                asked_at = snapshot.began if order.id in snapshot.orders else NEVER
                known.append(self.arrival(self._cache.labelled(order), asked_at, now))
        self.take_targets(known, snapshot.began)

    def _is_new_target(self, order: Order, snapshot: OpenOrdersSnapshot) -> bool:
        key = (order.family, order.id)
        tracked = self._job.state.orders.get(key)
        if tracked and tracked.is_target:
            return False
        row = self._cache.rows.get(key)
        if row is None:
            return bool(self._job.scope.selects(self._cache.labelled(order)))
        if row.ended is None:
            return bool(self._job.scope.selects(row.order))
        # A listing that began after the order's reported end contradicts it.
        return row.ended <= snapshot.began and bool(self._job.scope.selects(self._cache.labelled(order)))

    def arrival(self, order: Order, asked_at: float, now: float) -> KnownOrder:
        """An order that has just been seen open. `asked_at` is `NEVER` if no read has shown it."""
        state = self._job.state
        reports: list[Report] = [StatusReport(order, asked_at, now)]
        first = order
        aged_into_scope = state.hold is not None and self._job.scope.was_too_young(order)
        if state.hold and order.filled and self.is_newer_than_job(order) and not aged_into_scope:
            # Whatever an order that is newer than the hold has filled, it filled before it could be cancelled.
            first = replace(order, filled=ZERO)
            reports.insert(0, StatusReport(first, NEVER, now))
        return KnownOrder(
            first,
            reports,
            entered_scope_at=self._entered_scope_at(order, asked_at, now),
            last_seen_open_at=now,
            aged_into_scope=aged_into_scope,
            was_heard_of=self._was_heard_of(order),
        )

    def _entered_scope_at(self, order: Order, asked_at: float, now: float) -> float:
        placed_at = self.placed_at(order, asked_at, now)
        if not self._job.state.is_holding:
            return placed_at
        if self._job.scope.drifts or self._safeguard.was_passed_over(order):
            return now
        row = self._cache.rows.get((order.family, order.id))
        if row and self._was_heard_of(order):
            # It was no target before, so an amendment has brought it into scope.
            return max(placed_at, row.touched, row.listed_at)
        return placed_at

    def _was_heard_of(self, order: Order) -> bool:
        """Whether the cache has had more than the one read that first showed it."""
        row = self._cache.rows.get((order.family, order.id))
        return row is not None and max(row.touched, row.listed_at) > row.first_known

    def is_newer_than_job(self, order: Order) -> bool:
        """Whether the venue's date shows that it was placed after the job began."""
        placed_at = dated_at(self._job.account, order)
        return placed_at is not None and placed_at > self._job.state.began + DATE_SLACK

    def placed_at(self, order: Order, asked_at: float, now: float) -> float:
        """By the venue's date if there is one. Otherwise it came with its event, or since the last listing."""
        latest = placed_no_later_than(self._job.account, order)
        if latest is not None:
            return min(now, latest)
        if asked_at == NEVER:
            return now
        family = self._job.state.families.get(order.family)
        return family.snapshot.began if family and family.snapshot else NEVER

    def take_targets(self, orders: Iterable[KnownOrder], listed_at: float | None) -> None:
        """An order placed after a hold has ended is not the hold's to cancel. It shows that a bot still runs."""
        state, now = self._job.state, time.monotonic()
        targets = []
        for known in orders:
            if self._safeguard.passes_over(known.order):
                continue
            if not self._is_after_hold(known):
                targets.append(known)
            elif not state.still_quoting:
                self._job.apply(PlacedAfterHold(now))
        if targets:
            self._job.apply(TargetsFound(now, targets, listed_at))

    def _is_after_hold(self, known: KnownOrder) -> bool:
        ended_at = self._job.state.hold_ended_at
        earliest = known.entered_scope_at - dating_doubt(known.order)
        return ended_at > NEVER and earliest > ended_at + self._job.timing.hold_end_slack_seconds

    def strangers_in(self, call: Call, reply: Reply) -> dict[str, KnownOrder]:
        """By id, the orders that a reply names and the job does not track."""
        now = time.monotonic()
        markets = call.scope.markets if call.scope and call.scope.markets else ()
        only_market = markets[0] if len(markets) == 1 else ""
        strangers = {}
        for answer in reply.answers:
            key = (call.family.name, answer.id)
            if key in self._job.state.orders:
                continue
            if row := self._cache.rows.get(key):
                strangers[answer.id] = KnownOrder(row.order, heard_before(row, now))
            else:
                blank = Order(id=answer.id, family=key[0], market=answer.market or only_market, kind="other")
                strangers[answer.id] = KnownOrder(self._cache.labelled(answer.order or blank))
        return strangers

    def watch_whole_family(self, family: str, since: float) -> None:
        """A bulk call has removed more orders than were in scope, so any that was open then may be among them."""
        rows = [row for key, row in self._cache.rows.items() if key[0] == family]
        were_open = [row for row in rows if row.ended is None or row.ended >= since]
        known = [KnownOrder(row.order, [StatusReport(row.order, since, since)]) for row in were_open]
        self._job.apply(OrdersWatched(time.monotonic(), known))

    def follow_change(self, tracked: TrackedOrder) -> None:
        """A target that has changed may have left the scope, or taken other orders with it."""
        now = time.monotonic()
        if not tracked.order.live:
            self._watch_linked_orders(tracked, now)
        elif tracked.is_target and not self._job.state.by_id_only and not tracked.order.kind_unread:
            matches = self._job.scope.still_matches(self._cache.labelled(tracked.order))
            if self._has_crossed_the_scope(tracked, matches):
                self._job.apply(ScopeTested(now, tracked.key, bool(matches)))

    def _has_crossed_the_scope(self, tracked: TrackedOrder, matches: bool | None) -> bool:
        if tracked.left_scope:
            return bool(matches) and self._job.state.is_holding
        return not matches

    def follow_new_link(self, row: CachedOrder, before: Order | None) -> None:
        """The listing that shows a linked order may come after its target has gone."""
        if before is not None or not self._cache.links.involves(row.order):
            return
        related = [order.ref for order in self._cache.related_to(row.order)]
        # A target that only a bulk call's reply has named has no row.
        for ref in (*related, *self._cache.links.parents(row.order)):
            tracked = self._job.state.orders.get(ref)
            if tracked and not tracked.order.live:
                self._watch_linked_orders(tracked, time.monotonic())

    def _watch_linked_orders(self, target: TrackedOrder, now: float) -> None:
        """Follow the orders that may have gone with a target, which has ended."""
        state = self._job.state
        if not self._cache.links or not target.in_scope:
            return
        since = target.tracked_at if state.hold else state.began
        linked = []
        for order in self._cache.taken_with(target.order, ended_since=since):
            tracked = state.orders.get(order.ref)
            if tracked and (tracked.in_scope or tracked.attached_to):
                continue
            if state.hold and order.ref in state.hold.recently_retired:
                continue
            as_it_was = replace(order, state=State.OPEN)
            seen_open = StatusReport(as_it_was, state.began, state.began)
            linked.append(KnownOrder(as_it_was, [seen_open, *heard_before(self._cache.rows[order.ref], now)]))
        if linked:
            self._job.apply(OrdersWatched(now, linked, attached_to=target.key))
