"""The positions pane: what is held, how much of it has a stop, and what the resting orders would make of it."""

import time
from collections.abc import Sequence

from rich.cells import cell_len
from textual import events
from textual.message import Message

from ordertui import wording
from ordertui.core.desk import Desk
from ordertui.core.orders.position import LONG, Exposure, Position
from ordertui.core.text import count, plain
from ordertui.ui.widgets.lines import Line, Lines, Span, fit, on_ground, rule, wrapped

_HEADINGS = ("Account", "Market", "Side", "Size", "", "Value", "Entry", "Liq", "Stop")
_NUMBERS = (3, 5, 6, 7, 8)
_NARROWEST = {1: 9, 0: 7}
_WIDEST_MARKET, _NARROWEST_BAR, _WIDEST_BAR = 34, 9, 41
_SHORT_UNITS = {"contracts": "cont", "shares": "shr"}
_NEAR_LIQUIDATION = 10
# Working out what protects each position reads the whole book.
_RECOUNT_EVERY = 0.5


def _name(position: Position) -> tuple[str, str, int | None, str]:
    return position.account, position.market, position.outcome, position.side


def _cells(held: Exposure, knows_its_orders: bool) -> list[Span]:
    each = held.position
    market = each.title if each.title and each.place != each.market else wording.market(each.market)
    side, percent = each.side.upper(), each.percent_to_liquidation
    return [
        (each.account, "muted"),
        (plain(market), "text"),
        (plain(each.outcome_label or side)[:9], "buy" if each.side == LONG else "sell"),
        (wording.exact(each.size), "text"),
        (plain(_SHORT_UNITS.get(each.unit or "", each.unit or ""))[:6], "muted"),
        (wording.brief_dollars(each.notional) if each.notional else "", "text"),
        (wording.positions.entry(each), "muted"),
        (wording.positions.to_liquidation(each), "alarm bold" if (percent or 100) < _NEAR_LIQUIDATION else "muted"),
        _stop_cell(held) if knows_its_orders else ("?", "warning"),
    ]


def _stop_cell(held: Exposure) -> Span:
    share = held.stop_size / held.position.size
    if share >= 1:
        return "all", "good"
    if not share:
        return ("", "muted") if held.position.outcome is not None else ("NONE", "warning bold")
    return f"{max(1, int(share * 100))}%", "warning"


def bar(held: Exposure, width: int) -> Line:
    """Short is to the left of the line. Solid is the position, and shaded is where its orders could take it."""
    half, now = (width - 1) // 2, held.position.signed_size
    low, high = min(held.if_sells_fill, now), max(held.if_buys_fill, now)
    reach = max(-low, high, abs(now))

    def side(solid: float, shaded: float, look: str) -> list[Span]:
        filled, far = (max(size > 0, round(size / float(reach) * half)) if size > 0 else 0 for size in (solid, shaded))
        return [("█" * filled, look), ("░" * (far - filled), look), (" " * (half - max(far, filled)), look)]

    return [*reversed(side(float(-now), float(-low), "sell")), ("│", "muted"), *side(float(now), float(high), "buy")]


class PositionsPane(Lines):
    class Chosen(Message):
        pass

    def __init__(self, desk: Desk) -> None:
        super().__init__()
        self.active = False
        self._desk = desk
        self._held: list[Exposure] = []
        self._counted_at = 0.0
        self._at = self._first = self._top = 0

    @property
    def cursor(self) -> Position | None:
        return self._held[self._at].position if self._held else None

    def move(self, lines: int) -> None:
        self._at = max(0, min(self._at + lines, len(self._held) - 1))

    def _recount(self) -> None:
        if time.monotonic() > self._counted_at + _RECOUNT_EVERY:
            under_cursor = self.cursor and _name(self.cursor)
            every = (each for account in self._desk.accounts.values() for each in account.position_cache.exposures())
            self._held = sorted(every, key=lambda each: -(each.position.notional or 0))
            self._at = next((at for at, each in enumerate(self._held) if _name(each.position) == under_cursor), 0)
            self._counted_at = time.monotonic()

    def draw(self, width: int, height: int) -> Sequence[Line]:
        self._recount()
        doubts = {name: doubt for name, each in self._desk.accounts.items() if (doubt := each.position_cache.doubt)}
        value = wording.brief_dollars(sum(each.position.notional or 0 for each in self._held))
        lines = [rule(f"{count(len(self._held), 'position')}, {value}" if self._held else "Positions", width)]
        words = (
            f"Not shown in full: {wording.positions.by_account(doubts)}."
            if doubts
            else "Nothing is held." * (not self._held)
        )
        lines += [[(" ", "text"), *line] for line in wrapped(words, "warning" if doubts else "muted", width - 2)[:2]]
        if not self._held:
            return lines
        page = max(3, self.app.size.height // 3 - len(lines))
        self._first = max(0, min(max(min(self._first, self._at), self._at - page + 1), len(self._held) - page))
        self._top = len(lines) + 1
        shown = self._held[self._first : self._first + page]
        widths = _widths([self._cells(each) for each in self._held[:200]], width)
        room = min(_WIDEST_BAR, width - sum(widths) - len(widths) - 3)
        heading = [
            *_row([(title, "muted bold") for title in _HEADINGS], widths),
            ("short│long".center(room + 1), "muted"),
        ]
        lines.append(on_ground([("  ", "text"), *heading], "surface", width))
        for index, each in enumerate(shown, self._first):
            chosen = self.active and index == self._at
            line = [("> " if chosen else "  ", "accent bold"), *_row(self._cells(each), widths), *bar(each, room)]
            lines.append(on_ground(line, "cursor", width) if chosen else line)
        return [*lines, self._foot(page)]

    def _cells(self, held: Exposure) -> list[Span]:
        return _cells(held, self._desk.accounts[held.position.account].complete)

    def _foot(self, page: int) -> Line:
        held = self._held[self._at]
        buys, sells = map(wording.positions.signed_size, (held.if_buys_fill, held.if_sells_fill))
        place = f"  {self._at + 1} of {len(self._held)} ·" if len(self._held) > page else " "
        return [
            (f"{place} ░ buys filled: ", "muted"),
            (buys, "text"),
            (" · sells filled: ", "muted"),
            (sells, "text"),
        ]

    def on_click(self, event: events.Click) -> None:
        if event.y >= self._top and (index := self._first + event.y - self._top) < len(self._held):
            self._at = index
            self.post_message(self.Chosen())

    def on_mouse_scroll_down(self) -> None:
        self.move(3)
        self.repaint()

    def on_mouse_scroll_up(self) -> None:
        self.move(-3)
        self.repaint()


def _widths(rows: Sequence[Sequence[Span]], width: int) -> list[int]:
    widths = [max(len(title), *(cell_len(row[at][0]) for row in rows)) for at, title in enumerate(_HEADINGS)]
    widths[1] = min(widths[1], _WIDEST_MARKET)
    for at, least in _NARROWEST.items():
        over = sum(widths) + len(widths) + 3 + max(_NARROWEST_BAR, width // 8) - width
        widths[at] = max(min(least, widths[at]), widths[at] - max(0, over))
    return widths


def _row(cells: Sequence[Span], widths: Sequence[int]) -> list[Span]:
    return [
        ((text.rjust(width) if at in _NUMBERS else fit(text, width)) + " ", look)
        for at, ((text, look), width) in enumerate(zip(cells, widths, strict=True))
    ]
