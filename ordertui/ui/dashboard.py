"""The main screen: lays out the panes and turns keys into actions."""

import asyncio
import time
from collections.abc import Callable
from pathlib import Path

from textual import events
from textual.app import ComposeResult
from textual.containers import Horizontal
from textual.screen import Screen

from ordertui.core import priority
from ordertui.core.account import AccountState
from ordertui.core.activity import Level, Notice
from ordertui.core.desk import Desk
from ordertui.core.display import brief_dollars
from ordertui.core.errors import OrdertuiError, UsageError
from ordertui.core.filter import Filter, Term
from ordertui.core.history import JournalReader
from ordertui.core.intervention import Intervention
from ordertui.core.result import Result
from ordertui.core.tasks import detached
from ordertui.ui.cancelling import Cancelling
from ordertui.ui.columns import AWAY
from ordertui.ui.confirm import SEND_SECONDS
from ordertui.ui.details import Details
from ordertui.ui.dialog import Sheet
from ordertui.ui.filter_bar import FilterBar
from ordertui.ui.header import Header
from ordertui.ui.help import footer_line, help_lines, palette_provider
from ordertui.ui.history import History
from ordertui.ui.lines import Line, Lines
from ordertui.ui.options import Options
from ordertui.ui.pacer import Pacer
from ordertui.ui.panel import Panel, Place
from ordertui.ui.results import Results
from ordertui.ui.status import ActivityPane, Status, activity_lines, why_empty
from ordertui.ui.table import OrderTable
from ordertui.ui.view import View

