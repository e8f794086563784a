"""The side panel: groups of open orders with their counts and notional. Choosing one filters."""

from collections.abc import Sequence

from textual import events
from textual.message import Message

from ordertui.core.desk import Desk
from ordertui.core.orders.filter import Filter
from ordertui.ui.view import View
from ordertui.ui.widgets.groupings import COUNT_WIDTH, Choice, Clients, Markets
from ordertui.ui.widgets.lines import Line, Lines, fit, fit_line, on_ground

_FIGURES_WIDTH = 21


class Panel(Lines):
    class Chosen(Message):
        pass

    def __init__(self, desk: Desk, view: View) -> None:
        super().__init__()
        self.active = False
        self._view = view
        self._markets, self._clients = Markets(desk, view), Clients(desk, view)
        self._grouping: Markets | Clients = self._markets
        self._choices: list[Choice] = []
        self._at = self._first = 0

    @property
    def shows_clients(self) -> bool:
        return self._grouping is self._clients

    def show(self, *, clients: bool) -> None:
        if clients != self.shows_clients:
            self._grouping, self._choices, self._at = self._clients if clients else self._markets, [], 0
        self._refresh_choices()

    def move(self, lines: int) -> None:
        self._at = max(0, min(self._at + lines, len(self._choices) - 1))

    def chosen_filter(self) -> Filter:
        self._refresh_choices()
        return self._grouping.widened(self._view.filter).plus(*self._choices[self._at].terms)

    def _refresh_choices(self) -> None:
        """The cursor follows its group as the lines change places."""
        under_cursor = [each.name for each in self._choices[self._at : self._at + 1]]
        self._choices = self._grouping.choices()
        self._at = next((at for at, each in enumerate(self._choices) if each.name in under_cursor), 0)

    def draw(self, width: int, height: int) -> Sequence[Line]:
        self._refresh_choices()
        at, page = self._at, max(1, height - 1)
        self._first = max(0, min(max(min(self._first, at), at - page + 1), len(self._choices) - page))
        name_width, (title, left, right) = width - _FIGURES_WIDTH - 1, self._grouping.headings
        heading = f"{fit(f' {title}', name_width)}{'Open':>6}{left:>7}{right:>7} "
        lines: list[Line] = [[(heading, f"{'accent' if self.active else 'muted'} bold on surface")]]
        for index, each in enumerate(self._choices[self._first : self._first + page], self._first):
            chosen = self.active and index == at
            line = [
                (">" if chosen else " ", "accent bold"),
                *fit_line(each.label, name_width - 1),
                (each.orders.rjust(COUNT_WIDTH), "text"),
                *((f"{text:>7}", look) for text, look in each.figures),
                (" ", "text"),
            ]
            lines.append(on_ground(line, "cursor", width - 1) if chosen else line)
        lines += [[(" " * (width - 1), "text")]] * (height - len(lines))
        return [[*line, ("│", "muted")] for line in lines]

    def on_click(self, event: events.Click) -> None:
        if event.y and (index := self._first + event.y - 1) < len(self._choices):
            self._at = index
            self.post_message(self.Chosen())

    def on_mouse_scroll_down(self) -> None:
        self.move(3)
        self.repaint()

    def on_mouse_scroll_up(self) -> None:
        self.move(-3)
        self.repaint()
