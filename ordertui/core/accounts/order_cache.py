"""One account's orders, merged from listings, events and look-ups that arrive in any order."""

import time
from collections import OrderedDict, deque
from collections.abc import Callable, Collection, Iterator
from decimal import Decimal
from typing import Protocol

from msgspec.structs import replace

from ordertui.core.errors import VenueError
from ordertui.core.limits import MAX_ORDERS_PER_ACCOUNT
from ordertui.core.orders.order import LIVE, TRANSITIONS, ZERO, Market, Order, State, Update, completed, updated

Key = tuple[str, str]

# Finished orders are kept whole for late fills, then by id alone so that a slow listing cannot revive them.
_KEEP_FINISHED_SECONDS = 30.0
_KEEP_FINISHED_IDS = 5_000
# A listing begun this long after an order's end is no longer late: it contradicts the end.
_CONTRADICTION_SECONDS = 5.0
_TIMELINE_LENGTH = 8


class CachedOrder:
    """An order's place in the book. It lasts as the order changes, so cursors and marks can follow it."""

    __slots__ = ("confirmed", "ended", "order", "timeline", "touched")

    def __init__(self, order: Order) -> None:
        self.order = order
        self.touched = time.monotonic()
        self.ended: float | None = None
        self.confirmed: Order | None = None
        """The order as it stood when its cancel was confirmed."""
        self.timeline: tuple[tuple[float, State, Decimal], ...] = ((time.time(), order.state, order.filled),)

    @property
    def beaten(self) -> bool:
        """It filled, wholly or partly, after its cancel was confirmed."""
        return self.confirmed is not None and self.order.filled > self.confirmed.filled


class Watcher(Protocol):
    """A clearing, which hears all that the venue says and decides the state of the orders that it holds."""

    def holds(self, key: Key) -> bool: ...

    def see(self, update: Order | Update, read_at: float | None) -> None: ...


Listener = Callable[[CachedOrder, Order | None], None]


def _is_part_fill(update: Order | Update, order: Order) -> bool:
    """Most events are these, and they need none of the rules of a full merge."""
    if not isinstance(update, Update) or update.filled is None or update.filled <= order.filled:
        return False
    return update == Update(id=order.id, family=order.family, filled=update.filled)