_PANEL_FROM_WIDTH = 140
_ACTIVITY_FROM_HEIGHT = 32
# The cursor waits this long for slow accounts, so that it starts on the first row of all.
_CURSOR_WAIT = 2.0
_HISTORY_BYTES = 16 * 1024 * 1024
_MOST_ALARMS = 99
_MOVES = ("up", "down", "page_up", "page_down", "top", "bottom")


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
        self._cancelling = Cancelling(self.app, desk, self.table, self._started, self.status.hint)
        self._panel_wanted: bool | None = None
        self._cursor_due = time.monotonic() + _CURSOR_WAIT
        self._sorted_with: list[object] = []
        self.details.display = False
        view.set_filter(options.filter)
        desk.on_change = self.pacer.request
        desk.activity.listeners.append(self._notice)

    def compose(self) -> ComposeResult:
        self._fit_panes()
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
        self._fit_panes()

    def on_screen_resume(self) -> None:
        self.pacer.request()

    def _fit_panes(self) -> None:
        width, height = self.app.size
        wanted = width >= _PANEL_FROM_WIDTH if self._panel_wanted is None else self._panel_wanted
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
        self._activate_panel(False)
        if message.opened:
            self.do_details()
        self._paint_choice()

    def on_panel_chosen(self, message: Panel.Chosen) -> None:
        self.bar.leave()
        self._choose(message.place)
        self._paint_choice()

    def perform(self, action: str, *arguments: str) -> None:
        try:
            if action in _MOVES:
                self._move(action)
            else:
                getattr(self, f"do_{action}")(*arguments)
        except OrdertuiError as error:
            self.status.hint(str(error))
        self._paint_choice()

    def _move(self, action: str) -> None:
        distance = (1, self.table.page, len(self.view) + 10**6)[_MOVES.index(action) // 2]
        pane = self.panel if self.panel.active else self.table
        pane.move(distance if _MOVES.index(action) % 2 else -distance)
        if self.panel.active:
            self.panel.repaint()

    def _activate_panel(self, active: bool) -> None:
        self.panel.active, self.table.active = active, not active
        self._fit_panes()
        self.panel.repaint()

    def _choose(self, place: Place) -> None:
        terms = [Term(key, (name,)) for key, name in zip(("account", "market"), place, strict=False) if name]
        self.table.set_filter(self.view.filter.without("account", "market").plus(*terms))
        self._activate_panel(False)

    def _narrow(self, key: str, value: object) -> None:
        """Filter to the cursor's value, or lift that filter if it is on already."""
        if value is None or value == "":
            raise UsageError(f"The cursor is not on an order that has {'an' if key[0] == 'o' else 'a'} {key}.")
        term, scope = Term(key, (str(value),)), self.view.filter
        self.table.set_filter(scope.without(key) if term in scope.terms else scope.without(key).plus(term))

    def do_cancel(self) -> None:
        if self.panel.active:
            raise UsageError("Choose a market with enter first, or go back to the table.")
        self._cancelling.cancel()

    def do_sweep(self) -> None:
        self._cancelling.sweep()

    def do_kill(self) -> None:
        self._cancelling.kill()

    def do_stop(self) -> None:
        if not self.desk.running:
            self.do_quit()
        for work in self.desk.running:
            work.stop()

    def do_results(self) -> None:
        if self.status.result is None:
            raise UsageError("Nothing has been cancelled yet.")
        result = self.status.result[1]
        self.status.alarms = [alarm for alarm in self.status.alarms if alarm.text != result.summary]
        self.app.push_screen(Results(result))

    def do_mark(self) -> None:
        if not self.panel.active:
            self.table.toggle_mark()

    def do_mark_range(self) -> None:
        self.table.toggle_range()

    def do_mark_all(self) -> None:
        self.table.mark_all()

    def do_unmark_all(self) -> None:
        self.table.marks = set()

    def do_filter(self) -> None:
        self._activate_panel(False)
        self.bar.begin()

    def do_named_filter(self) -> None:
        if not self._options.named_filters:
            raise UsageError('No filters are named yet. Add [filters] to the config, then bids = "side:buy".')
        self.bar.begin("@")

    def do_apply_filter(self, text: str) -> None:
        scope = Filter.parse(text)
        self.desk.check_filter(scope)
        self.table.set_filter(scope)

    def do_same_market(self) -> None:
        self._narrow("market", self.table.cursor and self.table.cursor.order.market)

    def do_same_side(self) -> None:
        self._narrow("side", self.table.cursor and self.table.cursor.order.side)

    def do_same_outcome(self) -> None:
        order = self.table.cursor.order if self.table.cursor else None
        if order and order.offset:
            self._narrow("offset", order.offset)
        else:
            self._narrow("outcome", order.outcome if order else None)

    def do_back(self) -> None:
        if self.status.alarms:
            self.status.alarms.pop()
        elif self.panel.active:
            self._activate_panel(False)
        elif self.table.choosing_range:
            self.table.drop_range()
        elif self.details.display:
            self.do_details()
        elif self.table.marks:
            self.do_unmark_all()
        else:
            self.table.set_filter(Filter())

    def do_switch_pane(self) -> None:
        self._activate_panel(not self.panel.active)

    def do_details(self) -> None:
        if self.panel.active:
            self._choose(self.panel.cursor)
        else:
            self.details.display = not self.details.display
            self._fit_panes()

    def do_copy_id(self) -> None:
        if self.table.cursor is None:
            raise UsageError("No order is under the cursor.")
        self.app.copy_to_clipboard(self.table.cursor.order.id)
        self.status.hint(f"Sent to the clipboard: {self.table.cursor.order.id}")

    def do_sort_next(self, step: int = 1) -> None:
        self.table.sort_by_neighbour(step)
        self.status.hint(f"Sorted by {self.table.sorted_by.title.lower()}.")

    def do_sort_previous(self) -> None:
        self.do_sort_next(-1)

    def do_sort_reverse(self) -> None:
        self.table.sort(self.table.sorted_by, not self.view.descending)

    def do_panel(self) -> None:
        self._panel_wanted = not self.panel.display
        self._activate_panel(False)

    def do_activity(self) -> None:
        notices = list(self.desk.activity.notices)
        self.app.push_screen(Sheet("Activity", lambda width: activity_lines(notices, width, wrap=True), from_end=True))

    def do_history(self) -> None:
        async def show(path: Path) -> None:
            reader = JournalReader(path, last_bytes=_HISTORY_BYTES)
            try:
                await detached(reader.read)
            except OrdertuiError as error:
                self.status.hint(str(error))
            else:
                if self.is_active:
                    self.app.push_screen(History(list(reader.entries.values()), path.parent))

        if path := self.desk.journal.path:
            self.run_worker(show(path), exclusive=True)

    def do_help(self) -> None:
        self.app.push_screen(Sheet("Keys", lambda width: help_lines(self._options.keymap, width)))

    def do_palette(self) -> None:
        from textual.command import CommandPalette

        provider = palette_provider(self._options.keymap, self._options.named_filters, self.perform)
        self.app.push_screen(CommandPalette([provider]))

    def do_theme(self) -> None:
        self.app.call_next(self.app.run_action, "next_theme")

    def do_refresh(self) -> None:
        self.desk.relist()
        self.app.call_next(self.app.run_action, "redraw")

    def do_quit(self) -> None:
        self.app.call_next(self.app.run_action, "quit")
