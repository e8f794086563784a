"""The outcome of each target of an intervention, worst first."""

import time
from collections.abc import Callable, Sequence

from textual import events

from ordertui.core.engine.result import Result, gravity
from ordertui.core.text import count
from ordertui.ui.actions import Keymap
from ordertui.ui.dialogs.dialog import Sheet
from ordertui.ui.theme import LEVEL_ROLES
from ordertui.ui.view import View
from ordertui.ui.widgets import columns as c
from ordertui.ui.widgets.held import still_held_lines
from ordertui.ui.widgets.lines import Line, wrapped
from ordertui.ui.widgets.order_list import OrderList
from ordertui.wording import exact

_COLUMNS = (c.ACCOUNT, c.MARKET, c.SIDE, c.KIND, c.PRICE, c.LEFT, c.UNIT, c.STATE)
# How many reasons for open orders, and how many positions, are spelt out around the table.
_MOST_EXPLAINED = 3
_MOST_HELD_LINES = 6


class Results(Sheet):
    def __init__(self, result: Result, view: View, ended_at: float | None = None) -> None:
        super().__init__(f"Results: {result.heading}", lambda width: ())
        self.tone = LEVEL_ROLES[result.level]
        self._result = result
        self._ended_at = ended_at
        self._outcomes = sorted(result.outcomes, key=lambda each: view.sort_key(each.order), reverse=view.descending)
        self._outcomes.sort(key=gravity, reverse=True)
        self._list = OrderList([outcome.order for outcome in self._outcomes], self._state, _COLUMNS)

    def _state(self, index: int) -> c.Cell:
        outcome = self._outcomes[index]
        if outcome.outside:
            return "OUTSIDE", "alarm bold reverse", outcome.order.venue_id
        text, look, note = c.state_cell(outcome.order, bool(outcome.filled_first))
        return text, look, ", ".join(filter(None, (exact(outcome.filled_first or None), note)))

    def above(self, width: int) -> Sequence[Line]:
        lines: list[Line] = []
        for level, text in self._result.parts:
            lines += wrapped(text, f"{LEVEL_ROLES[level]} bold", width)
        # The table may have no room for a reason, so the commonest are spelt out here.
        reasons = dict.fromkeys(f"{o.order.account}: {o.order.detail}" for o in self._outcomes if o.order.live)
        for problem in (*self._result.problems, *self._result.check.notes, *list(reasons)[:_MOST_EXPLAINED]):
            lines += wrapped(problem, "warning", width, "  ")
        return [*lines, [], self._list.header(width, self.first_line)] if self._outcomes else lines

    def below(self, width: int) -> Sequence[Line]:
        lines: list[Line] = []
        if unlisted := self._result.counted.total():
            lines += wrapped(f"The journal has the {count(unlisted, 'order')} that ended with no fill.", "muted", width)
        held = still_held_lines(self._result.remaining_positions, "text bold", width, _MOST_HELD_LINES)
        # The results can be opened hours later.
        if self._result.remaining_positions.asked and self._ended_at is not None:
            clock = time.strftime("%H:%M:%SZ", time.gmtime(self._ended_at))
            lines.append([(f"When it ended, at {clock}:", "muted")])
        return [*lines, *held]

    def body(self, width: int) -> tuple[int, Callable[[int], Line]]:
        return len(self._list), self._list.line


class ResultsSoFar(Results):
    """A hold's. The key that lets go works here too."""

    def __init__(self, result: Result, view: View, keymap: Keymap, let_go: Callable[[], None]) -> None:
        super().__init__(result, view)
        self._keymap, self._let_go = keymap, let_go

    def take_key(self, event: events.Key) -> None:
        if self._keymap.action(event) == "let_go":
            self.close()
            self._let_go()
        else:
            super().take_key(event)
