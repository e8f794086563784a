"""One account's orders, merged from listings, events and look-ups that arrive in any order."""

import time
from collections import OrderedDict, deque
from collections.abc import Callable, Collection, Iterator
from decimal import Decimal
from typing import NamedTuple, Protocol

from msgspec.structs import replace

from ordertui.core.errors import VenueError
from ordertui.core.limits import MAX_ORDERS_PER_ACCOUNT
from ordertui.core.orders.absence import absence_counts, is_absence
from ordertui.core.orders.order import LIVE, TRANSITIONS, ZERO, Market, Order, State, Update, completed, updated
from ordertui.core.timing import NEVER, TIMING

Key = tuple[str, str]
"""An order's family and id."""

# Finished orders are kept whole for late fills, then by id alone so that a slow listing cannot revive them.
_KEEP_FINISHED_SECONDS = 30.0
_KEEP_FINISHED_IDS = 5_000
# If listings fail for long, the first that works finds the orders past this many.
_MOST_UNEXPLAINED = 5_000
# An order's timeline keeps its first step and its latest ones, so that many small fills cost no memory.
_TIMELINE_LENGTH = 8


class CachedOrder:
    """An order's row in the cache. It lasts as the order changes, so cursors and marks can follow it."""

    __slots__ = ("confirmed", "ended", "first_known", "listed_at", "order", "timeline", "touched")

    def __init__(self, order: Order) -> None:
        self.order = order
        self.first_known = time.monotonic()
        self.touched = self.first_known
        """When an event or a cancel last changed it. A read that began earlier may be out of date."""
        self.listed_at = NEVER
        """When the last read that showed it open was asked for."""
        self.ended: float | None = None
        """When it was learnt to have finished."""
        self.confirmed: Order | None = None
        """The order as it stood when its cancel was confirmed."""
        self.timeline: tuple[tuple[float, State, Decimal], ...] = ((time.time(), order.state, order.filled),)
        """The time, state and filled size at each change."""

    @property
    def was_seen_open(self) -> bool:
        _, first_state, _ = self.timeline[0]
        return first_state in LIVE

    @property
    def beaten(self) -> bool:
        """Whether it filled, wholly or partly, after its cancel was confirmed."""
        return self.confirmed is not None and self.order.filled > self.confirmed.filled


class Unexplained(NamedTuple):
    """An open order that an event has named, and that no read has described yet."""

    market: str | None
    since: float


class Watcher(Protocol):
    """A cancel job. It hears all that the venue says, and decides the state of the orders that it is cancelling."""

    def is_cancelling(self, key: Key) -> bool: ...

    def hear_update(self, update: Order | Update, read_at: float | None) -> None: ...


Listener = Callable[[CachedOrder, Order | None], None]
"""Is told of each row that changes, and of what its order was before. That is None for a new row."""


