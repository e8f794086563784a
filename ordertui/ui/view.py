"""The orders on show: filtered, sorted and counted, and kept up to date one change at a time."""

import bisect
import time
from collections import defaultdict, deque
from collections.abc import Callable, Iterable
from operator import attrgetter
from typing import Any

from msgspec.structs import replace

from ordertui.core import priority
from ordertui.core.accounts.order_cache import CachedOrder
from ordertui.core.desk import Desk
from ordertui.core.orders.client_id_prefix import prefix_of
from ordertui.core.orders.filter import Filter
from ordertui.core.orders.order import ZERO, Order, State, usual_place
from ordertui.core.orders.term import GROUP_KEYS, Test

LINGER_SECONDS = 5.0
# A fill that beat a cancel stays long enough to be seen.
LINGER_BEATEN_SECONDS = 30.0

SortValue = Callable[[Order], Any]

_GROUP_OF = attrgetter(
    "account",
    "market",
    "market_aliases",
    "former_market",
    "former_market_is_shared",
    "aliases_unread",
    "name_unread",
    "title",
    "title_unread",
    "side",
    "outcome",
    "outcome_label",
    "offset",
    "kind",
)
_KEY = attrgetter("key")


class Group:
    """Orders that most filter terms cannot tell apart. A keystroke tests groups, not orders."""

    __slots__ = ("admitted", "entries", "live", "notional", "sample", "unvalued")

    def __init__(self, sample: Order, admitted: bool) -> None:
        self.sample = sample
        self.admitted = admitted
        self.entries: set[Entry] = set()
        self.live = 0
        self.notional = 0.0
        self.unvalued = 0
        """How many of the live orders have no known value, and so are missing from `notional`."""


class Share:
    """The open orders whose client ids have one prefix."""

    __slots__ = ("live", "notional", "unvalued")

    def __init__(self) -> None:
        self.live = 0
        self.notional = 0.0
        self.unvalued = 0


class Entry:
    __slots__ = ("group", "key", "live", "notional", "order", "prefix", "row", "shown", "unvalued")

    group: Group
    key: tuple[Any, ...]
    order: Order
    live: bool
    notional: float
    unvalued: bool
    shown: bool
    prefix: str

    def __init__(self, row: CachedOrder) -> None:
        self.row = row


