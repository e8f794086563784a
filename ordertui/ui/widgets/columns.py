"""The table's columns: what each shows, how it sorts, and which give way on a narrow screen."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from rich.cells import cell_len

from ordertui import wording
from ordertui.core.accounts.account import Account
from ordertui.core.orders.order import ISOLATED, STOP_KINDS, Order, State, is_opaque, percent_away
from ordertui.core.text import duration, plain
from ordertui.ui.widgets.lines import Line, Span, fit


@dataclass(frozen=True, eq=False)
class Column:
    title: str
    sort: Callable[[Order], Any] | None
    number: bool = False
    """Aligned on the decimal point, and never cut."""
    narrowest: int = 0
    """Text may be cut to this width."""


ACCOUNT = Column("Account", None, narrowest=8)
MARKET = Column("Market", lambda order: order.place, narrowest=10)
SIDE = Column("Side", lambda order: order.side)
OUTCOME = Column("Outcome", lambda order: wording.outcome(order) or None, narrowest=5)
KIND = Column("Kind", lambda order: order.kind, narrowest=5)
PRICE = Column("Price", lambda order: order.level, number=True)
AWAY = Column("Away", None, number=True)
LEFT = Column("Left", lambda order: order.remaining, number=True)
SIZE = Column("Size", lambda order: order.size, number=True)
UNIT = Column("Unit", lambda order: order.unit, narrowest=4)
NOTIONAL = Column("Notional", lambda order: order.notional, number=True)
AGE = Column("Age", lambda order: None if order.created is None else -order.created, number=True)
CLIENT = Column("Client", lambda order: order.client_id, narrowest=8)
STATE = Column("State", lambda order: order.state.value, narrowest=12)

COLUMNS = (ACCOUNT, MARKET, SIDE, OUTCOME, KIND, PRICE, AWAY, LEFT, SIZE, UNIT, NOTIONAL, AGE, CLIENT, STATE)
_GIVE_WAY = (AGE, CLIENT, AWAY, NOTIONAL)
# Shortening these is better than losing a column.
_ENOUGH = {OUTCOME: 5, KIND: 5, MARKET: 14, ACCOUNT: 11}
_ROOM_FOR_WORDS = 24
_SHORTEST_NOTE = 10
_SHORTEST_ACCOUNT, _SQUEEZED_FOR_THE_POINT = 5, 2
_SHORT = {"to open": "open", "to close": "close", "take-profit": "t/p", "trailing": "trail", "trigger": "trig"}
_SHORT |= {"contracts": "cont", "shares": "shr", "units": "unit", "coins": "coin"}
_WIDEST_TEXT, _WIDEST_CLIENT = 20, 14
_WIDEST_TITLE = 52
_SHORT_TITLES = {OUTCOME: "Outc.", ACCOUNT: "Acct"}

_STATE_LOOKS = {
    State.OPEN: "text",
    State.CANCELLING: "warning bold",
    State.UNKNOWN: "alarm bold reverse",
    State.CANCELLED: "good",
    State.FILLED: "accent",
}

Cell = tuple[str, str, str]
"""Text, its look, and a note that follows it if there is room."""
Cells = Mapping[Column, Cell]


def away(order: Order, account: Account) -> float | None:
    return percent_away(order, account.market_price(order))


def age(order: Order, now: float, coarse: bool) -> str:
    if order.created is None:
        return ""
    return "<1m" if coarse and now - order.created < 60 else duration(now - order.created)


def state_cell(order: Order, beaten: bool, stale_for: float | None = None, overdue_for: float | None = None) -> Cell:
    """`stale_for` is the order's age if its listings fail, and `overdue_for` if they are only late."""
    note = plain(order.detail or "")
    if beaten:
        rest = "" if order.state is State.FILLED else f"the rest is {order.state}"
        return "FILLED FIRST", "alarm bold reverse", note or rest
    if order.fired:
        return "TRIGGERED", "warning bold", note
    if order.state is State.OPEN and stale_for is not None:
        return f"stale {duration(stale_for)}", "warning", note
    mark = wording.mark(order)
    if mark and order.state is State.OPEN and not note:
        return mark.word, "warning", mark.explanation
    if order.state is State.OPEN and overdue_for is not None and not note:
        return f"seen {duration(overdue_for)} ago", "warning", ""
    if order.margin_mode == ISOLATED and order.state is State.OPEN and not note:
        return order.state.value, "text", ISOLATED
    look = "warning bold" if order.state is State.OPEN and note else _STATE_LOOKS.get(order.state, "muted")
    return "UNKNOWN" if order.state is State.UNKNOWN else order.state.value, look, note


