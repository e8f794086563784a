"""One account's orders, merged from listings, events and look-ups that arrive in any order."""

import math
import time
from collections import OrderedDict, deque
from collections.abc import Callable, Collection, Iterator, Mapping
from decimal import Decimal
from typing import NamedTuple, Protocol

from msgspec.structs import replace

from ordertui.core.accounts.arming import Arming, has_traded_or_ended
from ordertui.core.accounts.contract import Family
from ordertui.core.accounts.market_names import MarketNames
from ordertui.core.accounts.order_links import LinkIndex, has_same_links
from ordertui.core.errors import VenueError
from ordertui.core.limits import MAX_ORDERS_PER_ACCOUNT
from ordertui.core.orders.absence import absence_counts, is_absence
from ordertui.core.orders.order import (
    LIVE,
    STOP_KINDS,
    TRANSITIONS,
    ZERO,
    Market,
    Order,
    OrderRef,
    State,
    Update,
    completed,
    updated,
)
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

    __slots__ = (
        "arming",
        "confirmed",
        "ended",
        "first_known",
        "listed_at",
        "order",
        "timeline",
        "touched",
    )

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
        self.arming = Arming(order.armed)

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
        self.began = time.monotonic()
        """Nothing is known of what ended before this time."""
        self.rows: dict[Key, CachedOrder] = {}
        self.unexplained: dict[Key, Unexplained] = {}
        self.markets: dict[str, Market] = {}
        self.market_names = MarketNames()
        self.titled_families: Collection[str] = ()
        """The families whose markets have titles and outcomes."""
        self.families: Mapping[str, Family] = {}
        self.links = LinkIndex()
        """The links of every order that has a row, finished or not."""
        self.listeners: list[Listener] = []
        self.thin_event_listeners: list[Callable[[Update], None]] = []
        """Each is told of every update that names an order which has no row."""

        self.watchers: list[Watcher] = []
        self._finished: deque[CachedOrder] = deque()
        """The finished orders that still have rows, the oldest first."""
        self._finished_ids: OrderedDict[Key, float] = OrderedDict()
        """When each of the finished orders that have no row ended."""
        self._first_listed_at: dict[tuple[str, str | None], float] = {}
        """By family and market. None stands for every market."""
        self._placed_by: OrderedDict[Key, OrderRef] = OrderedDict()
        """For each order that a fired stop has named as its own, that stop."""

    def live(self, family: str | None = None) -> Iterator[CachedOrder]:
        """The rows that have not finished, of one family or of all."""
        return (row for row in self.rows.values() if row.ended is None and family in (None, row.order.family))

    def live_markets(self) -> set[str]:
        return {row.order.market for row in self.live() if row.order.market}

    def taken_with(self, order: Order, *, ended_since: float | None = None) -> list[Order]:
        """The live orders that go with this one if it is cancelled, and any that have `ended_since` that time."""
        if not self.links.involves(order):
            return []

        def find(ref: OrderRef) -> Order | None:
            row = self.rows.get(ref)
            if row is None:
                return None
            has_just_ended = row.ended is not None and ended_since is not None and row.ended >= ended_since
            return row.order if row.ended is None or has_just_ended else None

        return self.links.taken_with(order, find)

    def related_to(self, order: Order) -> list[Order]:
        """The orders, live or lately finished, that links join to this one in either direction."""
        return self.links.related(order, self.order_named)

    def placer_of(self, order: Order) -> OrderRef | None:
        """The stop that placed the order, if either of them has named the other."""
        return order.placed_by or self._placed_by.get(order.ref)

    def order_named(self, ref: OrderRef) -> Order | None:
        row = self.rows.get(ref)
        return None if row is None else row.order

    def report(self, update: Order | Update, read_at: float | None = None) -> None:
        """Merge what a venue said. `read_at` is when the read began, or None for an event."""
        self.update_market_names()
        for watcher in self.watchers:
            watcher.hear_update(update, read_at)
        if update.fired_as:
            self._note_firing(OrderRef(update.family, update.id), update.fired_as)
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

    def _note_firing(self, stop: OrderRef, placed: OrderRef) -> None:
        """The order that a stop placed may be heard of before or after the stop names it."""
        self._placed_by[placed] = stop
        if len(self._placed_by) > _KEEP_FINISHED_IDS:
            self._placed_by.popitem(last=False)
        if row := self.rows.get(placed):
            self._store(row, row.order)

    def _report_unknown(self, update: Order | Update, read_at: float | None) -> None:
        key = (update.family, update.id)
        if isinstance(update, Order):
            self.add(update, read_at)
            return
        for listener in self.thin_event_listeners:
            listener(update)
        if update.state not in LIVE:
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
            if row.ended is None and read_at < row.listed_at:
                return True  # A later read has shown it open.
            was_listed = row.listed_at > NEVER or row.ended is not None
            return not absence_counts(read_at, min(row.first_known, row.touched), venue_knew_it=was_listed)
        if unexplained := self.unexplained.get(key):
            return not absence_counts(read_at, unexplained.since, venue_knew_it=False)
        return False

    def note_listing(self, family: str, markets: Collection[str] | None) -> None:
        """A complete listing has just ended."""
        covered: Collection[str | None] = [None] if markets is None else markets
        for market in covered:
            self._first_listed_at.setdefault((family, market), time.monotonic())

    def first_listed_at(self, family: str, market: str) -> float:
        """When the family's orders in this market were first known. Infinity if they are not yet."""
        return min(self._first_listed_at.get((family, place), math.inf) for place in (None, market))

    def settle_arming(self, family: Family, read_at: float) -> None:
        """After a complete listing, a stop in it that no entry has named has none."""
        if family.name not in family.takes_along:
            return
        for row in list(self.live(family.name)):
            if row.listed_at >= read_at and row.order.kind in STOP_KINDS:
                row.arming.was_in_complete_listing = True
                self._store(row, row.order)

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
        if replaced := self.rows.get(key):
            self.links.remove(replaced.order)
        self.rows[key] = row
        is_linked = self.links.involves(order)
        if is_linked:
            self.links.add(order)
        self._finished_ids.pop(key, None)
        self.unexplained.pop(key, None)
        if read_at is not None:
            # A later page of the same read may still correct it.
            row.touched = read_at
            row.listed_at = read_at
        row.order = self._with_conclusions(row, row.order)
        if order.state not in LIVE:
            self._finish(row)
        for listener in self.listeners:
            listener(row, None)
        if is_linked:
            self._refresh(self.related_to(order))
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
        self.market_names.note_description(market)
        self._label_again(self.market_names.titled_like(market) | {market.name})

    def update_market_names(self) -> None:
        """Put on the orders any aliases that have been learnt since they came."""
        if changed := self.market_names.take_changes():
            self._label_again(changed)

    def _label_again(self, markets: Collection[str]) -> None:
        for row in list(self.rows.values()):
            if row.order.market in markets:
                self._store(row, self.labelled(row.order))

    def _merge(self, row: CachedOrder, update: Order | Update, read_at: float | None) -> None:
        old = row.order
        # An event or a cancel has changed the row since this read began.
        overtaken = read_at is not None and read_at < row.touched
        if read_at is None:
            row.touched = time.monotonic()
        elif update.state in LIVE:
            row.listed_at = max(row.listed_at, read_at)

        if not overtaken:
            row.arming.hear(update, read_at)

        # The terms, such as price and size. Even a late read is taken if it is the first to give the order's kind.
        if isinstance(update, Update):
            base = updated(old, update)
        elif old.kind_unread or (not overtaken and row.ended is None):
            base = self.labelled(completed(update, old))
        else:
            # A link may be written only on a listed row, so the event that overtook this one cannot stand for it.
            base = replace(old, attached=old.attached or update.attached)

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
        if has_same_links(order, old):
            once_related = []
        else:
            once_related = self.related_to(old)
            self.links.remove(old)
            self.links.add(order)
        order = self._with_conclusions(row, order)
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
        if once_related or self.links.involves(order):
            self._pass_on_change(order, old, once_related)

    def _pass_on_change(self, order: Order, old: Order, once_related: list[Order]) -> None:
        """Bring the orders that are linked to this one up to date."""
        if not has_traded_or_ended(order, old) and has_same_links(order, old):
            return
        for ref in self.links.dependents(order):
            if dependent := self.rows.get(ref):
                dependent.arming.hear_of_entry(order, old)
        self._refresh(once_related + self.related_to(order))

    def _refresh(self, orders: list[Order]) -> None:
        for order in orders:
            if row := self.rows.get(order.ref):
                self._store(row, row.order)

    def _with_conclusions(self, row: CachedOrder, order: Order) -> Order:
        """The order with what follows from the others: what goes with it, whether it is armed, and what placed it."""
        if self._placed_by and order.ref in self._placed_by:
            order = replace(order, placed_by_stop=True, placed_by=self._placed_by[order.ref])
        linked: tuple[OrderRef, ...] = ()
        if self.links and order.live:
            linked = tuple(taken.ref for taken in self.taken_with(order))
        armed = self._is_armed(row, order) if order.kind in STOP_KINDS else row.arming.stated
        if linked == order.linked and armed is order.armed:
            return order
        return replace(order, linked=linked, armed=armed)

    def _is_armed(self, row: CachedOrder, stop: Order) -> bool | None:
        entries = [self.order_named(ref) for ref in self.links.parents(stop)]
        open_entries = [entry for entry in entries if entry is not None and entry.live]
        return row.arming.is_armed(open_entries, self.families.get(stop.family))

    def labelled(self, order: Order) -> Order:
        """The order with its account and venue, and with its market's names, title and outcome if those are known."""
        other_names = self.market_names.for_orders_in(order.market)
        # A position has no family.
        has_description = order.family in self.titled_families or (not order.family and order.outcome is not None)
        aliases_unread = has_description and not self.market_names.has_all_aliases(order.market)
        market = self.markets.get(order.market)
        unread = order.family in self.titled_families and (market is None or market.title is None)
        order = replace(
            order,
            account=self._account,
            venue=self._venue,
            title_unread=unread,
            market_aliases=other_names.aliases,
            former_market=other_names.former,
            former_market_is_shared=other_names.former_is_shared,
            aliases_unread=aliases_unread,
        )
        if market is None:
            return order

        outcome = order.outcome
        if order.outcome_id in market.outcome_ids:
            outcome = market.outcome_ids.index(order.outcome_id)
        label = None
        if outcome is not None and 0 <= outcome < len(market.outcomes):
            label = market.outcomes[outcome]
        return replace(
            order,
            title=market.title or order.title,
            shares_title=len(self.market_names.titled_like(market)) > 1,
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
                self.links.remove(oldest.order)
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
