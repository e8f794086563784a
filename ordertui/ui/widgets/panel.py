"""The side panel: accounts and markets with their counts and notional. Choosing one filters."""

from collections.abc import Sequence
from dataclasses import dataclass

from textual import events
from textual.message import Message

from ordertui.core.desk import Desk
from ordertui.core.orders.order import is_opaque
from ordertui.ui.view import View
from ordertui.ui.widgets.header import account_glyph
from ordertui.ui.widgets.lines import Line, Lines, Span, fit, on_ground
from ordertui.wording import brief_dollars, market

Place = tuple[str, ...]
"""Nothing for everything, then an account, then a market."""

_FIGURES_WIDTH = 21


@dataclass
class _Totals:
    orders: int = 0
    buy: float = 0.0
    sell: float = 0.0


class Panel(Lines):
    class Chosen(Message):
        def __init__(self, place: Place) -> None:
            super().__init__()
            self.place = place

    def __init__(self, desk: Desk, view: View) -> None:
        super().__init__()
        self.active = False
        self.cursor: Place = ()
        self._desk = desk
        self._view = view
        self._places: list[Place] = [()]
        self._first = 0

    def move(self, lines: int) -> None:
        at = self._places.index(self.cursor) if self.cursor in self._places else 0
        self.cursor = self._places[max(0, min(at + lines, len(self._places) - 1))]

    def _totals(self) -> dict[Place, _Totals]:
        totals: dict[Place, _Totals] = {(): _Totals(), **{(name,): _Totals() for name in self._desk.accounts}}
        for group in self._view.groups.values():
            order = group.sample
            for place in ((), (order.account,), (order.account, order.market)) if group.live else ():
                total = totals.get(place) or totals.setdefault(place, _Totals())
                total.orders += group.live
                total.buy += group.notional if order.side == "buy" else 0.0
                total.sell += group.notional if order.side == "sell" else 0.0
        return totals

    def draw(self, width: int, height: int) -> Sequence[Line]:
        totals = self._totals()
        self._places = sorted(totals)
        self.move(0)
        at, page = self._places.index(self.cursor), max(1, height - 1)
        self._first = max(0, min(max(min(self._first, at), at - page + 1), len(self._places) - page))
        name_width = width - _FIGURES_WIDTH - 1
        heading = f"{fit(' Markets', name_width)}{'Open':>6}{'Buy':>7}{'Sell':>7} "
        lines: list[Line] = [[(heading, f"{'accent' if self.active else 'muted'} bold on surface")]]
        for place in self._places[self._first : self._first + page]:
            total, chosen = totals[place], self.active and place == self.cursor
            line = [
                (">" if chosen else " ", "accent bold"),
                *self._label(place, name_width - 1),
                (f"{total.orders:>6,}" if total.orders < 100_000 else f"{total.orders // 1000:>5}k", "text"),
                (f"{brief_dollars(total.buy) if total.buy >= 0.5 else '':>7}", "buy"),
                (f"{brief_dollars(total.sell) if total.sell >= 0.5 else '':>7} ", "sell"),
            ]
            lines.append(on_ground(line, "cursor", width - 1) if chosen else line)
        lines += [[(" " * (width - 1), "text")]] * (height - len(lines))
        return [[*line, ("│", "muted")] for line in lines]

    def _label(self, place: Place, width: int) -> list[Span]:
        if not place:
            return [(fit("All", width), "text bold")]
        if len(place) == 1:
            return [account_glyph(self._desk.accounts[place[0]]), (fit(f" {place[0]}", width - 1), "text bold")]
        described = self._desk.accounts[place[0]].book.markets.get(place[1]) if is_opaque(place[1]) else None
        return [(fit(f"  {(described and described.title) or market(place[1])}", width), "text")]

    def on_click(self, event: events.Click) -> None:
        if event.y and (index := self._first + event.y - 1) < len(self._places):
            self.cursor = self._places[index]
            self.post_message(self.Chosen(self.cursor))

    def on_mouse_scroll_down(self) -> None:
        self.move(3)
        self.repaint()

    def on_mouse_scroll_up(self) -> None:
        self.move(-3)
        self.repaint()