class OrderCache:
    def __init__(self, account: str, venue: str) -> None:
        self._account = account
        self._venue = venue
        self.rows: dict[Key, CachedOrder] = {}
        self.markets: dict[str, Market] = {}
        self.titled_families: Collection[str] = ()
        self.listeners: list[Listener] = []
        """Each is told of a changed row and what its order was before."""
        self.watchers: list[Watcher] = []
        self._finished: deque[CachedOrder] = deque()
        self._finished_ids: OrderedDict[Key, float] = OrderedDict()

    def live(self, family: str | None = None) -> Iterator[CachedOrder]:
        return (row for row in self.rows.values() if row.ended is None and family in (None, row.order.family))

    def live_markets(self) -> set[str]:
        return {row.order.market for row in self.live() if row.order.market}

    def report(self, update: Order | Update, read_at: float | None = None) -> bool:
        """Merge what a venue said. `read_at` is when the read began, or None for an event.

        Returns False if the news concerns a live order that the book cannot describe, and that nobody is cancelling.
        """
        for watcher in self.watchers:
            watcher.see(update, read_at)
        key = (update.family, update.id)
        row = self.rows.get(key)
        if row and row.ended is None and read_at is None and _is_part_fill(update, row.order):
            row.touched = time.monotonic()
            self._store(row, replace(row.order, filled=update.filled))
            return True
        ended = self._finished_ids.get(key) if row is None else row.ended
        long_after_end = ended is not None and (read_at or 0.0) > ended + _CONTRADICTION_SECONDS
        if long_after_end and isinstance(update, Order) and update.live:
            # Hiding a live order costs more than doubting the venue, so it gets a new row.
            self.add(replace(update, detail="reported gone earlier, but the venue lists it"))
        elif row is not None:
            self._merge(row, update, read_at)
        elif ended is not None:
            pass
        elif isinstance(update, Order):
            added = self.add(update)
            # A later page of the same read may still correct it.
            added.touched = min(added.touched, read_at or added.touched)
        elif update.state in LIVE:
            return self.is_being_cancelled(key)
        else:
            self._remember_end(key, time.monotonic())
        return True

    def add(self, order: Order) -> CachedOrder:
        if len(self.rows) - len(self._finished) >= MAX_ORDERS_PER_ACCOUNT:
            raise VenueError(f"more than {MAX_ORDERS_PER_ACCOUNT:,} open orders, the limit for one account")
        key = (order.family, order.id)
        row = self.rows[key] = CachedOrder(self.labelled(order))
        self._finished_ids.pop(key, None)
        if order.state not in LIVE:
            self._finish(row)
        for listener in self.listeners:
            listener(row, None)
        return row

    def has_cancel_pending(self, row: CachedOrder) -> bool:
        return self.is_being_cancelled((row.order.family, row.order.id))

    def is_being_cancelled(self, key: Key) -> bool:
        return any(watcher.holds(key) for watcher in self.watchers)

    def has_heard_of(self, key: Key) -> bool:
        return key in self.rows or key in self._finished_ids

    def mark(self, confirmed: Order, judged: Order, *, last: bool = False) -> None:
        """Show a clearing's view of an order. It never overrides an end that the venue explained."""
        row = self.rows.get((judged.family, judged.id))
        if row is None or (last and self.has_cancel_pending(row)):
            return
        old = row.order
        if row.ended is None:
            row.confirmed, row.touched = row.confirmed or confirmed, time.monotonic()
        shown = judged if judged.state in TRANSITIONS[old.state] and not old.fired else old
        filled = max(old.filled, judged.filled)
        self._store(row, replace(old, state=shown.state, detail=shown.detail, fired=shown.fired, filled=filled))

    def describe(self, market: Market) -> None:
        self.markets[market.name] = market
        for row in list(self.rows.values()):
            if row.order.market == market.name:
                self._store(row, self.labelled(row.order))

    def _merge(self, row: CachedOrder, update: Order | Update, read_at: float | None) -> None:
        old = row.order
        overtaken = read_at is not None and read_at < row.touched
        if read_at is None:
            row.touched = time.monotonic()

        if isinstance(update, Update):
            base = updated(old, update)
        elif old.kind_unread:
            base = self.labelled(completed(update, old))
        else:
            base = old if overtaken or row.ended is not None else self.labelled(completed(update, old))

        state = update.state
        # "Still open" settles a cancel only once nobody is working on it, and only from a later read.
        undecided = state is State.OPEN and (overtaken or read_at is None or self.has_cancel_pending(row))
        if undecided or state not in TRANSITIONS[old.state]:
            state = old.state
        filled = max(
            old.filled, base.filled, update.filled or ZERO, base.size or ZERO if state is State.FILLED else ZERO
        )

        if state is old.state:
            detail = old.detail or (update.detail if update.state is state else None)
        elif state in LIVE:
            detail = update.detail or "still open after a cancel"
        else:
            detail = update.detail if update.state is state else None
        self._store(row, replace(base, state=state, filled=filled, detail=detail, fired=old.fired or update.fired))

    def _store(self, row: CachedOrder, order: Order) -> None:
        old = row.order
        if order == old:
            return
        row.order = order
        if order.state is State.OPEN and old.state is not State.OPEN and not row.beaten:
            row.confirmed = None  # The cancel has failed, so later fills do not beat it.
        if order.state is not old.state or order.filled != old.filled:
            first, *rest = row.timeline
            row.timeline = (first, *rest[2 - _TIMELINE_LENGTH :], (time.time(), order.state, order.filled))
        if row.ended is None and order.state not in LIVE:
            self._finish(row)
        for listener in self.listeners:
            listener(row, old)

    def labelled(self, order: Order) -> Order:
        market = self.markets.get(order.market)
        unread = order.family in self.titled_families and (market is None or market.title is None)
        if market is None:
            return replace(order, account=self._account, venue=self._venue, title_unread=unread)
        ids = market.outcome_ids
        outcome = ids.index(order.outcome_id) if order.outcome_id in ids else order.outcome
        label = market.outcomes[outcome] if outcome is not None and 0 <= outcome < len(market.outcomes) else None
        known = {"title": market.title, "outcome": outcome, "outcome_label": label or order.outcome_label}
        return replace(order, account=self._account, venue=self._venue, title_unread=unread, **known)

    def _finish(self, row: CachedOrder) -> None:
        row.ended = now = time.monotonic()
        self._finished.append(row)
        while (ended := self._finished[0].ended or now) < now - _KEEP_FINISHED_SECONDS:
            oldest = self._finished[0]
            self._finished.popleft()
            key = (oldest.order.family, oldest.order.id)
            if self.rows.get(key) is oldest:
                del self.rows[key]
                self._remember_end(key, ended)

    def _remember_end(self, key: Key, ended: float) -> None:
        self._finished_ids[key] = ended
        if len(self._finished_ids) > _KEEP_FINISHED_IDS:
            self._finished_ids.popitem(last=False)