def _market_cell(order: Order, look: str) -> Cell:
    """A title stands in for a hash, unless another market has the same one."""
    title = plain(order.title or "")
    if title and is_opaque(order.market) and not order.shares_title:
        return title, look, ""
    return wording.market(order.market, shares_title=order.shares_title), look, title


def cells(order: Order, state: Cell, distance: float | None = None, age_text: str = "") -> Cells:
    dim = not order.live or state[0].startswith("stale")
    text = "muted" if dim else "text"
    protective = order.kind in STOP_KINDS and order.armed is not False and not dim
    return {
        ACCOUNT: (order.account, "muted", ""),
        MARKET: _market_cell(order, text),
        SIDE: ((order.side or "?").upper(), "muted" if dim or not order.side else order.side, ""),
        OUTCOME: (wording.outcome(order), text, ""),
        KIND: (order.kind, "warning" if protective else "muted", ""),
        PRICE: (wording.level(order), text, ""),
        AWAY: ("" if distance is None else f"{distance:+z.{1 if abs(distance) < 100 else 0}f}%", "muted", ""),
        LEFT: (wording.left(order), text, ""),
        SIZE: (wording.exact(order.size), "muted", ""),
        UNIT: (wording.unit(order), "muted", ""),
        NOTIONAL: (wording.dollars(order.notional) if order.live else "", text, ""),
        AGE: (age_text, "muted", ""),
        CLIENT: (fit(plain(order.client_id or ""), _WIDEST_CLIENT).rstrip(), "muted", ""),
        STATE: state,
    }


