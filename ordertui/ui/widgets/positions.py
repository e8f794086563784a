"""The positions pane: what is held, how much of it has a stop, and what the resting orders would make of it."""

from collections.abc import Sequence
from decimal import Decimal
from typing import NamedTuple

from rich.cells import cell_len
from textual import events
from textual.message import Message

from ordertui import wording
from ordertui.core.accounts.account import Account
from ordertui.core.desk import Desk
from ordertui.core.orders.exposure import size_if_filled
from ordertui.core.orders.order import ISOLATED, ZERO, Order, is_opaque
from ordertui.core.orders.position import LONG, Position, Protection, largest_first
from ordertui.core.planning.stop_evidence import protected_positions
from ordertui.core.text import count, plain, some
from ordertui.ui.pacer import Recount
from ordertui.ui.widgets.lines import Line, Lines, Span, fit, on_ground, rule, wrapped

# The column without a heading has the size's unit.
_HEADINGS = ("Account", "Market", "Side", "Size", "", "Value", "Entry", "Liq", "Stop")
_NUMBER_HEADINGS = ("Size", "Value", "Entry", "Liq", "Stop")
_SHORT_UNITS = {"contracts": "cont", "shares": "shr"}

# Widths, in cells. On a narrow screen these columns give way, in this order.
_NARROWEST = {"Market": 9, "Account": 7}
_WIDEST_MARKET = 34
_WIDEST_SIDE = 9
_WIDEST_UNIT = 6
_NARROWEST_BAR = 9
_WIDEST_BAR = 41
# The cursor's mark on the left, and a space on the right.
_MARGINS = 3

_FEWEST_ROWS_SHOWN = 3
# Measuring every row on each frame would be slow on an account with thousands of positions.
_MOST_ROWS_MEASURED = 200
_MOST_NOTE_LINES = 2
_ROWS_PER_SCROLL = 3
_NEAR_LIQUIDATION_PERCENT = 10


class _Row(NamedTuple):
    """A position, with its stops and with the signed sizes that its resting orders could give it."""

    position: Position
    protection: Protection
    if_buys_fill: Decimal | None
    if_sells_fill: Decimal | None