class View:
    def __init__(self, desk: Desk, changed: Callable[[], None]) -> None:
        self.filter = Filter()
        self.descending = False
        self.entries: dict[CachedOrder, Entry] = {}
        self.groups: dict[object, Group] = {}
        self.prefixes: defaultdict[str, Share] = defaultdict(Share)
        self.unknown: set[CachedOrder] = set()
        self.shown_live = 0
        self.shown_notional = 0.0
        self.shown_unvalued = 0
        self._all: list[Entry] = []
        self._shown: list[Entry] = []
        self._sort_value: SortValue | None = None
        self._desk = desk
        self._group_test = self.filter.predicate()
        self._order_test: Test | None = None
        self._dirty: set[CachedOrder] = set()
        self._leaving: tuple[deque[tuple[float, CachedOrder]], ...] = (deque(), deque())
        self._changed = changed
        for account in desk.accounts.values():
            account.order_cache.listeners.append(self._note)
            self._dirty.update(account.order_cache.live())

    def __len__(self) -> int:
        return len(self._shown)

    def __getitem__(self, index: int) -> Entry:
        return self._shown[-1 - index if self.descending else index]

    @property
    def live(self) -> int:
        return sum(group.live for group in self.groups.values())

    def shows(self, row: CachedOrder) -> bool:
        entry = self.entries.get(row)
        return entry is not None and entry.shown and entry.group.admitted

    def position(self, entry: Entry) -> int:
        """Where the entry is, or would be if it were shown."""
        if self.descending:
            return len(self._shown) - bisect.bisect_right(self._shown, entry.key, key=_KEY)
        return bisect.bisect_left(self._shown, entry.key, key=_KEY)

    def set_filter(self, scope: Filter) -> None:
        had_order_test = self._order_test is not None
        self.filter = scope
        self._group_test = scope.on(*GROUP_KEYS).predicate(readings=self._desk)
        by_order = scope.without(*GROUP_KEYS)
        self._order_test = by_order.predicate(readings=self._desk) if by_order else None
        for group in self.groups.values():
            group.admitted = bool(self._group_test(group.sample))
        if test := self._order_test:
            for entry in self._all:
                entry.shown = entry.group.admitted and test(entry.order) is True
        elif had_order_test:
            for entry in self._all:
                entry.shown = True
        self._select()

    def set_sort(self, value: SortValue | None, descending: bool) -> None:
        self._sort_value, self.descending = value, descending
        for entry in self._all:
            entry.key = self._key(entry.row, entry.order)
        self._all.sort(key=_KEY)
        self._select()

    def flush(self) -> None:
        """Take in what has changed in the books, and drop finished orders that have lingered."""
        dirty, self._dirty = self._dirty, set()
        # Past this many changes, sorting everything beats moving each one.
        wholesale = len(dirty) > 1000 and len(dirty) > len(self._all) // 4
        while dirty:
            self._take_in(dirty.pop(), in_place=not wholesale)
            if not wholesale and len(dirty) % 64 == 1 and priority.claimed_for():
                self._dirty = dirty
                self._changed()
                break
        gone = list(self._lingered())
        wholesale |= len(gone) > 1000
        for entry in gone:
            self._count(entry, -1)
            if not wholesale:
                self._unplace(entry)
        if wholesale:
            self._all = sorted(self.entries.values(), key=_KEY)
            self._select()

    def _note(self, row: CachedOrder, before: Order | None) -> None:
        if not self._dirty:
            self._changed()
        self._dirty.add(row)

    def sort_key(self, order: Order) -> tuple[Any, ...]:
        if self._sort_value is None:
            return usual_place(order)
        value = self._sort_value(order)
        return ((value is None) != self.descending, 0 if value is None else value, *usual_place(order))

    def _key(self, row: CachedOrder, order: Order) -> tuple[Any, ...]:
        # A row's identity breaks the last tie: an order can be listed anew while its old row lingers.
        return (*self.sort_key(order), id(row))

    def _take_in(self, row: CachedOrder, *, in_place: bool) -> None:
        order, entry = row.order, self.entries.get(row)
        ended = row.ended
        if entry is None and ended is not None and time.monotonic() - ended > LINGER_SECONDS and not row.beaten:
            return
        if entry and ended is None and self._is_only_a_fill(entry.order, order):
            change = float(order.notional or 0) - entry.notional
            entry.order, entry.notional = order, entry.notional + change
            entry.group.notional += change
            self.prefixes[entry.prefix].notional += change
            self.shown_notional += change * entry.group.admitted
            return
        facets = _GROUP_OF(order)
        key = self._key(row, order)
        shown = self._order_test is None or self._order_test(order) is True
        moves = True
        if entry is None:
            entry = self.entries[row] = Entry(row)
        else:
            moves = key != entry.key or shown != entry.shown or self.groups.get(facets) is not entry.group
            self._count(entry, -1, keep_group=not moves)
            if moves and in_place:
                self._unplace(entry)
        if ended is not None:
            linger = LINGER_BEATEN_SECONDS if row.beaten else LINGER_SECONDS
            self._leaving[row.beaten].append((time.monotonic() + linger, row))
        if facets not in self.groups:
            self.groups[facets] = Group(order, bool(self._group_test(order)))
        entry.order, entry.key, entry.shown, entry.group = order, key, shown, self.groups[facets]
        entry.live, entry.prefix = ended is None, prefix_of(order.client_id)
        notional = order.notional if entry.live else ZERO
        entry.notional = float(notional or 0)
        entry.unvalued = notional is None
        self._count(entry, 1)
        if moves and in_place:
            bisect.insort(self._all, entry, key=_KEY)
            if shown and entry.group.admitted:
                bisect.insort(self._shown, entry, key=_KEY)

    def _is_only_a_fill(self, old: Order, new: Order) -> bool:
        """The commonest event by far. Under the usual sort and filters it cannot move a row."""
        return self._sort_value is None and self._order_test is None and replace(old, filled=new.filled) == new

    def _count(self, entry: Entry, sign: int, *, keep_group: bool = False) -> None:
        group = entry.group
        group.live += sign * entry.live
        group.notional += sign * entry.notional
        group.unvalued += sign * entry.unvalued
        if entry.live:
            share = self.prefixes[entry.prefix]
            share.live, share.notional = share.live + sign, share.notional + sign * entry.notional
            share.unvalued += sign * entry.unvalued
            if not share.live:
                del self.prefixes[entry.prefix]
        if entry.shown and group.admitted:
            self.shown_live += sign * entry.live
            self.shown_notional += sign * entry.notional
            self.shown_unvalued += sign * entry.unvalued
        if entry.order.state is State.UNKNOWN:
            (self.unknown.add if sign > 0 else self.unknown.discard)(entry.row)
        if sign > 0:
            group.entries.add(entry)
        elif not keep_group:
            group.entries.remove(entry)
            if not group.entries:
                del self.groups[_GROUP_OF(group.sample)]

    def _unplace(self, entry: Entry) -> None:
        del self._all[bisect.bisect_left(self._all, entry.key, key=_KEY)]
        if entry.shown and entry.group.admitted:
            del self._shown[bisect.bisect_left(self._shown, entry.key, key=_KEY)]

    def _lingered(self) -> Iterable[Entry]:
        now = time.monotonic()
        for beaten, leaving in enumerate(self._leaving):
            while leaving and leaving[0][0] <= now:
                row = leaving.popleft()[1]
                if row.beaten == beaten and (entry := self.entries.pop(row, None)):
                    yield entry

    def _select(self) -> None:
        counted: Iterable[Entry] | Iterable[Group]
        if self._order_test:
            counted = self._shown = [entry for entry in self._all if entry.shown and entry.group.admitted]
        else:
            counted = admitted = [group for group in self.groups.values() if group.admitted]
            if len(admitted) == len(self.groups):
                self._shown = self._all.copy()
            else:
                self._shown = [entry for entry in self._all if entry.group.admitted] if admitted else []
        self.shown_live = sum(each.live for each in counted)
        self.shown_notional = sum(each.notional for each in counted)
        self.shown_unvalued = sum(each.unvalued for each in counted)
