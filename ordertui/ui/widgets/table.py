"""The order table. It draws only the visible lines, and its cursor and marks follow orders, not positions."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from textual import events
from textual.message import Message

from ordertui.core.accounts.order_cache import CachedOrder
from ordertui.core.desk import Desk
from ordertui.core.orders.filter import Filter
from ordertui.ui.view import Entry, View
from ordertui.ui.widgets import columns
from ordertui.ui.widgets.columns import ACCOUNT, AWAY, COLUMNS, Cells, Column, Layout
from ordertui.ui.widgets.lines import Line, Lines, on_ground

_GUTTER = 3
_WHEEL_LINES = 3
_CACHED_LINES = 500


@dataclass(slots=True)
class _Drawn:
    """A row's cells and line, kept while what they were made from stays the same."""

    basis: object
    cells: Cells
    shape: object = None
    line: Line = ()


class OrderTable(Lines):
    class Touched(Message):
        def __init__(self, opened: bool = False) -> None:
            super().__init__()
            self.opened = opened

    def __init__(
        self, desk: Desk, view: View, instead: Callable[[int], Sequence[Line] | None], coarse_ages: bool
    ) -> None:
        """`instead` gives the lines to show when there are to be no rows."""
        super().__init__()
        self.view = view
        self.marks: set[CachedOrder] = set()
        self.sorted_by = ACCOUNT
        self.active = True
        self._desk = desk
        self._instead = instead
        self._coarse_ages = coarse_ages
        self._cursor: Entry | None = None
        self._range_start: Entry | None = None
        self._top: Entry | None = None
        self._layout = Layout()
        self._fitted_at: int | None = None
        self._drawn: dict[Entry, _Drawn] = {}

    @property
    def cursor(self) -> Entry | None:
        """None once the cursor's order has left the table: the cursor never falls on a neighbour."""
        return self._cursor if self._cursor and self.view.shows(self._cursor.row) else None

    @property
    def page(self) -> int:
        return max(1, self.size.height - 1)

    @property
    def choosing_range(self) -> bool:
        return self._range_start is not None

    def place_cursor(self) -> None:
        """Give the cursor its first position."""
        if self._cursor is None:
            self.move_to(0)

    def move(self, lines: int) -> None:
        if self._cursor is None:
            self.move_to(0)
        else:
            # A lost cursor lies between two rows, so one step either way lands on the nearest.
            self.move_to(self.view.position(self._cursor) + lines - (lines > 0 and self.cursor is None))

    def move_to(self, index: int) -> None:
        if len(self.view):
            self._cursor = self.view[max(0, min(index, len(self.view) - 1))]

    def set_filter(self, scope: Filter) -> None:
        self.view.set_filter(scope)
        self._top = self._range_start = self._fitted_at = None
        if self.cursor is None:
            self._cursor = None
            self.move_to(0)

    def sort(self, column: Column, descending: bool) -> None:
        accounts = self._desk.accounts
        by_distance = (lambda order: columns.away(order, accounts[order.account])) if column is AWAY else None
        self.sorted_by = column
        self.view.set_sort(by_distance or column.sort, descending)

    def sort_by_neighbour(self, step: int) -> None:
        self.sort(COLUMNS[(COLUMNS.index(self.sorted_by) + step) % len(COLUMNS)], False)

    def toggle_mark(self) -> None:
        if self.choosing_range:
            self.toggle_range()
        elif entry := self.cursor:
            self.marks ^= {entry.row} if entry.live else set()
            self.move(1)

    def toggle_range(self) -> None:
        self.marks.update(self.view[index].row for index in self._range() if self.view[index].live)
        self._range_start = None if self.choosing_range else self.cursor

    def drop_range(self) -> None:
        self._range_start = None

    def mark_all(self) -> None:
        shown = {entry.row for entry in map(self.view.__getitem__, range(len(self.view))) if entry.live}
        self.marks = self.marks - shown if shown <= self.marks else self.marks | shown

    def _range(self) -> range:
        if self._range_start is None or self.cursor is None or not self.view.shows(self._range_start.row):
            return range(0)
        first, last = sorted((self.view.position(self._range_start), self.view.position(self.cursor)))
        return range(first, last + 1)

    def _first_visible(self) -> int:
        first = self.view.position(self._top) if self._top else 0
        if cursor := self.cursor:
            at = self.view.position(cursor)
            first = max(min(first, at), at - self.page + 1)
        first = max(0, min(first, len(self.view) - self.page))
        # Anchored to an order, the window stands still while rows come and go above it.
        self._top = self.view[first] if first else None
        return first

    def draw(self, width: int, height: int) -> Sequence[Line]:
        first, chosen, cursor = self._first_visible(), self._range(), self.cursor
        message = self._instead(width)
        entries = [] if message else [self.view[i] for i in range(first, min(len(self.view), first + height - 1))]
        if entries and (self._fitted_at is None or abs(first - self._fitted_at) >= self.page):
            # Nothing of the last view is left on screen, so its column widths need not be either.
            self._layout, self._fitted_at = Layout(), first
        self._report_visible(entries)
        drawn = self._lines_of(entries, width)
        header = self._layout.header(self.sorted_by, self.view.descending)
        lines: list[Line] = [on_ground([(" " * _GUTTER, "muted"), *header], "surface", width)]
        if not entries:
            return [*lines, *(message or ())]
        for index, (entry, body) in enumerate(zip(entries, drawn, strict=True), first):
            mark = "✓" if entry.row in self.marks or (index in chosen and entry.live) else " "
            line: Line = [(f"{'>' if entry is cursor else ' '}{mark} ", "accent bold"), *body]
            if entry is cursor and self.active:
                line = on_ground(line, "cursor", width)
            elif mark != " ":
                line = on_ground(line, "surface", width)
            lines.append(line)
        return lines

    def _report_visible(self, entries: Sequence[Entry]) -> None:
        """Tell each account which of its markets are on screen, so that their titles and prices are read first."""
        for name, account in self._desk.accounts.items():
            markets = [entry.order.market for entry in entries if entry.order.account == name]
            account.market_data.show(list(dict.fromkeys(markets)))

    def _lines_of(self, entries: Sequence[Entry], width: int) -> list[Line]:
        if len(self._drawn) > _CACHED_LINES:
            self._drawn = {entry: self._drawn[entry] for entry in entries if entry in self._drawn}
        now, rows, unmeasured = time.time(), [], []
        for entry in entries:
            order = entry.order
            account = self._desk.accounts[order.account]
            stale_for = account.stale_for(order.family)
            state = columns.state_cell(order, entry.row.beaten, stale_for, account.overdue_for(order.family))
            age = columns.age(order, now + account.clock_skew(order), self._coarse_ages)
            basis = (order, state, account.market_price(order), age)
            row = self._drawn.get(entry)
            if row is None or row.basis != basis:
                cells = columns.cells(order, state, columns.away(order, account), age)
                row = self._drawn[entry] = _Drawn(basis, cells)
            if row.shape is not self._layout.shape:
                unmeasured.append(row.cells)
            rows.append(row)
        self._layout.measure(unmeasured, width - _GUTTER - 1)
        shape = self._layout.shape
        for row in rows:
            if row.shape != shape:
                row.line = self._layout.line(row.cells)
            row.shape = shape
        return [row.line for row in rows]

    def on_click(self, event: events.Click) -> None:
        if event.y == 0:
            if column := self._layout.column_at(event.x - _GUTTER):
                self.sort(column, column is self.sorted_by and not self.view.descending)
        elif not self._instead(self.size.width) and (index := self._first_visible() + event.y - 1) < len(self.view):
            self._range_start = self.cursor if event.shift else None
            self.move_to(index)
            if event.shift:
                self.toggle_range()
            elif (event.x < _GUTTER or event.ctrl) and self.view[index].live:
                self.marks ^= {self.view[index].row}
        self.post_message(self.Touched(opened=event.chain == 2 and event.y > 0 and event.x >= _GUTTER))

    def on_mouse_scroll_down(self) -> None:
        self.move(_WHEEL_LINES)
        self.post_message(self.Touched())

    def on_mouse_scroll_up(self) -> None:
        self.move(-_WHEEL_LINES)
        self.post_message(self.Touched())