class PositionsPane(Lines):
    """Every account's positions, the largest first, with a cursor of its own."""

    class Chosen(Message):
        """A position has been clicked."""

    def __init__(self, desk: Desk) -> None:
        super().__init__()
        self.active = False
        self._desk = desk
        self._rows: list[_Row] = []
        self._doubts: dict[str, str] = {}
        """By account. They are found together with the rows, so that the two always agree."""
        self._just_traded: list[str] = []
        """The accounts whose positions may not show a fill yet."""
        self._recount = Recount(self._count_rows)
        self._cursor_index = 0
        self._first_index = 0
        """The index of the first row that is on the screen."""
        self._first_row_y = 0

    @property
    def cursor(self) -> Position | None:
        return self._rows[self._cursor_index].position if self._rows else None

    def move(self, lines: int) -> None:
        self._cursor_index = max(0, min(self._cursor_index + lines, len(self._rows) - 1))

    def draw(self, width: int, height: int) -> Sequence[Line]:
        self._recount.run_if_due()
        lines = [rule(self._title(), width), *self._note(width)]
        if not self._rows:
            return lines
        # The pane takes about a third of the screen.
        page = max(_FEWEST_ROWS_SHOWN, self.app.size.height // 3 - len(lines))
        self._scroll_to_cursor(page)
        self._first_row_y = len(lines) + 1
        return [*lines, *self._table(page, width), self._foot(page)]

    def _count_rows(self) -> None:
        under_cursor = self.cursor
        rows = []
        self._doubts = {}
        self._just_traded = []
        for account in self._desk.accounts.values():
            rows += _rows_of(account)
            position_cache = account.position_cache
            if doubt := position_cache.doubt or position_cache.caveat:
                self._doubts[account.name] = doubt
            if position_cache.changes.are_awaited(None) and not position_cache.doubt:
                self._just_traded.append(account.name)
        self._rows = sorted(rows, key=lambda row: largest_first(row.position))
        self._cursor_index = self._index_of(under_cursor)

    def _index_of(self, position: Position | None) -> int:
        """Where the position is among the rows. Some venues split one into several, so the nearest is taken."""
        if position is None:
            return 0
        indexes = [index for index, row in enumerate(self._rows) if row.position.key == position.key]
        return min(indexes, key=lambda index: abs(index - self._cursor_index), default=0)

    def _scroll_to_cursor(self, page: int) -> None:
        first = min(self._first_index, self._cursor_index)
        first = max(first, self._cursor_index - page + 1)
        self._first_index = max(0, min(first, len(self._rows) - page))

    def _title(self) -> str:
        title = "Positions"
        if self._rows:
            values = [row.position.notional for row in self._rows if row.position.notional is not None]
            is_whole = len(values) == len(self._rows) and not self._doubts
            total = wording.brief_total(sum(values, ZERO), is_whole=is_whole)
            title = f"{count(len(self._rows), 'position')}, {total}"
        # This comes and goes with every fill. On a line of its own, it would make the rows jump.
        if self._just_traded:
            title += f" · may lack the latest fills on {some(self._just_traded)}"
        return title

    def _note(self, width: int) -> list[Line]:
        if self._doubts:
            lines = wrapped(f"Not known in full: {wording.positions.by_account(self._doubts)}.", "warning", width - 2)
        elif self._rows:
            return []
        elif self._just_traded:
            lines = wrapped("What is held is not known yet.", "warning", width - 2)
        else:
            lines = wrapped("Nothing is held.", "muted", width - 2)
        return [[(" ", "text"), *line] for line in lines[:_MOST_NOTE_LINES]]

    def _table(self, page: int, width: int) -> list[Line]:
        widths = _column_widths([_cells(row) for row in self._rows[:_MOST_ROWS_MEASURED]], width)
        bar_width = min(_WIDEST_BAR, _room_for_bar(widths, width))
        headings = _laid_out([(heading, "muted bold") for heading in _HEADINGS], widths)
        bar_heading = ("short│long".center(bar_width + 1), "muted")
        lines: list[Line] = [on_ground([("  ", "text"), *headings, bar_heading], "surface", width)]

        shown = self._rows[self._first_index : self._first_index + page]
        for index, row in enumerate(shown, self._first_index):
            spans = [*_laid_out(_cells(row), widths), *_bar(row, bar_width)]
            if self.active and index == self._cursor_index:
                lines.append(on_ground([("> ", "accent bold"), *spans], "cursor", width))
            else:
                lines.append([("  ", "text"), *spans])
        return lines

    def _foot(self, page: int) -> Line:
        """More about the position under the cursor. A doubt about its stops matters more than its resting orders."""
        row = self._rows[self._cursor_index]
        place = " "
        if len(self._rows) > page:
            place = f"  {self._cursor_index + 1} of {len(self._rows)} ·"
        if remark := wording.positions.stop_remark(row.protection):
            return [(f"{place} Stop: ", "muted"), (remark, "warning")]
        return [
            (f"{place} ░ buys filled: ", "muted"),
            (wording.positions.signed_size(row.if_buys_fill), "text"),
            (" · sells filled: ", "muted"),
            (wording.positions.signed_size(row.if_sells_fill), "text"),
        ]

    def on_click(self, event: events.Click) -> None:
        index = self._first_index + event.y - self._first_row_y
        if event.y >= self._first_row_y and index < len(self._rows):
            self._cursor_index = index
            self.post_message(self.Chosen())

    def on_mouse_scroll_down(self) -> None:
        self.move(_ROWS_PER_SCROLL)
        self.repaint()

    def on_mouse_scroll_up(self) -> None:
        self.move(-_ROWS_PER_SCROLL)
        self.repaint()


def _rows_of(account: Account) -> list[_Row]:
    protected = protected_positions(account)
    if not protected:
        return []
    if not account.is_fresh:
        return [_Row(position, protection, None, None) for position, protection in protected]

    held: dict[str, list[Position]] = {}
    for position, _ in protected:
        held.setdefault(position.market, []).append(position)
    orders: dict[str, list[Order]] = {market: [] for market in held}
    for cached in account.order_cache.live():
        if cached.order.market in orders:
            orders[cached.order.market].append(cached.order)

    rows = []
    for position, protection in protected:
        market = position.market
        if_buys_fill = size_if_filled(position, held[market], orders[market], "buy")
        if_sells_fill = size_if_filled(position, held[market], orders[market], "sell")
        rows.append(_Row(position, protection, if_buys_fill, if_sells_fill))
    return rows


# The cells of a row.


def _cells(row: _Row) -> list[Span]:
    position = row.position
    unit = position.unit or ""
    value = "?" if position.notional is None else wording.brief_dollars(position.notional)
    return [
        (position.account, "muted"),
        (_market_name(position), "text"),
        _side_cell(position),
        (wording.exact(position.size), "text"),
        (plain(_SHORT_UNITS.get(unit, unit))[:_WIDEST_UNIT], "muted"),
        (value, "text"),
        (wording.positions.entry(position), "muted"),
        _liquidation_cell(position),
        _stop_cell(position, row.protection),
    ]


def _market_name(position: Position) -> str:
    if position.shares_title and is_opaque(position.market):
        return f"{wording.market(position.market, shares_title=True)} {plain(position.title or '')}"
    if position.title and is_opaque(position.market):
        return plain(position.title)
    return wording.market(position.market)


def _side_cell(position: Position) -> Span:
    text = position.outcome_label or position.side.upper()
    # The market's name may be cut short, so the mark that tells its two positions apart goes here.
    if position.margin_mode == ISOLATED:
        text += " iso"
    return plain(text)[:_WIDEST_SIDE], "buy" if position.side == LONG else "sell"


def _liquidation_cell(position: Position) -> Span:
    percent = position.percent_to_liquidation
    is_near = percent is not None and percent < _NEAR_LIQUIDATION_PERCENT
    return wording.positions.to_liquidation(position), "alarm bold" if is_near else "muted"


def _stop_cell(position: Position, protection: Protection) -> Span:
    if protection.size is None:
        return "?", "warning"
    if protection.covers(position):
        return "all", "good"
    if protection.size:
        percent = int(protection.size / position.size * 100)
        return f"{max(1, percent)}%", "warning"
    if protection.closing_size:
        return "FIRED", "warning bold"
    if position.outcome is not None:
        return "", "muted"  # Outcome shares have no stops to miss.
    return "NONE", "warning bold"


def _bar(row: _Row, width: int) -> Line:
    """Short is to the left of the line. Solid is the position, and shaded is where its orders could take it."""
    now = row.position.signed_size
    sizes = [size for size in (now, row.if_buys_fill, row.if_sells_fill) if size is not None]
    half_width = (width - 1) // 2
    cells_per_unit = half_width / max(abs(size) for size in sizes)

    def cells(size: Decimal) -> int:
        """Any size above zero gets a cell, however small it is."""
        return max(1, round(size * cells_per_unit)) if size > 0 else 0

    short_half = _half_bar(cells(-now), cells(-min(sizes)), half_width, "sell")
    long_half = _half_bar(cells(now), cells(max(sizes)), half_width, "buy")
    return [*reversed(short_half), ("│", "muted"), *long_half]


def _half_bar(solid: int, reach: int, width: int, look: str) -> list[Span]:
    return [("█" * solid, look), ("░" * (reach - solid), look), (" " * (width - reach), look)]


# The layout of the columns.


def _column_widths(rows: Sequence[Sequence[Span]], width: int) -> dict[str, int]:
    """The width of each column, by its heading."""
    widths = {heading: len(heading) for heading in _HEADINGS}
    for cells in rows:
        for heading, (text, _) in zip(_HEADINGS, cells, strict=True):
            widths[heading] = max(widths[heading], cell_len(text))
    widths["Market"] = min(widths["Market"], _WIDEST_MARKET)

    # The bar keeps at least an eighth of the pane.
    least_bar_width = max(_NARROWEST_BAR, width // 8)
    for heading, narrowest in _NARROWEST.items():
        shortfall = least_bar_width - _room_for_bar(widths, width)
        if shortfall > 0 and widths[heading] > narrowest:
            widths[heading] = max(narrowest, widths[heading] - shortfall)
    return widths


def _room_for_bar(widths: dict[str, int], width: int) -> int:
    spaces_after_columns = len(widths)
    return width - sum(widths.values()) - spaces_after_columns - _MARGINS


def _laid_out(cells: Sequence[Span], widths: dict[str, int]) -> list[Span]:
    spans = []
    for heading, (text, look) in zip(_HEADINGS, cells, strict=True):
        width = widths[heading]
        padded = text.rjust(width) if heading in _NUMBER_HEADINGS else fit(text, width)
        spans.append((f"{padded} ", look))
    return spans