class Layout:
    """Column widths that fit the rows seen so far. They only grow, so the table does not jitter."""

    def __init__(self, columns: Sequence[Column] = COLUMNS) -> None:
        self._columns = columns
        self._whole = dict.fromkeys(columns, 0)
        self._tail = dict.fromkeys(columns, 0)
        """For numbers, the width from the point on. For text, the widest note."""
        self._longest = dict.fromkeys(columns, 0)
        self._by_the_point = True
        self.widths: dict[Column, int] = {}
        self.shape: object = object()
        """Equal for any two layouts that draw the same lines."""
        self._gap = 1
        self._width = self._short_units = 0

    def measure(self, rows: Sequence[Cells], width: int) -> None:
        before = (self._whole.copy(), self._tail.copy(), self._longest.copy(), self._short_units, self._width)
        for column in self._columns if rows else ():
            if column.number:
                parts = [row[column][0].partition(".") for row in rows]
                whole, tail = max(len(p[0]) for p in parts), max(len(p[1]) + len(p[2]) for p in parts)
                self._longest[column] = max(self._longest[column], *(len(row[column][0]) for row in rows))
            else:
                whole = min(_WIDEST_TEXT, widest := max(cell_len(row[column][0]) for row in rows))
                cut_off = (widest - whole) * (column is MARKET)
                tail = min(_WIDEST_TITLE, max(cut_off, *(cell_len(row[column][2]) for row in rows)))
            self._whole[column] = max(self._whole[column], whole)
            self._tail[column] = max(self._tail[column], tail)
        units = (row[UNIT][0] for row in rows)
        self._short_units = max([self._short_units, *(min(_WIDEST_TEXT, cell_len(_SHORT.get(u, u))) for u in units)])
        self._width = width
        if before != (self._whole, self._tail, self._longest, self._short_units, width):
            self._arrange(width)
            self.shape = (self.widths, self._gap, [self._fraction(column) for column in self.widths if column.number])

    def _fraction(self, column: Column) -> int:
        return self._tail[column] * self._by_the_point

    def _natural(self, column: Column) -> int:
        if column.number:
            return max(len(column.title) + 1, self._whole[column] + self._tail[column])
        return max(len(column.title), self._whole[column], column.narrowest * (column in (ACCOUNT, STATE)))

    def _arrange(self, width: int) -> None:
        widths = {c: self._natural(c) for c in self._columns if c not in (OUTCOME, AWAY, CLIENT) or self._whole[c]}

        def spare() -> int:
            return width - sum(widths.values()) - len(widths) + 1

        def squeeze(column: Column, least: int | None = None) -> None:
            if column in widths and spare() < 0:
                widths[column] = min(widths[column], max(least or column.narrowest, widths[column] + spare()))

        titles = self._tail[MARKET] and self._tail[MARKET] + 1
        notes = self._tail.get(STATE, 0)
        if spare() < titles + min(notes, _ROOM_FOR_WORDS):
            widths.pop(SIZE, None)
            if UNIT in widths:
                widths[UNIT] = max(UNIT.narrowest, self._short_units)
        squeeze(CLIENT)
        slack = sum(max(0, widths.get(column, 0) - enough) for column, enough in _ENOUGH.items())
        for column in _GIVE_WAY:
            if spare() + slack < 0:
                widths.pop(column, None)
        for column, enough in _ENOUGH.items():
            squeeze(column, enough)
        for column in (OUTCOME, KIND, ACCOUNT, MARKET):
            squeeze(column)
        # Knowing a stop from a limit is worth more than decimal points in line, or the last letters of an account.
        self._by_the_point = spare() >= -_SQUEEZED_FOR_THE_POINT
        for column in () if self._by_the_point else [each for each in widths if each.number]:
            widths[column] = max(len(column.title) + 1, self._longest[column])
        for column in () if self._by_the_point else (KIND, MARKET, ACCOUNT):
            if column in widths and spare() > 0:
                widths[column] = min(self._natural(column), widths[column] + spare())
        for column, least in ((STATE, max(len("cancelling"), self._whole.get(STATE, 0))), (ACCOUNT, _SHORTEST_ACCOUNT)):
            squeeze(column, least)
        # A size is never shown without its unit.
        for column in (c for group in ((KIND,), (LEFT, UNIT)) if spare() < 0 for c in group):
            widths.pop(column, None)
        self._gap = 2 if spare() - titles - min(notes, _ROOM_FOR_WORDS) >= len(widths) else 1
        room = max(0, spare() - (self._gap - 1) * (len(widths) - 1))
        for_titles = min(titles, room - min(notes, room // 2))
        for_titles *= for_titles >= min(titles, _SHORTEST_NOTE)
        widths[MARKET] += for_titles
        if STATE in widths:
            widths[STATE] += room - for_titles
        self.widths = widths

    def header(self, sorted_by: Column | None = None, descending: bool = False) -> Line:
        spans: list[Span] = []
        for column, width in self.widths.items():
            arrow = ("▼" if descending else "▲") if column is sorted_by else ""
            look = "accent bold" if arrow else "muted bold"
            title = _SHORT_TITLES.get(column, column.title) if width < len(column.title) else column.title
            if column.number:
                spans.append(((arrow + title).rjust(width) + " " * self._gap, look))
            else:
                spans.append((fit(title + arrow, width + self._gap), look))
        return spans

    def line(self, row: Cells) -> list[Span]:
        spans: list[Span] = []
        gap = " " * self._gap
        for column, width in self.widths.items():
            text, look, note = row[column]
            if column.number:
                whole, point, fraction = text.partition(".")
                spans.append(((whole + (point + fraction).ljust(self._fraction(column))).rjust(width) + gap, look))
            elif (room := width - cell_len(text)) > min(cell_len(note), _SHORTEST_NOTE) and (note or column is STATE):
                spans += ((text, look), (" " + fit(note, room - 1) + gap, "muted"))
            else:
                spans.append((fit(_SHORT.get(text, text) if len(text) > width else text, width) + gap, look))
        return spans

    def column_at(self, x: int) -> Column | None:
        for column, width in self.widths.items():
            x -= width + self._gap
            if x < 0:
                return column
        return None
