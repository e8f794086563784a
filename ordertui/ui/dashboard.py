"""The main screen: lays out the panes, paints them and routes input."""

import asyncio
import time
from collections.abc import Callable

from textual import events
from textual.app import ComposeResult
from textual.containers import Horizontal
from textual.screen import Screen

from ordertui.core import priority
from ordertui.core.account import AccountState
from ordertui.core.activity import Level, Notice
from ordertui.core.desk import Desk
from ordertui.core.display import brief_dollars
from ordertui.core.errors import OrdertuiError
from ordertui.core.intervention import Intervention
from ordertui.core.result import Result
from ordertui.ui.cancelling import Cancelling
from ordertui.ui.columns import AWAY
from ordertui.ui.confirm import SEND_SECONDS
from ordertui.ui.controls import Controls
from ordertui.ui.details import Details
from ordertui.ui.filter_bar import FilterBar
from ordertui.ui.header import Header
from ordertui.ui.help import footer_line
from ordertui.ui.lines import Line, Lines
from ordertui.ui.options import Options
from ordertui.ui.pacer import Pacer
from ordertui.ui.panel import Panel
from ordertui.ui.status import ActivityPane, Status, why_empty
from ordertui.ui.table import OrderTable
from ordertui.ui.view import View

_PANEL_FROM_WIDTH = 140
_ACTIVITY_FROM_HEIGHT = 32
# The cursor waits this long for slow accounts, so that it starts on the first row of all.
_CURSOR_WAIT = 2.0
_MOST_ALARMS = 99


class Dashboard(Screen[None], inherit_bindings=False):
    AUTO_FOCUS = ""

    def __init__(self, desk: Desk, options: Options, link_delay: Callable[[], float]) -> None:
        super().__init__()
        keymap = options.keymap
        self.desk = desk
        self.pacer = Pacer(self._paint_changes, link_delay)
        self.view = view = View(desk, self.pacer.request)
        self.table = OrderTable(desk, view, lambda w: why_empty(desk, view, keymap, w), options.low_bandwidth)
        self.panel = Panel(desk, view)
        self.bar = FilterBar(desk, view, options.named_filters, self.table.set_filter, self._summary)
        self.status = Status(desk, view, keymap)
        self.details = Details(desk, view, lambda: self.table.cursor, keymap.key("copy_id"))
        self._header = Header(desk, options.demo)
        self._activity = ActivityPane(desk)
        self._options = options
        self._controls = Controls(
            self, options, Cancelling(self.app, desk, self.table, self._started, self.status.hint)
        )
        self.panel_wanted: bool | None = None
        self._cursor_due = time.monotonic() + _CURSOR_WAIT
        self._sorted_with: list[object] = []
        self.details.display = False
        view.set_filter(options.filter)
        desk.on_change = self.pacer.request
        desk.activity.listeners.append(self._notice)

    def compose(self) -> ComposeResult:
        self.fit_panes()
        yield self._header
        yield self.bar
        yield Horizontal(self.panel, self.table)
        yield self.details
        yield self._activity
        yield self.status
        yield Lines(lambda width: [footer_line(self._options.keymap, self.desk.read_only, width)], id="footer")

    def on_mount(self) -> None:
        self.set_interval(1, self._tick)

    def on_unmount(self) -> None:
        self.pacer.stop()

    def on_resize(self) -> None:
        self.fit_panes()

    def on_screen_resume(self) -> None:
        self.pacer.request()

    def fit_panes(self) -> None:
        width, height = self.app.size
        wanted = width >= _PANEL_FROM_WIDTH if self.panel_wanted is None else self.panel_wanted
        self.panel.display = wanted or self.panel.active
        self._activity.display = height >= _ACTIVITY_FROM_HEIGHT and not self.details.display

    def _tick(self) -> None:
        if self.view.filter.on("age"):
            self.view.set_filter(self.view.filter)
        prices: list[object] = [account.prices for account in self.desk.accounts.values()]
        if self.table.sorted_by is AWAY and prices != self._sorted_with:
            self._sorted_with = prices
            self.table.sort(AWAY, self.view.descending)
        self.pacer.request()

    def _paint_changes(self) -> None:
        self.view.flush()
        connecting = any(account.state is AccountState.CONNECTING for account in self.desk.accounts.values())
        if not connecting or time.monotonic() > self._cursor_due:
            self.table.place_cursor()
        # Painting would only compete with a key that is waiting, or with the answer to a dialog.
        if priority.claimed_for():
            self.pacer.request()
        elif self.is_active:
            for pane in (self._header, self.panel, self._activity):
                pane.repaint()
            self._paint_choice()

    def _paint_choice(self) -> None:
        for pane in (self.table, self.bar, self.details, self.status):
            pane.repaint()

    def _summary(self) -> Line:
        view, marks = self.view, self.table.marks
        shown = f"{view.shown_live:,} of {view.live:,} shown" if view.filter else f"{view.live:,} open"
        line = [(f" {shown}", "text")]
        if marks or self.table.choosing_range:
            words = (
                "choosing a range" if self.table.choosing_range else f"{sum(r.ended is None for r in marks):,} marked"
            )
            line += [(" · ", "muted"), (words, "accent bold")]
        return [*line, (f" · {brief_dollars(view.shown_notional)} ", "muted")]

    def _notice(self, notice: Notice) -> None:
        if notice.level is Level.ALARM:
            self.status.alarms = [*self.status.alarms[-_MOST_ALARMS:], notice]
            self.app.bell()
        elif notice.level is Level.NOTICE:
            self.status.hint(notice.text)
        self.pacer.request()

    def _started(self, work: Intervention) -> None:
        def finished(done: asyncio.Task[Result]) -> None:
            if not done.cancelled():
                self.status.result = (time.time(), done.result())

        def unmark() -> None:
            self.table.marks.difference_update(row for part in work.plan.parts for row in part.rows)

        self.pacer.hold(SEND_SECONDS)
        work.finished.add_done_callback(finished)
        asyncio.get_running_loop().call_later(SEND_SECONDS / 2, unmark)

    def on_key(self, event: events.Key) -> None:
        event.stop()
        event.prevent_default()
        if not self.is_active:
            return  # Typed ahead of a dialog that has opened since.
        self.status.hint("")
        if self.bar.editing:
            self.bar.take_key(event)
            self._paint_choice()
        elif action := self._options.keymap.action(event):
            self.perform(action)
        self.call_after_refresh(priority.release)

    def on_paste(self, event: events.Paste) -> None:
        if self.bar.editing:
            self.bar.insert(event.text)
            self._paint_choice()

    def on_click(self, event: events.Click) -> None:
        if event.widget is self.bar:
            self.perform("filter")
        elif event.widget is self.status:
            self.perform("results")

    def on_order_table_touched(self, message: OrderTable.Touched) -> None:
        self.bar.leave()
        self.activate_panel(False)
        if message.opened:
            self._controls.do_details()
        self._paint_choice()

    def on_panel_chosen(self, message: Panel.Chosen) -> None:
        self.bar.leave()
        self._controls.choose(message.place)
        self._paint_choice()

    def perform(self, action: str, *arguments: str) -> None:
        try:
            self._controls.perform(action, *arguments)
        except OrdertuiError as error:
            self.status.hint(str(error))
        self._paint_choice()

    def activate_panel(self, active: bool) -> None:
        self.panel.active, self.table.active = active, not active
        self.fit_panes()
        self.panel.repaint()
