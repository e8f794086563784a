"""One account's orders, merged from listings, events and look-ups that arrive in any order."""

import time
from collections import OrderedDict, deque
from collections.abc import Callable, Iterator
from decimal import Decimal

from msgspec.structs import replace

from ordertui.core.errors import VenueError
from ordertui.core.limits import MAX_ORDERS_PER_ACCOUNT
from ordertui.core.orders.order import EXACT, LIVE, TRANSITIONS, Market, Order, State, Update

Key = tuple[str, str]

# Finished orders are kept whole for late fills, then by id alone so that a slow listing cannot revive them.
_KEEP_FINISHED_SECONDS = 30.0
_KEEP_FINISHED_IDS = 5_000
# A listing begun this long after an order's end is no longer late: it contradicts the end.
_CONTRADICTION_SECONDS = 5.0
_TIMELINE_LENGTH = 8


class Row:
    """An order's place in the book. It lasts as the order changes, so cursors and marks can follow it."""

    __slots__ = ("beaten", "claims", "ended", "order", "promised", "sized", "timeline", "touched")

    def __init__(self, order: Order) -> None:
        self.order = order
        self.touched = time.monotonic()
        self.ended: float | None = None
        self.claims = 0
        """Interventions now working on it."""
        self.promised = False
        """A cancel's reply called it cancelled."""
        self.beaten = False
        """It filled, wholly or partly, while or after we cancelled it."""
        self.sized = False
        """Its end came with the final filled size."""
        self.timeline: tuple[tuple[float, State, Decimal], ...] = ((time.time(), order.state, order.filled),)


Listener = Callable[[Row, Order | None], None]


def _is_part_fill(news: Order | Update, order: Order) -> bool:
    """Most events are these, and they need none of the rules of a full merge."""
    if not isinstance(news, Update) or news.filled is None or news.filled <= order.filled:
        return False
    return news == Update(id=order.id, family=order.family, filled=news.filled)


