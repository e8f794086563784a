"""The main screen: paints the panes and routes input."""

import asyncio
import time
from collections.abc import Callable

from textual import events

from ordertui.core import priority
from ordertui.core.accounts.account import AccountState
from ordertui.core.activity import Level, Notice
from ordertui.core.cancel_job import CancelJob
from ordertui.core.desk import Desk
from ordertui.core.engine.result import Result
from ordertui.core.errors import OrdertuiError
from ordertui.ui.cancelling import Cancelling
from ordertui.ui.controls import Controls
from ordertui.ui.dialogs.confirm import SEND_SECONDS
from ordertui.ui.layout import Layout
from ordertui.ui.options import Options
from ordertui.ui.pacer import Pacer
from ordertui.ui.widgets.columns import AWAY
from ordertui.ui.widgets.panel import Panel
from ordertui.ui.widgets.positions import PositionsPane
from ordertui.ui.widgets.table import OrderTable

# The cursor waits this long for slow accounts, so that it starts on the first row of all.
_CURSOR_WAIT = 2.0
_MOST_ALARMS = 99


class Dashboard(Layout, inherit_bindings=False):
    def __init__(self, desk: Desk, options: Options, link_delay: Callable[[], float]) -> None:
        self.pacer = Pacer(self._paint_changes, link_delay)
        super().__init__(desk, options, self.pacer.request)
        cancelling = Cancelling(self.app, desk, self.table, self.watch_of_scope, self._started, self.status.hint)
        self._controls = Controls(self, options, cancelling, self.perform)
        self._cursor_due = time.monotonic() + _CURSOR_WAIT
        self._sorted_with: list[object] = []
        desk.on_change = self.pacer.request
        desk.activity.listeners.append(self._notice)

    def on_mount(self) -> None:
        self.set_interval(1, self._tick)

    def on_unmount(self) -> None:
        self.pacer.stop()

    def on_screen_resume(self) -> None:
        self.pacer.request()

    def _tick(self) -> None:
        if self.view.filter.on("age", "away"):
            self.view.set_filter(self.view.filter)
        prices: list[object] = [account.market_data.prices for account in self.desk.accounts.values()]
        if self.table.sorted_by is AWAY and prices != self._sorted_with:
            self._sorted_with = prices
            self.table.sort(AWAY, self.view.descending)
        for prefix, pace in self.desk.placements.surges():
            who, key = f"{prefix}*" if prefix else "A bot with no client id", self._options.keymap.key("quoting")
            self.desk.activity.add(
                Level.NOTICE, f"{who} is placing {pace:,} orders a minute. {key} shows who is quoting."
            )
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
            for pane in (self._header, self.panel, self.positions, self._activity):
                pane.repaint()
            self._paint_choice()

    def _paint_choice(self) -> None:
        for pane in (self.table, self.bar, self.details, self.status):
            pane.repaint()

    def _notice(self, notice: Notice) -> None:
        if notice.level is Level.ALARM:
            self.status.alarms = [*self.status.alarms[-_MOST_ALARMS:], notice]
            self.app.bell()
        elif notice.level is Level.NOTICE:
            self.status.hint(notice.text)
        self.pacer.request()

    def _started(self, work: CancelJob) -> None:
        def finished(done: asyncio.Task[Result]) -> None:
            if not done.cancelled():
                self.status.show_result(done.result(), work.plan.request)

        def unmark() -> None:
            self.table.marks.difference_update(row for part in work.plan.parts for row in part.rows)

        self.pacer.pause(SEND_SECONDS)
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
        elif event.is_printable:
            self.status.hint(self._options.keymap.why_nothing(event))
            self.status.repaint()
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
        self.activate(self.table)
        if message.opened:
            self._controls.do_details()
        self._paint_choice()

    def on_panel_chosen(self, message: Panel.Chosen) -> None:
        self.bar.leave()
        self.activate(self.panel)
        self.perform("details")

    def on_positions_pane_chosen(self, message: PositionsPane.Chosen) -> None:
        self.bar.leave()
        self.activate(self.positions)
        self.perform("details")

    def perform(self, action: str, *arguments: str) -> None:
        try:
            self._controls.perform(action, *arguments)
        except OrdertuiError as error:
            self.status.hint(str(error))
        self._paint_choice()