class OrderCache:
    """What is known of one account's orders. Ends are final, and fills only grow."""

    def __init__(self, account: str, venue: str) -> None:
        self._account = account
        self._venue = venue
        self.rows: dict[Key, CachedOrder] = {}
        self.unexplained: dict[Key, Unexplained] = {}
        self.markets: dict[str, Market] = {}
        self.titled_families: Collection[str] = ()
        """The families whose markets have titles and outcomes."""
        self.listeners: list[Listener] = []

        self.watchers: list[Watcher] = []
        self._finished: deque[CachedOrder] = deque()
        """The finished orders that still have rows, the oldest first."""
        self._finished_ids: OrderedDict[Key, float] = OrderedDict()
        """When each of the finished orders that have no row ended."""

    def live(self, family: str | None = None) -> Iterator[CachedOrder]:
        """The rows that have not finished, of one family or of all."""
        return (row for row in self.rows.values() if row.ended is None and family in (None, row.order.family))

    def live_markets(self) -> set[str]:
        return {row.order.market for row in self.live() if row.order.market}

    def report(self, update: Order | Update, read_at: float | None = None) -> None:
        """Merge what a venue said. `read_at` is when the read began, or None for an event."""
        for watcher in self.watchers:
            watcher.hear_update(update, read_at)
        if read_at is not None and self._may_be_lag(update, read_at):
            return

        key = (update.family, update.id)
        row = self.rows.get(key)
        ended = self._finished_ids.get(key) if row is None else row.ended
        is_long_after_end = ended is not None and read_at is not None and read_at > ended + TIMING.read_lag_seconds
        if is_long_after_end and isinstance(update, Order) and update.live:
            # Hiding a live order costs more than doubting the venue, so it gets a new row.
            self.add(replace(update, detail="reported gone earlier, but the venue lists it"), read_at)
        elif row is not None:
            self._merge(row, update, read_at)
        elif ended is None:
            self._report_unknown(update, read_at)
        elif isinstance(update, Order) and not update.live and self.is_being_cancelled(key):
            # An event gave only its end, and a hold has asked what it was.
            self.add(update, read_at)

    def _report_unknown(self, update: Order | Update, read_at: float | None) -> None:
        key = (update.family, update.id)
        if isinstance(update, Order):
            self.add(update, read_at)
        elif update.state not in LIVE:
            self.unexplained.pop(key, None)
            self._remember_end(key, time.monotonic())
        elif key not in self.unexplained and len(self.unexplained) < _MOST_UNEXPLAINED:
            self.unexplained[key] = Unexplained(update.market, time.monotonic())

    def _may_be_lag(self, update: Order | Update, read_at: float) -> bool:
        """Whether a read says that an order is gone which may only be too new for that read."""
        if not is_absence(update, read_at):
            return False
        key = (update.family, update.id)
        if row := self.rows.get(key):
            was_listed = row.listed_at > NEVER or row.ended is not None
            return not absence_counts(read_at, min(row.first_known, row.touched), venue_knew_it=was_listed)
        if unexplained := self.unexplained.get(key):
            return not absence_counts(read_at, unexplained.since, venue_knew_it=False)
        return False

    def drop_unexplained(self, family: str, markets: Collection[str] | None, read_at: float) -> None:
        """After a complete listing, forget the orders that it would have shown by now."""
        for key, unexplained in list(self.unexplained.items()):
            its_family, _ = key
            was_covered = its_family == family and (markets is None or unexplained.market in markets)
            if was_covered and absence_counts(read_at, unexplained.since, venue_knew_it=False):
                del self.unexplained[key]

    def add(self, order: Order, read_at: float | None = None) -> CachedOrder:
        """Give the order a new row, in place of any that it has."""
        if len(self.rows) - len(self._finished) >= MAX_ORDERS_PER_ACCOUNT:
            raise VenueError(f"more than {MAX_ORDERS_PER_ACCOUNT:,} open orders, the limit for one account")
        key = (order.family, order.id)
        row = CachedOrder(self.labelled(order))
        self.rows[key] = row
        self._finished_ids.pop(key, None)
        self.unexplained.pop(key, None)
        if read_at is not None:
            # A later page of the same read may still correct it.
            row.touched = read_at
            row.listed_at = read_at
        if order.state not in LIVE:
            self._finish(row)
        for listener in self.listeners:
            listener(row, None)
        return row

    def has_cancel_pending(self, row: CachedOrder) -> bool:
        return self.is_being_cancelled((row.order.family, row.order.id))

    def is_being_cancelled(self, key: Key) -> bool:
        return any(watcher.is_cancelling(key) for watcher in self.watchers)

    def has_heard_of(self, key: Key) -> bool:
        return key in self.rows or key in self._finished_ids

    def mark(self, confirmed: Order, judged: Order, *, last: bool = False) -> None:
        """Show a cancel job's view of an order. It never overrides an end that the venue explained.

        `confirmed` is the order as the trader confirmed its cancel, and `judged` is what the job makes of it. A job's
        `last` word on an order is dropped if another job is still cancelling that order.
        """
        row = self.rows.get((judged.family, judged.id))
        if row is None or (last and self.has_cancel_pending(row)):
            return
        old = row.order
        if row.ended is None:
            row.confirmed = row.confirmed or confirmed
            row.touched = time.monotonic()
        may_change = judged.state in TRANSITIONS[old.state] and not old.fired
        shown = judged if may_change else old
        filled = max(old.filled, judged.filled)
        self._store(row, replace(old, state=shown.state, detail=shown.detail, fired=shown.fired, filled=filled))

    def describe(self, market: Market) -> None:
        """Keep a market's title and outcomes, and put them on its orders."""
        self.markets[market.name] = market
        for row in list(self.rows.values()):
            if row.order.market == market.name:
                self._store(row, self.labelled(row.order))

    def _merge(self, row: CachedOrder, update: Order | Update, read_at: float | None) -> None:
        old = row.order
        # An event or a cancel has changed the row since this read began.
        overtaken = read_at is not None and read_at < row.touched
        if read_at is None:
            row.touched = time.monotonic()
        elif update.state in LIVE:
            row.listed_at = max(row.listed_at, read_at)

        # The terms, such as price and size. Even a late read is taken if it is the first to give the order's kind.
        if isinstance(update, Update):
            base = updated(old, update)
        elif old.kind_unread or (not overtaken and row.ended is None):
            base = self.labelled(completed(update, old))
        else:
            base = old

        state = update.state
        # "Still open" settles a cancel only once nobody is working on it, and only from a later read.
        undecided = state is State.OPEN and (overtaken or read_at is None or self.has_cancel_pending(row))
        if undecided or state not in TRANSITIONS[old.state]:
            state = old.state

        filled = max(old.filled, base.filled, update.filled or ZERO)
        if state is State.FILLED and base.size:
            filled = max(filled, base.size)

        detail = _merged_detail(old, update, state)
        self._store(row, replace(base, state=state, filled=filled, detail=detail, fired=old.fired or update.fired))

    def _store(self, row: CachedOrder, order: Order) -> None:
        old = row.order
        if order == old:
            return
        row.order = order
        if order.state is State.OPEN and old.state is not State.OPEN and not row.beaten:
            row.confirmed = None  # The cancel has failed, so later fills do not beat it.
        if order.state is not old.state or order.filled != old.filled:
            first, *later = row.timeline
            later.append((time.time(), order.state, order.filled))
            row.timeline = (first, *later[-(_TIMELINE_LENGTH - 1) :])
        if row.ended is None and order.state not in LIVE:
            self._finish(row)
        for listener in self.listeners:
            listener(row, old)

    def labelled(self, order: Order) -> Order:
        """The order with its account and venue, and with its market's title and outcome if those are known."""
        market = self.markets.get(order.market)
        unread = order.family in self.titled_families and (market is None or market.title is None)
        if market is None:
            return replace(order, account=self._account, venue=self._venue, title_unread=unread)

        outcome = order.outcome
        if order.outcome_id in market.outcome_ids:
            outcome = market.outcome_ids.index(order.outcome_id)
        label = None
        if outcome is not None and 0 <= outcome < len(market.outcomes):
            label = market.outcomes[outcome]
        return replace(
            order,
            account=self._account,
            venue=self._venue,
            title_unread=unread,
            title=market.title,
            outcome=outcome,
            outcome_label=label or order.outcome_label,
        )

    def _finish(self, row: CachedOrder) -> None:
        now = time.monotonic()
        row.ended = now
        self._finished.append(row)
        self._drop_rows_that_ended_before(now - _KEEP_FINISHED_SECONDS)

    def _drop_rows_that_ended_before(self, moment: float) -> None:
        while self._finished:
            oldest = self._finished[0]
            ended = oldest.ended
            if ended is None or ended >= moment:
                return
            self._finished.popleft()
            key = (oldest.order.family, oldest.order.id)
            if self.rows.get(key) is oldest:
                del self.rows[key]
                self._remember_end(key, ended)

    def _remember_end(self, key: Key, ended: float) -> None:
        self._finished_ids[key] = ended
        if len(self._finished_ids) > _KEEP_FINISHED_IDS:
            self._finished_ids.popitem(last=False)


def _merged_detail(old: Order, update: Order | Update, state: State) -> str | None:
    """The detail for an order that is in `state` after this update."""
    if state is not update.state:
        return old.detail or None  # The update's state was not taken, so its detail does not apply.
    if state is old.state:
        return old.detail or update.detail
    if state in LIVE:
        return update.detail or "still open after a cancel"
    return update.detail