class Book:
    def __init__(self, account: str, venue: str) -> None:
        self._account = account
        self._venue = venue
        self.rows: dict[Key, Row] = {}
        self.markets: dict[str, Market] = {}
        self.listeners: list[Listener] = []
        """Each is told of a changed row and what its order was before."""
        self._finished: deque[Row] = deque()
        self._finished_ids: OrderedDict[Key, float] = OrderedDict()

    def live(self, family: str | None = None) -> Iterator[Row]:
        return (row for row in self.rows.values() if row.ended is None and family in (None, row.order.family))

    def live_markets(self) -> set[str]:
        return {row.order.market for row in self.live() if row.order.market}

    def report(self, news: Order | Update, read_at: float | None = None) -> bool:
        """Merge what a venue said. `read_at` is when the read began, or None for an event.

        Returns False if the news concerns a live order that the book cannot describe.
        """
        key = (news.family, news.id)
        row = self.rows.get(key)
        if row and row.ended is None and read_at is None and _is_part_fill(news, row.order):
            row.touched = time.monotonic()
            self._store(row, replace(row.order, filled=news.filled))
            return True
        ended = self._finished_ids.get(key) if row is None else row.ended
        long_after_end = ended is not None and (read_at or 0.0) > ended + _CONTRADICTION_SECONDS
        if long_after_end and isinstance(news, Order) and news.live:
            # Hiding a live order costs more than doubting the venue, so it gets a new row.
            self.add(replace(news, detail="reported gone earlier, but the venue lists it"))
        elif row is not None:
            self._merge(row, news, read_at)
        elif ended is not None:
            pass
        elif isinstance(news, Order):
            self.add(news)
        elif news.state in LIVE:
            return False
        else:
            self._remember_end(key, time.monotonic())
        return True

    def add(self, order: Order) -> Row:
        if len(self.rows) - len(self._finished) >= MAX_ORDERS_PER_ACCOUNT:
            raise VenueError(f"more than {MAX_ORDERS_PER_ACCOUNT:,} open orders, the limit for one account")
        key = (order.family, order.id)
        row = self.rows[key] = Row(self._labelled(order))
        self._finished_ids.pop(key, None)
        if order.state not in LIVE:
            row.sized = True
            self._finish(row)
        for listener in self.listeners:
            listener(row, None)
        return row

    def mark(self, row: Row, state: State, detail: str | None = None) -> None:
        """Record the progress of our own cancel. It never overrides an end that the venue reported."""
        if row.ended is None or (row.order.state is State.CLOSED and state is State.CANCELLED):
            row.touched = time.monotonic()
            self._store(row, replace(row.order, state=state, detail=detail))

    def describe(self, market: Market) -> None:
        self.markets[market.name] = market
        for row in list(self.rows.values()):
            if row.order.market == market.name:
                self._store(row, self._labelled(row.order))

    def _merge(self, row: Row, news: Order | Update, read_at: float | None) -> None:
        old = row.order
        overtaken = read_at is not None and read_at < row.touched
        if read_at is None:
            row.touched = time.monotonic()

        base, filled = old, news.filled
        if isinstance(news, Update):
            if (news.price or news.size) and row.ended is None and old.size is not None:
                base = replace(old, price=news.price or old.price, size=news.size or old.size)
            if news.remaining is not None and base.size is not None:
                filled = EXACT.subtract(base.size, news.remaining)
        elif old.size is None or not (overtaken or row.ended is not None):
            base = self._labelled(news)

        state = news.state
        if state is State.CLOSED and row.promised and not news.fired:
            state = State.CANCELLED
        # "Still open" settles a cancel only once nobody is working on it, and only from a later read.
        undecided = state is State.OPEN and (row.claims > 0 or overtaken or read_at is None)
        if undecided or state not in TRANSITIONS[old.state]:
            state = old.state
        if state is State.FILLED and base.size is not None:
            filled = base.size
        if news.state not in LIVE and filled is not None:
            row.sized = True

        if state is old.state:
            detail = old.detail or (news.detail if news.state is state else None)
        elif state in LIVE:
            detail = news.detail or "still open after a cancel"
        else:
            detail = news.detail if news.state is state else None
        filled = old.filled if filled is None else max(filled, old.filled)
        self._store(row, replace(base, state=state, filled=filled, detail=detail, fired=old.fired or news.fired))

    def _store(self, row: Row, order: Order) -> None:
        old = row.order
        if order == old:
            return
        row.order = order
        if order.filled > old.filled and old.size is not None:
            row.beaten |= row.promised or row.claims > 0 or old.state in (State.CANCELLING, State.UNKNOWN)
        if order.state is not old.state or order.filled != old.filled:
            first, *rest = row.timeline
            row.timeline = (first, *rest[2 - _TIMELINE_LENGTH :], (time.time(), order.state, order.filled))
        if row.ended is None and order.state not in LIVE:
            self._finish(row)
        for listener in self.listeners:
            listener(row, old)

    def _labelled(self, order: Order) -> Order:
        market = self.markets.get(order.market)
        if market is None:
            return replace(order, account=self._account, venue=self._venue)
        labelled = order.outcome is not None and 0 <= order.outcome < len(market.outcomes)
        label = market.outcomes[order.outcome or 0] if labelled else None
        return replace(order, account=self._account, venue=self._venue, title=market.title, outcome_label=label)

    def _finish(self, row: Row) -> None:
        row.ended = now = time.monotonic()
        self._finished.append(row)
        while (ended := self._finished[0].ended or now) < now - _KEEP_FINISHED_SECONDS:
            oldest = self._finished[0]
            if oldest.claims:
                break
            self._finished.popleft()
            key = (oldest.order.family, oldest.order.id)
            if self.rows.get(key) is oldest:
                del self.rows[key]
                self._remember_end(key, ended)

    def _remember_end(self, key: Key, ended: float) -> None:
        self._finished_ids[key] = ended
        if len(self._finished_ids) > _KEEP_FINISHED_IDS:
            self._finished_ids.popitem(last=False)
