"""The panes of the main screen, and which of them fit."""

from collections.abc import Callable, Sequence

from textual.app import ComposeResult
from textual.containers import Horizontal
from textual.screen import Screen

from ordertui.core.desk import Desk
from ordertui.ui.dialogs.help import footer_line
from ordertui.ui.options import Options
from ordertui.ui.scope_watch import ScopeWatch
from ordertui.ui.view import View
from ordertui.ui.widgets.details import Details
from ordertui.ui.widgets.filter_bar import FilterBar
from ordertui.ui.widgets.header import Header
from ordertui.ui.widgets.lines import Line, Lines, wrapped
from ordertui.ui.widgets.panel import Panel
from ordertui.ui.widgets.positions import PositionsPane
from ordertui.ui.widgets.status import ActivityPane, Status, why_empty
from ordertui.ui.widgets.table import OrderTable
from ordertui.wording import brief_total

_PANEL_FROM_WIDTH, _BESIDE_THE_PANEL_FROM = 140, 110
_ACTIVITY_FROM_HEIGHT = 32


class Layout(Screen[None], inherit_bindings=False):
    AUTO_FOCUS = ""

    def __init__(self, desk: Desk, options: Options, changed: Callable[[], None]) -> None:
        super().__init__()
        keymap = options.keymap
        self.desk = desk
        self.view = view = View(desk, changed)
        self.watch_of_scope = watch = ScopeWatch(desk, view, changed)
        self.table = OrderTable(desk, view, self._in_place_of_rows, options.low_bandwidth)
        self.panel = Panel(desk, view)
        self.bar = FilterBar(desk, view, watch, options.named_filters, self.table.set_filter, self._summary)
        self.status = Status(desk, view, keymap)
        self.details = Details(desk, view, lambda: self.table.cursor, keymap.key("copy_id"))
        self.positions = PositionsPane(desk)
        self._header = Header(
            desk,
            options.demo,
            f"{keymap.key('palette')} then 'bot' sets one running away" * bool(options.demo_commands),
        )
        self._activity = ActivityPane(desk)
        self._options = options
        self.panel_wanted: bool | None = None
        self.details.display = self.positions.display = False
        view.set_filter(options.filter)

    def compose(self) -> ComposeResult:
        self.fit_panes()
        yield self._header
        yield self.bar
        yield Horizontal(self.panel, self.table)
        yield self.details
        yield self.positions
        yield self._activity
        yield self.status
        yield Lines(lambda width: [footer_line(self._options.keymap, self.desk.read_only, width)], id="footer")

    def on_resize(self) -> None:
        self.fit_panes()

    def fit_panes(self) -> None:
        width, height = self.app.size
        wanted = width >= _PANEL_FROM_WIDTH if self.panel_wanted is None else self.panel_wanted
        self.panel.display = wanted or self.panel.active
        # Beside the panel, a narrow table would have to cut its prices.
        self.table.display = wanted or not self.panel.active or width >= _BESIDE_THE_PANEL_FROM
        self.panel.set_class(not self.table.display, "alone")
        self._activity.display = height >= _ACTIVITY_FROM_HEIGHT and not (
            self.details.display or self.positions.display
        )

    def _in_place_of_rows(self, width: int) -> Sequence[Line] | None:
        keymap = self._options.keymap
        if self.bar.error:
            # The rows of the last valid filter would pass for this one's.
            words = "The filter is not valid yet, so no orders are shown. Finish it, or press esc to go back."
            return [[], *([("   ", "text"), *line] for line in wrapped(words, "warning", width - 6))]
        return None if len(self.view) else why_empty(self.desk, self.view, self.watch_of_scope.latest, keymap, width)

    def _summary(self) -> Line:
        view, marks = self.view, self.table.marks
        if self.bar.error:
            return [(" not applied ", "alarm bold")]
        is_all_read = all(account.is_fresh for account in self.desk.accounts_in(view.filter))
        number = f"{view.shown_live:,}" if is_all_read else f"{view.shown_live:,}+"
        shown = f"{number} of {view.live:,} shown" if view.filter else f"{number} open"
        line = [(f" {shown}", "text")]
        if marks or self.table.choosing_range:
            words = (
                "choosing a range" if self.table.choosing_range else f"{sum(r.ended is None for r in marks):,} marked"
            )
            line += [(" · ", "muted"), (words, "accent bold")]
        value = brief_total(view.shown_notional, is_whole=is_all_read and not view.shown_unvalued)
        return [*line, (f" · {value} ", "muted")]

    @property
    def active_pane(self) -> OrderTable | Panel | PositionsPane:
        return self.panel if self.panel.active else self.positions if self.positions.active else self.table

    def activate(self, chosen: Lines) -> None:
        """Give it the keys that move."""
        for pane in (self.table, self.panel, self.positions):
            pane.active = pane is chosen
        self.fit_panes()
        self.panel.repaint()
        self.positions.repaint()
